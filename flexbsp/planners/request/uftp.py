"""Shapeshifter UFTP 3: reads a DSO's FlexRequest and writes the FlexOffer that answers it. Neither is signed.

UFTP calls a step an ISP, an imbalance settlement period, and numbers them from 1. Its powers are in W, and positive is
more consumption.
"""

import re
import uuid
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

import numpy as np

from bspcore.arrays import Bools, Floats
from bspcore.clock import WallClock
from bspcore.errors import InputError
from bspcore.files.text import read_text
from bspcore.files.xml import parse_xml
from bspcore.times import to_iso, zone_of
from flexbsp.planners.day import Day

_DEFAULT_VERSION = "3.1.0"
_SECONDS_IN = {"H": 3600, "M": 60, "S": 1}
_ASK = "Ask the DSO for a corrected request"
_UUID = r"[0-9A-Fa-f]{8}(-[0-9A-Fa-f]{4}){3}-[0-9A-Fa-f]{12}", "a UUID"
_DOMAIN = r"([a-z0-9]+(-[a-z0-9]+)*\.)+[a-z]{2,}", "a domain name in lower case"
_FORMS = {
    "Version": (r"3\.\d+\.\d+", "a version like 3.1.0"),
    "SenderDomain": _DOMAIN,
    "RecipientDomain": _DOMAIN,
    "MessageID": _UUID,
    "ConversationID": _UUID,
    "ISP-Duration": (r"PT(?=\d)(\d{1,4}H)?(\d{1,4}M)?(\d{1,4}S)?", "a duration like PT15M"),
    "TimeZone": (r"(Africa|America|Australia|Europe|Pacific)/\w[\w/]{2,60}", "a zone like Europe/Amsterdam"),
    "Period": (r"2\d{3}-\d\d-\d\d(Z|[+-]\d\d:\d\d)?", "a date like 2027-01-12"),
    "CongestionPoint": (r"ea1\.\d{4}-\d\d\..{1,244}:.{1,244}|ean\.\d{12,34}", "an address that starts ea1. or ean."),
    "ExpirationDateTime": (
        r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d{1,9})?([+-]\d\d:\d\d|Z)",
        "a time like 2027-01-11T12:00:00Z",
    ),
}
"""Each required attribute's pattern, and its description for an error. The offer repeats them, and must be valid."""
_REPEATED = ("Version", "ConversationID", "ISP-Duration", "TimeZone", "Period", "CongestionPoint", "ExpirationDateTime")
"""The attributes that the offer repeats under the same name."""


@dataclass(frozen=True)
class FlexRequest:
    """A DSO's request: a range for the change in consumption in each ISP, which has no ends where it is silent."""

    header: dict[str, str]
    """The attributes of the message."""
    day: Day
    lowest_kw: Floats
    highest_kw: Floats
    requested: Bools
    """The ISPs whose disposition is Requested, rather than Available or not listed."""

    @property
    def available_steps(self) -> tuple[int, ...]:
        """The steps whose disposition is Available. Their range is all the change that the grid can take."""
        is_listed = np.isfinite(self.lowest_kw)
        return tuple(np.flatnonzero(is_listed & ~self.requested).tolist())


class _IspRange(NamedTuple):
    """What one ISP element asks of one or more consecutive steps."""

    steps: slice
    lowest_w: int
    highest_w: int
    is_requested: bool


def read_flex_request(path: Path) -> FlexRequest:
    """Read and check a FlexRequest. Raise InputError, with the place and what to do, if anything is wrong with it."""
    root = _parse(path)
    header = _header(path, root)
    day = _day(path, header)
    lowest_kw = np.full(day.steps, -np.inf)
    highest_kw = np.full(day.steps, np.inf)
    requested = np.zeros(day.steps, bool)
    for number, element in enumerate(root.iterfind("ISP"), 1):
        try:
            isp = _isp_range(element, day)
            given_before = np.flatnonzero(np.isfinite(lowest_kw[isp.steps]))
            if len(given_before):
                raise ValueError(f"ISP {isp.steps.start + given_before[0] + 1} is given twice")
        except ValueError as error:
            raise InputError(f"{path}, ISP element {number}: {error}. {_ASK}.") from None
        lowest_kw[isp.steps] = isp.lowest_w / 1000
        highest_kw[isp.steps] = isp.highest_w / 1000
        requested[isp.steps] = isp.is_requested
    if not requested.any():
        raise InputError(f"{path}, FlexRequest: no ISP is Requested. {_ASK}.")
    return FlexRequest(header, day, lowest_kw, highest_kw, requested)


def write_flex_offer(
    path: Path, request: FlexRequest, delivered_kw: Sequence[float], price: float, currency: str
) -> None:
    """Write the FlexOffer that answers a request, with one option that is all or nothing.

    It lists the requested ISPs and every other that changes, so that the DSO sees the rebound.
    """
    header = request.header
    offer = ElementTree.Element(
        "FlexOffer",
        {name: header[name] for name in (*_REPEATED, "ContractID") if name in header},
        SenderDomain=header["RecipientDomain"],
        RecipientDomain=header["SenderDomain"],
        TimeStamp=to_iso(round(WallClock().now_s())),
        MessageID=str(uuid.uuid4()),
        FlexRequestMessageID=header["MessageID"],
        Currency=currency,
    )
    option = ElementTree.SubElement(offer, "OfferOption", OptionReference=str(uuid.uuid4()), Price=f"{price:.4f}")
    for number, (power_kw, is_requested) in enumerate(zip(delivered_kw, request.requested, strict=False), 1):
        power_w = round(1000 * power_kw)
        if power_w or is_requested:
            ElementTree.SubElement(option, "ISP", Power=str(power_w), Start=str(number))
    ElementTree.indent(offer)
    path.write_bytes(ElementTree.tostring(offer, encoding="utf-8", xml_declaration=True) + b"\n")


def _parse(path: Path) -> ElementTree.Element:
    root = parse_xml(path, read_text(path, save_as="XML"))
    if root.tag == "SignedMessage":
        raise InputError(f"{path}: this is a SignedMessage. Verify it, and save the FlexRequest in its Body.")
    if root.tag != "FlexRequest":
        raise InputError(f"{path}: this is a {root.tag[:60]}. Name a file with a FlexRequest.")
    return root


def _header(path: Path, root: ElementTree.Element) -> dict[str, str]:
    header = {"Version": _DEFAULT_VERSION} | {name: value.strip() for name, value in root.attrib.items()}
    for name, (form, meaning) in _FORMS.items():
        if name not in header:
            raise InputError(f"{path}, FlexRequest: {name} is missing. {_ASK}.")
        if not re.fullmatch(form, header[name], re.ASCII):
            raise InputError(f"{path}, FlexRequest, {name}: {header[name]!r:.60} is not {meaning}. {_ASK}.")
    return header


def _day(path: Path, header: dict[str, str]) -> Day:
    """Return the request's day. It checks that the header's times, which have the right form, also exist."""

    def error(name: str, problem: str) -> InputError:
        return InputError(f"{path}, FlexRequest, {name}: {header[name]} {problem}. {_ASK}.")

    parts = re.findall(r"(\d+)([HMS])", header["ISP-Duration"])
    step_s = sum(int(count) * _SECONDS_IN[unit] for count, unit in parts)
    if not step_s or step_s % 60 or 3600 % step_s:
        raise error("ISP-Duration", "is not whole minutes that divide an hour")
    try:
        datetime.fromisoformat(header["ExpirationDateTime"])
    except ValueError:
        raise error("ExpirationDateTime", "is no time") from None
    try:
        zone = zone_of(header["TimeZone"])
    except ValueError:
        raise error("TimeZone", "is no time zone") from None
    try:
        return Day.of(date.fromisoformat(header["Period"][:10]), zone, step_s // 60)
    except ValueError:
        raise error("Period", "is no date") from None


def _isp_range(element: ElementTree.Element, day: Day) -> _IspRange:
    given = {"Duration": "1", "Disposition": "Requested"} | element.attrib
    start = _whole_number(given, "Start")
    duration = _whole_number(given, "Duration")
    lowest_w = _whole_number(given, "MinPower")
    highest_w = _whole_number(given, "MaxPower")
    if start < 1 or duration < 1 or start + duration - 1 > day.steps:
        raise ValueError(
            f"Start {start} with Duration {duration} does not fit {day.start:%Y-%m-%d}, which has ISPs 1 to {day.steps}"
        )
    if lowest_w > highest_w:
        raise ValueError(f"MinPower {lowest_w} is above MaxPower {highest_w}")
    steps = slice(start - 1, start - 1 + duration)
    disposition = given["Disposition"].strip()
    if disposition == "Requested":
        return _IspRange(steps, lowest_w, highest_w, is_requested=True)
    if disposition == "Available":  # It permits a change and asks for none, so its range must include zero.
        return _IspRange(steps, min(lowest_w, 0), max(highest_w, 0), is_requested=False)
    raise ValueError(f"Disposition {disposition!r:.40} is neither Requested nor Available")


def _whole_number(given: dict[str, str], name: str) -> int:
    if name not in given:
        raise ValueError(f"{name} is missing")
    if not re.fullmatch(r"[+-]?[0-9]{1,19}", given[name].strip()):
        raise ValueError(f"{name} {given[name]!r:.40} is not a whole number")
    return int(given[name])
