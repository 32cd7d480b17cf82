"""Whatever a file or an option holds, it is read, or refused in one line that names it."""

import contextlib
import json
import random
import shutil

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bspcore.address import BrokerAddress, broker_option, listener_option
from bspcore.errors import InputError
from bspcore.files.series import read_series
from bspcore.files.sessions import read_sessions
from bspcore.times import from_iso, to_iso
from flexbsp.planners.bids.file import BidsFile
from flexbsp.planners.homes.file import HomesFile
from flexbsp.planners.request.file import RequestFile
from flexbsp.planners.request.uftp import read_flex_request
from flexbsp.planners.storage.file import StorageFile
from flexbsp.planners.storage.keys import TariffKeys
from flexbsp.portfolio import Portfolio
from hil.memory import Memory
from tests.support.documents import curve, market_document
from tests.support.mutations import seeded, spoil, spoiled_text
from tests.support.portfolios import CONFIGS, example

SERIES = [
    "time,hz\n2025-03-30T00:59:00Z,50.01\n2025-03-30T01:00:00Z,49.99\n2025-03-30T01:01:00Z,50\n",
    "Prices\n\nDatum;Zeit;Preis\n26.10.2025;02:00;1.234,5\n26.10.2025;02:00;-3,1\n26.10.2025;03:00;\nTotal;;\n",
    "time_s\tvalue\n0\t1\n2\t-0.5\n4\t1e-3\n",
    '"MTU (CET/CEST)","Area","Sequence","Price"\n"13/01/2025 00:00:00 - 13/01/2025 01:00:00","FR","Sequence 1","8.5"\n',
    market_document(curve({1: 5, 3: -2}), curve({2: 7}, sequence=2)),
    '{"currency": "EUR", "multiAreaEntries": [{"deliveryStart": "2025-05-13T10:00:00Z", "entryPerArea": {"FI": 2}}]}',
    ";Hours;SYS\n01-02-2018;23 - 00;26,31\n02-02-2018;00 - 01;26,4\n",
]
SESSIONS = [
    "arrival,departure,energy_kwh\n2026-01-12 09:30,2026-01-12 14:00,8\n2026-01-13 09:30,2026-01-13 10:00,2.5\n",
    '{"_items": [{"connectionTime": "Wed, 25 Apr 2018 11:08:04 GMT", "disconnectTime": "Wed, 25 Apr 2018 13:20:10 GMT",'
    ' "kWhDelivered": 7.9, "userInputs": [{"kWhRequested": 9, '
    '"requestedDeparture": "Wed, 25 Apr 2018 14:00:00 GMT"}]}]}',
]
FLEX_REQUEST = (
    '<FlexRequest Version="3.0.0" SenderDomain="dso.example" RecipientDomain="aggregator.example" '
    'TimeStamp="2027-01-11T09:00:00Z" MessageID="11111111-2222-4333-8444-555555555555" '
    'ConversationID="66666666-7777-4888-9999-000000000000" ISP-Duration="PT15M" TimeZone="Europe/Rome" '
    'Period="2027-01-12" CongestionPoint="ean.871685900012636543" ExpirationDateTime="2027-01-11T12:00:00Z" '
    'Revision="1">'
    '<ISP Disposition="Requested" MinPower="-5000" MaxPower="-1000" Start="73" Duration="2"/></FlexRequest>'
)
READERS = {
    "demo.yaml": lambda path: Portfolio(path).require_simulable(),
    "lab.yaml": Portfolio,
    "heaters.yaml": Portfolio,
    "plan-home.yaml": lambda path: HomesFile(path).problems(),
    "plan-request.yaml": RequestFile,
    "plan-bids.yaml": BidsFile,
    "plan-tariff.yaml": lambda path: StorageFile(path, TariffKeys),
}


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return shutil.copytree(CONFIGS, tmp_path_factory.mktemp("files"), dirs_exist_ok=True) / "input"


def read_or_refuse(read, path, text):
    path.write_text(text, encoding="utf-8")
    try:
        return read(path)
    except InputError as error:
        message = str(error)
    assert str(path.parent) in message
    assert "\n" not in message
    return None


@seeded(300)
@given(spoiled_text(SERIES))
def test_a_series(path, text):
    if series := read_or_refuse(lambda path: read_series(path, timezone="Europe/Rome"), path, text):
        assert (np.diff(series.times_s) > 0).all()
        assert np.isfinite(series.values).all()
        assert series.elapsed or to_iso(series.times_s[0]) <= to_iso(series.times_s[-1])


@seeded(200)
@given(spoiled_text(SESSIONS))
def test_charging_sessions(path, text):
    if sessions := read_or_refuse(lambda path: read_sessions(path, timezone="UTC"), path, text):
        assert (sessions.departure_s > sessions.arrival_s).all()
        assert (sessions.energy_kwh >= 0).all()


@seeded(200)
@given(spoiled_text([FLEX_REQUEST]))
def test_a_flex_request(path, text):
    if request := read_or_refuse(read_flex_request, path, text):
        assert (request.lowest_kw <= request.highest_kw).all()


@seeded(100)
@given(spoiled_text([(CONFIGS / name).read_text() for name in ("demo.yaml", "lab.yaml")]))
def test_yaml(path, text):
    read_or_refuse(Portfolio, path, text)


@pytest.mark.parametrize("name", READERS)
@seeded(40)
@given(seed=st.integers(0, 2**32))
def test_the_keys_of_each_kind_of_file(path, name, seed):
    read_or_refuse(READERS[name], path, json.dumps(spoil(example(name), random.Random(seed)), default=str))


@seeded(100)
@given(spoiled_text(['{"version": 1, "plugs": {"boiler": {"off": true, "switched_s": 1768206600.5}}}']))
def test_the_plugs_state(path, text):
    remembered = read_or_refuse(lambda path: Memory(path).load(), path, text) or {}
    assert all(np.isfinite(switched_s) for _, switched_s in remembered.values())


@seeded(300)
@given(spoiled_text(["mqtts://broker.example:8883", "mqtt://[::1]", "127.0.0.1:8080", "2026-01-12T09:30:00.5+01:00"]))
def test_addresses_and_times(text):
    with contextlib.suppress(InputError):
        assert BrokerAddress.parse(str(address := broker_option(text))) == address
    with contextlib.suppress(InputError):
        assert 0 <= listener_option("--http", text)[1] < 65_536
    try:
        time_s = from_iso(text)
    except ValueError:
        return
    assert from_iso(to_iso(time_s)) == pytest.approx(time_s, abs=0.001)
