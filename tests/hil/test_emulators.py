"""The emulated plugs must be as awkward as real ones, or the drivers' tests prove little."""

import json
from typing import Any

import pytest

from bspcore.bus import MemoryBus, Network
from bspcore.clock import VirtualClock
from bspcore.part import Part
from bspcore.shell import Shell
from bspcore.solving import InlineSolver
from bspcore.topics import raw
from hil.emulators.shelly import ShellyEmulator
from hil.emulators.tasmota import TasmotaEmulator
from hil.emulators.zigbee import ZigbeeBridge, ZigbeeEmulator


class Bench:
    """One device in virtual time. `heard` has what it said on the watched topics since the last `send`."""

    def __init__(self, device: Part, *watched: str) -> None:
        clock = VirtualClock(1_700_000_000)
        self.wait = clock.advance
        self.heard: list[Any] = []
        self._bus = MemoryBus(clock, Network(latency_s=0.01), seed=0)
        for topic in watched:
            self._bus.subscribe(raw(topic), self._hear)
        clock.repeat(device.ticks_per_s, 0.0, Shell(device, self._bus, clock, InlineSolver(clock)).tick)
        self.wait(0.1)

    def _hear(self, payload: bytes) -> None:
        self.heard.append(json.loads(payload) if payload[0] in b"{[" else payload.decode())

    def send(self, topic: str, text: str, wait_s: float = 0.4) -> list[Any]:
        self.heard = []
        self._bus.publish(raw(topic), text.encode())
        self.wait(wait_s)
        return self.heard

    def rpc(self, method: str, **params: object) -> list[Any]:
        return self.send("p/rpc", json.dumps({"id": 7, "src": "me", "method": method, "params": {"id": 0, **params}}))


@pytest.mark.parametrize(
    ("command", "payload", "on_at_12_s", "on_at_20_s"),
    [
        ("Power", "OFF", True, True),
        ("TimedPower", "", True, True),
        ("TimedPower1", "", False, False),
        ("TIMEDPOWER1", "10000,OFF", False, True),
        ("TimedPower1", "0", False, False),
    ],
)
def test_what_a_second_command_does_to_a_tasmota_timer(command, payload, on_at_12_s, on_at_20_s):
    bench = Bench(plug := TasmotaEmulator("p", 2.0))
    bench.send("cmnd/p/TimedPower1", "10000,OFF", wait_s=5)
    assert plug.power_kw == 0
    bench.send(f"cmnd/p/{command}", payload, wait_s=7)
    assert plug.relay_on == on_at_12_s
    bench.wait(8)
    assert plug.relay_on == on_at_20_s


def test_a_reboot_loses_the_timer_and_leaves_the_load_off():
    bench = Bench(plug := TasmotaEmulator("p", 2.0), "tele/p/LWT")
    bench.send("cmnd/p/TimedPower1", "10000,OFF")
    plug.reboot()
    bench.wait(1)
    assert bench.heard == ["Offline"]
    assert bench.send("cmnd/p/Power", "ON", wait_s=20) == ["Online"]
    assert not plug.relay_on


def test_old_tasmota_knows_no_timer_and_takes_nonsense_for_a_query():
    bench = Bench(TasmotaEmulator("p", 2.0, quirks=["no_timer"]), "stat/p/RESULT", "stat/p/POWER")
    assert bench.send("cmnd/p/TimedPower1", "10000,OFF") == [{"Command": "Unknown"}]
    assert bench.send("cmnd/p/Power", "of") == [{"POWER": "ON"}, "ON"]


def test_an_indexed_tasmota_meters_in_arrays_and_late():
    plug = TasmotaEmulator("p", 2.0, full_topic="%topic%/%prefix%/", indexed=True)
    bench = Bench(plug, "p/stat/RESULT", "p/stat/STATUS10")
    assert bench.send("p/cmnd/Power1", "0", wait_s=2.5) == [{"POWER1": "OFF"}]
    assert bench.send("p/cmnd/Status", "10", wait_s=1)[0]["StatusSNS"]["ENERGY"]["Power"] == [2000, 0]
    assert bench.send("p/cmnd/Status", "10")[0]["StatusSNS"]["ENERGY"]["Power"] == [0, 0]


def test_a_silent_plug_hears_nothing_but_its_timer_runs_on():
    bench = Bench(plug := TasmotaEmulator("p", 2.0), "stat/p/RESULT", "tele/p/LWT")
    bench.send("cmnd/p/TimedPower1", "5000,OFF")
    plug.silent = True
    assert bench.send("cmnd/p/TimedPower1", "60000,OFF", wait_s=6) == []
    assert plug.relay_on


def test_a_slow_plug_acts_as_late_as_it_answers():
    bench = Bench(plug := TasmotaEmulator("p", 2.0), "stat/p/POWER")
    plug.reply_delay_s = 2
    assert (bench.send("cmnd/p/Power", "OFF", wait_s=1.8), plug.relay_on) == ([], True)
    bench.wait(0.6)
    assert (bench.heard, plug.relay_on) == (["OFF"], False)


def test_only_the_meter_gives_away_a_stuck_contact():
    bench = Bench(plug := ShellyEmulator("p", 2.0), "me/rpc")
    plug.stuck = True
    bench.rpc("Switch.Set", on=False)
    bench.wait(5)
    status = bench.rpc("Switch.GetStatus")[0]["result"]
    assert (status["output"], status["apower"], plug.relay_on) == (False, 2000, True)


def test_shelly_answers_with_the_old_state_and_notifies_only_changes():
    bench = Bench(plug := ShellyEmulator("p", 2.0), "me/rpc", "p/events/rpc")
    reply, switched = bench.rpc("Switch.Set", on=False, toggle_after=5)
    assert reply == {"id": 7, "src": "p", "dst": "me", "result": {"was_on": True}}
    assert switched["params"]["switch:0"]["output"] is False
    assert "apower" not in switched["params"]["switch:0"]
    bench.wait(2)
    assert bench.heard[-1]["params"]["switch:0"] == {"apower": 0, "current": 0}
    bench.wait(3)
    assert plug.relay_on


def test_a_plain_shelly_switch_cancels_the_timer():
    bench = Bench(plug := ShellyEmulator("p", 2.0))
    bench.rpc("Switch.Set", on=False, toggle_after=5)
    bench.rpc("Switch.Set", on=False)
    bench.wait(10)
    assert not plug.relay_on


@pytest.mark.parametrize(("params", "code"), [({"on": "off"}, -103), ({"id": 1, "on": False}, -105)])
def test_shelly_refuses_bad_calls(params, code):
    assert Bench(ShellyEmulator("p", 2.0), "me/rpc").rpc("Switch.Set", **params)[0]["error"]["code"] == code


def test_zigbee_repeats_the_old_power_and_stays_off_until_somebody_acts():
    bench = Bench(plug := ZigbeeEmulator("hall/p", 2.0), "zigbee2mqtt/hall/p")
    heard = bench.send("zigbee2mqtt/hall/p/set", '{"state":"OFF","on_time":5}', wait_s=30)
    assert not plug.relay_on
    plug.press_button()
    bench.wait(1)
    assert [(state["state"], state["power"]) for state in heard] == [("OFF", 2000), ("OFF", 0), ("ON", 0)]


def test_the_bridge_lists_its_own_radio_among_the_plugs():
    bench = Bench(ZigbeeBridge([ZigbeeEmulator("p", 2.0)]), "zigbee2mqtt/bridge/state", "zigbee2mqtt/bridge/devices")
    state, (radio, plug) = bench.heard
    assert (state, radio["definition"], plug["friendly_name"]) == ({"state": "online"}, None, "p")
