"""Brings a time into one cell of the usual form, from however many columns a file spreads it over."""

import re

import pandas as pd

from bspcore.files.table import CLOCK, HOUR_SPAN, Table
from bspcore.files.zones import PLACE, ZONE

HAS_CLOCK = re.compile(r".*:.*|\d{8}T?\d\d.*|.* \d\d?(\.\d\d.*| ?[AaPp]\.?[Mm].*)")
_DATE_OR_TIME = re.compile(r"date|time|utc|[\W_]")
_HALF = re.compile(r"[AaPp]\.?[Mm]\.?")
_ZONE_NAME = re.compile(r"zone|offset|\btz", re.IGNORECASE)
_WORDS = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])")
_ENDS = {"end", "ending", "endtime", "enddate", "to", "until", "stop", "bis", "ende", "fin"}
_STARTS = {"start", "starting", "starttime", "begin", "beginning", "from", "von"}
_ASIDES = re.compile(r"publi|creat|updat|modif|export|issue", re.IGNORECASE)
_PERIOD = re.compile(
    r"^(?P<start>.*?(?P<from>\d\d?:\d\d)(?::\d\d)?)(?P<own>.*?) +[-\u2013] +(?=\d).*?(?P<to>\d\d?:\d\d)(?::\d\d)?"
    r" ?(?P<half>[AaPp][Mm])?(?P<zone>.*)$"
)
_TIGHT_PERIOD = r"(?<![\d:])(\d\d?):(\d\d)-(\d\d?):(\d\d)$"
_COMPACT = re.compile(r"^(\d{8})T?(\d\d)(\d\d)(\d\d)?(Z?)$")


def names_an_end(name: str) -> bool:
    words = {word.lower() for word in _WORDS.findall(name)}
    return bool(words & _ENDS and not words & _STARTS)


def rank(name: str) -> tuple[bool, ...]:
    """The lowest is the likeliest to say when a value begins to hold."""
    is_start = any(word.lower() in _STARTS for word in _WORDS.findall(name))
    return bool(_ASIDES.search(name)), names_an_end(name), not is_start, "utc" not in name.lower()


def clock_column(table: Table, name: str) -> str | None:
    """Return the column with the time of day, if this one has only dates."""
    if table.holds(name, HAS_CLOCK):
        return None
    clocks = [other for other in table.names if table.holds(other, CLOCK)]
    # `start_date` goes with `start_time`, and a plain `date` with the start.
    subject = _DATE_OR_TIME.sub("", name.lower())
    clocks = [other for other in clocks if _DATE_OR_TIME.sub("", other.lower()) == subject] or clocks
    return min(clocks, key=rank, default=None)


def whole_stamps(table: Table, name: str) -> "pd.Series[str]":
    """The result's name holds every header that went into it, and a zone that is the same in all rows."""
    cells = table.cells[name]
    if clock := clock_column(table, name):
        cells = cells + " " + table.cells[clock].str.replace(f"^{HOUR_SPAN.pattern}$", r"\1:00", regex=True)
        name = f"{name} {clock}"
    others = [other for other in table.names if not table.holds(other, re.compile(r"\d.*"))]
    for half in [other for other in others if table.holds(other, _HALF)][:1]:
        cells = cells + " " + table.cells[half]
    for other in filter(_ZONE_NAME.search, others):
        if table.holds(other, PLACE) and len(places := set(table.cells[other]) - {""}) == 1:
            name = f"{name} ({places.pop()})"
        elif table.holds(other, re.compile(ZONE)) and not table.holds(cells, re.compile(rf".*:\d\d.*?({ZONE})\)?")):
            cells = (cells + " " + table.cells[other]).str.strip()
    return cells.rename(name)


def plain_stamps(cells: "pd.Series[str]") -> "pd.Series[str]":
    """A period gives way to its start, and rare spellings to the usual."""
    sample = " ".join(cells.iloc[:: 1 + len(cells) // 50])
    if any(map(_COMPACT.match, cells)):
        cells = cells.str.replace(_COMPACT, lambda m: f"{m[1]} {m[2]}:{m[3]}:{m[4] or '00'}{m[5]}", regex=True)
    if re.search(r"\d ?[AaPp]\.?[Mm]", sample):
        cells = cells.str.replace(r"(?<=[\d ])([AaPp])\.([Mm])\.?", r"\1\2", regex=True)
        cells = cells.str.replace(r" (\d\d?) ?([AaPp][Mm])\b", r" \1:00 \2", regex=True)
    if re.search(_TIGHT_PERIOD[:-1], sample) and _are_tight_periods(cells):
        cells = cells.str.replace(r"-\d\d?:\d\d$", "", regex=True)
    return cells.str.replace(_PERIOD, _start_of_period, regex=True)


def _are_tight_periods(cells: "pd.Series[str]") -> bool:
    """12:00-13:00 is no UTC offset if every row's is just past its own time."""
    parts = cells[cells != ""].str.extract(_TIGHT_PERIOD).astype(float)
    lengths_min = (60 * (parts[2] - parts[0]) + parts[3] - parts[1]) % 1440
    return len(parts) > 1 and bool(lengths_min.between(1, 60).all())


def _start_of_period(period: re.Match[str]) -> str:
    """What is written only after the end holds for the start too."""
    own, half = period["own"], period["half"] or ""
    if _HALF.search(own):
        half = ""
    elif half:
        from_min, to_min = (int(period[edge][:-3]) % 12 * 60 + int(period[edge][-2:]) for edge in ("from", "to"))
        half = f" {'P' if (half[0] in 'Pp') == (from_min < to_min) else 'A'}M"
    has_zone = bool(_HALF.sub("", own).strip())
    return f"{period['start']}{own}{half}{'' if has_zone else period['zone']}"
