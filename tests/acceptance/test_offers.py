"""What is offered is accepted and delivered."""

import pytest

from bspcore.messages import Frequency, Setpoint
from bspcore.part import Publish
from bspcore.services import SERVICES, Direction
from bspcore.times import from_iso, to_iso
from tests.support.portfolios import CHARGERS, PUMPS, START_S, Bench, minutes

NIGHT, AFTERNOON = "2026-01-12T02:00:00+01:00", "2026-01-12T15:00:00+01:00"
OFFERS = [(name, direction) for name, service in SERVICES.items() for direction in service.directions]


def offered_kw(interval, service, direction):
    return (interval.increase_kw if direction is Direction.INCREASE else interval.decrease_kw)[service]


def assert_delivered(bench, delta_kw, service, from_min, until_min):
    recording = bench.simulation.recorder.recording()
    delivered_kw = recording.power_kw - recording.baseline_kw
    due = from_min * 60 + min(round(SERVICES[service].full_activation_s), 120)
    assert bench.last("reply").status == "accepted"
    assert delivered_kw[due - 4 : due + 1].mean() / delta_kw > 0.9, "too late"
    assert minutes(delivered_kw, from_min + 2, until_min) == pytest.approx(delta_kw, rel=0.05)
    assert minutes(delivered_kw, from_min + 2, until_min).mean() == pytest.approx(delta_kw, rel=0.01)
    assert not any(recording.violations.values())


@pytest.mark.parametrize(("service", "direction"), OFFERS)
def test_exactly_what_was_offered_is_delivered(portfolio_file, service, direction):
    bench = Bench(portfolio_file(duration_min=15))
    interval = bench.last("offer").intervals[0]
    delta_kw = direction.value * offered_kw(interval, service, direction)
    assert abs(delta_kw) > 25
    bench.operator.activate("a", service, from_iso(interval.start), 900, delta_kw=delta_kw)
    bench.run(900)
    assert_delivered(bench, delta_kw, service, 0, 15)
    assert bench.last("status").baseline_kw == pytest.approx(interval.baseline_kw, abs=0.01)


@pytest.mark.parametrize("service", ["fcr", "afrr"])
def test_an_offered_capacity_follows_its_signal_to_both_ends(portfolio_file, service):
    bench = Bench(portfolio_file(duration_min=14))
    interval, topics = bench.last("offer").intervals[0], bench.operator.topics
    capacity_kw = min(interval.increase_kw[service], interval.decrease_kw[service])
    bench.operator.activate("a", service, START_S, 900, capacity_kw=capacity_kw)
    for sample, sign in enumerate([1] * 84 + [-1] * 84):
        now = to_iso(bench.clock.now_s())
        bench.operator.outbox.append(Publish(topics.frequency, Frequency(now, 50 + 0.25 * sign + sample % 2 / 1000)))
        bench.operator.outbox.append(Publish(topics.setpoint, Setpoint(now, "a", -sign)))
        bench.run(5)
    assert_delivered(bench, capacity_kw, service, 0, 7)
    assert_delivered(bench, -capacity_kw, service, 7, 14)


@pytest.mark.long
@pytest.mark.parametrize("direction", Direction)
@pytest.mark.parametrize("service", ["fcr", "mfrr"])
@pytest.mark.parametrize(
    "keys",
    [{"seed": 2}, {"seed": 3, "start": NIGHT}, {"seed": 4, "start": AFTERNOON}],
    ids=["morning", "night", "afternoon"],
)
def test_the_whole_hour_of_an_offer_can_be_called(portfolio_file, service, direction, keys):
    bench = Bench(portfolio_file(duration_min=60, **keys))
    intervals = bench.last("offer").intervals
    delta_kw = direction.value * min(offered_kw(interval, service, direction) for interval in intervals)
    bench.operator.activate("a", service, from_iso(intervals[0].start), 3600, delta_kw=delta_kw)
    bench.run(3600)
    assert_delivered(bench, delta_kw, service, 0, 60)


def test_ten_megawatts_are_cut_down_to_what_can_be_held(portfolio_file):
    bench = Bench(portfolio_file(duration_min=30))
    bench.operator.activate("huge", "mfrr", START_S, 1800, delta_kw=-10_000)
    recording = bench.run(1800)
    reply = bench.last("reply")
    assert reply.status == "partial"
    assert -200 < reply.accepted_kw < -122.78
    assert f"decrease by only {-reply.accepted_kw:g} kW" in reply.reason
    assert minutes(recording.power_kw - recording.baseline_kw, 2, 30) == pytest.approx(reply.accepted_kw, rel=0.02)
    assert not any(recording.violations.values())


def test_what_is_sold_leaves_the_offer(portfolio_file):
    bench = Bench(portfolio_file(duration_min=5))
    before = bench.last("offer").intervals[0]
    bench.operator.activate("a", "mfrr", START_S, 1800, delta_kw=-100)
    bench.run(5)
    after = bench.last("offer").intervals[0]
    assert after.decrease_kw["mfrr"] == pytest.approx(before.decrease_kw["mfrr"] - 95, abs=2)
    assert after.increase_kw["mfrr"] == pytest.approx(before.increase_kw["mfrr"], abs=2)


def test_fleets_offer_only_what_they_are_fit_for(portfolio_file):
    chargers = Bench(portfolio_file(aggregators=[CHARGERS])).last("offer").intervals[0]
    assert (chargers.decrease_kw["fcr"], chargers.decrease_kw["afrr"] > 56) == (0, True)
    pumps = Bench(portfolio_file(aggregators=[PUMPS])).last("offer").intervals[0]
    assert set(pumps.increase_kw.values()) == {0}


@pytest.mark.parametrize("pumps", [{"pressure_choice": False}, {"count": 100}, {"demand_lpm": 2}], ids=str)
def test_weaker_fleets_of_pumps_promise_no_more_than_they_deliver(portfolio_file, pumps):
    bench = Bench(portfolio_file(aggregators=[PUMPS | pumps], duration_min=60))
    bench.operator.activate("a", "rr", START_S, 3600, delta_kw=-999)
    recording = bench.run(3600)
    delivered_kw = minutes(recording.power_kw - recording.baseline_kw, 15, 60).mean()
    assert delivered_kw == pytest.approx(bench.last("reply").accepted_kw, rel=0.1)
