"""Emulated plugs through the whole hierarchy, in virtual time. Everything is judged by the emulators' contacts."""

import numpy as np
import pytest

from bspcore.errors import InputError
from hil.bank import PlugBank
from hil.devices import Plug
from hil.memory import Memory
from tests.support.plugs import DRIVERS, Lab, plug, plugs
from tests.support.portfolios import CHARGERS, FRIDGES, step, write_frequency


def spells_s(is_so):
    """Return the length of each unbroken spell."""
    edges = np.diff(np.concatenate([[0], is_so, [0]]).astype(int)).nonzero()[0]
    return edges[1::2] - edges[::2]


def test_plugs_take_turns_within_their_dwell_times_and_all_come_back(lab):
    bench = lab(plugs(max_off_s=400), activations=[step(-3, 1, 31)])
    off = bench.watch(45 * 60)
    assert bench.last("reply").status == "accepted"
    assert off[70:1860].sum(axis=1) == pytest.approx(3, abs=1)
    assert off[70:1860].sum(axis=1).mean() == pytest.approx(3, abs=0.02)
    assert not off[:59].any()
    assert not off[-300:].any()
    assert off.sum(axis=0).min() >= 300
    for column in off.T:
        assert 59 <= spells_s(column).min() <= spells_s(column).max() <= 402
        assert len(spells_s(column)) <= 3


def test_only_what_draws_power_is_offered_and_its_rating_counts_for_nothing(lab):
    bench = lab(plugs(), emulators={"load_kw": [0, 0, 0, *[0.5] * 6]})
    bench.shed(100, 120)
    off = bench.watch(30)
    assert -3.01 <= bench.last("reply").accepted_kw <= -2
    assert all(each.relay_on for each in list(bench.plugs.values())[:3])
    assert off[-1, 3:].sum() >= 4


def test_the_baseline_comes_from_the_meters_and_absorbs_no_shed(lab):
    bench = lab(plugs(), activations=[step(-4, 5, 40)])
    assert bench.run(60 * 60).baseline_kw == pytest.approx(9, abs=0.05)


@pytest.mark.parametrize("driver", DRIVERS)
@pytest.mark.parametrize("fault", [{"silent": True}, {"reply_delay_s": 25}, {"stuck": True}], ids=str)
def test_a_faulty_plug_leaves_the_offer_within_30_s_and_others_make_up_for_it(lab, driver, fault):
    bench = lab([*(plug("tasmota", n) for n in range(1, 6)), plug(driver)])
    bench.run(10)
    before_kw = bench.offered_kw()
    faulty = bench.plugs[f"{driver}0"]
    vars(faulty).update(fault)
    bench.shed(2, 120)
    off = bench.watch(30)
    assert bench.offered_kw() + 2 < before_kw - 0.5
    assert off[-1, :5].sum() == 2
    bench.run(400)
    assert [each.power_kw for each in bench.plugs.values()] == [1] * 6
    assert bench.offered_kw() < before_kw


@pytest.mark.parametrize("driver", DRIVERS)
@pytest.mark.parametrize("after_s", [15, 20, 21])
def test_a_person_who_presses_the_button_wins(lab, driver, after_s):
    bench = lab([plug(driver, number) for number in range(4)])
    bench.shed(1, 600)
    shed = int(bench.watch(after_s)[-1].argmax())
    list(bench.plugs.values())[shed].press_button()
    off = bench.watch(500)
    assert not off[4:, shed].any()
    assert off[20:].sum(axis=1).mean() == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("driver", DRIVERS)
def test_a_plug_that_somebody_switched_off_stays_off(lab, driver):
    bench = lab([plug(driver, number) for number in range(4)])
    bench.plugs[f"{driver}0"].press_button()
    bench.run(20)
    bench.shed(2, 120)
    assert bench.watch(600)[:, 0].all()


@pytest.mark.parametrize("driver", DRIVERS)
def test_a_reboot_during_a_shed_leaves_no_plug_off(lab, driver):
    bench = lab([plug(driver, number) for number in range(4)])
    bench.shed(2, 120)
    assert bench.watch(20)[-1].sum() == 2
    for each in bench.plugs.values():
        each.reboot()
    assert not bench.watch(600)[-1].any()


def test_when_the_agent_dies_plugs_with_timers_come_back_within_their_lease(lab):
    bench = lab(plugs(2, lease_s=30, min_off_s=10))
    bench.shed(6, 300)
    assert bench.watch(100)[-1].sum() >= 5
    agent = bench.shell("lab/loads").part
    agent.bank.take_outgoing = list
    still_off = [name for name, off in zip(bench.plugs, bench.watch(31)[-1], strict=True) if off]
    assert still_off
    assert all(name.startswith("zigbee") for name in still_off)


@pytest.mark.parametrize("part", ["coordinator", "lab"])
def test_when_a_part_above_the_agent_dies_every_plug_comes_back(lab, part):
    bench = lab(plugs(2))
    bench.shed(4, 600)
    assert bench.watch(100)[-1].sum() == 4
    bench.shell(part).apply = lambda effects: None
    assert not bench.watch(120)[35:].any()


def test_a_released_tasmota_keeps_no_timer_that_would_undo_a_persons_off(lab):
    bench = lab([plug("tasmota", number, min_off_s=5, lease_s=600) for number in range(3)])
    bench.shed(1, 30)
    shed = int(bench.watch(20)[-1].argmax())
    assert not bench.watch(300)[-1].any()
    list(bench.plugs.values())[shed].press_button()
    assert bench.watch(600)[:, shed].all()


def test_a_scaled_plug_counts_for_many_beside_a_simulated_fleet(lab):
    bench = lab(plugs(2, scale=20), [FRIDGES], activations=[step(-90, 1, 11)])
    recording = bench.run(660)
    assert recording.powers_kw["lab"][:55] == pytest.approx(120)
    assert recording.powers_kw["lab"][120:].max() <= 100
    assert (recording.baseline_kw - recording.power_kw)[120:].mean() == pytest.approx(90, abs=1)


def test_a_real_plug_stands_in_for_a_unit_of_a_simulated_fleet(portfolio_file):
    heaters = {"name": "heating", "kind": "heaters", "count": 50, "stand_ins": [plug("shelly", rated_kw=2)]}
    bench = Lab(portfolio_file(duration_min=200, aggregators=[heaters]))
    gateway = bench.simulation.assembly.gateways["heating"]
    real, agrees = [], []
    for _ in range(600):
        bench.clock.advance(10)
        unit_kw = gateway.fleet.readings()["power_kw"]
        real.append(bench.plugs["shelly0"].power_kw)
        agrees.append((real[-1] > 0) == (unit_kw[0] > 0))
    assert set(real) == {0, 2}
    assert np.mean(agrees) > 0.9


def test_thresholds_switch_plugs_with_the_aggregator_gone(lab, tmp_path):
    write_frequency(tmp_path, [50] * 100 + [49.5] * 500)
    sold = {"id": "f", "service": "fcr-d-up", "start_min": 0, "end_min": 10, "capacity_kw": 4}
    bench = lab(plugs(), duration_min=10, frequency="hz.csv", activations=[sold])
    assert not bench.watch(98).any()
    bench.shell("lab").apply = lambda effects: None
    assert bench.watch(60)[4:].sum(axis=1) == pytest.approx(4)


@pytest.mark.parametrize("driver", ["tasmota", "shelly"])
@pytest.mark.parametrize("fault", [{"silent": True}, {"reply_delay_s": 9}, {"reply_delay_s": 25}], ids=str)
def test_a_silent_or_slow_plug_leaves_the_offer_unswitched_and_returns_when_it_mends(lab, driver, fault):
    bench = lab([plug(driver, number) for number in range(5)])
    faulty, before_kw = bench.plugs[f"{driver}0"], bench.offered_kw()
    healthy = {key: getattr(faulty, key) for key in fault}
    vars(faulty).update(fault)
    for _ in range(10):
        bench.run(30)
        assert bench.offered_kw() < before_kw - 0.5
    vars(faulty).update(healthy)
    bench.run(60)
    assert bench.offered_kw() == pytest.approx(before_kw, abs=0.1)


def test_lost_messages_make_no_plug_look_slow_for_long(lab):
    bench = lab(plugs(), network={"loss": 0.03}, activations=[step(-3, 1, 21)])
    assert bench.watch(1260)[80:].sum(axis=1).mean() == pytest.approx(3, abs=0.1)


def test_old_tasmota_firmware_is_shed_and_restored_without_a_timer(lab, caplog):
    bench = lab([plug("tasmota", number, emulated_quirks=["no_timer"]) for number in range(3)])
    bench.shed(1, 120)
    off = bench.watch(500)
    assert (off[10:120].sum(axis=1) == 1).all()
    assert not off[-1].any()
    assert "cannot restore itself" in caplog.text


def test_with_the_broker_gone_a_relay_on_a_pin_comes_back(lab):
    bench = lab([{"name": f"r{pin}", "driver": "gpio", "pin": pin, "rated_kw": 1} for pin in (17, 18, 19)])
    pins = [each.driver.output.pin for each in bench.simulation.assembly.banks["lab"].supervisors]
    bench.shed(2, 600)
    bench.run(100)
    assert sum(pin.state for pin in pins) == 2
    bench.simulation.bus.publish = lambda topic, payload: None
    bench.run(16)
    assert not any(pin.state for pin in pins)


@pytest.mark.parametrize(
    ("devices", "words"),
    [
        ([plug("tasmota", topic="a/#")], "no single device's topic"),
        ([plug("tasmota", topic="tasmotas")], "every Tasmota plug at once"),
        ([plug("tasmota", rated_kw=1200)], "looks like watts"),
        ([plug("gpio")], "devices.0..pin"),
        ([plug("shelly", max_off_s=5)], "below min_off_s"),
        ([plug("shelly"), plug("shelly", name="twin")], "line 1, aggregators.0..devices"),
    ],
)
def test_a_mistake_in_a_device_is_named(lab, devices, words):
    with pytest.raises(InputError, match=words):
        lab(devices)


@pytest.mark.parametrize("dwell_s", [1, 60])
@pytest.mark.parametrize("asked_kw", [2.3, 2.5, 2.8])
def test_a_target_between_two_plugs_gets_the_nearer_and_makes_no_chatter(lab, asked_kw, dwell_s):
    bench = lab(plugs(each=2, min_on_s=dwell_s, min_off_s=dwell_s), activations=[step(-asked_kw, 0, 20)])
    off = bench.watch(590)
    assert off[60:].sum(axis=1) == pytest.approx(asked_kw, abs=0.5)
    assert not np.diff(off[60:], axis=0).any()


def test_a_charger_makes_up_what_lies_between_two_plugs(lab, tmp_path):
    (tmp_path / "car.csv").write_text(
        "arrival,departure,energy_kwh,stated_departure,stated_energy_kwh\n"
        "2026-01-12 09:29,2026-01-12 20:00,20,2026-01-12 20:00,20\n"
    )
    car = CHARGERS | {"max_kw": 7.36, "sessions": "car.csv"}
    bench = lab(plugs(each=1, rated_kw=7), [car], activations=[step(-10, 0, 20)])
    recording = bench.run(590)
    assert (recording.power_kw - recording.baseline_kw)[300:] == pytest.approx(-10, abs=0.5)
    assert np.ptp(recording.powers_kw["lab"][300:]) == 0


def restarted(tmp_path, device, *, was_off):
    memory = Memory(tmp_path / "lab.plugs.json")
    memory.save({device["name"]: (was_off, 1000.0)})
    return PlugBank([Plug(**device, min_on_s=60, min_off_s=60)], memory, mock_pins=True)


@pytest.mark.parametrize(("was_off", "first_shed_s"), [(False, 1060), (True, 1070)])
def test_a_minimum_on_time_holds_across_a_restart_which_releases_a_pin(tmp_path, was_off, first_shed_s):
    bank, is_on = restarted(tmp_path, {"name": "x", "driver": "gpio", "pin": 17, "rated_kw": 1}, was_off=was_off), {}
    for now_s in range(1010, 1080):
        bank.advance(now_s)
        bank.decide({"order": np.array([-1], np.int8)}, now_s)
        is_on[now_s] = bank.supervisors[0].driver.on
    assert is_on == {now_s: now_s < first_shed_s for now_s in is_on}


def test_a_minimum_off_time_holds_across_a_restart(tmp_path):
    bank, restores_s = restarted(tmp_path, plug("zigbee2mqtt"), was_off=True), []
    for now_s in range(1010, 1070):
        bank.advance(now_s)
        bank.decide(None, now_s)
        restores_s += [now_s for sent in bank.take_outgoing() if b"ON" in sent.message]
    assert restores_s[0] == 1060
