"""A site's limit that is shared with a building, as its gateway knows it."""

import math

import numpy as np
import pytest

from bspcore.errors import MalformedMessageError
from bspcore.messages import Command, Fallback
from bspcore.topics import AggregatorTopics
from loads.charger_gateway import ChargerGateway
from loads.chargers import ChargerFleet, ChargerFleetSettings
from loads.connection import GivenLoad, MeteredLoad, SiteConnection
from loads.visits import Visit

TOPICS = AggregatorTopics("north", "cars")


def metered(field="power_kw"):
    connection = SiteConnection(50, MeteredLoad(TOPICS.building, 40, timeout_s=30, field=field))
    return connection, connection.routes[0].handle


def gateway_of_three_cars(building_kw_at):
    site = ChargerFleetSettings(count=3, site_limit_kw=30)
    connection = SiteConnection(30, GivenLoad(building_kw_at, peak_kw=30))
    fleet = ChargerFleet(site, iter([Visit(1, 90_000, 40, 90_000, 40)] * 3), 0, connection)
    return ChargerGateway("cars/loads", TOPICS, fleet, site, connection)


def run(gateway, from_s, until_s):
    """Return the last readings."""
    return [effect.message for second in range(from_s, until_s) for effect in gateway.tick(second)][-1]


def test_without_a_limit_there_is_room_for_anything():
    assert SiteConnection().room_kw(0) == SiteConnection().assured_kw == math.inf


def test_a_building_counts_at_its_peak_whenever_its_meter_is_silent():
    connection, publish = metered()
    assert connection.room_kw(0) == connection.assured_kw == 10
    publish(b"15", 100)
    assert (connection.room_kw(130), connection.problems(130)) == (35, [])
    assert connection.room_kw(131) == 10
    assert "is silent, so the building counts at its peak of 40 kW" in connection.problems(131)[0]


@pytest.mark.parametrize(
    ("field", "payload", "room_kw"),
    [
        ("power_kw", b" 12.5\n", 37.5),
        ("power_kw", b'{"power_kw": "12.5", "time": 3}', 37.5),
        ("ENERGY.Power", b'{"ENERGY": {"Power": 20}}', 30),
        ("power_kw", b"-20", 50),
    ],
)
def test_a_meter_is_read_leniently(field, payload, room_kw):
    connection, publish = metered(field)
    publish(payload, 0)
    assert connection.room_kw(0) == room_kw


@pytest.mark.parametrize("payload", [b"", b"unavailable", b"NaN", b"true", b"null", b"[1]", b'{"w": 1}', b"\xff"])
def test_what_is_no_number_is_no_measurement(payload):
    connection, publish = metered()
    with pytest.raises(MalformedMessageError):
        publish(payload, 0)
    assert connection.room_kw(0) == 10
    assert "sends no number under 'power_kw'" in connection.problems(0)[0]


def test_a_building_above_its_stated_peak_is_believed_and_is_a_problem():
    connection, publish = metered()
    publish(b"12500", 0)
    assert connection.room_kw(0) == 0
    assert "more than its stated peak" in connection.problems(0)[0]


def test_cars_give_way_to_the_building_and_an_overload_counts_both():
    gateway = gateway_of_three_cars(lambda now_s: [0, 20, 31][int(now_s // 10)])
    assert (run(gateway, 0, 10).room_kw, gateway.power_kw) == (30, 24)
    assert (run(gateway, 10, 11).room_kw, gateway.power_kw) == (10, 10)
    assert gateway.fleet.violations == 0
    run(gateway, 11, 30)
    assert (gateway.power_kw, gateway.fleet.violations, gateway.figures()["site_peak_kw"]) == (0, 1, 31)


def test_the_fallback_lowers_its_limits_in_the_second_that_the_building_rises():
    gateway = gateway_of_three_cars(lambda now_s: 5 if now_s < 30 else 20)
    command = Command(1, 0, 5, {"limit_kw": np.zeros(3)}, Fallback(0, [20.0]))
    list(gateway.routes[0].handle(command, 0))
    assert run(gateway, 0, 30).columns["limit_kw"].sum() == 20
    assert run(gateway, 30, 31).columns["limit_kw"].sum() == 10
