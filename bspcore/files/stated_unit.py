"""Finds the unit of a column, wherever its file states it."""

import re
from collections.abc import Iterator
from dataclasses import replace

from bspcore.files.table import TextTable
from bspcore.units import Dimension, Unit, unit_in, unit_of

_UNIT_WORD = (
    r"units?|uom|unit.of.measure(?:ment)?|(?:ma(?:ß|ss))?einheit|eenheid|unit[éeàa]|unidade?|enhe[td]|yksikkö|jednostka"
)
UNIT_NAME = re.compile(rf"(?:.*[._ ])?(?:{_UNIT_WORD})", re.IGNORECASE)
"""The name of a column, or the key in JSON, that holds a unit."""
_ANY_VALUE = re.compile(r"value|state|wert|waarde|valeur|valore?|volume|amount|quantity", re.IGNORECASE)
_IN_A_TITLE = re.compile(
    rf"(?:\b(?:in|en|i)|\b(?:{_UNIT_WORD})\W) *[\"']?([^\s,;|\"']{{1,20}})|[(\[]([^()\[\]\n]{{1,20}})[)\]](?![\W_]*\d)",
    re.IGNORECASE,
)
"""As in `Prices in EUR/MWh`, `Unit: kWh` or `Load (kW)`, but not in `Rated power (kW): 5`."""


def stated_unit(table: TextTable, name: str) -> Unit | None:
    """Return the unit that stands nearest to the column's values. A currency alone yields to a whole price."""
    units = list(filter(None, _units_nearest_first(table, name)))
    whole = [unit for unit in units if unit.dimension is not Dimension.MONEY]
    if units and units[0].dimension is Dimension.MONEY:
        whole = [unit for unit in whole if unit.dimension in (Dimension.ENERGY_PRICE, Dimension.CAPACITY_PRICE)]
    return next(iter(whole + units), None)


def unit_column(table: TextTable, name: str) -> str | None:
    """Return the column that gives the unit of this one, row by row: the first after it, or else the last before."""
    place = table.names.index(name)
    nearest_first = [*table.names[place + 1 :], *reversed(table.names[:place])]
    candidates = filter(UNIT_NAME.fullmatch, nearest_first)
    return next((other for other in candidates if any(unit_of(cell, name) for cell in table[other].sample)), None)


def _units_nearest_first(table: TextTable, name: str) -> Iterator[Unit | None]:
    yield unit_of(table.units.get(name, ""), name)
    yield unit_in(name)
    if (other := unit_column(table, name)) and (unit := unit_of(table[other].sample[0], name)):
        is_next = table.names.index(other) == table.names.index(name) + 1
        yield unit if is_next or _ANY_VALUE.fullmatch(name) else replace(unit, is_certain=False)
    for line in f"{table.title}\n{table.footer}".splitlines():
        if legend := re.match(rf"[#\s]*{re.escape(name)}\s*[:=](.*)", line):
            yield unit_in(legend[1])
    yield _only_unit_of_the_title(table.title)


def _only_unit_of_the_title(title: str) -> Unit | None:
    found = (
        unit_of((after_a_word or bracketed).rstrip("."), title)
        for after_a_word, bracketed in _IN_A_TITLE.findall(title)
    )
    units = {replace(unit, text=""): unit for unit in found if unit and unit.dimension is not Dimension.OTHER}
    return replace(*units.values(), is_certain=False) if len(units) == 1 else None
