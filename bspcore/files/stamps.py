"""Brings each time stamp into one cell of the usual form, from however many columns a file spreads it over."""

import re
from typing import NamedTuple

import pandas as pd

from bspcore.files.table import CLOCK, HOUR_SPAN, TextTable
from bspcore.files.zones import PLACE, ZONE

HAS_CLOCK = re.compile(r".*:.*|\d{8}T?\d\d.*|.* \d\d?(\.\d\d.*| ?[AaPp]\.?[Mm].*)")
"""A date that has a time of day with it."""
_DATE_OR_TIME = re.compile(r"date|time|utc|[\W_]")
_AM_PM = re.compile(r"[AaPp]\.?[Mm]\.?")
_ZONE_NAME = re.compile(r"zone|offset|\btz", re.IGNORECASE)
_ONLY_A_ZONE = re.compile(ZONE)
_ENDS_IN_A_ZONE = re.compile(rf".*:\d\d.*?({ZONE})\)?")
_STARTS_WITH_A_DIGIT = re.compile(r"\d.*")
_WORDS = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])")
_ENDS = {"end", "ending", "endtime", "enddate", "to", "until", "stop", "bis", "ende", "fin"}
_STARTS = {"start", "starting", "starttime", "begin", "beginning", "from", "von"}
_BOOKKEEPING = re.compile(r"publi|creat|updat|modif|export|issue", re.IGNORECASE)
"""Names a time at which a row was published or changed, rather than one at which its value holds."""
_PERIOD = re.compile(
    r"^(?P<start>.*?(?P<from>\d\d?:\d\d)(?::\d\d)?)(?P<own>.*?) +[-\u2013] +(?=\d).*?(?P<to>\d\d?:\d\d)(?::\d\d)?"
    r" ?(?P<half>[AaPp][Mm])?(?P<zone>.*)$"
)
"""A start and an end with a dash and spaces between them. `own` is what follows the start, such as its zone."""
_TIGHT_PERIOD = r"(?<![\d:])(\d\d?):(\d\d)-(\d\d?):(\d\d)"
"""A period without spaces, such as 12:00-13:00, which could as well be a time with its UTC offset."""
_COMPACT = re.compile(r"^(\d{8})T?(\d\d)(\d\d)(\d\d)?(Z?)$")
"""A stamp without separators, such as 20250501120000."""
_SAMPLE_ROWS = 50
_DAY_MIN = 24 * 60


class Rank(NamedTuple):
    """What speaks against a column as the time at which values begin to hold, the weightiest first. The lowest wins."""

    is_bookkeeping: bool
    is_an_end: bool
    lacks_a_clock: bool
    is_no_start: bool
    is_not_utc: bool


def names_an_end(name: str) -> bool:
    """Tell whether a header speaks of an end, and not of a start as well."""
    words = {word.lower() for word in _WORDS.findall(name)}
    return bool(words & _ENDS and not words & _STARTS)


def rank(name: str, *, has_clock: bool = True) -> Rank:
    """Rank a column of times by its name, and by whether it comes with a time of day."""
    return Rank(
        is_bookkeeping=bool(_BOOKKEEPING.search(name)),
        is_an_end=names_an_end(name),
        lacks_a_clock=not has_clock,
        is_no_start=not any(word.lower() in _STARTS for word in _WORDS.findall(name)),
        is_not_utc="utc" not in name.lower(),
    )


def clock_column(table: TextTable, name: str) -> str | None:
    """Return the column with the time of day, if this one has only dates."""
    if table.mostly_matches(name, HAS_CLOCK):
        return None
    clocks = [other for other in table.names if table.mostly_matches(other, CLOCK)]
    # `start_date` goes with `start_time`, and a plain `date` with the start.
    subject = _DATE_OR_TIME.sub("", name.lower())
    same_subject = [other for other in clocks if _DATE_OR_TIME.sub("", other.lower()) == subject]
    return min(same_subject or clocks, key=rank, default=None)


def joined_stamps(table: TextTable, name: str) -> "pd.Series[str]":
    """Return the column with the time of day, the AM or PM and the zone appended from any columns that hold them.

    The result's name also holds the header of the time of day, and a place that is the zone of all rows.
    """
    cells = table.cells[name]
    if clock := clock_column(table, name):
        times_of_day = table.cells[clock].str.replace(f"^{HOUR_SPAN.pattern}$", r"\1:00", regex=True)
        cells = cells + " " + times_of_day
        name = f"{name} {clock}"
    others = [other for other in table.names if not table.mostly_matches(other, _STARTS_WITH_A_DIGIT)]
    if am_pm_names := [other for other in others if table.mostly_matches(other, _AM_PM)]:
        cells = cells + " " + table.cells[am_pm_names[0]]
    for other in filter(_ZONE_NAME.search, others):
        if table.mostly_matches(other, PLACE) and len(places := set(table.cells[other]) - {""}) == 1:
            name = f"{name} ({places.pop()})"
        elif table.mostly_matches(other, _ONLY_A_ZONE) and not table.mostly_matches(cells, _ENDS_IN_A_ZONE):
            cells = (cells + " " + table.cells[other]).str.strip()
    return cells.rename(name)


def plain_stamps(cells: "pd.Series[str]") -> "pd.Series[str]":
    """Return the stamps with each period cut down to its start, and rare spellings changed to the usual."""
    sample = " ".join(cells.iloc[:: 1 + len(cells) // _SAMPLE_ROWS])
    if any(map(_COMPACT.match, cells)):
        cells = cells.str.replace(_COMPACT, _with_separators, regex=True)
    if re.search(r"\d ?[AaPp]\.?[Mm]", sample):
        cells = cells.str.replace(r"(?<=[\d ])([AaPp])\.([Mm])\.?", r"\1\2", regex=True)
        cells = cells.str.replace(r" (\d\d?) ?([AaPp][Mm])\b", r" \1:00 \2", regex=True)
    if re.search(_TIGHT_PERIOD, sample) and _are_tight_periods(cells):
        cells = cells.str.replace(r"-\d\d?:\d\d$", "", regex=True)
    return cells.str.replace(_PERIOD, _start_of_period, regex=True)


def _with_separators(compact: re.Match[str]) -> str:
    date, hour, minute, second, zone = compact.groups("00")
    return f"{date} {hour}:{minute}:{second}{zone}"


def _are_tight_periods(cells: "pd.Series[str]") -> bool:
    """Tell whether cells like 12:00-13:00 are periods. They are if each ends within an hour of its own start."""
    parts = cells[cells != ""].str.extract(f"{_TIGHT_PERIOD}$").astype(float)
    from_h, from_min, to_h, to_min = (column for _, column in parts.items())
    lengths_min = (60 * (to_h - from_h) + to_min - from_min) % _DAY_MIN
    return len(parts) > 1 and bool(lengths_min.between(1, 60).all())


def _start_of_period(period: re.Match[str]) -> str:
    """Return the start of a period, with any AM or PM and any zone that is written only after its end."""
    own = period["own"]
    am_pm = ""
    if period["half"] and not _AM_PM.search(own):
        ends_pm = period["half"][0] in "Pp"
        passes_twelve = _minutes_past_twelve(period["from"]) >= _minutes_past_twelve(period["to"])
        starts_pm = ends_pm != passes_twelve
        am_pm = " PM" if starts_pm else " AM"
    has_own_zone = bool(_AM_PM.sub("", own).strip())
    zone = "" if has_own_zone else period["zone"]
    return f"{period['start']}{own}{am_pm}{zone}"


def _minutes_past_twelve(clock: str) -> int:
    hour, minute = clock.split(":")
    return int(hour) % 12 * 60 + int(minute)
