"""The central system over a real WebSocket: logins, and whatever a charger may send."""

import asyncio
import contextlib
import json
import logging
import time

import aiohttp
import pytest
from ocpp.messages import MessageType

from bspcore.clock import FastClock, WallClock
from bspcore.times import to_iso
from flexbsp.assembly import Assembly
from flexbsp.portfolio import Portfolio
from hil.chargers.rpc import fits_schema
from hil.emulators.charger import ChargerEmulator
from hil.probe import seconds_until
from hil.quirks import ChargerQuirk as Quirk
from tests.support.portfolios import write_portfolio
from tests.support.processes import free_port

KEY = "00112233445566778899aabbccddeeff80818283"
CLOCK = WallClock()


@contextlib.asynccontextmanager
async def serving(folder, clock=CLOCK):
    """Yield the agent's two chargers and its URL."""
    port = free_port()
    chargers = [{"name": "garage", "password": KEY}, {"name": "yard", "password": "two"}]
    cars = {"name": "cars", "kind": "evcs", "ocpp": {"port": port, "chargers": chargers}}
    portfolio = Portfolio(
        write_portfolio(folder, aggregators=[cars], start=None), live_from_s=time.time(), state=folder
    )
    agent = Assembly(portfolio, ["cars/loads"]).gateways["cars"]
    async with agent.serving(clock):
        yield agent.chargers, f"ws://127.0.0.1:{port}"


@contextlib.asynccontextmanager
async def connected(url, path="garage", login=("garage", KEY)):
    headers = {"Authorization": aiohttp.encode_basic_auth(*login)} if login else {}
    async with aiohttp.ClientSession(headers=headers) as client, client.ws_connect(f"{url}/{path}") as socket:
        yield socket


async def call(socket, action, payload):
    """Return the answer to a call, passing over the central system's own."""
    await socket.send_json([MessageType.Call, "id", action, payload])
    while (frame := await socket.receive_json(timeout=10))[0] == MessageType.Call:
        pass
    return frame


@pytest.mark.parametrize(
    ("path", "login", "status"),
    [
        ("garage", ("garage", KEY), 101),
        ("ocpp/1.6/garage/", ("garage", KEY), 101),
        ("garage", ("garage", "two"), 401),
        ("garage", ("yard", "two"), 401),
        ("garage", ("garage", ""), 401),
        ("garage", None, 401),
        ("nobody", ("nobody", ""), 401),
        ("", ("", ""), 401),
    ],
)
def test_each_charger_needs_its_own_password(tmp_path, path, login, status):
    async def scenario():
        async with serving(tmp_path) as (_, url):
            try:
                async with connected(url, path, login):
                    return 101
            except aiohttp.WSServerHandshakeError as error:
                return error.status

    assert asyncio.run(scenario()) == status


def test_a_charger_with_a_slash_a_key_and_no_pongs_stays_connected(tmp_path, caplog):
    caplog.set_level(logging.INFO, "hil")
    quirks = {Quirk.TRAILING_SLASH, Quirk.HEX_KEY, Quirk.IGNORES_PINGS}

    async def scenario():
        clock = FastClock(time.time(), speed=50)
        async with serving(tmp_path, clock) as ((garage, _), url):
            emulator = ChargerEmulator("garage", KEY, 7.36, quirks=quirks, clock=clock)
            running = asyncio.create_task(emulator.run(emulator.web_socket_to(url)))
            await clock.sleep(120)
            assert garage.power_kw(clock.now_s()) == 7.36
            assert garage.quirks == quirks
            running.cancel()
            await asyncio.gather(running, return_exceptions=True)

    asyncio.run(scenario())
    assert caplog.text.count("has connected") == 1


def test_a_second_connection_takes_the_place_of_the_first(tmp_path):
    async def scenario():
        async with serving(tmp_path) as ((garage, _), url), connected(url) as first, connected(url) as second:
            assert (await first.receive(timeout=10)).type is aiohttp.WSMsgType.CLOSE
            assert (await call(second, "Heartbeat", {}))[0] == MessageType.CallResult
            assert garage.problem(time.time()) != "is not connected"

    asyncio.run(scenario())


def test_every_answer_keeps_to_the_schema_whatever_is_sent_and_no_card_is_logged(tmp_path, caplog):
    caplog.set_level(logging.DEBUG)
    card = "CARD-THAT-IS-TOO-LONG"
    values = [
        None,
        True,
        card,
        -1,
        0,
        1,
        2.5,
        1e400,
        10**400,
        [],
        [[]],
        {},
        {"idTag": card},
        "9999-12-31T23:59:59-23:59",
    ]
    fields = ("connectorId", "transactionId", "timestamp", "status", "meterValue", "meterStart", "idTag")
    payloads = [dict.fromkeys(fields, value) | more for value in values for more in ({}, {"connectorId": 1})]
    for value in values:
        sampled = dict.fromkeys(("value", "measurand", "unit", "phase"), value)
        payloads.append({"connectorId": 1, "meterValue": {"timestamp": value, "sampledValue": [sampled, value]}})
    actions = "Authorize BootNotification DataTransfer DiagnosticsStatusNotification FirmwareStatusNotification"
    actions += " Heartbeat MeterValues SecurityEventNotification StartTransaction StatusNotification StopTransaction"

    async def scenario():
        async with serving(tmp_path) as (_, url), connected(url) as socket:
            for text in ("", card, "[" * 5000, "[2]", json.dumps([3, card, {}]), json.dumps([2, {}, [], card])):
                await socket.send_str(text)
            for action in actions.split():
                for payload in [*payloads, None, card]:
                    kind, _, result = await call(socket, action, payload)
                    assert kind == MessageType.CallResult
                    assert fits_schema(kind, action, result), (action, result)
            assert (await call(socket, "DataTransfer", {"vendorId": "x"}))[2] == {"status": "UnknownVendorId"}
            assert (await call(socket, card, {}))[:3] == [MessageType.CallError, "id", "NotImplemented"]

    asyncio.run(scenario())
    assert card not in caplog.text
    assert not any(record.exc_info for record in caplog.records)


POWER = {"measurand": "Power.Active.Import", "unit": "kW"}
PHASES = [POWER | {"value": "2", "phase": phase} for phase in ("L1", "L2-N", "L3")]


@pytest.mark.parametrize(
    ("messages", "power_kw"),
    [
        ([[*PHASES, POWER | {"value": "5.9"}]], 5.9),
        ([PHASES], 6),
        ([[each] for each in PHASES], 6),
        ([[{"measurand": "Current.Import", "value": 10, "phase": phase} for phase in ("L1", "N")]], 2.3),
        ([[POWER | {"value": "3"}], [POWER | {"value": "NaN"}]], 3),
        ([[POWER | {"value": "7360"}]], 0),
    ],
    ids=["a total and its phases", "phases", "a message for each phase", "current", "no number", "the wrong unit"],
)
def test_samples_of_one_moment_give_one_power(tmp_path, messages, power_kw):
    async def scenario():
        async with serving(tmp_path) as ((garage, _), url), connected(url) as socket:
            stamp = to_iso(time.time())
            for values in messages:
                entry = {"timestamp": stamp, "sampledValue": values}
                await call(socket, "MeterValues", {"connectorId": 1, "transactionId": 5, "meterValue": [entry]})
            assert await seconds_until(CLOCK, lambda: garage.connectors[1].session, 1) is not None
            return garage.power_kw(time.time())

    assert asyncio.run(scenario()) == pytest.approx(power_kw)
