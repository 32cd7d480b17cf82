"""Real processes on Mosquitto, killed in mid-delivery."""

import os
import signal
import socket
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest

from benchmarks.kills import kill_at_random
from coordinator.journal.files import open_a_copy
from coordinator.journal.records import Records
from tests.support.daemons import activation, start, wait_for_delivery, wait_until_healthy
from tests.support.portfolios import FRIDGES
from tests.support.processes import ask, eventually, flexbsp


def test_the_coordinator_an_aggregator_and_the_broker_are_each_killed_and_delivery_comes_back(
    processes, mosquitto, portfolio_file, tmp_path
):
    config, state = portfolio_file(aggregators=[FRIDGES], broker=mosquitto.url), tmp_path / "state"

    def launch(name):
        return start(processes, config, "--only", name, "--state", state)

    running = {name: launch(name) for name in ("coordinator", "fridges", "fridges/loads")}
    wait_until_healthy(running["coordinator"][1])
    request, statuses = activation("one", -20), mosquitto.listen("flexbsp/north/status")
    mosquitto.publish("flexbsp/north/activation", request, "--qos", "1")
    wait_for_delivery(statuses, -20, count=2)
    for victim in ("coordinator", "fridges", "broker"):
        if victim == "broker":
            mosquitto.kill()
            mosquitto.start()
        else:
            running[victim][0].kill()
            running[victim][0].wait()
            if victim == "coordinator":
                offers = mosquitto.listen("flexbsp/north/offer")
                eventually(lambda offers=offers: offers() and offers()[-1]["intervals"] == [])
            running[victim] = launch(victim)
        for _, port in running.values():
            wait_until_healthy(port)
        statuses, replies = (mosquitto.listen(f"flexbsp/north/{topic}") for topic in ("status", "activation/reply"))
        mosquitto.publish("flexbsp/north/activation", request)
        assert eventually(replies)[0]["accepted_kw"] == -20
        wait_for_delivery(statuses, -20, count=2)
        assert statuses()[-1]["activations"] == ["one"]
        assert statuses()[-1]["target_kw"] - statuses()[-1]["baseline_kw"] == pytest.approx(-20, abs=0.01)
    assert len(Records(open_a_copy(state)).latest_entries(10)) == 1
    for other_state, why in ((state, "using this state"), (tmp_path / "other", "running site north")):
        second = flexbsp("run", config, "--only", "coordinator", "--state", other_state, "--http", "127.0.0.1:0")
        assert (second.returncode, why in second.stderr) == (2, True)
    assert flexbsp("cancel", config, "--id", "one").stdout == "one: it is cancelled\n"
    assert ask(running["coordinator"][1], "/healthz")[0] == 200


@pytest.mark.parametrize("kills", [3, pytest.param(100, marks=pytest.mark.long)])
def test_no_accepted_activation_is_missing_after_kills_at_random_moments(mosquitto, tmp_path, kills):
    accepted, journalled = kill_at_random(mosquitto.url, tmp_path, kills)
    assert len(accepted) >= kills
    assert accepted <= set(journalled)
    assert len(journalled) == len(set(journalled))


def test_ticks_feed_the_watchdog_and_a_stall_shows_in_healthz(processes, portfolio_file, monkeypatch):
    # A socket's path is short, so it cannot lie under pytest's folder.
    with TemporaryDirectory() as folder, socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(address := str(Path(folder, "notify")))
        systemd.settimeout(60)
        monkeypatch.setenv("NOTIFY_SOCKET", address)
        daemon, port = start(processes, portfolio_file(aggregators=[FRIDGES], embedded_broker_port=0))
        assert [systemd.recv(99), systemd.recv(99)] == [b"READY=1\nWATCHDOG=1", b"WATCHDOG=1"]
        wait_until_healthy(port)
        os.kill(daemon.pid, signal.SIGSTOP)
        time.sleep(3)
        os.kill(daemon.pid, signal.SIGCONT)
        eventually(lambda: "ticks are being missed" in ask(port, "/healthz")[1])
        daemon.terminate()
        eventually(lambda: systemd.recv(99) == b"STOPPING=1")
