"""Reads a file of any supported format as a table. The content tells the format, never the name."""

from dataclasses import replace
from pathlib import Path
from typing import Literal

from bspcore.files.delimited import parse_delimited
from bspcore.files.entsoe import is_entsoe_export, main_auction
from bspcore.files.market_document import parse_market_document
from bspcore.files.records import parse_records
from bspcore.files.table import TextTable
from bspcore.files.text import ZIP_MAGIC, read_bytes, to_text

DecimalMark = Literal[".", ","]

_OPENING_CHARACTERS = 100
"""The first characters of a text, without their spaces, tell XML and JSON from delimited text."""


def read_table(path: Path, sheet: str | None, decimal: DecimalMark | None) -> TextTable:
    content = read_bytes(path)
    if content.startswith(ZIP_MAGIC):
        from bspcore.files.workbook import parse_workbook  # openpyxl is slow to import.

        table = parse_workbook(path, content, sheet, decimal)
    else:
        text = to_text(path, content, "CSV or xlsx")
        opening = "".join(text.lstrip()[:_OPENING_CHARACTERS].split())
        if opening.startswith("<"):
            return parse_market_document(path, text)
        if opening.startswith(("{", "[{", "[]")):
            return parse_records(path, text)
        table = parse_delimited(path, text)
    table = replace(table, decimal=decimal)
    return main_auction(table) if is_entsoe_export(table) else table
