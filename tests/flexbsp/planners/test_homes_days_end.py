"""Windows that the day's end cuts in two, a car's departure, and lists in a day that does not start at midnight.

Wherever a warning gives advice, a test follows it to the letter and checks the plan that results.
"""

import json
import re

import numpy as np
import pytest

import flexbsp
from bspcore.errors import InputError
from dayahead.homes.intraday import rest_of_day
from dayahead.homes.planner import plan_home
from flexbsp.planners.homes.file import HomesFile
from flexbsp.portfolio.portfolio import Portfolio
from tests.support.homes import BOTH_SOLVERS, file_keys, problem

PRICES = [0.12, 0.14, 0.16] + [0.4] * 18 + [0.3, 0.08, 0.06]
"""By the hour from midnight. The late evening is cheapest, and then the small hours."""
CAR = {"name": "van", "capacity_kwh": 60, "soc_increase": 0.1, "max_kw": 6, "efficiency": 1, "allowed": "19:00-06:00"}
DRYER = {"name": "dryer", "allowed": "21:00-03:00", "phases": [{"energy_kwh": 8, "steps": 4}]}


@pytest.fixture
def read(tmp_path):
    """Return a function that writes a file of hourly steps, and returns its problems and its warnings."""

    def write_and_read(*homes, **keys):
        path = tmp_path / "homes.yaml"
        path.write_text(json.dumps(file_keys(*homes, **{"step_minutes": 60, "import_price_per_kwh": PRICES} | keys)))
        homes_file = HomesFile(path)
        problems = homes_file.problems()
        return problems, homes_file.warn(problems)

    return write_and_read


def advised(warning):
    """Return each `key: value` that a warning proposes."""
    return [{key: value} for key, value in re.findall(r'`(\w+): "?([^`"]+)"?`', warning)]


def all_advised(warning):
    return {key: value for pair in advised(warning) for key, value in pair.items()}


def cost(problems, exact=False):
    plans = [plan_home(home, exact=exact) for home in problems.homes]
    assert {plan.status for plan in plans} == {"planned"}
    return sum(plan.schedule.cost for plan in plans)


@BOTH_SOLVERS
def test_a_cars_two_nights_are_pooled_with_a_warning_until_it_is_given_a_departure(read, exact):
    problems, (warning,) = read({"vehicles": [CAR]})
    assert re.search(r"homes.yaml, line 1, homes\[0\].vehicles\[0\].allowed: .*two nights are pooled", warning)
    assert cost(problems, exact) == pytest.approx(6 * 0.06)
    for advice, price in zip(advised(warning), (0.12, 0.06), strict=True):
        problems, warnings = read({"vehicles": [CAR | advice]})
        assert (cost(problems, exact), warnings) == (pytest.approx(6 * price), [])


@pytest.mark.parametrize(
    ("start", "departure", "steps"),
    [
        ("2026-07-15", "6:30", 26),
        ("2026-07-15", "06:40", 26),
        ("2026-07-15", "24:00", 96),
        ("2026-07-15T15:00", "06:30", 62),
        ("2026-07-15T15:00", "15:00", 96),
        ("2027-03-28", "06:30", 22),
        ("2027-03-28", "02:30", 8),
        ("2027-10-31", "06:30", 30),
        ("2027-10-31", "02:30", 10),
    ],
)
def test_a_car_leaves_when_the_local_clock_first_reaches_its_departure(start, departure, steps):
    (car,) = problem({"vehicles": [CAR | {"allowed": "00:00-24:00", "departure": departure}]}, start=start).vehicles
    assert np.flatnonzero(car.allowed).tolist() == list(range(steps))


def test_a_car_that_has_left_is_not_charged_when_the_rest_of_the_day_is_planned():
    home = problem({"vehicles": [CAR | {"departure": "06:00"}]})
    for first_step, energy_kwh in ((12, 3), (40, 0)):
        plan = plan_home(rest_of_day(home, first_step))
        assert (plan.status, plan.schedule.power_kw.sum() / 4) == ("planned", pytest.approx(energy_kwh))


def test_a_car_that_needs_the_evening_before_is_told_a_start_that_has_it(read):
    home = {"vehicles": [CAR | {"soc_increase": 0.8, "departure": "06:00"}]}
    problems, (warning,) = read(home)
    assert plan_home(problems.homes[0]).shortfalls[0].amount == pytest.approx(48 - 36)
    problems, warnings = read(home, **all_advised(warning))
    assert (cost(problems), warnings) == (pytest.approx(6 * (0.3 + 0.08 + 0.06 + 0.12 + 0.14 + 0.16 + 2 * 0.4)), [])


@pytest.mark.parametrize(
    "day",
    [{}, {"start": "2026-07-15T00:00:00-05:00", "timezone": None}, {"start": "2027-10-31"}],
    ids=["zone", "offset", "clock change"],
)
def test_an_appliance_that_fits_only_across_midnight_is_told_a_start_that_works(read, day):
    dryer = DRYER | {"allowed": "21:00-02:00"}
    problems, (warning,) = read({"appliances": [dryer]}, **day)
    plan = plan_home(problems.homes[0])
    assert plan.status == "infeasible"
    assert "the day's end cuts its window in two, with 2 at the start of the day and 3 at the end" in plan.reason
    assert "the day's end at 00:00 cuts the window in two, 00:00-02:00 and 21:00-24:00" in warning
    problems, warnings = read({"appliances": [dryer]}, **day | all_advised(warning))
    assert (cost(problems), warnings) == (pytest.approx(2 * (0.08 + 0.06 + 0.12 + 0.14)), [])


def test_the_advised_start_cuts_no_other_window_and_one_warning_serves_for_all(read):
    short_run = DRYER | {"phases": [{"energy_kwh": 1, "steps": 1}]}
    by_day = DRYER | {"name": "washer", "allowed": "07:00-15:00"}
    homes = ({"appliances": [short_run, by_day]}, {"appliances": [DRYER]})
    _, (warning,) = read(*homes)
    assert re.search(r"homes\[1\].appliances\[0\].allowed.* 1 more in this file", warning)
    assert all_advised(warning)["start"] == "2026-07-15T15:00"
    problems, warnings = read(*homes, **all_advised(warning))
    assert (cost(problems), warnings) == (pytest.approx(0.06 + 8 * 0.4 + 2 * 0.4), [])


def test_a_window_that_is_too_short_even_when_whole_does_not_blame_the_days_end(read):
    problems, warnings = read({"appliances": [DRYER | {"phases": [{"energy_kwh": 7, "steps": 7}]}]})
    assert warnings == []
    assert plan_home(problems.homes[0]).reason.endswith("7 steps, but the longest window that is allowed has 6")


def test_a_list_counts_from_the_start_with_a_warning_unless_the_file_says_how(read):
    evening = {"start": "2026-07-15T18:00"}
    problems, (warning,) = read({}, **evening)
    assert re.search("import_price_per_kwh: .*first value holds from 18:00", warning)
    assert problems.homes[0].import_price_per_kwh == pytest.approx(PRICES)
    for advice, prices in zip(advised(warning), (PRICES[18:] + PRICES[:18], PRICES), strict=True):
        problems, warnings = read({}, **evening | advice)
        assert (problems.homes[0].import_price_per_kwh.tolist(), warnings) == (pytest.approx(prices), [])


def test_lists_from_midnight_follow_the_clock_when_it_changes(read):
    problems, _ = read({}, start="2027-03-27T18:00", lists_from="midnight")
    assert problems.homes[0].import_price_per_kwh == pytest.approx(PRICES[18:] + PRICES[:2] + PRICES[3:18])


@pytest.mark.parametrize(
    ("home", "keys"),
    [
        ({"vehicles": [CAR | {"allowed": "00:00-24:00"}], "appliances": [DRYER | {"allowed": "18:00-24:00"}]}, {}),
        ({"vehicles": [CAR]}, {"start": "2026-07-15T12:00", "import_price_per_kwh": [0.2] * 24}),
        ({}, {"start": "2026-07-14T22:00:00Z"}),
        ({}, {"count": 2}),
    ],
    ids=["whole windows", "a flat list", "local midnight in UTC", "generated homes"],
)
def test_no_warning_where_the_days_bounds_change_nothing_that_was_written(read, home, keys):
    assert read(home, **keys)[1] == []


def test_generated_homes_keep_their_sun_and_weather_by_the_clock(read):
    generated = {"count": 1, "outdoor": None}
    from_midnight, from_noon = (read(**generated, start=f"2026-07-15T{hour}:00")[0].homes[0] for hour in ("00", "12"))
    assert from_noon.fixed_kw == pytest.approx(np.roll(from_midnight.fixed_kw, -12))
    assert from_noon.outdoor_c == pytest.approx(np.roll(from_midnight.outdoor_c, -12))


@pytest.mark.parametrize(
    ("car", "keys", "message"),
    [
        ({"departure": 7}, {}, "departure: '7' is no time of day. Write it as 07:00"),
        ({"departure": "25:00"}, {}, "departure: '25:00' is no time of day"),
        ({"departure": "07:00", "allowed": "18:00-23:00"}, {}, "departure: the day starts at 00:00, and no step"),
        ({"min_kw": 7}, {}, "min_kw: 7 is above max_kw"),
        ({}, {"lists_from": "midnight", "start": "2027-03-27T18:00", "import_price_per_kwh": [0.1] * 23}, "Give 24"),
    ],
)
def test_a_mistake_is_named(read, car, keys, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read({"vehicles": [CAR | car]}, **keys)


def test_the_log_and_the_results_have_the_warnings_and_the_curtailed_energy(read, tmp_path, caplog):
    sun = [{"name": "pv", "forecast_kw": [0] * 11 + [2, 3] + [0] * 11}]
    _, warnings = read({"vehicles": [CAR], "generators": sun})
    caplog.clear()
    result = flexbsp.plan("homes", tmp_path / "homes.yaml", out=tmp_path / "out", workers=1)
    assert result["warnings"] == caplog.messages == warnings
    assert result["total"]["curtailed_kwh"] == result["homes"][0]["curtailed_kwh"] == pytest.approx(5)
    report = (tmp_path / "out" / "report.html").read_text()
    assert "two nights are pooled" in report
    assert "They curtail 5.00 kWh" in report


def test_a_portfolio_says_that_its_day_starts_at_midnight_whatever_the_file_says(read, tmp_path, caplog):
    dryer = DRYER | {"phases": [{"energy_kwh": 8, "steps": 16}]}
    _, warnings = read({"appliances": [dryer]}, start="2026-07-15T12:00", lists_from="start", step_minutes=15)
    assert warnings == []
    street = {"name": "street", "kind": "homes", "file": "homes.yaml"}
    keys = {"site": "north", "timezone": "Europe/Rome", "start": "2026-07-15T08:00:00+02:00", "duration_min": 60}
    (tmp_path / "portfolio.yaml").write_text(json.dumps(keys | {"aggregators": [street]}))
    Portfolio(tmp_path / "portfolio.yaml")
    about_lists, about_the_dryer = caplog.messages
    assert "laid out at 00:00, and not at this file's start of 12:00" in about_lists
    assert "A portfolio's day always ends at midnight" in about_the_dryer
