"""From the JSON export of the ACN-Data portal to a table of sessions."""

import json
from pathlib import Path

import pandas as pd

from bspcore.errors import InputError
from bspcore.files.table import Table

_MEASURED = ["connectionTime", "disconnectTime", "kWhDelivered"]
_STATED = ["requestedDeparture", "kWhRequested"]


def parse_acn_export(path: Path, text: str) -> Table:
    try:
        document = json.loads(text)
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        raise InputError(f"{path}, {place}: broken JSON ({error.msg}). Export it again.") from error
    items = document.get("_items") if isinstance(document, dict) else None
    if not isinstance(items, list) or not items:
        raise InputError(f"{path}: no sessions under `_items`. Give an ACN-Data export or a CSV table.")
    rows = []
    for item in items:
        inputs = item.get("userInputs") if isinstance(item, dict) else None
        # Later inputs are revisions that nobody knew of on arrival.
        first_input = inputs[0] if isinstance(inputs, list) and inputs else None
        rows.append(_cells(item, _MEASURED) + _cells(first_input, _STATED))
    cells = pd.DataFrame(rows, index=range(1, len(rows) + 1), columns=_MEASURED + _STATED, dtype=object)
    return Table(path, cells, place="item")


def _cells(record: object, keys: list[str]) -> list[str]:
    values = [record.get(key) if isinstance(record, dict) else None for key in keys]
    return ["" if value is None else str(value).strip() for value in values]
