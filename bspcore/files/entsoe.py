"""Cuts a CSV or xlsx export of the ENTSO-E Transparency Platform down to one area's main auction."""

import re
from dataclasses import replace

from bspcore.errors import InputError
from bspcore.files.column import Column
from bspcore.files.selection import where_option
from bspcore.files.table import BIDDING_ZONE, TextTable, listed

_MARKET_TIME_UNIT = re.compile(r"\bMTU\b", re.IGNORECASE)
# The main auction is "Without Sequence" or "Sequence 1", depending on the area.
_OTHER_AUCTION = re.compile(r"\D*(?!1$)\d+")


def is_entsoe_export(table: TextTable) -> bool:
    """Tell whether the table has a column of market time units (MTU), as that platform's exports do."""
    return any(map(_MARKET_TIME_UNIT.search, table.names))


def main_auction(table: TextTable) -> TextTable:
    """Return the table without the rows of other auctions. One with several areas or no main auction is refused."""
    table = replace(table, day_first=True)
    columns = {name.lower(): column for name, column in table.columns.items()}
    # Older exports name their area in the header, which is among the rows if exports were joined.
    texts = {*table.names, *(text for column in table.columns.values() for text in column.starting_with("BZN|"))}
    areas = {text for text in texts if BIDDING_ZONE.match(text)}
    if "area" in columns:
        areas.update(columns["area"].texts().distinct)
    areas.discard("")
    if len(areas) > 1:
        raise InputError(
            f"{table.path}: holds several areas, {listed(sorted(areas))}. Export one area per file{_or_pick(columns)}."
        )
    if (sequences := columns.get("sequence")) is None:
        return table
    is_other = sequences.where(_OTHER_AUCTION.fullmatch)
    if is_other.all():
        raise InputError(
            f"{table.path}: holds only {listed(sorted(sequences.texts().distinct))}. "
            "Export the main auction, which is 'Without Sequence' or 'Sequence 1'."
        )
    return table.rows(~is_other)


def _or_pick(columns: dict[str, Column]) -> str:
    if "area" not in columns:
        return ""
    return f", or set {where_option(columns['area'].name, columns['area'].sample[0])}"
