"""Real processes, over Mosquitto and over the embedded broker."""

import json
import signal

import pytest

from tests.support.daemons import activation, metrics, start, wait_for_delivery, wait_until_healthy
from tests.support.portfolios import FRIDGES
from tests.support.processes import ask, eventually, flexbsp, free_port

PARTS = ["coordinator", "fridges", "chargers", "pumps", "fridges/loads", "chargers/loads", "pumps/loads"]


def test_with_every_part_in_its_own_process_mosquitto_pub_is_answered_and_delivered(
    processes, mosquitto, portfolio_file
):
    config = portfolio_file(broker=mosquitto.url)
    replies, statuses = (mosquitto.listen(f"flexbsp/north/{topic}") for topic in ("activation/reply", "status"))
    started = {name: start(processes, config, "--only", name) for name in PARTS}
    for _, port in started.values():
        wait_until_healthy(port)
    request = activation("one", -50)
    for payload in ("not json", request, request):
        mosquitto.publish("flexbsp/north/activation", payload)
    eventually(lambda: len(replies()) == 2)
    assert [(r["id"], r["status"], r["accepted_kw"]) for r in replies()] == [("one", "accepted", -50)] * 2
    wait_for_delivery(statuses, -50)
    status = statuses()[-1]
    assert (status["activations"], status["simulated"]) == (["one"], True)
    assert status["target_kw"] - status["baseline_kw"] == pytest.approx(-50, abs=0.01)
    offer = eventually(mosquitto.listen("flexbsp/north/offer"))[-1]
    assert offer["intervals"][0]["decrease_kw"].keys() >= {"fcr", "afrr", "mfrr", "rr"}
    scraped = metrics(started["coordinator"][1])
    assert all(name.startswith("flexbsp_") for name, *_ in scraped)
    assert scraped["flexbsp_messages_malformed_total", "flexbsp/north/activation"] == 1
    assert scraped["flexbsp_target_watts",] - scraped["flexbsp_baseline_watts",] == pytest.approx(-50_000, abs=10)
    for process, _ in started.values():
        process.send_signal(signal.SIGTERM)
    for process, _ in started.values():
        assert process.wait(20) == 0
        assert "Traceback" not in process.log.read_text()


def test_it_ignores_what_was_retained_and_outlives_its_broker(processes, mosquitto, portfolio_file):
    mosquitto.publish("flexbsp/north/activation", activation("stale", -20), "--retain")
    statuses = mosquitto.listen("flexbsp/north/status")
    _, port = start(processes, portfolio_file(aggregators=[FRIDGES]), "--broker", mosquitto.url)
    wait_until_healthy(port)
    eventually(lambda: len(statuses()) > 2)
    assert statuses()[-1]["activations"] == []
    mosquitto.kill()
    eventually(lambda: "not connected" in ask(port, "/healthz")[1])
    assert ask(port, "/healthz")[0] == 503
    mosquitto.start()
    wait_until_healthy(port)
    statuses = mosquitto.listen("flexbsp/north/status")
    mosquitto.publish("flexbsp/north/activation", activation("fresh", -20))
    wait_for_delivery(statuses, -20)
    assert eventually(mosquitto.listen("flexbsp/north/offer"))[-1]["intervals"]


def test_activate_and_status_talk_to_a_daemon_on_the_embedded_broker(processes, portfolio_file):
    broker_port = free_port()
    config = portfolio_file(aggregators=[FRIDGES], embedded_broker_port=broker_port)
    daemon, port = start(processes, config)
    wait_until_healthy(port)
    cut = flexbsp("activate", config, "--delta-kw", "-10000", "--id", "[b]big")
    assert (cut.returncode, cut.stdout.split(",")[0]) == (0, "[b]big: partial")
    refused = flexbsp("activate", "--broker", f"mqtt://127.0.0.1:{broker_port}", "--delta-kw", "-10", "--minutes", "5")
    assert refused.returncode == 1
    assert "beside 1 accepted earlier" in refused.stdout
    shown = flexbsp("status", config).stdout
    assert all(text in shown for text in ("running: [b]big", "simulated", "fridges", "mfrr"))
    status = json.loads(flexbsp("status", config, "--json").stdout)
    assert status["power_kw"] == pytest.approx(status["target_kw"], abs=2)
    second = flexbsp("run", config, "--http", "127.0.0.1:0", "--state", config.parent / "other")
    assert second.returncode == 1
    assert f"cannot listen on port {broker_port}" in second.stderr
    daemon.send_signal(signal.SIGINT)
    assert daemon.wait(20) == 0
    assert "Traceback" not in daemon.log.read_text()
    gone = flexbsp("status", config)
    assert gone.returncode == 1
    assert "no broker at" in gone.stderr
