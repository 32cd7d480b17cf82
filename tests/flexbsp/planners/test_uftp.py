"""A DSO's FlexRequest, and the FlexOffer that answers it."""

import csv
import json
from xml.etree import ElementTree

import numpy as np
import pytest

from bspcore.errors import InputError
from flexbsp.planners.planner import PlanJob
from flexbsp.planners.request.job import REQUEST
from flexbsp.planners.request.uftp import read_flex_request, write_flex_offer
from tests.support.appliances import LAMP, WASHER, write_request
from tests.support.processes import flexbsp

HEADER = {
    "Version": "3.0.0",
    "SenderDomain": "dso.example",
    "RecipientDomain": "aggregator.example",
    "TimeStamp": "2027-01-11T09:00:00Z",
    "MessageID": "11111111-2222-4333-8444-555555555555",
    "ConversationID": "66666666-7777-4888-9999-000000000000",
    "ISP-Duration": "PT15M",
    "TimeZone": "Europe/Rome",
    "Period": "2027-01-12",
    "CongestionPoint": "ean.123456789012",
    "Revision": "1",
    "ExpirationDateTime": "2027-01-11T11:00:00Z",
}


CUT = {"Disposition": "Requested", "MinPower": -9000, "MaxPower": -2500, "Start": 73}


@pytest.fixture
def flex_request(tmp_path):
    def write(*isps, **header):
        root = ElementTree.Element("FlexRequest", {key: value for key, value in (HEADER | header).items() if value})
        for isp in isps:
            ElementTree.SubElement(root, "ISP", {key: str(value) for key, value in isp.items()})
        ElementTree.ElementTree(root).write(tmp_path / "request.xml")
        return tmp_path / "request.xml"

    return write


def test_a_flex_request_is_answered_with_an_offer_and_names_stay_text(flex_request, tmp_path):
    closed = {"Disposition": "Available", "MinPower": 0, "MaxPower": 0}
    available = {"Disposition": "Available", "MinPower": 0, "MaxPower": 5000, "Start": 50, "Duration": 2}
    isps = [closed | {"Start": 1, "Duration": 49}, available, closed | {"Start": 52, "Duration": 21}, CUT]
    flex_request(*isps, closed | {"Start": 75, "Duration": 22}, ContractID='<a & "b">')
    file = write_request(
        tmp_path, request_kw=None, flex_request="request.xml", shiftable=[WASHER | {"name": "=<b>x/washer"}]
    )
    run = flexbsp("plan", "request", file, "--out", tmp_path, "--workers", 2)
    assert run.returncode == 0, run.stderr
    result = json.loads((tmp_path / "result.json").read_text())
    assert (result["start_step"], result["intensity"]) == ({"=<b>x/washer": 49}, {"b/lamp": [0.5, 1]})
    assert (result["cost"], result["bound"]) == pytest.approx((0.125, 0.125), abs=1e-4)
    with (tmp_path / "households.csv").open() as table:
        assert list(csv.reader(table))[1:] == [["'=<b>x", "0.1"], ["b", "0.025"]]
    page = (tmp_path / "report.html").read_text()
    assert "&lt;b&gt;x" in page
    assert "<b>x" not in page
    offer = ElementTree.parse(tmp_path / "FlexOffer.xml").getroot()
    powers_w = {int(isp.get("Start")): int(isp.get("Power")) for isp in offer.iter("ISP")}
    assert powers_w == {50: 2000, 51: 1000, 73: -2500, 74: -1000}
    assert offer[0].get("Price") == "0.1250"
    expected = {
        "SenderDomain": "aggregator.example",
        "RecipientDomain": "dso.example",
        "FlexRequestMessageID": HEADER["MessageID"],
        "ConversationID": HEADER["ConversationID"],
        "Version": "3.0.0",
        "ContractID": '<a & "b">',
    }
    assert expected.items() <= offer.attrib.items()


def test_the_specifications_sample_is_read_and_its_offer_is_valid(shared_data, tmp_path):
    import xmlschema

    request = read_flex_request(shared_data / "uftp" / "FlexRequest.xml")
    assert request.day.start.isoformat() == "2021-10-30T00:00:00+02:00"
    assert np.flatnonzero(request.requested).tolist() == list(range(45, 61))
    assert request.lowest_kw[[44, 45, 56, 60, 61]].tolist() == [0, 0.005, 0.926, 0.57, 0]
    assert (request.lowest_kw == request.highest_kw).all()
    schema = xmlschema.XMLSchema(shared_data / "uftp" / "xsd" / "UFTP-agr-dso.xsd", allow="local")
    for delivered_kw in ([0.0] * 96, np.linspace(-1, 1, 96).tolist()):
        write_flex_offer(tmp_path / "offer.xml", request, delivered_kw, 1 / 3, "EUR")
        schema.validate(tmp_path / "offer.xml")


@pytest.mark.parametrize(("period", "steps"), [("2027-03-28", 92), ("2027-01-12", 96), ("2027-10-31", 100)])
def test_isps_follow_the_local_day(flex_request, period, steps):
    request = read_flex_request(flex_request(CUT | {"Start": steps - 1, "Duration": 2}, Period=period))
    assert request.lowest_kw.tolist() == [-np.inf] * (steps - 2) + [-9, -9]
    assert request.highest_kw.tolist() == [np.inf] * (steps - 2) + [-2.5, -2.5]
    with pytest.raises(InputError, match=f"ISPs 1 to {steps}"):
        read_flex_request(flex_request(CUT | {"Start": steps, "Duration": 2}, Period=period))


def test_an_available_range_never_asks_for_a_move(flex_request):
    request = read_flex_request(flex_request(CUT, CUT | {"Start": 1, "Disposition": "Available"}))
    assert (request.lowest_kw[0], request.highest_kw[0]) == (-9, 0)


@pytest.mark.parametrize(
    ("most_w", "lamps", "offered_w"),
    [
        (2000, [], [2000, -2000]),
        (1999, [], [0]),
        (500, [], [0]),
        (1500, [LAMP | {"start_step": 49}], [1500, -2000]),  # Dimmed to make way, for more than the penalty.
    ],
)
def test_an_offer_never_passes_what_is_available(flex_request, tmp_path, most_w, lamps, offered_w):
    """The penalty is high where the cut is requested, and next to nothing where the washer would move to."""
    available = {"Disposition": "Available", "MinPower": 0, "MaxPower": most_w, "Start": 1, "Duration": 72}
    flex_request(available, CUT)
    washer = WASHER | {"profile_kw": [2], "earliest_step": 49, "latest_step": 72}
    file = write_request(
        tmp_path,
        request_kw=None,
        flex_request="request.xml",
        penalty_per_kwh=[0.01] * 72 + [5] * 24,
        shiftable=[washer],
        adjustable=lamps,
    )
    REQUEST.run(PlanJob(file, tmp_path, REQUEST.time_limit_s, workers=1))
    offer = ElementTree.parse(tmp_path / "FlexOffer.xml").getroot()
    assert [int(isp.get("Power")) for isp in offer.iter("ISP")] == offered_w


@pytest.mark.parametrize("entity", ['"73"', 'SYSTEM "start.txt"'])
def test_entities_are_not_expanded(flex_request, entity):
    path = flex_request(CUT)
    path.with_name("start.txt").write_text("73")
    path.write_text(f"<!DOCTYPE FlexRequest [<!ENTITY e {entity}>]>" + path.read_text().replace('"73"', '"&e;"'))
    with pytest.raises(InputError, match="entities are never expanded"):
        read_flex_request(path)


@pytest.mark.parametrize(
    ("isps", "header", "message"),
    [
        ([CUT | {"Start": 0}], {}, "ISP element 1: Start 0"),
        ([CUT, CUT | {"Start": 70, "Duration": 5}], {}, "ISP element 2: ISP 73 is given twice"),
        ([CUT | {"MinPower": 0}], {}, "MinPower 0 is above MaxPower"),
        ([CUT | {"MinPower": "-9.5"}], {}, "not a whole number"),
        ([CUT | {"Disposition": "Available"}], {}, "no ISP is Requested"),
        ([CUT], {"MessageID": None}, "MessageID is missing"),
        ([CUT], {"Period": "2027-02-30"}, "Period: 2027-02-30 is no date"),
        ([CUT], {"TimeZone": "Europe/Atlantis"}, "is no time zone"),
        ([CUT], {"ISP-Duration": "PT7M"}, "divide an hour"),
    ],
)
def test_a_bad_flex_request_is_explained(flex_request, isps, header, message):
    with pytest.raises(InputError, match=rf"request\.xml, .*{message}"):
        read_flex_request(flex_request(*isps, **header))
