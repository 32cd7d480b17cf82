import math
from datetime import date
from types import SimpleNamespace
from zoneinfo import ZoneInfo

import clarabel
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bspcore.equipment import ChargingSite, Ratings, Workplace
from bspcore.errors import NoAnswerError
from bspcore.times import from_iso
from dayahead.program import Program
from sea.evcs import headroom, mpc
from sea.evcs.cars import Cars
from sea.evcs.forecast import typical_day
from sea.evcs.schedule import ScheduleCase, even_schedule, optimal_schedule
from sea.evcs.sharing import share_out
from tests.support.portfolios import CHARGERS, Bench, minutes, simulate

HOURS_S = 3600.0 * np.arange(5)
RATINGS_KW = [(1.38, 3.7), (1.38, 7.4), (4.14, 11), (4.14, 22), (5, 50)]


def cars(*deadline_h_and_kwh):
    deadline_h, needed_kwh = np.array(deadline_h_and_kwh, float).T
    return Cars(np.zeros(len(needed_kwh)), 3600 * deadline_h, needed_kwh, np.full(len(needed_kwh), 8.0))


def first_minute_kw(fleet, target_kw, limit_kw=100):
    each_step = np.ones(len(mpc.EDGES_S) - 1)
    case = mpc.MpcCase(0, fleet, target_kw * each_step, limit_kw * each_step, fleet.slack_s(0).argsort())
    return mpc.first_minute_kw(case)


def test_the_mpc_tracks_with_the_cars_that_can_wait_least():
    assert first_minute_kw(cars((8, 10), (2, 10), (4, 10)), 12) == pytest.approx([0, 8, 4], abs=1e-3)


def test_a_deadline_comes_before_the_target():
    assert first_minute_kw(cars((1, 8), (8, 8)), 0) == pytest.approx([8, 0], abs=1e-3)


def test_the_mpc_sees_a_queue_coming_behind_the_site_limit():
    # Each could wait an hour on its own, but together they need the whole limit from now on.
    assert first_minute_kw(cars((2, 8), (2, 8)), 0, limit_kw=8).sum() == pytest.approx(8, abs=1e-3)


def test_the_mpc_charges_now_for_room_that_will_be_gone_later():
    room_kw = np.where(mpc.EDGES_S[:-1] < 3600, 8, 0)
    assert first_minute_kw(cars((4, 8)), 0, limit_kw=8) == pytest.approx([0], abs=1e-3)
    assert first_minute_kw(cars((4, 8)), 0, limit_kw=room_kw) == pytest.approx([8], abs=1e-3)


def replace_solvers(monkeypatch, cost, status):
    """Have both solvers give this verdict, with 50 for every variable."""

    def solve_linear(program, time_limit_s):
        program.x = np.full(1000, 50.0)
        return cost

    answer = SimpleNamespace(status=status, x=[50.0] * 1000)
    monkeypatch.setattr(Program, "solve", solve_linear)
    monkeypatch.setattr(clarabel, "DefaultSolver", lambda *problem: SimpleNamespace(solve=lambda: answer))


def test_a_wrong_answer_called_optimal_is_not_used(monkeypatch):
    replace_solvers(monkeypatch, 0.0, clarabel.SolverStatus.Solved)
    assert first_minute_kw(cars((2, 8)), 4) is None
    assert optimal_schedule(ScheduleCase(cars((2, 8)), HOURS_S, np.full(4, 100), np.ones(4), 100)) is None


def test_a_solver_that_gives_up_is_no_fault_in_the_code(monkeypatch):
    replace_solvers(monkeypatch, math.inf, clarabel.SolverStatus.NumericalError)
    with pytest.raises(NoAnswerError, match="HiGHS gave up"):
        first_minute_kw(cars((2, 8)), 4)
    with pytest.raises(NoAnswerError, match="Clarabel gave up"):
        optimal_schedule(ScheduleCase(cars((2, 8)), HOURS_S, np.full(4, 100), np.ones(4), 100))


@settings(derandomize=True, deadline=None)
@given(st.lists(st.floats(0, 8), min_size=1, max_size=8), st.floats(0, 1))
def test_sharing_meets_the_total_with_each_car_off_or_above_six_amperes(planned_kw, share):
    total_kw = share * 8 * len(planned_kw)
    ratings = ChargingSite(count=len(planned_kw)).ratings()
    shared_kw = share_out(np.array(planned_kw), total_kw, np.arange(len(planned_kw)), ratings)
    assert ((shared_kw == 0) | (shared_kw >= 1.38)).all()
    assert shared_kw.max() <= 8 + 1e-9
    assert shared_kw.sum() == pytest.approx(total_kw if total_kw >= 1.38 else 0, abs=1e-5)


@settings(derandomize=True, deadline=None)
@given(st.lists(st.tuples(st.sampled_from(RATINGS_KW), st.floats(0, 1)), min_size=1, max_size=8), st.floats(0, 1))
def test_sharing_keeps_each_charger_to_its_own_rating_and_wastes_less_than_the_least_minimum(chargers, share):
    min_kw, max_kw = np.array([rating for rating, _ in chargers], float).T
    planned_kw, total_kw = max_kw * [part for _, part in chargers], share * max_kw.sum()
    shared_kw = share_out(planned_kw, total_kw, np.arange(len(chargers)), Ratings(min_kw, max_kw))
    assert ((shared_kw == 0) | (shared_kw >= min_kw)).all()
    assert (shared_kw <= max_kw + 1e-9).all()
    assert -1e-5 < total_kw - shared_kw.sum() < min_kw.min(where=shared_kw == 0, initial=np.inf) + 1e-5


@pytest.mark.parametrize("amperes", [35, 15])
def test_three_cars_behind_a_small_fuse_and_none_is_starved(portfolio_file, tmp_path, amperes):
    rows = "2026-01-12 09:29:30,2026-01-12 20:00,20,2026-01-12 20:00,20\n" * 3
    (tmp_path / "cars.csv").write_text("arrival,departure,energy_kwh,stated_departure,stated_energy_kwh\n" + rows)
    site = CHARGERS | {"sessions": {"file": "cars.csv"}, "site_limit_kw": amperes * 0.23, "max_kw": 7.36}
    bench = Bench(portfolio_file(aggregators=[site]))
    fleet = bench.simulation.assembly.gateways["chargers"].fleet
    for _ in range(100):
        bench.run(60)
        power_kw = fleet.readings()["power_kw"]
        assert ((power_kw == 0) | (power_kw >= 1.38)).all()
        assert power_kw.sum() <= amperes * 0.23 + 1e-6
    assert fleet.readings()["delivered_kwh"].min() > 0.3


def test_with_one_price_the_baseline_spreads_out_to_keep_headroom_both_ways():
    assert optimal_schedule(ScheduleCase(cars((4, 16)), HOURS_S, np.full(4, 100), np.ones(4), 100))[0] == pytest.approx(
        [4] * 4, abs=0.01
    )


def test_the_baseline_moves_to_cheap_hours_as_far_as_flexibility_allows():
    prices = np.array([300.0, 10, 300, 10])
    cheap, flexible = (
        optimal_schedule(ScheduleCase(cars((4, 16)), HOURS_S, np.full(4, 100), prices, worth))[0] for worth in (1, 1000)
    )
    assert cheap == pytest.approx([0, 8, 0, 8], abs=0.01)
    assert flexible == pytest.approx([3.71, 4.29, 3.71, 4.29], abs=0.01)


@pytest.mark.parametrize("plan", [optimal_schedule, even_schedule])
def test_a_baseline_keeps_to_the_site_limit(plan):
    schedule_kw = plan(ScheduleCase(cars((4, 16), (4, 16)), HOURS_S, np.full(4, 6), np.ones(4), 100))
    assert schedule_kw.sum(axis=0) == pytest.approx([6] * 4, abs=0.01)


def test_prices_reach_the_baseline_of_a_running_site(portfolio_file):
    site = CHARGERS | {"price_per_mwh": [50] * 10 + [400] * 2 + [50] * 12}
    baseline_kw = simulate(portfolio_file(aggregators=[site], duration_min=40)).baseline_kw
    assert minutes(baseline_kw, 30, 40).max() < 0.5 * minutes(baseline_kw, 0, 30).min()


def test_headroom_is_what_is_left_after_the_worst_history():
    fleet = cars((4, 8), (2, 12))
    assert headroom.lowest_kw(fleet, HOURS_S, np.full(4, 100)).tolist() == [8, 8, 0, 8]
    assert headroom.highest_kw(fleet, HOURS_S, np.full(4, 100)).tolist() == [16, 0, 0, 0]
    assert headroom.lowest_kw(cars((4, 8), (4, 8)), HOURS_S, np.full(4, 8)).tolist() == [0, 0, 8, 8]
    assert headroom.drift_kw(fleet, HOURS_S, np.array([4.0, 4, 4, 8]), np.full(4, 100)).tolist() == [0, 4, 0, 0]


@pytest.mark.parametrize(("day", "offset"), [(date(2027, 3, 28), "+02:00"), (date(2027, 10, 31), "+01:00")])
def test_the_typical_day_keeps_its_local_hours_when_the_clocks_change(day, offset):
    expected = typical_day(Workplace(), np.full(25, 8.0), day, ZoneInfo("Europe/Rome"))
    assert np.median(expected.arrival_s) == from_iso(f"{day}T08:00{offset}")
