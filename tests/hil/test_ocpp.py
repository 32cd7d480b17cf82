"""The central system against emulated chargers, over a real WebSocket."""

import asyncio
import contextlib

import aiohttp
import pytest

from bspcore.clock import WallClock
from hil.charge_point import ChargerState, read_samples
from hil.charger_agent import RealCharger
from hil.devices import Ocpp
from hil.emulators.charger import ChargerEmulator
from hil.ocpp_server import serving_ocpp
from hil.probe import seconds_until
from tests.support.processes import free_port

CLOCK = WallClock()


def settings(phases=1):
    chargers = [{"name": "garage", "password": "one", "phases": phases}, {"name": "yard", "password": "two"}]
    return Ocpp.model_validate({"port": free_port(), "chargers": chargers})


@contextlib.asynccontextmanager
async def charging(phases=1, fallback_kw=None, **quirks):
    ocpp = settings(phases)
    state = ChargerState(ocpp.chargers[0])
    car = ChargerEmulator(f"ws://127.0.0.1:{ocpp.port}", "garage", "one", 7.36 * phases, phases=phases, **quirks)
    async with serving_ocpp(ocpp, {"garage": state}, CLOCK, fallback_kw):
        running = asyncio.create_task(car.run())
        try:
            assert await seconds_until(CLOCK, lambda: state.link and state.transaction_id, 10) is not None
            yield state, car
        finally:
            running.cancel()
            await asyncio.gather(running, return_exceptions=True)


@pytest.mark.parametrize(
    "quirks",
    [{}, {"unit": "Power"}, {"phases": 3}, {"phases": 3, "unit": "Power"}, {"highest_stack_level": 0}],
    ids=str,
)
def test_a_limit_is_sent_as_the_charger_requires(quirks):
    async def scenario():
        async with charging(**quirks) as (state, car):
            assert await state.link.limit(5.123, 60)
            assert 5.123 - 0.07 <= car.power_kw <= 5.123
            assert await state.link.limit(1, 60)
            assert car.power_kw == 0
            assert await state.link.clear()
            assert car.power_kw == car.max_kw

    asyncio.run(scenario())


def test_behind_a_site_limit_a_lapsed_profile_falls_back_to_the_chargers_share():
    async def scenario():
        async with charging(fallback_kw=2.3) as (state, car):
            assert await state.link.limit(6.9, 2)
            assert car.power_kw == pytest.approx(6.9)
            assert await seconds_until(CLOCK, lambda: car.power_kw == pytest.approx(2.3), 10) is not None

    asyncio.run(scenario())


@pytest.mark.parametrize(
    ("path", "login", "status"),
    [
        ("garage", ("garage", "one"), 101),
        ("garage", ("garage", "two"), 401),
        ("garage", ("yard", "two"), 401),
        ("garage", None, 401),
        ("nobody", ("nobody", ""), 401),
    ],
)
def test_each_charger_needs_its_own_password(path, login, status):
    async def scenario():
        ocpp = settings()
        states = {charger.name: ChargerState(charger) for charger in ocpp.chargers}
        headers = {"Authorization": aiohttp.encode_basic_auth(*login)} if login else {}
        async with serving_ocpp(ocpp, states, CLOCK, None), aiohttp.ClientSession(headers=headers) as client:
            try:
                async with client.ws_connect(f"ws://127.0.0.1:{ocpp.port}/{path}", protocols=["ocpp1.6"]):
                    return 101
            except aiohttp.WSServerHandshakeError as error:
                return error.status

    assert asyncio.run(scenario()) == status


def test_a_charger_that_accepts_a_limit_and_ignores_it_is_left_alone():
    charger = RealCharger(settings().chargers[0])
    charger.link, charger.power_kw = object(), 7.0
    obeys = []
    for now_s in range(40):
        charger.metered_s = now_s
        charger.check_meter(now_s)
        obeys.append(charger.obeys(now_s))
        charger.wanted_kw = 0.0 if obeys[-1] else None
    assert all(obeys[:20])
    assert not any(obeys[30:])


def test_a_total_is_never_added_to_its_phases():
    power = {"measurand": "Power.Active.Import", "unit": "kW"}
    phases = [power | {"value": "2", "phase": phase} for phase in ("L1", "L2", "L3")]
    assert read_samples([*phases, power | {"value": "6"}, {"value": "1500"}]) == (6, 1.5)
    assert read_samples(phases) == (6, None)
    assert read_samples([power | {"value": "NaN"}]) == (None, None)
