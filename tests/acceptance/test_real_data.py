"""Recorded frequency, set-points and charging sessions. The long forms run each file whole."""

import pytest

from flexbsp.sim.scoring import summarise
from tests.support.portfolios import CHARGERS, FRIDGES, simulate


def long(*values):
    return pytest.param(*values, marks=pytest.mark.long)


@pytest.mark.parametrize(("start", "duration_min"), [("2025-04-28T12:20:00+02:00", 40), long(None, 1440)])
def test_fridges_give_fcr_on_the_day_of_the_iberian_blackout(portfolio_file, shared_data, start, duration_min):
    fcr = {"id": "a", "service": "fcr", "start_min": 0, "end_min": duration_min, "capacity_kw": 20}
    frequency = {"file": str(shared_data / "frequency" / "continental-2025-04-28.csv")}
    path = portfolio_file(
        start=start, duration_min=duration_min, frequency=frequency, aggregators=[FRIDGES], activations=[fcr]
    )
    recording = simulate(path)
    (score,) = summarise(recording)["activations"]
    print(score)
    assert (recording.target_kw - recording.baseline_kw).min() == pytest.approx(-20 * (50 - 49.843) / 0.2, abs=0.15)
    assert score["status"] == "accepted"
    assert score["rms_error_10s_kw"] < 0.05 * 20
    assert recording.violations == {"fridges": 0}


@pytest.mark.parametrize(("start", "duration_min"), [("2025-05-01T17:30:00+02:00", 45), long(None, 720)])
def test_three_fleets_follow_the_german_afrr_setpoint(portfolio_file, shared_data, start, duration_min):
    signal = {"file": str(shared_data / "regulation" / "de_afrr_setpoint_2025-05-01_12-24h_1s.csv"), "full_scale": 1000}
    afrr = {"id": "a", "service": "afrr", "start_min": 0, "end_min": duration_min, "capacity_kw": 40, "signal": signal}
    recording = simulate(
        portfolio_file(timezone="Europe/Berlin", start=start, duration_min=duration_min, activations=[afrr])
    )
    (score,) = summarise(recording)["activations"]
    print(score)
    assert (recording.target_kw - recording.baseline_kw).min() == pytest.approx(-40 * 0.927)
    assert score["status"] == "accepted"
    assert score["rms_error_1min_kw"] < 0.03 * 40
    assert not any(recording.violations.values())


def test_recorded_cars_get_all_that_the_site_limit_allows(portfolio_file, shared_data):
    """The whole week runs beside acnportal in `make bench`."""
    sessions = {"file": str(shared_data / "ev" / "acn_caltech_2019-09_2019-12.csv.gz")}
    chargers = CHARGERS | {"sessions": sessions, "site_limit_kw": 30, "max_kw": 6.656}
    recording = simulate(
        portfolio_file(
            timezone="America/Los_Angeles", start="2019-09-09T08:00:00-07:00", duration_min=180, aggregators=[chargers]
        )
    )
    assert recording.power_kw.max() <= 30.001
    assert recording.power_kw[3600:].mean() > 29.9
