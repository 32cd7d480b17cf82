"""Reads an XML document of the ENTSO-E Transparency Platform, such as A44 prices, with a column for each curve."""

import logging
import re
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from xml.etree.ElementTree import Element

from bspcore.errors import InputError
from bspcore.files.table import TextTable, table_of
from bspcore.files.xml import parse_xml
from bspcore.limits import XML_POINTS
from bspcore.times import from_iso, to_iso

log = logging.getLogger(__name__)

_SEQUENCE = "classificationSequence_AttributeInstanceComponent.position"
_CONTRACT = "contract_MarketAgreement.type"
_DAY_AHEAD = "A01"
_TRAITS = {
    "in_Domain.mRID": "area",
    "inBiddingZone_Domain.mRID": "into",
    "outBiddingZone_Domain.mRID": "out of",
    "MktPSRType/psrType": "source",
    "flowDirection.direction": "direction",
    _CONTRACT: "contract",
    _SEQUENCE: "sequence",
}
"""The tags that tell one curve from another, and the word for each in a column's name."""
_CATEGORY = "imbalance_Price.category"
_FURTHER_TRAITS = {
    "businessType": "business type",
    _CATEGORY: "category",
    "standard_MarketProduct.marketProductType": "product",
    "type_MarketAgreement.type": "agreement",
    "out_Domain.mRID": "from",
    "acquiring_Domain.mRID": "acquired by",
    "registeredResource.mRID": "resource",
    "MktPSRType/PowerSystemResources/mRID": "plant",
}
"""These are named only where the others leave two curves alike, as they often just repeat them."""
_WORDS = _TRAITS | _FURTHER_TRAITS
_MAIN_AUCTION = {_CONTRACT: _DAY_AHEAD, _SEQUENCE: "1"}
"""The traits of the main day-ahead auction, which also hold where a series leaves them out."""
_CURVE_TYPE_WITH_GAPS_FILLED = "A03"
_RESOLUTION = re.compile(r"PT([1-9]\d{0,3})([HMS])")
_UNITS_S = {"H": 3600, "M": 60, "S": 1}


@dataclass(frozen=True)
class _Period:
    """One Period element: evenly spaced values, with the traits of the TimeSeries that holds it."""

    traits: dict[str, str]
    quantity: str
    """What the values are, with their unit."""
    resolution: str
    times_s: range
    values: dict[int, str]
    """By position, counted from 1."""
    fills_gaps: bool
    """A position that is left out repeats the value before it."""

    def cells(self) -> dict[int, str]:
        """Return the value at each time of the period, or empty text for a gap."""
        cells = {}
        value = ""
        for position, time_s in enumerate(self.times_s, 1):
            if_left_out = value if self.fills_gaps else ""
            value = self.values.get(position, if_left_out)
            cells[time_s] = value
        return cells


def parse_market_document(path: Path, text: str) -> TextTable:
    """Return a table with a column of times, and one for each curve, named by the traits in which the curves differ."""
    periods = _read_periods(path, parse_xml(path, text))
    differing = _differing_traits(periods)
    curves: dict[str, list[_Period]] = defaultdict(list)
    for period in periods:
        labels = [f"{_WORDS[tag]} {period.traits[tag]}" for tag in differing]
        curves[", ".join([period.quantity, *labels])].append(period)
    columns: dict[str, dict[int, str]] = defaultdict(dict)
    main_columns: set[str] = set()
    for curve, its_periods in curves.items():
        # A market that changes its resolution is one curve. Two resolutions for the same time are two.
        is_split = _resolutions_overlap(its_periods)
        has_one_resolution = len({period.resolution for period in its_periods}) == 1
        names_resolution = is_split or (bool(differing) and has_one_resolution)
        for period in its_periods:
            name = f"{curve}, {period.resolution}" if names_resolution else curve
            _merge(path, columns[name], period.cells())
            if all(period.traits[tag] == value for tag, value in _MAIN_AUCTION.items()):
                main_columns.add(name)
    if not main_columns:
        traits = ", ".join(f"{_TRAITS[tag]} {periods[0].traits[tag]}" for tag in _MAIN_AUCTION)
        log.warning("%s holds no curve of the main day-ahead auction; its first has %s", path, traits)
    times_s = sorted({time_s for column in columns.values() for time_s in column})
    times = list(map(to_iso, times_s))
    cells = {name: [column.get(time_s, "") for time_s in times_s] for name, column in columns.items()}
    return table_of(path, {"time": times} | cells, times, place="at", main_columns=frozenset(main_columns))


def _differing_traits(periods: list[_Period]) -> list[str]:
    def count_curves(tags: list[str]) -> int:
        return len({(period.quantity, *(period.traits[tag] for tag in tags)) for period in periods})

    differing = [tag for tag in _TRAITS if len({period.traits[tag] for period in periods}) > 1]
    for tag in _FURTHER_TRAITS:
        if count_curves([*differing, tag]) > count_curves(differing):
            differing.append(tag)
    return differing


def _read_periods(path: Path, root: Element) -> list[_Period]:
    periods = []
    for number, series in enumerate(root.iter("TimeSeries"), 1):
        try:
            for period in series.iter("Period"):
                points = defaultdict(list)
                for point in period.iter("Point"):
                    points[_text(point, _CATEGORY)].append(point)
                if not points:
                    raise ValueError("a period has no points")
                periods += [_period(series, period, of_a_category) for of_a_category in points.values()]
        except ValueError as error:
            raise InputError(f"{path}, TimeSeries {number}: {error}. Fetch the document again.") from None
    if not periods:
        said = _text(root, ".//Reason/text")
        reason = f" ({said!r:.200})" if said else ""
        raise InputError(f"{path}: this XML holds no ENTSO-E time series{reason}. Give one that does, or CSV.")
    if sum(len(period.times_s) for period in periods) > XML_POINTS:
        raise InputError(f"{path} is over the limit of {XML_POINTS:,} points. Fetch a shorter span.")
    return periods


def _period(series: Element, period: Element, points: list[Element]) -> _Period:
    """Read these points of one Period of a TimeSeries, or raise ValueError with what is wrong."""
    start_s = round(from_iso(_text(period, "timeInterval/start")))
    end_s = round(from_iso(_text(period, "timeInterval/end")))
    resolution = _text(period, "resolution")
    if not (step := _RESOLUTION.fullmatch(resolution)):
        raise ValueError(f"{resolution!r:.40} is no resolution in hours, minutes or seconds")
    length, time_unit = step.groups()
    times_s = range(start_s, end_s, int(length) * _UNITS_S[time_unit])
    values = {}
    is_price = False
    for point in points:
        position = _text(point, "position")
        is_in_period = position.isdecimal() and 1 <= int(position) <= len(times_s)
        if not is_in_period or int(position) in values:
            raise ValueError(f"position {position!r:.40} is repeated, or outside its period of {len(times_s)}")
        amounts = [child.tag for child in point if child.tag.lower().endswith("price.amount")]
        values[int(position)] = _text(point, amounts[0] if amounts else "quantity")
        is_price |= bool(amounts)
    if is_price:
        unit = _text(series, "price_Measure_Unit.name").replace("WH", "Wh")
        quantity = f"price ({_text(series, 'currency_Unit.name')}/{unit})"
    else:
        quantity = f"quantity ({_text(series, 'quantity_Measure_Unit.name')})"
    traits = {tag: _text(series, tag) or _MAIN_AUCTION.get(tag, "") for tag in _WORDS}
    traits[_CATEGORY] = _text(points[0], _CATEGORY)
    fills_gaps = _text(series, "curveType") == _CURVE_TYPE_WITH_GAPS_FILLED
    return _Period(traits, quantity, resolution, times_s, values, fills_gaps)


def _text(element: Element, path: str) -> str:
    """Return the text at this path with its spaces collapsed, which is empty if there is none."""
    return " ".join((element.findtext(path) or "").split())


def _resolutions_overlap(periods: list[_Period]) -> bool:
    """Tell whether any time is covered by periods of different resolutions."""
    ends_s: dict[str, int] = {}
    for period in sorted(periods, key=lambda period: period.times_s.start):
        if any(end_s > period.times_s.start for other, end_s in ends_s.items() if other != period.resolution):
            return True
        ends_s[period.resolution] = max(period.times_s.stop, ends_s.get(period.resolution, 0))
    return False


def _merge(path: Path, column: dict[int, str], cells: dict[int, str]) -> None:
    """Add the filled cells to the column, and refuse any that contradicts one already there."""
    for time_s, cell in cells.items():
        if cell and column.setdefault(time_s, cell) != cell:
            raise InputError(f"{path}: two like series differ at {to_iso(time_s)}. Fetch one of them alone.")
