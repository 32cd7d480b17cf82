import re

import numpy as np
import pytest

from bspcore.errors import InputError
from bspcore.times import from_iso
from flexbsp.inputs.profiles import profile_lookup
from flexbsp.portfolio import Portfolio
from tests.support.portfolios import CHARGERS, CONFIGS
from tests.support.processes import flexbsp

FRIDGES = "aggregators:\n  - {name: f, kind: ter}\n"
FCR = "activations:\n  - {id: a, service: fcr, start_min: 0, end_min: 1, capacity_kw: 5}\n"
HZ = "time,hz\n" + "".join(f"2025-01-01T00:{minute:02}:00Z,50.0{minute}\n" for minute in range(5))


def chargers(keys):
    return f"aggregators: [{{name: c, kind: evcs, {keys}}}]"


def activation(text):
    return f"{FRIDGES}activations:\n  - {{id: a, start_min: 5, {text}}}\n"


@pytest.mark.parametrize(
    ("text", "place", "fix"),
    [
        ("site: x\n", "aggregators", "missing. Add it"),
        ("aggregators: []", "line 1, aggregators", "List 1 or more"),
        (FRIDGES + "duraton_min: 5", "line 3, duraton_min", "Write duration_min"),
        ("aggregators:\n  - name: f\n    kind: ter\n    count: -5", "line 4, aggregators[0].count", "1 or more"),
        ("aggregators: [{name: f, kind: ter, count: many}]", "aggregators[0].count", "a whole number"),
        ("aggregators: [{name: f, kind: ter, count: true}]", "aggregators[0].count", "a number"),
        ("aggregators: [{name: f, kind: ter, count: 4,000}]", "aggregators[0]", "a comma inside a number"),
        (FRIDGES + "broker: mqtt://127.0.0.1:0", "broker", "mqtt://HOST:PORT"),
        ("aggregators: [{name: f, kind: fridge}]", "aggregators[0].kind", "ter, evcs, wbps"),
        ("aggregators: [{name: f, kind: ter, max_kw: 3}]", "aggregators[0].max_kw", "unknown"),
        ("aggregators: [{name: a/#, kind: ter}]", "aggregators[0].name", "letters, digits"),
        ("aggregators: [{name: power, kind: ter}]", "aggregators[0].name", "another name"),
        (FRIDGES + "  - {name: f, kind: wbps}", "line 3, aggregators[1].name", "its own name"),
        ("aggregators: [{name: c, kind: evcs, max_kw: 7400}]", "aggregators[0].max_kw", "watts. Write 7.4"),
        ("aggregators: [{name: c, kind: evcs, site_limit_kw: 1}]", "site_limit_kw", "Raise it to 1.38"),
        (chargers("max_kw: [11, 22]"), "aggregators[0].max_kw", "write `groups: "),
        (chargers("groups: [{count: 2}]"), "aggregators[0].groups[0].max_kw", "missing. Add it"),
        (chargers("groups: [{max_kw: 11000}]"), "aggregators[0].groups[0].max_kw", "watts. Write 11"),
        (chargers("groups: [{max_kw: 3.7, min_kw: 4.14}]"), "groups[0].max_kw", "Raise it to 4.14"),
        (chargers("groups: [{max_kw: 11}], count: 5"), "aggregators[0].count", "not 5. Remove it"),
        (chargers("groups: [{max_kw: 11}], max_kw: 5"), "aggregators[0].max_kw", "its own. Remove it"),
        (chargers("groups: [{max_kw: 11}], ocpp: {chargers: [{name: a, password: b}]}"), "[0].groups", "under ocpp"),
        (chargers("building_kw: 5"), "aggregators[0].building_kw", "Add `site_limit_kw`"),
        (chargers("site_limit_kw: 50, building_kw: 20000"), "aggregators[0].building_kw", "Check its unit"),
        (chargers("site_limit_kw: 50, building_kw: [1, 2]"), "aggregators[0].building_kw", "24, 48 or 96"),
        (chargers("site_limit_kw: 50, building_kw: {topic: a}"), "building_kw.max_kw", "missing. Add it"),
        (chargers("site_limit_kw: 50, building_kw: {max_kw: 9, topic: a/+}"), "building_kw.topic", "Leave out '+'"),
        ("aggregators: [{name: c, kind: evcs, price_per_mwh: [1, 2]}]", "price_per_mwh", "24, 48 or 96"),
        ("aggregators: [{name: c, kind: evcs, sessions: {file: no.csv}}]", "no.csv", "Check the path"),
        (FRIDGES + "timezone: Rome", "line 3, timezone", "Europe/Rome"),
        (FRIDGES + "start: 2026-01-12T09:00:00", "line 3, start", "with an offset"),
        (FRIDGES + "broker: localhost", "broker", "mqtt://HOST:PORT"),
        (FRIDGES + "network: {loss: 5}", "network.loss", "less than 1"),
        (FRIDGES + "network: {latency_s: .nan}", "network.latency_s", "finite"),
        (FRIDGES + "seed: 1\nseed: 2", "line 4", "Keep one"),
        (FRIDGES + " seed: [1", "line 3", "indentation"),
        ("- 1\n", "bad.yaml:", "keys with values"),
        (activation("end_min: 9, service: mfr, delta_kw: 1"), "activations[0].service", "Write mfrr"),
        (activation("end_min: 2, service: rr, delta_kw: 1"), "activations[0].end_min", "more than 5"),
        (activation("end_min: 9, service: rr"), "line 4, activations[0]", "either delta_kw"),
        (activation("end_min: 9, service: rr, capacity_kw: 1"), "activations[0]", "Give delta_kw"),
        (activation("end_min: 9, service: rr, delta_kw: 1") + "duration_min: 2", "start_min", "raise duration_min"),
        (FRIDGES + FCR, "activations[0].capacity_kw", "Add `frequency"),
        (FRIDGES + FCR + "frequency: {file: hz.csv}\nstart: 2026-01-01T00:00Z", "frequency.file", "Change `start`"),
        (FRIDGES + FCR + "frequency: {file: mhz.csv}", "line 5, frequency", "`unit: mHz`"),
        (
            activation("end_min: 6, service: afrr, capacity_kw: 1, signal: {file: mhz.csv}"),
            "activations[0].signal.full_scale",
            "Add full_scale",
        ),
    ],
)
def test_a_mistake_gets_the_file_the_key_and_the_fix(tmp_path, text, place, fix):
    (tmp_path / "hz.csv").write_text(HZ)
    (tmp_path / "mhz.csv").write_text(HZ.replace("50.0", "1"))
    (tmp_path / "bad.yaml").write_text(text)
    with pytest.raises(InputError) as raised:
        Portfolio(tmp_path / "bad.yaml").require_simulable()
    message = str(raised.value)
    assert message.startswith(str(tmp_path / "bad.yaml"))
    assert place in message
    assert fix in message
    assert "\n" not in message


@pytest.mark.parametrize("command", [["check"], ["run"], ["simulate", "--out", "out"]])
def test_a_mistake_is_one_line_and_exit_status_2(tmp_path, command):
    (tmp_path / "bad.yaml").write_text("aggregators: [{name: f, kind: ter, cont: 5}]")
    result = flexbsp(*command, "bad.yaml", cwd=tmp_path)
    assert result.returncode == 2
    assert result.stderr.count("\n") == 1
    assert result.stderr.endswith(
        "error: bad.yaml, line 1, aggregators[0].cont: this key is unknown. Write count if that is what you meant.\n"
    )
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    "path",
    sorted(set(CONFIGS.glob("*.yaml")) - {*CONFIGS.glob("plan-*"), CONFIGS / "lab.yaml"}),
    ids=lambda path: path.name,
)
def test_every_shipped_portfolio_can_be_simulated(path):
    portfolio = Portfolio(path)
    portfolio.require_simulable()
    assert portfolio.descriptions


def test_check_says_what_was_understood():
    result = flexbsp("check", CONFIGS / "demo.yaml")
    assert result.returncode == 0
    assert "4,000 simulated fridges" in result.stdout
    assert "activation shed (mfrr), minute 8 to 18: draw 100 kW less" in result.stdout


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_words_that_old_yaml_misreads_stay_text_in_any_encoding(tmp_path, encoding):
    text = "# café\r\nsite: no\r\naggregators: [{name: off, kind: ter}]\r\n" + FCR.replace("id: a", "id: 20:00")
    (tmp_path / "p.yaml").write_bytes(text.encode(encoding))
    config = Portfolio(tmp_path / "p.yaml").config
    assert (config.site, config.aggregators[0].name, config.activations[0].id) == ("no", "off", "20:00")


def test_without_a_start_it_begins_with_its_data_found_beside_it(tmp_path):
    (tmp_path / "hz.csv").write_text(HZ)
    (tmp_path / "p.yaml").write_text(FRIDGES + FCR + "frequency: {file: hz.csv}")
    assert Portfolio(tmp_path / "p.yaml").context.start_s == from_iso("2025-01-01T00:00Z")


def prices_of(portfolio_file, prices, **keys):
    portfolio = Portfolio(portfolio_file(aggregators=[CHARGERS | {"price_per_mwh": prices}], **keys))
    return profile_lookup(portfolio.config.aggregators[0].price_per_mwh, portfolio.context, "key", "price")


def test_a_list_of_prices_keeps_its_local_hours_when_the_clocks_change(portfolio_file):
    times_s = np.array([from_iso(f"2027-03-28T{time}") for time in ("01:59+01:00", "03:00+02:00", "23:00+02:00")])
    assert prices_of(portfolio_file, list(range(24)))(times_s).tolist() == [1, 3, 23]


def test_a_gap_in_the_prices_is_named(portfolio_file, tmp_path):
    rows = [f"2026-01-12T{hour:02}:00Z,{hour}\n" for hour in range(24)]
    (tmp_path / "prices.csv").write_text("time,price\n" + "".join(rows))
    assert prices_of(portfolio_file, {"file": "prices.csv"})(np.array([from_iso("2026-01-13T05:30Z")])) == 5
    (tmp_path / "prices.csv").write_text("time,price\n" + "".join(rows[:9] + rows[10:]))
    with pytest.raises(InputError, match=r"no value from 2026-01-12T09:00:00\+00:00 to 2026-01-12T10:00"):
        prices_of(portfolio_file, {"file": "prices.csv"})


def test_what_the_starter_has_commented_out_is_valid_too(tmp_path):
    text, count = re.subn(r"# (- \{|broker:|frequency:)", r"\1", (CONFIGS / "starter.yaml").read_text())
    (tmp_path / "frequency.csv").write_text((CONFIGS / "demo-frequency.csv").read_text())
    (tmp_path / "all.yaml").write_text(text)
    assert (count, len(Portfolio(tmp_path / "all.yaml").descriptions)) == (5, 6)
