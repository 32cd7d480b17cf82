import pytest
from msgspec.structs import replace

from coordinator.members import Members
from coordinator.open_commitments import OpenCommitments
from coordinator.settings import CoordinatorSettings
from coordinator.signals import Sample
from coordinator.trim import cascade
from coordinator.tuning import Tuner, tuning_period_s
from tests.support.members import following, member, step

BASE_KW = {"fast": 100, "slow": 100}


@pytest.mark.parametrize(("settling_s", "period_s"), [([20], 60), ([20, 150, 1800], 180), ([200], 300)])
def test_the_tuning_period_lets_the_fast_aggregators_settle(settling_s, period_s):
    assert tuning_period_s([member("x", 5, 1, settling_s=s) for s in settling_s]) == period_s


def tuned(tuner, missing_kw, members, from_s=0):
    for second in range(from_s, from_s + 61):
        tuner.observe(missing_kw(second), members, {m.name: 0 for m in members}, second)
    return tuner.corrections_kw


def test_a_lasting_error_goes_with_its_sign_to_the_settled_with_most_headroom_and_corrections_add_up():
    members = [member("small", 5, 10), member("large", 5, 20), member("unsettled", 5, 99, settled=False)]
    tuner = Tuner()
    assert tuned(tuner, lambda _: -15, members) == {"large": -15, "small": 0}
    assert tuned(tuner, lambda _: -12, members, 60) == pytest.approx({"large": -17, "small": -10})
    assert sum(tuned(tuner, lambda _: 27, members, 120).values()) > -5


def test_a_passing_error_is_left_to_the_trim():
    assert tuned(Tuner(), lambda second: 30 * (second < 30), [member("x", 5, 50)]) == {}


def test_the_fast_aggregator_makes_up_for_the_slow_one():
    members = [member("fast", 5, 50), member("slow", 60, 50, power_kw=110)]
    assert cascade(members, BASE_KW, 200, {"slow": 10}) == {"fast": 90, "slow": 100}
    assert cascade(members, BASE_KW, 200, {}) == BASE_KW


def test_what_the_fast_aggregator_cannot_take_overflows_a_little_early():
    members = [member("fast", 5, 50), member("slow", 60, 50)]
    assert cascade(members, BASE_KW, 130, {}) == {"fast": 50, "slow": 76}


def test_equally_fast_aggregators_share_by_headroom():
    members = [member("fast", 5, 30), member("slow", 5, 10)]
    assert cascade(members, BASE_KW, 180, {}) == {"fast": 85, "slow": 95}


def open_commitments_of(*commitments):
    open_commitments = OpenCommitments(CoordinatorSettings())
    for commitment in commitments:
        open_commitments.add(commitment)
    return open_commitments


def test_a_step_ramps_down_unless_another_activation_goes_on():
    alone = open_commitments_of(step("mfrr", -60))
    assert [sum(alone.ramping_kw(time_s).values()) for time_s in (899, 900, 990, 1080)] == [0, -60, -30, 0]
    assert open_commitments_of(step("mfrr", -60), step("rr", 5, 900, 1800, "b")).ramping_kw(990) == {}


@pytest.mark.parametrize(
    ("service", "hz", "delta_kw"),
    [
        ("fcr", 49.9, -5),
        ("fcr", 50.3, 10),
        ("fcr-n", 50.05, 5),
        ("fcr-d-up", 49.7, -5),
        ("fcr-d-up", 50.2, 0),
        ("fcr-d-down", 50.3, 5),
    ],
)
def test_droop_lines(service, hz, delta_kw):
    open_commitments = open_commitments_of(following(service, 10))
    open_commitments.frequency.take(Sample(0, hz), 0)
    assert open_commitments.requested_kw(1)["a"] == pytest.approx(delta_kw)


def test_a_set_point_counts_until_it_is_stale_and_a_late_one_does_not_undo_it():
    open_commitments = open_commitments_of(following("afrr", 10))
    open_commitments.take_setpoint("a", Sample(10, 0.5), 10)
    open_commitments.take_setpoint("a", Sample(6, 1), 11)
    assert (open_commitments.requested_kw(12), open_commitments.problems(12)) == ({"a": -5}, [])
    assert (open_commitments.requested_kw(41), open_commitments.problems(41)) == (
        {"a": 0},
        ["activation 'a' has no fresh set-point"],
    )


def test_a_baseline_is_fixed_before_its_interval_whatever_is_said_later():
    members, outlook = Members(["x"]), member("x", 5, [1, 1, 1]).outlook
    for now_s, forecast_kw in ((0, 100), (860, 110), (875, 120), (890, 130), (905, 140)):
        members.take_outlook("x", replace(outlook, baseline_kw=[forecast_kw] * 3, time_s=now_s), now_s)
        members.fix_baselines(now_s)
    assert [members.baseline_kw("x", time_s) for time_s in (0, 900, 1800)] == [100, 120, 140]
