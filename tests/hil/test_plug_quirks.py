"""Plugs as people own them. Each is emulated with a quirk of which its driver is not told."""

import gpiozero
import numpy as np
import pytest

from bspcore.errors import InputError
from hil.devices import Plug
from tests.support.plugs import DRIVERS, plug


def strip(driver, quirks, **keys):
    """Two relays of one device, beside a plain plug without which nothing would be offered for long."""
    relays = [plug(driver, n, topic="strip", channel=n, emulated_quirks=quirks) | keys for n in (1, 2)]
    return [*relays, plug("shelly", 9)]


def agent(bench):
    return bench.shell("lab/loads").part


def devices(bench):
    return {device.name: device for device in agent(bench).devices(bench.clock.now_s())}


def problems(bench):
    return agent(bench).problems(bench.clock.now_s())


def quirks(bench):
    return agent(bench).bank.supervisors[0].quirks


def counted_kw(bench):
    return sum(device.power_kw for device in devices(bench).values())


def true_kw(bench):
    return sum(each.power_kw for each in bench.plugs.values())


def sheds_and_comes_back(bench, kw):
    """Check a shed of this much by the contacts, and that the agent counts what they draw and finds no fault."""
    bench.run(20)
    before_kw = true_kw(bench)
    assert counted_kw(bench) == pytest.approx(before_kw, abs=0.01)
    bench.shed(kw, 240)
    bench.run(50)
    for _ in range(9):
        bench.run(20)
        assert true_kw(bench) == pytest.approx(before_kw - kw)
        assert counted_kw(bench) == pytest.approx(true_kw(bench), abs=0.01)
    bench.run(400)
    assert true_kw(bench) == pytest.approx(before_kw)
    assert counted_kw(bench) == pytest.approx(before_kw, abs=0.01)
    assert agent(bench).bank.figures()["times_left_alone"] == 0
    assert problems(bench) == []


@pytest.mark.parametrize("driver", ["tasmota", "zigbee2mqtt"])
@pytest.mark.parametrize("kw", [1, 2])
def test_a_meter_that_two_relays_share_is_counted_once(lab, driver, kw):
    bench = lab(strip(driver, ["shared_meter"])[::-1])
    sheds_and_comes_back(bench, kw)
    assert agent(bench).bank.supervisors[-1].quirks == {"shared_meter"}


@pytest.mark.parametrize("driver", ["tasmota", "zigbee2mqtt"])
def test_a_shed_shows_what_each_load_on_a_shared_meter_draws(lab, driver):
    bench = lab(strip(driver, ["shared_meter"], min_on_s=5)[:2], emulators={"load_kw": [1.7, 0.3]})
    bench.run(20)
    assert [device.power_kw for device in devices(bench).values()] == [1, 1], "by their ratings"
    bench.shed(0.9, 100)
    assert bench.watch(400).any()
    assert [device.power_kw for device in devices(bench).values()] == pytest.approx([1.7, 0.3], abs=0.01)
    assert agent(bench).bank.figures()["times_left_alone"] == 0


@pytest.mark.parametrize("driver", ["tasmota", "zigbee2mqtt"])
def test_a_stuck_relay_is_found_behind_a_shared_meter(lab, driver):
    bench = lab(strip(driver, ["shared_meter"])[:2], emulators={"stuck": [True, True]})
    bench.run(20)
    bench.shed(0.9, 300)
    bench.run(100)
    assert "says that it is off, but goes on drawing" in problems(bench)[0]
    assert counted_kw(bench) == pytest.approx(2)


@pytest.mark.parametrize("driver", ["tasmota", "zigbee2mqtt"])
def test_a_shed_holds_beside_a_relay_that_is_on_the_meter_but_not_in_the_portfolio(lab, driver):
    ours = plug(driver, topic="strip", channel=1, emulated_quirks=["shared_meter"])

    def add_the_other(plugs):
        emulator = plugs[ours["name"]]
        emulator.relays = [emulator, Plug(**ours | {"channel": 2, "rated_kw": 2}).make_emulator()]

    bench = lab([plug("shelly", 1), plug("shelly", 2), ours], emulators={"rewire": add_the_other})
    bench.run(60)
    bench.shed(2, 200)
    assert bench.watch(190)[40:, 2].all()
    bench.run(400)
    assert devices(bench)[ours["name"]].power_kw == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("driver", DRIVERS)
def test_relays_with_a_meter_each(lab, driver):
    bench = lab(strip(driver, []), emulators={"load_kw": [1, 1, 1]})
    sheds_and_comes_back(bench, 2)
    assert quirks(bench) == set()


@pytest.mark.parametrize(
    ("driver", "given", "found"),
    [
        ("tasmota", ["three_phases"], None),
        ("tasmota", ["no_meter"], None),
        ("tasmota", ["own_state_words"], None),
        ("tasmota", ["own_state_words", "replies_by_command"], None),
        ("tasmota", ["no_timer", "replies_by_command"], None),
        ("shelly", ["no_meter"], None),
        ("zigbee2mqtt", ["three_phases"], None),
        ("zigbee2mqtt", ["no_meter"], None),
        ("zigbee2mqtt", ["ignores_polls"], None),
        ("zigbee2mqtt", ["ignores_polls", "no_meter"], None),
        ("zigbee2mqtt", ["power_on_request"], []),
        ("zigbee2mqtt", ["power_on_request", "ignores_polls"], ["ignores_polls"]),
    ],
    ids=str,
)
def test_a_plug_with_quirks_is_counted_and_shed_like_any_other(lab, driver, given, found):
    bench = lab([plug(driver, number, emulated_quirks=given) for number in range(3)])
    sheds_and_comes_back(bench, 2)
    shed = next(each for each in agent(bench).bank.supervisors if each.switched_s > 0)
    assert shed.quirks == set(given if found is None else found)
    assert [device.is_metered for device in devices(bench).values()] == ["no_meter" not in given] * 3


def test_a_meter_that_is_not_to_be_believed_gives_way_to_the_rating(lab):
    bench = lab([plug("shelly", has_meter=False, rated_kw=2)], emulators={"load_kw": [0.1]})
    bench.run(20)
    assert counted_kw(bench) == 2
    assert not devices(bench)["shelly0"].is_metered


def test_numbered_outlets_are_found_by_their_channel(lab):
    bench = lab(strip("zigbee2mqtt", ["numbered_outlets"]))
    sheds_and_comes_back(bench, 2)
    assert quirks(bench) == {"numbered_outlets"}


def test_outlets_with_names_are_not_guessed_at_and_the_advice_works(lab):
    bench = lab(strip("zigbee2mqtt", ["named_outlets"]))
    bench.run(600)
    assert problems(bench)[0] == "zigbee2mqtt1 has no such outlet. Set `outlet` to one of left, right"

    named = [plug("zigbee2mqtt", n, topic="strip", outlet=outlet) for n, outlet in enumerate(("left", "right"))]
    sheds_and_comes_back(lab([*named, plug("shelly")]), 2)


def test_a_shelly_without_that_switch_is_a_problem_and_not_a_plug_that_is_off(lab):
    bench = lab([plug("shelly", emulated_quirks=["no_such_relay"]), plug("tasmota")])
    bench.run(20)
    assert problems(bench) == ["shelly0 has no switch 1. Check `channel`, and the device's profile"]


def test_a_plug_that_ignores_polls_is_given_up_when_its_bridge_does(lab):
    bench = lab([plug("zigbee2mqtt", emulated_quirks=["ignores_polls"])])
    bench.run(1800)
    assert problems(bench) == []
    bench.shell("t_zigbee2mqtt0").apply(bench.plugs["zigbee2mqtt0"].stop(bench.clock.now_s()))
    bench.run(2)
    assert problems(bench) == ["zigbee2mqtt0 does not answer"]


def test_what_a_person_chose_is_no_fault(lab):
    bench = lab([plug("shelly")])
    bench.plugs["shelly0"].press_button()
    bench.run(20)
    assert (devices(bench)["shelly0"].problem, problems(bench)) == ("is switched off", [])


@pytest.mark.parametrize("driver", ["tasmota", "zigbee2mqtt"])
def test_the_parts_of_a_shared_meter_follow_it_while_the_loads_come_and_go(lab, driver):
    bench = lab(strip(driver, ["shared_meter"]))
    rng, errors_kw = np.random.default_rng(1), []
    bench.run(20)
    bench.shed(1, 1800)
    for _ in range(40):
        rng.choice(list(bench.plugs.values())[:2]).load_kw = rng.choice([0, 0.4, 1, 2])
        bench.run(60)
        errors_kw.append(abs(counted_kw(bench) - true_kw(bench)))
    assert max(errors_kw) < 0.01


def test_a_busy_pin_is_named_without_a_traceback(monkeypatch):
    def busy(*_, **__):
        raise type("error", (Exception,), {})("GPIO busy")  # As lgpio does.

    monkeypatch.setattr(gpiozero, "OutputDevice", busy)
    with pytest.raises(InputError, match=r"pump: pin 17 cannot be used \(GPIO busy\). Stop the program"):
        Plug(name="pump", driver="gpio", pin=17, rated_kw=1).make_driver(mock_pins=True)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ([plug("shelly", emulated_quirks=["no_timer"])], "no shelly emulator has no_timer. Choose from no_meter"),
        ([plug("zigbee2mqtt", channel=1, outlet="left")], "Keep one of them"),
        ([plug("zigbee2mqtt", 1, topic="a", channel=2), plug("zigbee2mqtt", 2, topic="a", outlet="l2")], "topic"),
    ],
)
def test_a_mistake_in_the_keys_is_named(lab, given, words):
    with pytest.raises(InputError, match=words):
        lab(given)
