"""From a CSV export of the ENTSO-E Transparency Platform to the rows of one area's main auction."""

import re
from dataclasses import replace

from bspcore.errors import InputError
from bspcore.files.table import BIDDING_ZONE, Table, listed

_MARKET_TIME_UNIT = re.compile(r"\bMTU\b", re.IGNORECASE)
# The main auction is "Without Sequence" or "Sequence 1", depending on the area.
_OTHER_AUCTION = r"\D*(?!1$)\d+"


def is_entsoe_export(table: Table) -> bool:
    return any(map(_MARKET_TIME_UNIT.search, table.names))


def main_auction(table: Table) -> Table:
    table = replace(table, day_first=True)
    columns = {name.lower(): table.cells[name] for name in table.names}
    # Older exports name their area in the header, which is among the rows if exports were joined.
    texts = {*table.names, *table.cells.to_numpy().ravel()}
    areas = {*filter(BIDDING_ZONE.match, texts), *columns.get("area", ())} - {""}
    if len(areas) > 1:
        raise InputError(f"{table.path}: holds several areas, {listed(sorted(areas))}. Export one area per file.")
    if (sequences := columns.get("sequence")) is None:
        return table
    other = sequences.str.fullmatch(_OTHER_AUCTION)
    if other.all():
        raise InputError(
            f"{table.path}: holds only {listed(sorted(set(sequences)))}. "
            "Export the main auction, which is 'Without Sequence' or 'Sequence 1'."
        )
    return replace(table, cells=table.cells[~other])
