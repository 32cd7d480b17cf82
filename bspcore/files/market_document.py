"""From an XML document of the ENTSO-E Transparency Platform, such as A44 prices, to a column for each curve."""

import logging
import re
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from xml.etree.ElementTree import Element

import pandas as pd

from bspcore.errors import InputError
from bspcore.files.table import Table
from bspcore.files.xml import parse_xml
from bspcore.limits import XML_POINTS
from bspcore.times import from_iso, to_iso

log = logging.getLogger(__name__)

_SEQUENCE = "classificationSequence_AttributeInstanceComponent.position"
_CONTRACT, _DAY_AHEAD = "contract_MarketAgreement.type", "A01"
_TRAITS = {
    "in_Domain.mRID": "area",
    "inBiddingZone_Domain.mRID": "into",
    "outBiddingZone_Domain.mRID": "out of",
    "MktPSRType/psrType": "source",
    "flowDirection.direction": "direction",
    _CONTRACT: "contract",
    _SEQUENCE: "sequence",
}
_DEFAULTS = {_CONTRACT: _DAY_AHEAD, _SEQUENCE: "1"}
_HOLDS_UNTIL_THE_NEXT = "A03"
_RESOLUTION = re.compile(r"PT([1-9]\d{0,3})([HMS])")
_UNITS_S = {"H": 3600, "M": 60, "S": 1}


@dataclass(frozen=True)
class _Period:
    traits: dict[str, str]
    quantity: str
    resolution: str
    times_s: range
    values: dict[int, str]
    holds: bool

    def cells(self) -> dict[int, str]:
        cells, value = {}, ""
        for position, time_s in enumerate(self.times_s, 1):
            cells[time_s] = value = self.values.get(position, value if self.holds else "")
        return cells


def parse_market_document(path: Path, text: str) -> Table:
    periods = _read_periods(path, parse_xml(path, text))
    differing = [tag for tag in _TRAITS if len({period.traits[tag] for period in periods}) > 1]
    curves: dict[str, list[_Period]] = defaultdict(list)
    for period in periods:
        curves[", ".join([period.quantity, *(f"{_TRAITS[t]} {period.traits[t]}" for t in differing)])].append(period)
    columns: dict[str, dict[int, str]] = defaultdict(dict)
    main: set[str] = set()
    for curve, its_periods in curves.items():
        # A market that changes its resolution is one curve. Two resolutions for the same time are two.
        is_split = _resolutions_overlap(its_periods)
        has_one = len({period.resolution for period in its_periods}) == 1
        for period in its_periods:
            name = f"{curve}, {period.resolution}" if is_split or (differing and has_one) else curve
            _merge(path, columns[name], period.cells())
            if all(period.traits[tag] == value for tag, value in _DEFAULTS.items()):
                main.add(name)
    if not main:
        traits = ", ".join(f"{_TRAITS[tag]} {periods[0].traits[tag]}" for tag in _DEFAULTS)
        log.warning("%s holds no curve of the main day-ahead auction; its first has %s", path, traits)
    cells = pd.DataFrame(columns, dtype=object).sort_index().fillna("")
    cells.insert(0, "time", [to_iso(time_s) for time_s in cells.index])
    return Table(path, cells.set_axis(cells["time"].to_numpy()), place="at", main=frozenset(main))


def _read_periods(path: Path, root: Element) -> list[_Period]:
    periods = []
    for number, series in enumerate(root.iter("TimeSeries"), 1):
        try:
            periods += [_period(series, period) for period in series.iter("Period")]
        except ValueError as error:
            raise InputError(f"{path}, TimeSeries {number}: {error}. Fetch the document again.") from None
    if not periods:
        reason = f" ({said!r:.200})" if (said := _text(root, ".//Reason/text")) else ""
        raise InputError(f"{path}: this XML holds no ENTSO-E time series{reason}. Give one that does, or CSV.")
    if sum(len(period.times_s) for period in periods) > XML_POINTS:
        raise InputError(f"{path} is over the limit of {XML_POINTS:,} points. Fetch a shorter span.")
    return periods


def _period(series: Element, period: Element) -> _Period:
    start_s, end_s = (round(from_iso(_text(period, f"timeInterval/{edge}"))) for edge in ("start", "end"))
    resolution = _text(period, "resolution")
    if not (step := _RESOLUTION.fullmatch(resolution)):
        raise ValueError(f"{resolution!r:.40} is no resolution in hours, minutes or seconds")
    times_s, values = range(start_s, end_s, int(step[1]) * _UNITS_S[step[2]]), {}
    is_price = False
    for point in period.iter("Point"):
        position = _text(point, "position")
        if not (position.isdecimal() and 1 <= int(position) <= len(times_s)) or int(position) in values:
            raise ValueError(f"position {position!r:.40} is repeated, or outside its period of {len(times_s)}")
        amounts = [child.tag for child in point if child.tag.lower().endswith("price.amount")]
        values[int(position)] = _text(point, amounts[0] if amounts else "quantity")
        is_price |= bool(amounts)
    if not values:
        raise ValueError("a period has no points")
    currency, unit = _text(series, "currency_Unit.name"), _text(series, "price_Measure_Unit.name").replace("WH", "Wh")
    quantity = f"price ({currency}/{unit})" if is_price else f"quantity ({_text(series, 'quantity_Measure_Unit.name')})"
    traits = {tag: _text(series, tag) or _DEFAULTS.get(tag, "") for tag in _TRAITS}
    return _Period(traits, quantity, resolution, times_s, values, _text(series, "curveType") == _HOLDS_UNTIL_THE_NEXT)


def _text(element: Element, path: str) -> str:
    return " ".join((element.findtext(path) or "").split())


def _resolutions_overlap(periods: list[_Period]) -> bool:
    ends_s: dict[str, int] = {}
    for period in sorted(periods, key=lambda period: period.times_s.start):
        if any(end_s > period.times_s.start for other, end_s in ends_s.items() if other != period.resolution):
            return True
        ends_s[period.resolution] = max(period.times_s.stop, ends_s.get(period.resolution, 0))
    return False


def _merge(path: Path, column: dict[int, str], cells: dict[int, str]) -> None:
    for time_s, cell in cells.items():
        if cell and column.setdefault(time_s, cell) != cell:
            raise InputError(f"{path}: two like series differ at {to_iso(time_s)}. Fetch one of them alone.")
