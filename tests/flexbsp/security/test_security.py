"""A real Mosquitto under the generated configuration, and the daemon's HTTP side."""

import json
import subprocess

import pytest
import trustme

from bspcore.errors import InputError
from flexbsp.portfolio import Portfolio
from flexbsp.security.access_list import access_list
from tests.support.daemons import activation, start, wait_until_healthy
from tests.support.portfolios import CHARGERS, FRIDGES, Bench, step, write_portfolio
from tests.support.processes import Mosquitto, Processes, ask, eventually, flexbsp, program

PLUGS = [{"name": name, "driver": "tasmota", "topic": name, "rated_kw": 1} for name in ("boiler", "kettle")]
LAB = {"name": "lab", "kind": "plugs", "devices": PLUGS}


class Site:
    """Mosquitto with TLS, set up by `flexbsp mosquitto`."""

    def __init__(self, processes, *, asks_for_certificates):
        self.processes, self.folder, self.authority = processes, processes.folder, trustme.CA()
        self.broker = Mosquitto(processes)
        self.url, self.secrets = f"mqtts://127.0.0.1:{self.broker.port}", self.folder / "secrets"
        self.config = write_portfolio(self.folder, broker=self.url, aggregators=[FRIDGES, LAB])
        self.issue(self.authority, self.folder / "broker")
        self.authority.cert_pem.write_to_path(self.folder / "ca.crt")
        options = ["--cert", self.folder / "broker.crt", "--key", self.folder / "broker.key"]
        options += ["--client-ca", self.folder / "ca.crt"] * asks_for_certificates
        assert flexbsp("mosquitto", self.config, "--out", self.folder, *options).returncode == 0
        self.authority.cert_pem.write_to_path(self.secrets / "ca.crt")
        self.broker.start(self.folder / "mosquitto.conf")

    @staticmethod
    def issue(authority, stem):
        certificate = authority.issue_cert("127.0.0.1", common_name=stem.name)
        certificate.cert_chain_pems[0].write_to_path(f"{stem}.crt")
        certificate.private_key_pem.write_to_path(f"{stem}.key")

    def client(self, name, role, *options):
        password = (self.secrets / f"north.{role}.password").read_text().strip()
        address = ["-h", "127.0.0.1", "-p", str(self.broker.port), "--cafile", str(self.folder / "ca.crt")]
        return [program(name), *address, "-u", f"north.{role}", "-P", password, *options]

    def may_publish(self, role, topic, payload="{}"):
        """Only MQTT 5 tells a client that it was refused."""
        command = self.client("mosquitto_pub", role, "-V", "5", "-q", "1", "-t", topic, "-m", payload)
        result = subprocess.run(command, capture_output=True, text=True, check=True)
        return "Not authorized" not in result.stderr


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    with Processes(tmp_path_factory.mktemp("site")) as processes:
        site = Site(processes, asks_for_certificates=False)
        parts = [f"--only={part}" for part in ("coordinator", "fridges", "fridges/loads", "lab", "lab/loads")]
        options = ["--secrets", site.secrets, "--state", site.folder / "state"]
        site.daemon, site.port = start(processes, site.config, *parts, *options)
        eventually(lambda: flexbsp("status", site.config, "--secrets", site.secrets).returncode == 0)
        yield site


on_one_site = pytest.mark.xdist_group("secured site")


@on_one_site
def test_the_operator_is_served_over_tls_and_a_device_posing_as_it_is_not(site):
    assert not site.may_publish("device.boiler", "flexbsp/north/activation", json.dumps(activation("forged", -5)))
    served = flexbsp("activate", site.config, "--secrets", site.secrets, "--delta-kw", "-10", "--id", "real")
    assert served.stdout.startswith("real: accepted")
    status = json.loads(flexbsp("status", site.config, "--secrets", site.secrets, "--json").stdout)
    assert "real" in status["activations"]
    assert "forged" not in site.daemon.log.read_text()


@on_one_site
@pytest.mark.parametrize(
    ("role", "topic", "is_allowed"),
    [
        ("device.boiler", "stat/boiler/RESULT", True),
        ("device.boiler", "stat/kettle/RESULT", False),
        ("device.boiler", "cmnd/kettle/Power1", False),
        ("device.boiler", "flexbsp/north/aggregator/lab/loads/readings", False),
        ("loads.lab", "cmnd/kettle/Power1", True),
        ("loads.fridges", "cmnd/kettle/Power1", False),
        ("aggregator.lab", "flexbsp/north/aggregator/lab/report", True),
        ("aggregator.lab", "flexbsp/north/aggregator/fridges/report", False),
        ("aggregator.lab", "flexbsp/north/aggregator/fridges/loads/command", False),
        ("aggregator.lab", "flexbsp/north/activation", False),
        ("aggregator.lab", "flexbsp/north/frequency", False),
        ("viewer", "flexbsp/north/activation/cancel", False),
        ("operator", "flexbsp/north/status", False),
    ],
)
def test_nobody_speaks_for_another(site, role, topic, is_allowed):
    assert site.may_publish(role, topic) == is_allowed


@on_one_site
def test_the_operator_hears_no_load(site):
    heard = subprocess.run(
        site.client("mosquitto_sub", "operator", "-t", "#", "-F", "%t", "-C", "4"), capture_output=True
    )
    assert set(heard.stdout.split()) == {b"flexbsp/north/status", b"flexbsp/north/offer"}


@on_one_site
def test_a_wrong_password_and_an_unknown_broker_are_refused(site, monkeypatch, tmp_path):
    for name in ("north.viewer.password", "ca.crt"):
        (tmp_path / name).write_bytes((site.secrets / name).read_bytes())
    trustme.CA().cert_pem.write_to_path(tmp_path / "ca.crt")
    distrusted = flexbsp("status", site.config, "--secrets", tmp_path)
    assert (distrusted.returncode, "CERTIFICATE_VERIFY_FAILED" in distrusted.stderr) == (1, True)
    monkeypatch.setenv("FLEXBSP_MQTT_USERNAME", "north.operator")
    monkeypatch.setenv("FLEXBSP_MQTT_PASSWORD", "not-the-password")
    refused = flexbsp("status", site.config, "--secrets", site.secrets)
    assert (refused.returncode, "no login at" in refused.stderr) == (1, True)
    assert "not-the-password" not in refused.stderr


@on_one_site
def test_http_actions_need_the_token_and_this_origin(site):
    token, request = (site.secrets / "http.token").read_text().strip(), activation("web", -2)
    right = {"Authorization": f"Bearer {token}"}
    assert ask(site.port, "/activation", request)[0] == 401
    assert ask(site.port, "/activation", request, Authorization=f"Bearer {token[:-1]}")[0] == 401
    assert ask(site.port, "/activation", request, Origin="http://elsewhere.example", **right)[0] == 403
    assert ask(site.port, "/metrics", Host="elsewhere.example")[0] == 401
    assert ask(site.port, "/dashboard/live", Forwarded="for=elsewhere")[0] == 401
    assert "problems" not in ask(site.port, "/healthz", Host="elsewhere.example")[1]
    assert ask(site.port, "/activation", b"[" * 70_000, **right)[0] == 413
    assert ask(site.port, "/activation", {"id": "web"}, **right)[0] == 400
    assert "'web'" not in site.daemon.log.read_text()
    status, reply = ask(site.port, "/activation", request, Origin=f"http://127.0.0.1:{site.port}", **right)
    assert (status, json.loads(reply)["status"]) == (200, "accepted")
    assert json.loads(ask(site.port, "/activation/cancel", {"id": "web"}, **right)[1])["cancelled"]


@on_one_site
def test_no_secret_is_logged_served_or_journalled(site):
    texts = [site.daemon.log.read_bytes(), *(path.read_bytes() for path in (site.folder / "state").glob("journal*"))]
    texts += [ask(site.port, route)[1].encode() for route in ("/", "/healthz", "/metrics")]
    secrets = [path for path in site.secrets.iterdir() if path.suffix != ".crt"]
    assert len(secrets) == 11
    for path in secrets:
        assert path.stat().st_mode & 0o077 == 0
        assert not any(path.read_bytes().strip() in text for text in texts)


def test_a_client_is_who_its_certificate_says_if_the_right_authority_signed_it(processes):
    site = Site(processes, asks_for_certificates=True)
    for path in site.secrets.glob("*.password"):
        path.unlink()
    for role in ("coordinator", "aggregator.fridges", "loads.fridges", "operator"):
        site.issue(site.authority, site.secrets / f"north.{role}")
    config = write_portfolio(site.folder, broker=site.url, aggregators=[FRIDGES], secrets="secrets")
    wait_until_healthy(start(processes, config)[1])
    assert flexbsp("activate", config, "--delta-kw", "-5").returncode == 0
    for suffix in ("crt", "key"):  # Well signed, but for another.
        (site.secrets / f"north.operator.{suffix}").write_bytes(
            (site.secrets / f"north.loads.fridges.{suffix}").read_bytes()
        )
    assert flexbsp("activate", config, "--delta-kw", "-5", "--timeout", "2").returncode == 1
    site.issue(trustme.CA(), site.secrets / "north.operator")
    refused = flexbsp("activate", config, "--delta-kw", "-5")
    assert (refused.returncode, "no login at" in refused.stderr) == (1, True)


@pytest.mark.parametrize(
    ("keys", "options", "fix"),
    [
        ({}, ["--http", "0.0.0.0:0"], "needs a token"),
        ({"broker": "mqtt://me:hunter2@127.0.0.1"}, [], "FLEXBSP_MQTT_PASSWORD"),
        ({"aggregators": [CHARGERS | {"ocpp": {"host": "0.0.0.0", "chargers": [{"name": "a"}]}}]}, [], "password"),
    ],
)
def test_listening_elsewhere_without_credentials_is_refused(portfolio_file, keys, options, fix):
    result = flexbsp("run", portfolio_file(**keys), *options, timeout=30)
    assert (result.returncode, fix in result.stderr, "hunter2" in result.stderr) == (2, True, False)


def test_devices_whose_topics_overlap_get_no_access_list(portfolio_file, tmp_path):
    devices = [PLUGS[0], PLUGS[1] | {"full_topic": "%prefix%/boiler/%topic%"}]
    result = flexbsp("mosquitto", portfolio_file(aggregators=[LAB | {"devices": devices}]), "--out", tmp_path)
    assert (result.returncode, "boiler could speak for kettle" in result.stderr) == (2, True)


def test_a_buildings_meter_may_tell_its_own_gateway_and_do_nothing_else(portfolio_file):
    site = {"name": "cars", "kind": "evcs", "site_limit_kw": 50, "building_kw": {"max_kw": 30}}
    rights = access_list(Portfolio(portfolio_file(aggregators=[site, LAB])).config)
    topic = "flexbsp/north/aggregator/cars/loads/building"
    assert (rights["meter.cars"].writes, rights["meter.cars"].reads) == ({topic}, set())
    assert [role for role in rights if topic in rights[role].reads] == ["loads.cars"]

    site["building_kw"]["topic"] = "tele/boiler/SENSOR"
    with pytest.raises(InputError, match="is a topic of boiler"):
        access_list(Portfolio(portfolio_file(aggregators=[site, LAB])).config)


def test_the_coordinators_topics_carry_totals_only(portfolio_file):
    def traffic(count):
        homes = {"name": "street", "kind": "homes", "count": count // 100, "workers": 1}
        aggregators = [FRIDGES | {"count": count}, homes, LAB]
        bench = Bench(portfolio_file(aggregators=aggregators, activations=[step(-1, 0, 5)]))
        sent, publish = {}, bench.simulation.bus.publish

        def note(topic, payload):
            if topic.name.startswith("flexbsp/") and "/loads/" not in topic.name:
                sent[topic.name] = payload
            publish(topic, payload)

        bench.simulation.bus.publish = note
        bench.run(30)
        return sent

    few, many = traffic(200), traffic(400)
    assert {name: text.count(b",") for name, text in few.items()} == {n: text.count(b",") for n, text in many.items()}
    assert len(few) >= 10
    assert not any(b"boiler" in text for text in few.values())
