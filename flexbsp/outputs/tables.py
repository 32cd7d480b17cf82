"""CSV and JSON files of results."""

import csv
import json
import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from flexbsp.outputs.cells import Cell

_DECIMALS = 7


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[Cell]]) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(map(_inert, header))
        writer.writerows(map(_inert, row) for row in rows)


def write_json(path: Path, result: Any, indent: int | None = 2) -> None:
    """Write a result as JSON. Arrays become lists, and a number that is not finite becomes null."""
    path.write_text(json.dumps(_plain(result), indent=indent, ensure_ascii=False) + "\n", encoding="utf-8")


def _inert(cell: Cell) -> Any:
    """Return the cell to write. Text that starts like a formula gets an apostrophe, or a spreadsheet would run it."""
    if isinstance(cell, str):
        return f"'{cell}" if cell.lstrip().startswith(("=", "+", "-", "@")) else cell
    return _plain(cell)


def _plain(value: Any) -> Any:
    """Return the value in Python's own types, rounded. Adding 0 turns -0.0 into 0.0."""
    if isinstance(value, np.ndarray):
        return (value.round(_DECIMALS) + 0).tolist()
    if isinstance(value, dict):
        return {key: _plain(inner) for key, inner in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(inner) for inner in value]
    if isinstance(value, float | np.floating):
        return round(float(value), _DECIMALS) + 0 if math.isfinite(value) else None
    return value.item() if isinstance(value, np.generic) else value
