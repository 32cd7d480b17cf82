"""The agent, the emulators and the rest as processes of their own, over Mosquitto."""

import json
import signal
import subprocess
import sys
import time

import pytest

from tests.support.portfolios import example, write_portfolio
from tests.support.processes import FLEXBSP, eventually, flexbsp, free_port

LEASE_S = 6
# Each is much larger than the tenth that an offer holds back, so asking for everything leaves none of them on.
NORMAL_KW = {"boiler": 7, "heater": 7, "kettle": 7, "garage": 7.36}


@pytest.fixture
def config(tmp_path, monkeypatch):
    """Return a function that writes the shipped lab, with short leases and dwell times."""
    monkeypatch.setenv("GARAGE_PASSWORD", "pass:word")
    monkeypatch.setenv("GPIOZERO_PIN_FACTORY", "mock")
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))

    def write(url, kinds=("plugs", "evcs")):
        lab = example("lab.yaml") | {"broker": url}
        for device in lab["aggregators"][1]["devices"]:
            device |= {"min_on_s": 1, "min_off_s": 1, "lease_s": LEASE_S}
            device["rated_kw"] = NORMAL_KW.get(device["name"], device["rated_kw"])
        lab["aggregators"][2]["ocpp"] |= {"port": free_port(), "lease_s": LEASE_S}
        lab["aggregators"] = [each for each in lab["aggregators"] if each["kind"] in kinds]
        (tmp_path / "lab.yaml").write_text(json.dumps(lab))
        return tmp_path / "lab.yaml"

    return write


def drawn_kw(emulators):
    lines = [line for line in emulators.log.read_text().split("\n")[:-1] if line.startswith("{")]
    return json.loads(lines[-1]) if lines else {}


def normal(emulators):
    return {name for name, kw in drawn_kw(emulators).items() if kw == NORMAL_KW[name]}


class Site:
    """Everything running, in the middle of a shed of every device."""

    def __init__(self, path, processes, mosquitto):
        self._path, self._processes = path, processes
        offers = mosquitto.listen("flexbsp/lab/offer")
        self.emulators = processes.start(*FLEXBSP, "hil", "emulate", path)
        self.agent = self.run("lab/loads", "cars/loads")
        self.coordinator = self.run("coordinator")
        self.run("lab", "cars")
        eventually(lambda: offers() and offers()[-1]["intervals"][0]["decrease_kw"]["mfrr"] > 15)

        def sheds_everything():
            """On a slow machine the charger may join the offer late, so what is left is asked for again."""
            print(flexbsp("activate", path, "--service", "mfrr", "--delta-kw", -1000, "--minutes", 3).stdout)
            time.sleep(4)
            return not normal(self.emulators)

        time.sleep(3)
        eventually(sheds_everything)
        time.sleep(LEASE_S + 1)
        assert not normal(self.emulators), "the leases are renewed"

    def run(self, *parts):
        only = [word for part in parts for word in ("--only", part)]
        return self._processes.start(*FLEXBSP, "run", self._path, *only, "--http", "127.0.0.1:0")

    def await_normal(self, names, within_s):
        began_s = time.monotonic()
        eventually(lambda: normal(self.emulators) >= set(names), within_s)
        print(f"{sorted(names)} were back after {time.monotonic() - began_s:.1f} s")


@pytest.fixture
def site(config, processes, mosquitto):
    return Site(config(mosquitto.url), processes, mosquitto)


def test_after_a_killed_agent_timers_restore_their_loads_and_the_next_agent_the_rest(site):
    site.agent.kill()
    site.await_normal({"boiler", "heater", "garage"}, LEASE_S + 2)
    assert drawn_kw(site.emulators)["kettle"] == 0
    site.coordinator.kill()
    site.run("lab/loads", "cars/loads")
    site.await_normal(NORMAL_KW, 40)


@pytest.mark.long
def test_after_a_killed_coordinator_every_load_comes_back(site):
    site.coordinator.kill()
    site.await_normal(NORMAL_KW, 35)


@pytest.mark.long
def test_after_a_killed_broker_every_load_comes_back_and_zigbee_once_it_can_be_reached(site, mosquitto):
    mosquitto.kill()
    site.await_normal({"boiler", "heater", "garage"}, 20)
    site.coordinator.kill()
    mosquitto.start()
    site.await_normal(NORMAL_KW, 35)


@pytest.mark.long
def test_a_stopped_agent_restores_everything_at_once(site):
    site.agent.terminate()
    site.await_normal(NORMAL_KW, 3)
    assert site.agent.wait(10) == 0


@pytest.mark.long
def test_the_bench_measures_every_device_and_shows_its_part(config, mosquitto, tmp_path):
    path = config(mosquitto.url, ("ter", "plugs", "evcs"))
    ran = flexbsp("hil", "bench", path, "--emulate", "--broker", mosquitto.url, "--yes", "--out", tmp_path, timeout=300)
    print(ran.stdout, ran.stderr)
    assert ran.returncode == 0
    result = json.loads((tmp_path / "result.json").read_text())
    assert {found["driver"] for found in result["discovered"]} == {"tasmota", "shelly", "zigbee2mqtt"}
    proved = {device["name"] for device in result["devices"] if device["fail_safe"] == "proved"}
    assert proved == {"boiler", "heater", "garage"}
    parts_kw = result["trials"][0]["parts_kw"]
    assert parts_kw.keys() == {*NORMAL_KW, "pump", "fridges (simulated)"}
    assert sum(parts_kw.values()) == pytest.approx(-result["trials"][0]["accepted_kw"], rel=0.1)
    # The offer keeps a margin, so one trial may not need every device.
    assert all(max(trial["parts_kw"][name] for trial in result["trials"]) > 0.7 for name in parts_kw)
    assert "Every device here was emulated" in (tmp_path / "report.html").read_text()


@pytest.mark.long
def test_the_bench_reports_each_chargers_quirks(tmp_path):
    quirks = {
        "first": ["absolute_only", "needs_remote_start", "slow_meter"],
        "second": ["energy_only", "relative_only", "trailing_slash", "watts_only"],
        "third": ["breaks_schema", "hex_key", "ignores_pings", "late_boot", "second_connector", "split_samples"],
        "plain": [],
    }
    chargers = [
        {"name": name, "password": "00ff", "remote_start": name == "first", "emulated_quirks": each}
        for name, each in quirks.items()
    ]
    cars = {"name": "cars", "kind": "evcs", "site_limit_kw": 26, "ocpp": {"port": free_port(), "chargers": chargers}}
    ran = flexbsp(
        "hil", "bench", write_portfolio(tmp_path, aggregators=[cars]), "--emulate", "--out", tmp_path, timeout=500
    )
    assert ran.returncode == 0, ran.stdout
    devices = json.loads((tmp_path / "result.json").read_text())["devices"]
    assert {each["name"]: each["quirks"] for each in devices} == quirks
    assert {each["fail_safe"] for each in devices} == {"proved"}


def test_an_interrupted_bench_switches_every_device_back_on(config, processes, mosquitto, tmp_path):
    path = config(mosquitto.url, ("plugs",))
    path.write_text(path.read_text().replace('"min_off_s": 1,', '"min_off_s": 60,'))
    emulators = processes.start(*FLEXBSP, "hil", "emulate", path)
    bench = processes.start(*FLEXBSP, "hil", "bench", path, "--yes", "--out", tmp_path)
    eventually(lambda: drawn_kw(emulators) and not normal(emulators))
    bench.send_signal(signal.SIGINT)
    assert bench.wait(20) == 130
    eventually(lambda: len(normal(emulators)) == 3, 5)


def test_the_bench_asks_first(config, processes, mosquitto, tmp_path):
    path = config(mosquitto.url, ("plugs",))
    emulators = processes.start(*FLEXBSP, "hil", "emulate", path)
    eventually(lambda: drawn_kw(emulators))
    ran = flexbsp("hil", "bench", path, "--out", tmp_path, input="n\n")
    assert ran.returncode == 1
    assert 'driver: "tasmota", topic: "plug_a1"' in ran.stdout
    assert "Nothing was switched" in ran.stdout
    assert emulators.log.read_text().count("{") == 1


def test_check_says_which_devices_cannot_restore_themselves(config):
    lines = flexbsp("check", config("mqtt://127.0.0.1:1")).stdout.splitlines()
    assert [line.split(":")[0].strip() for line in lines if "CANNOT RESTORE ITSELF" in line] == ["kettle", "pump"]


def test_the_agent_imports_no_solver_and_no_plotting(config):
    program = f"""
import pathlib, sys, time
import flexbsp.cli, flexbsp.live.daemon
from flexbsp.assembly import Assembly
from flexbsp.portfolio import Portfolio
path = pathlib.Path({str(config("mqtt://127.0.0.1:1", ("ter", "plugs", "evcs")))!r})
Assembly(Portfolio(path, live_from_s=time.time()), ["lab/loads", "cars/loads"])
print(*sys.modules)
"""
    modules = set(subprocess.check_output([sys.executable, "-c", program], text=True).split())
    assert "hil.agent" in modules
    assert not modules & {"scipy", "cvxpy", "highspy", "control", "matplotlib", "pandas", "dask"}
