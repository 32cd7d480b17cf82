"""The time zone that a file states: in a cell, a header or a title."""

import contextlib
import logging
import re

import numpy as np

from bspcore.files.table import Table
from bspcore.times import zone_of

log = logging.getLogger(__name__)

_OFFSET = r"[-+]\d\d?(?::?\d\d)?"
_NAMED_OFFSETS_H = {"WET": 0, "WEST": 1, "BST": 1, "CET": 1, "MEZ": 1, "CEST": 2, "MESZ": 2, "EET": 2, "EEST": 3}
ZONE = rf"Z|{'|'.join(_NAMED_OFFSETS_H)}|UTC|GMT|(?:UTC|GMT)?{_OFFSET}"
"""As it is written after a time."""
PLACE = re.compile(r"(?:Africa|America|Asia|Atlantic|Australia|Etc|Europe|Indian|Pacific)/[\w+/-]+")

_LISBON, _BRUSSELS, _ATHENS, _LONDON = "Europe/Lisbon", "Europe/Brussels", "Europe/Athens", "Europe/London"
_PAIRS = {"WET.WEST": _LISBON, "CET.CEST": _BRUSSELS, "EET.EEST": _ATHENS, "GMT.BST": _LONDON}
# WET and WEST are also words, so they count only in brackets.
_LONE = {r"(?<=[(\[])WES?T(?=[)\]])": _LISBON, "CES?T|MES?Z": _BRUSSELS, "EES?T": _ATHENS, "BST": _LONDON}
_FIXED = re.compile(r"(?:UTC|GMT)(?![A-Z]) ?(?:([-+]) ?(\d\d?)(?::?(\d\d)|([.,]\d+))?)?")
_IN_A_TITLE = re.compile(r"(?:times?(?:tamps)?(?: are)?(?: given)? in|time ?zone|zeitzone)\W+(.{1,30})", re.IGNORECASE)
_UNKNOWN = re.compile(r"[(\[]([A-Z]{1,3}[SDP]T)\b")


def offset_s(zone: str) -> float:
    if offset := re.search(r"([-+])(\d\d?):?(\d\d)?$", zone):
        return float(f"{offset[1]}1") * (3600 * int(offset[2]) + 60 * int(offset[3] or 0))
    return 3600 * _NAMED_OFFSETS_H.get(zone, 0)


def stated_zone(table: Table, header: str) -> tuple[float, str | None]:
    """Return the fixed offset that the header or a title names, or NaN, and the zone with summer time that it names."""
    for text in (header, *_IN_A_TITLE.findall(table.title)):
        if place := PLACE.search(text):
            with contextlib.suppress(ValueError):
                return np.nan, zone_of(place[0]).key
        text = re.sub(r" ?[/_] ?|(?<=T)-(?=[A-Z])", "/", text.upper())
        if zone := _first_named(_PAIRS, text):
            return np.nan, zone
        if fixed := _FIXED.search(text):
            sign, hours, minutes, fraction = fixed.groups("0")
            return (-3600 if sign == "-" else 3600) * (
                int(hours) + int(minutes) / 60 + float(fraction.replace(",", "."))
            ), None
        if zone := _first_named(_LONE, text):
            return np.nan, zone
    return np.nan, None


def warn_of_an_unknown_zone(table: Table, header: str, timezone: str) -> None:
    if unknown := _UNKNOWN.search(header):
        log.warning("%s: %s can mean several zones, so its times are read in %s", table.path, unknown[1], timezone)


def _first_named(zones: dict[str, str], text: str) -> str | None:
    return next((zone for names, zone in zones.items() if re.search(rf"(?<![A-Z])(?:{names})(?![A-Z])", text)), None)
