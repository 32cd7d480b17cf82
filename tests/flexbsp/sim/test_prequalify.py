import csv
import json
import re

import pytest
from typer.testing import CliRunner

from flexbsp.cli import app
from flexbsp.portfolio import Portfolio
from flexbsp.sim.prequalify import reservoir
from flexbsp.sim.prequalify.nordic_log import write_log
from flexbsp.sim.prequalify.playback import play
from flexbsp.sim.prequalify.products import ProductUnderTest
from flexbsp.sim.prequalify.signals import AppliedSignal
from tests.support.portfolios import CONFIGS

HEATERS = {"name": "heating", "kind": "heaters", "count": 500}


def prequalify(config, out, *options):
    arguments = ("prequalify", config, "--out", out, *options)
    run = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    print(run.stdout)
    result = json.loads((out / "result.json").read_text())
    assert run.exit_code == (0 if result["passed"] else 1)
    return result


@pytest.fixture
def short_hold(monkeypatch):
    """Cuts the two hours at full activation to a little more than it takes to judge them."""
    monkeypatch.setattr(reservoir, "_HOLD_S", 660)


@pytest.mark.usefixtures("short_hold")
def test_heaters_pass_static_fcr_d_and_the_logs_are_in_the_nordic_format(portfolio_file, tmp_path):
    options = ("--product", "fcr-d-up", "--capacity-kw", 400, "--no-search", "--area", "FI")
    result = prequalify(portfolio_file(site="my_site", aggregators=[HEATERS]), tmp_path, *options)
    assert (result["passed"], result["variant"]) == (True, "static")
    numbers = {finding["requirement"].split()[0] for finding in result["requirements"]}
    assert numbers == {"1", "2", "3", "5", "6", "7", "11", "12"}
    assert (
        result["logs"][0] == "logs/my-site-simulated_FcrdUp_Ramp_FI_UTC_20260112T0831-20260112T0855_100ms_20260112.csv"
    )
    assert re.search("_TwoHours_.*_1000ms_", result["logs"][-1])
    text = (tmp_path / result["logs"][0]).read_bytes().decode("ascii")
    assert text.count("\r\n") == text.count("\n")
    rows = list(csv.DictReader(text.splitlines()))
    assert [row["DateTime"] for row in rows[:2]] == ["20260112T083100.000", "20260112T083100.100"]
    before, during = rows[1700], rows[2000]
    assert (before["ApplFreqSig"], during["ApplFreqSig"], during["Cap_FcrdUp"]) == ("49.9000", "49.5000", "0.400000")
    assert float(before["InsAcPow"]) == pytest.approx(-1.25, abs=0.05)
    assert float(during["InsAcPow"]) - float(before["InsAcPow"]) == pytest.approx(0.4, abs=0.02)
    assert "unverified</td>" in (tmp_path / "report.html").read_text()


def test_a_sines_log_has_the_period_in_every_header(portfolio_file, tmp_path):
    product, signal = ProductUnderTest("fcr-n"), AppliedSignal("Sine40", (0, 2), (50, 50), period_s=40)
    log = play(Portfolio(portfolio_file(aggregators=[HEATERS | {"count": 50}])), product, 10, signal)
    header = write_log(tmp_path, log, product, 10, "north", "FI").read_text().splitlines()[0].split(",")
    assert header[:3] == ["DateTime40", "InsAcPow40", "GridFreq40"]
    assert all(name.endswith("40") for name in header)


@pytest.mark.long
def test_houses_that_cool_within_two_hours_fail_as_a_limited_reservoir(portfolio_file, tmp_path):
    thin = HEATERS | {"capacity_kwh_per_c": 1, "min_on_s": 1, "min_off_s": 1, "fcr_d": "dynamic"}
    result = prequalify(portfolio_file(aggregators=[thin]), tmp_path, "--product", "fcr-d-up", "--no-search")
    (failure,) = [finding for finding in result["requirements"] if not finding["passed"]]
    assert failure["requirement"] == "12 Full activation lasts"
    assert 30 < failure["measured"] < 90
    assert "require energy management" in result["advice"][0]
    assert "limited energy reservoir" in (tmp_path / "report.html").read_text()


@pytest.mark.usefixtures("short_hold")
def test_with_ten_seconds_of_delay_they_fail_and_the_report_names_the_requirement(portfolio_file, tmp_path):
    config = portfolio_file(aggregators=[HEATERS | {"delay_s": 10}])
    result = prequalify(config, tmp_path, "--product", "fcr-d-up", "--capacity-kw", 400, "--no-search")
    failures = {finding["requirement"] for finding in result["requirements"] if not finding["passed"]}
    assert failures >= {"2 Power at 7.5 s", "3 Energy in 7.5 s", "5 Response begins"}
    assert "Not met: Ramp test: 2 Power at 7.5 s" in (tmp_path / "report.html").read_text()


@pytest.mark.long
def test_asked_for_too_much_it_finds_the_largest_capacity_that_passes(portfolio_file, tmp_path):
    result = prequalify(portfolio_file(aggregators=[HEATERS]), tmp_path, "--product", "fcr", "--capacity-kw", 5000)
    assert not result["passed"]
    assert 400 < result["largest_passing_kw"] < 900


@pytest.mark.long
@pytest.mark.parametrize(
    ("config", "product", "capacity_kw"),
    [
        ("heaters", "fcr-d-up", 8000),
        ("heaters", "fcr-d-down", 8000),
        ("heaters", "fcr", 8000),
        ("heaters-fcr-n", "fcr-n", 1500),
        ("heaters-fcr-n", "fcr-d-up", 1500),
    ],
)
def test_the_shipped_fleets_pass(tmp_path, config, product, capacity_kw):
    result = prequalify(CONFIGS / f"{config}.yaml", tmp_path, "--product", product, "--capacity-kw", capacity_kw)
    assert result["passed"]
    assert result["largest_passing_kw"] >= capacity_kw
    if product == "fcr-n":
        sine = next(log for log in result["logs"] if re.search("_Sine25_.*_200ms_", log))
        assert (tmp_path / sine).read_text().startswith("DateTime25,InsAcPow25,GridFreq25,")
