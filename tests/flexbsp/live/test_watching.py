"""One live daemon, watched by headless Chromium and by Prometheus."""

import json
import re
import signal
import subprocess
import urllib.parse
from pathlib import Path

import pytest
from playwright.sync_api import expect, sync_playwright
from ruamel.yaml import YAML

from tests.support.daemons import metrics, start, wait_until_healthy
from tests.support.portfolios import CONFIGS, FRIDGES, write_portfolio
from tests.support.processes import FLEXBSP, Mosquitto, Processes, ask, eventually, flexbsp, free_port, program

pytestmark = pytest.mark.xdist_group("watched daemon")
expect.set_options(timeout=60_000)

MONITORING = CONFIGS / "monitoring"
MARKUP = "<b>x</b>"
PLUGS = [
    {"name": name, "driver": "shelly", "topic": name, "rated_kw": 1, "has_meter": name == "kettle"}
    for name in ("boiler", "kettle")
]
AGGREGATORS = [
    FRIDGES,
    {"name": "street", "kind": "homes", "count": 1, "workers": 1, "control": False},
    {"name": "lab", "kind": "plugs", "devices": PLUGS},
]


@pytest.fixture(scope="module")
def daemon(tmp_path_factory):
    with Processes(folder := tmp_path_factory.mktemp("watched")) as processes:
        (broker := Mosquitto(processes)).start()
        config = write_portfolio(folder, broker=broker.url, aggregators=AGGREGATORS)
        processes.start(*FLEXBSP, "hil", "emulate", config)
        process, port = start(processes, config, "--state", folder / "state", "--log-format", "json")
        process.port, process.state = port, folder / "state"
        # Started now, since it takes some seconds to find its targets.
        settings = (MONITORING / "prometheus.yml").read_text().replace(":8080", f":{port}")
        (folder / "prometheus.yml").write_text(settings.replace("alerts.yml", str(MONITORING / "alerts.yml")))
        process.prometheus_port = free_port()
        options = [f"--config.file={folder}/prometheus.yml", f"--storage.tsdb.path={folder}/data"]
        processes.start(program("prometheus"), *options, f"--web.listen-address=127.0.0.1:{process.prometheus_port}")
        wait_until_healthy(port)
        yield process


@pytest.fixture
def page(daemon):
    with sync_playwright() as playwright:
        # It can find no other machine, so the page is shown to work offline.
        offline = ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
        page = playwright.chromium.launch(executable_path=program("chromium"), args=offline).new_page()
        page.errors = []
        page.on("console", lambda message: message.type == "error" and page.errors.append(message.text))
        page.on("pageerror", lambda error: page.errors.append(str(error)))
        page.goto(f"http://127.0.0.1:{daemon.port}/")
        yield page


def send(page, name, kw, minutes):
    for label, value in (("Id", name), ("Power, kW", kw), ("For, min", minutes)):
        page.get_by_label(label, exact=True).fill(str(value))
    page.get_by_role("button", name="Send").click()


def test_an_activation_sent_through_the_form_is_seen_delivered(daemon, page, tmp_path):
    send(page, MARKUP, 20, 0.15)
    expect(page.locator("#answer")).to_have_text("Enter the token first.")
    page.locator("#activate").get_by_label("Token").fill((daemon.state / "http.token").read_text())
    send(page, MARKUP, 20, 0.15)
    expect(page.locator("#answer")).to_contain_text(f"{MARKUP}: accepted, -20.0 kW")
    expect(page.locator("#figures")).to_contain_text(re.compile(r"Delivered, kW-(19|20)\.\d"))
    send(page, "=1+1", 5, 1e4)
    row = page.locator("#activations tr", has_text="=1+1")
    row.get_by_role("button", name="Cancel").click()
    expect(row).to_contain_text("cancelled")
    expect(page.locator("#activations tr", has_text=MARKUP)).to_contain_text("delivered")
    page.get_by_label("Starts in, min").fill("1000")
    send(page, "a/#", 1, 57_600)
    expect(page.locator("#answer")).to_contain_text(re.compile("a/#: rejected: .*40 days"))
    assert page.locator("b").count() == 0
    expect(page.locator("#devices")).to_contain_text("kettle")
    expect(page.locator("#devices tr", has_text="boiler")).to_contain_text("unmetered")
    expect(page.locator("#aggregators")).to_contain_text("of 2 plugs usable")
    expect(page.locator("#aggregators")).to_contain_text("(1 unmetered)")
    expect(page.locator("#plan-note")).to_contain_text("street: ")
    assert page.locator("canvas").count() == 2
    page.set_viewport_size({"width": 360, "height": 700})
    page.wait_for_function("() => document.documentElement.scrollWidth <= 360")
    assert page.errors == []

    assert flexbsp("report", daemon.state, "--out", tmp_path).returncode == 0
    assert MARKUP not in (tmp_path / "report.html").read_text()
    assert "\n'=1+1," in (tmp_path / "activations.csv").read_text()
    assert not any(name in ask(daemon.port, "/metrics")[1] for name in (MARKUP, "=1+1", "a/#", "kettle"))


def test_prometheus_scrapes_it_and_answers_every_query_of_the_grafana_dashboard(daemon):
    def api(route, **query):
        status, body = ask(daemon.prometheus_port, f"/api/v1/{route}?{urllib.parse.urlencode(query)}")
        return status == 200 and json.loads(body)["data"]

    eventually(lambda: (data := api("query", query="flexbsp_baseline_watts > 50000")) and data["result"])
    panels = json.loads((MONITORING / "grafana.json").read_text())["panels"]
    queries = [target["expr"] for panel in panels for target in panel["targets"]]
    rules = api("rules")["groups"][0]["rules"]
    named = set(re.findall(r"flexbsp_\w+", " ".join(queries + [rule["query"] for rule in rules])))
    assert len(named) > 20
    assert named <= {name for name, *_ in metrics(daemon.port)}
    for query in queries:
        filled = query.replace("$instance", ".*").replace("$__rate_interval", "1m")
        eventually(lambda filled=filled: api("query", query=filled)["result"])


def test_promtool_passes_the_metrics_the_configuration_and_a_case_for_each_alert(daemon):
    promtool, cases = program("promtool"), Path(__file__).with_name("alert_cases.yml")
    subprocess.run([promtool, "check", "metrics"], input=ask(daemon.port, "/metrics")[1], text=True, check=True)
    subprocess.run([promtool, "check", "config", MONITORING / "prometheus.yml"], check=True)
    subprocess.run([promtool, "test", "rules", cases], check=True)
    yaml = YAML(typ="safe")
    fired = {c["alertname"] for test in yaml.load(cases)["tests"] for c in test["alert_rule_test"] if "exp_alerts" in c}
    assert fired == {rule["alert"] for rule in yaml.load(MONITORING / "alerts.yml")["groups"][0]["rules"]}


def test_its_log_is_json_on_request(daemon):
    lines = [json.loads(line) for line in daemon.log.read_text().splitlines()]
    assert {tuple(line) for line in lines} == {("time", "level", "logger", "message")}
    assert any(line["level"] == "info" and "dashboard" in line["message"] for line in lines)


def test_the_page_follows_the_colour_scheme_and_says_when_its_data_is_stale(daemon, page):
    background = "getComputedStyle(document.body).backgroundColor"
    light = page.evaluate(background)
    page.emulate_media(color_scheme="dark")
    assert page.evaluate(background) != light
    expect(page.locator("#site")).to_have_text("north")
    daemon.send_signal(signal.SIGSTOP)
    try:
        expect(page.get_by_role("alert")).to_contain_text("Stale: no new data")
    finally:
        daemon.send_signal(signal.SIGCONT)
    expect(page.locator("#stale")).to_be_hidden()
    assert page.errors == []
