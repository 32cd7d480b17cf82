"""`flexbsp run` against a charge point that other people wrote."""

import json
import os
import subprocess
import time
from pathlib import Path

import pytest

from tests.support.daemons import start, wait_until_healthy
from tests.support.portfolios import write_portfolio
from tests.support.processes import ask, eventually, flexbsp, free_port, program

PEER = Path(__file__).with_name("peer")


def test_it_goes_through_boot_a_session_a_limit_and_a_restart(tmp_path, processes, mosquitto):
    if not (PEER / "node_modules").exists():
        (pytest.fail if os.environ.get("CI") else pytest.skip)("the peer is not installed: run `make install-peer`")
    ocpp = {"port": free_port(), "lease_s": 9, "chargers": [{"name": "peer", "password": "secret"}]}
    cars = {"name": "cars", "kind": "evcs", "max_kw": 7.36, "site_limit_kw": 5, "ocpp": ocpp}
    config = write_portfolio(tmp_path, aggregators=[cars], broker=mosquitto.url, start=None)
    statuses = mosquitto.listen("flexbsp/north/status")
    url = f"ws://peer:secret@127.0.0.1:{ocpp['port']}/ocpp/peer"
    peer = processes.start(program("node"), PEER / "charge_point.js", url, stdin=subprocess.PIPE)

    def events(name):
        lines = [json.loads(line) for line in peer.log.read_text().split("\n")[:-1] if line.startswith("{")]
        return [line for line in lines if line["event"] == name]

    def draws_and_is_reported_at(power_kw):
        drawn_kw, reported_kw = events("power")[-1]["kw"], statuses() and statuses()[-1]["power_kw"]
        return [drawn_kw, reported_kw] == pytest.approx([power_kw] * 2, abs=0.15)

    daemon, port = start(processes, config, "--state", tmp_path / "state")
    wait_until_healthy(port)
    assert [each["status"] for each in events("boot")] == ["Accepted"]
    eventually(lambda: draws_and_is_reported_at(5))
    eventually(
        lambda: flexbsp("activate", config, "--service", "mfrr", "--delta-kw", -2, "--minutes", 5).returncode == 0
    )
    eventually(lambda: draws_and_is_reported_at(3), 90)

    daemon.kill()
    eventually(lambda: events("power")[-1]["kw"] == 5, 15)
    restarted, port = start(processes, config, "--state", tmp_path / "state")
    time.sleep(1)
    eventually(lambda: draws_and_is_reported_at(3), 90)
    assert events("profile")[-1]["profile"]["transactionId"] == events("start")[0]["transactionId"]
    assert len(events("boot")) == 1

    peer.stdin.write(b"unplug\n")
    peer.stdin.flush()
    eventually(lambda: events("stop") and statuses()[-1]["power_kw"] == 0)
    assert "peer" not in ask(port, "/healthz")[1]
    logs = daemon.log.read_text() + restarted.log.read_text()
    assert "Traceback" not in logs
    assert "PEER-CARD" not in logs
