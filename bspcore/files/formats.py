"""Reads a file of any supported format as a table. The content tells the format, never the name."""

import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Literal

from bspcore.files.delimited import parse_delimited
from bspcore.files.entsoe import is_entsoe_export, main_auction
from bspcore.files.market_document import parse_market_document
from bspcore.files.records import parse_records
from bspcore.files.selection import rows_where
from bspcore.files.table import TextTable
from bspcore.files.text import ZIP_MAGIC, read_bytes, to_utf8

DecimalMark = Literal[".", ","]

_OPENS_XML = re.compile(rb"\s*<")
_OPENS_JSON = re.compile(rb"\s*(\{|\[\s*[{\[\]])")


def read_table(path: Path, sheet: str | None, decimal: DecimalMark | None, where: Mapping[str, str]) -> TextTable:
    """Return the file's table, with only the rows that `where` picks."""
    table = rows_where(_whole_table(path, sheet, decimal), where)
    return main_auction(table) if is_entsoe_export(table) else table


def _whole_table(path: Path, sheet: str | None, decimal: DecimalMark | None) -> TextTable:
    content = read_bytes(path)
    if content.startswith(ZIP_MAGIC):
        from bspcore.files.workbook import parse_workbook  # openpyxl is slow to import.

        table = parse_workbook(path, content, sheet, decimal)
    else:
        content = to_utf8(path, content, "CSV or xlsx")
        if _OPENS_XML.match(content):
            return parse_market_document(path, content.decode())
        if _OPENS_JSON.match(content):
            return parse_records(path, content, sheet)
        table = parse_delimited(path, content)
    return replace(table, decimal=decimal)
