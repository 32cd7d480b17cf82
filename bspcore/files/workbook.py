"""Reads the table on one sheet of an xlsx workbook, by writing the sheet out as delimited text."""

import contextlib
import csv
import io
import logging
import warnings
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, time, timedelta
from pathlib import Path
from typing import Any

import openpyxl

from bspcore.errors import InputError
from bspcore.files.delimited import parse_delimited
from bspcore.files.table import TextTable, listed
from bspcore.files.text import to_utf8

log = logging.getLogger(__name__)

Rows = list[Sequence[Any]]

_ROUNDING = timedelta(milliseconds=5)
"""Rounds times to 10 ms. A workbook keeps them as fractions of a day, and those filled down a column drift."""


def parse_workbook(path: Path, content: bytes, sheet: str | None, decimal: str | None) -> TextTable:
    """Return the table on the sheet of this name, or else on the only sheet that holds one."""
    sheets = _read_sheets(path, content)
    if sheet is not None:
        name = next((name for name in sheets if name.casefold() == sheet.casefold()), None)
        if name is None:
            raise InputError(f"{path}: no sheet {sheet!r} has cells. Set `sheet` to one of {listed(list(sheets))}.")
        sheets = {name: sheets[name]}
    if len(sheets) == 1:
        return _table(path, *sheets.popitem(), decimal)
    tables = {}
    for name, rows in sheets.items():
        with contextlib.suppress(InputError):  # A cover sheet, or notes.
            table = _table(path, name, rows, decimal)
            if len(table) > 1:
                tables[name] = table
    if len(tables) != 1:
        problem = "several sheets hold tables" if tables else "no sheet holds a table"
        raise InputError(f"{path}: {problem}. Set `sheet` to one of {listed(list(tables or sheets))}.")
    [table] = tables.values()
    return table


def _read_sheets(path: Path, content: bytes) -> dict[str, Rows]:
    """Return the rows of each sheet that has any cells, with the values that formulas last gave."""
    sheets: dict[str, Rows] = {}
    try:
        with warnings.catch_warnings(action="ignore"):  # About styles.
            for sheet in openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True).worksheets:
                sheet.reset_dimensions()  # Some exporters state them wrongly.
                sheets[sheet.title] = list(sheet.iter_rows(values_only=True))
    except Exception as error:  # It raises whatever its parsers do.
        raise InputError(f"{path}: this is no xlsx workbook, or a broken one. Save it as xlsx or CSV.") from error
    filled = {name: rows for name, rows in sheets.items() if any(cell is not None for row in rows for cell in row)}
    if not filled:
        raise InputError(f"{path}: the workbook is empty, or its formulas were never calculated. Open it and save it.")
    return filled


def _table(path: Path, sheet: str, rows: Rows, decimal: str | None) -> TextTable:
    has_clock = {
        column
        for row in rows
        for column, cell in enumerate(row)
        if isinstance(cell, datetime) and cell.time() != time()
    }
    texts = [[_text(cell, column in has_clock, decimal) for column, cell in enumerate(row)] for row in rows]
    if any(any(row[1:]) for row in texts):
        file = io.StringIO()
        csv.writer(file).writerows([cell.replace("\n", " ") for cell in row] for row in texts)
        table = parse_delimited(path, to_utf8(path, file.getvalue().encode(), "CSV"), ",")
    else:  # All is in the first column: a CSV file that was opened with another separator in mind.
        lines = "\n".join("".join(row) for row in texts)
        table = parse_delimited(path, to_utf8(path, lines.encode(), "CSV"))
    named = [name for name in table.names if not name.startswith("column")]
    if empty := [name for name in named if not table[name].is_filled.any()]:
        log.warning("%s: no values under %s. If they are formulas, open the workbook and save it", path, listed(empty))
    return replace(table, place=f"sheet {sheet!r}, row")


def _text(cell: Any, has_clock: bool, decimal: str | None) -> str:
    """Return a cell as text. `has_clock` says that some date in its column has a time other than midnight."""
    match cell:
        case None:
            return ""
        case datetime() if has_clock:
            return (cell + _ROUNDING).isoformat(" ", "milliseconds")[:-1]
        case datetime():
            return str(cell.date())
        case time():
            return _text(datetime.combine(datetime.min, cell) - datetime.min, has_clock, decimal)  # noqa: DTZ901
        case timedelta():
            minutes, seconds = divmod(round(cell.total_seconds(), 2), 60)
            return f"{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:05.2f}"
        case float():
            # With an exponent, a true number cannot be taken for one with thousands, whatever the text beside it.
            with_exponent = f"{cell}" if "e" in f"{cell}" else f"{cell}e0"
            return with_exponent.replace(".", decimal or ".")
    return str(cell)
