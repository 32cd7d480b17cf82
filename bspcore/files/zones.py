"""Finds the time zone that a file states in a cell, a header or a title."""

import contextlib
import logging
import re

import numpy as np

from bspcore.files.table import TextTable
from bspcore.times import HOUR_S, zone_of

log = logging.getLogger(__name__)

_OFFSET = r"[-+]\d\d?(?::?\d\d)?"
_NAMED_OFFSETS_H = {"WET": 0, "WEST": 1, "BST": 1, "CET": 1, "MEZ": 1, "CEST": 2, "MESZ": 2, "EET": 2, "EEST": 3}
ZONE = rf"Z|{'|'.join(_NAMED_OFFSETS_H)}|UTC|GMT|(?:UTC|GMT)?{_OFFSET}"
"""A zone as it is written after a time."""
PLACE = re.compile(r"(?:Africa|America|Asia|Atlantic|Australia|Etc|Europe|Indian|Pacific)/[\w+/-]+")
"""A zone named after a place, such as Europe/Rome."""

_LISBON = "Europe/Lisbon"
_BRUSSELS = "Europe/Brussels"
_ATHENS = "Europe/Athens"
_LONDON = "Europe/London"
_PAIRS = {"WET.WEST": _LISBON, "CET.CEST": _BRUSSELS, "EET.EEST": _ATHENS, "GMT.BST": _LONDON}
# WET and WEST are also words, so they count only in brackets.
_SINGLES = {r"(?<=[(\[])WES?T(?=[)\]])": _LISBON, "CES?T|MES?Z": _BRUSSELS, "EES?T": _ATHENS, "BST": _LONDON}
_FIXED = re.compile(r"(?:UTC|GMT)(?![A-Z]) ?(?:([-+]) ?(\d\d?)(?::?(\d\d)|([.,]\d+))?)?")
_IN_A_TITLE = re.compile(r"(?:times?(?:tamps)?(?: are)?(?: given)? in|time ?zone|zeitzone)\W+(.{1,30})", re.IGNORECASE)
_UNKNOWN = re.compile(r"[(\[]([A-Z]{1,3}[SDP]T)\b")
"""An abbreviation such as EST, which stands for different zones in different countries."""


def offset_s(zone: str) -> float:
    """Return how far ahead of UTC a `ZONE` is."""
    if offset := re.search(r"([-+])(\d\d?):?(\d\d)?$", zone):
        sign, hours, minutes = offset.groups("0")
        size_s = float(HOUR_S * int(hours) + 60 * int(minutes))
        return -size_s if sign == "-" else size_s
    return HOUR_S * _NAMED_OFFSETS_H.get(zone, 0)


def stated_zone(table: TextTable, header: str) -> tuple[float, str | None]:
    """Return what the header, or else the table's title, says of the zone.

    That is (offset from UTC, None) for a fixed offset, (NaN, its name) for a zone with summer time, and (NaN, None) if
    neither says anything.
    """
    for text in (header, *_IN_A_TITLE.findall(table.title)):
        if place := PLACE.search(text):
            with contextlib.suppress(ValueError):
                return np.nan, zone_of(place[0]).key
        # Pairs come as CET/CEST, CET / CEST, CET_CEST and CET-CEST.
        text = re.sub(r" ?[/_] ?|(?<=T)-(?=[A-Z])", "/", text.upper())
        if zone := _first_named(_PAIRS, text):
            return np.nan, zone
        if fixed := _FIXED.search(text):
            sign, hours, minutes, fraction = fixed.groups("0")
            size_s = HOUR_S * (int(hours) + int(minutes) / 60 + float(fraction.replace(",", ".")))
            return (-size_s if sign == "-" else size_s), None
        if zone := _first_named(_SINGLES, text):
            return np.nan, zone
    return np.nan, None


def warn_of_an_unknown_zone(table: TextTable, header: str, timezone: str) -> None:
    if unknown := _UNKNOWN.search(header):
        log.warning("%s: %s can mean several zones, so its times are read in %s", table.path, unknown[1], timezone)


def _first_named(zones: dict[str, str], text: str) -> str | None:
    """Return the zone of the first pattern that is in the text, and not as a part of a longer word."""
    for pattern, zone in zones.items():
        if re.search(rf"(?<![A-Z])(?:{pattern})(?![A-Z])", text):
            return zone
    return None
