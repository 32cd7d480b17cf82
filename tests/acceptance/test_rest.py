"""A steady site with no commitment sends less, but is as well metered, quick and watchful as when awake."""

import numpy as np
import pytest
from msgspec.structs import replace

from bspcore.times import from_iso
from flexbsp.portfolio import Portfolio
from flexbsp.sim.faults.invariants import Invariants
from flexbsp.sim.faults.random_operator import RandomOperator
from flexbsp.sim.faults.trial import run_trial
from tests.support.portfolios import CHARGERS, FRIDGES, START_S, Bench


class Site(Bench):
    """A bench that notes the chargers' messages, and passes each through `spoil`, which loses it by returning None."""

    def __init__(self, path):
        super().__init__(path)
        self.sent = []
        self.spoil = lambda name, message: message
        bus, publish = self.simulation.bus, self.simulation.bus.publish

        def watch(topic, payload):
            if "/chargers/" not in topic.name:
                publish(topic, payload)
                return
            name, message = topic.name.rpartition("/")[2], topic.decode(payload)
            self.sent.append((name, message))
            if message := self.spoil(name, message):
                publish(topic, topic.encode(message))

        bus.publish = watch

    def count(self, name, duration_s):
        """Run on, and return how many messages went on this topic."""
        self.sent.clear()
        self.run(duration_s)
        return sum(each == name for each, _ in self.sent)

    def problems_in(self, duration_s):
        self.run(duration_s)
        return [status.problems for status in self.operator.heard["status"][-duration_s:]]


def never_steady(name, message):
    """An aggregator of an earlier release does not say that it is."""
    return replace(message, is_steady=False) if name == "report" else message


@pytest.fixture
def resting(portfolio_file):
    site = Site(portfolio_file(aggregators=[CHARGERS]))
    site.run(125)
    assert site.count("readings", 20) == 4
    return site


def test_every_second_is_still_told_and_metered_at_its_true_power(resting):
    assert resting.count("readings", 3600) < 3600 / 4
    true_kw = resting.run(0).power_kw[-3600:]
    assert np.count_nonzero(np.diff(true_kw)) > 10
    statuses = resting.operator.heard["status"][-3600:]
    until_s = round(resting.clock.now_s())
    assert [from_iso(status.time) for status in statuses] == list(range(until_s - 3600, until_s))
    assert [status.power_kw for status in statuses] == pytest.approx(true_kw, abs=1e-3)
    seconds = resting.simulation.assembly.coordinator.ledger.seconds(until_s - 3600, until_s, 1)
    assert [second.power_kw for second in seconds] == pytest.approx(true_kw, abs=1e-3)


def test_a_site_stays_awake_for_a_fleet_that_is_steered_each_second_or_an_older_aggregator(portfolio_file, resting):
    mixed = Site(portfolio_file(aggregators=[CHARGERS, FRIDGES | {"count": 10}]))
    assert mixed.count("readings", 200) == 200
    resting.spoil = never_steady
    resting.run(5)
    assert resting.count("readings", 20) == 20


@pytest.mark.parametrize("into_rest_s", [0, 2, 4])
def test_an_activation_is_delivered_as_soon_as_by_a_site_that_is_awake(portfolio_file, resting, into_rest_s):
    awake = Site(portfolio_file(aggregators=[CHARGERS]))
    awake.spoil = never_steady
    awake.run(resting.clock.now_s() - START_S)
    reached_s = []
    for site in (awake, resting):
        site.run(into_rest_s)
        site.operator.activate("a", "mfrr", site.clock.now_s(), 600, delta_kw=-20)
        reached_s.append(np.flatnonzero(site.delivered_kw(10) < -19)[0])
        assert site.count("readings", 60) == 60
    assert reached_s[1] == reached_s[0] <= 2


@pytest.mark.parametrize("topic", ["readings", "report", "outlook", "dispatch", "command"])
def test_a_lost_message_costs_no_lease_and_raises_no_problem(resting, topic):
    losses = [topic]
    resting.spoil = lambda name, message: losses.clear() if name in losses else message
    resting.sent.clear()
    assert not any(resting.problems_in(30))
    assert not losses
    assert all(message.command_id for name, message in resting.sent if name == "readings")
    assert not any(message.is_release for name, message in resting.sent if name == "command")


def test_a_problem_is_told_at_once_and_a_dead_gateway_within_ten_seconds(resting):
    resting.run(2)
    resting.shell("chargers/loads").part.problems = lambda now_s: ["the fuse is not safe"]
    assert resting.problems_in(1) == [["chargers: the fuse is not safe"]]
    resting.kill("chargers/loads")
    assert resting.problems_in(10)[-1] == ["chargers is silent"]


def test_readings_that_freeze_wake_the_site_and_are_found(resting):
    *_, frozen = (message.columns for name, message in resting.sent if name == "readings")
    resting.spoil = lambda name, message: replace(message, columns=frozen) if name == "readings" else message
    resting.run(5)
    assert resting.count("readings", 10) == 10
    assert resting.problems_in(15)[-1] == ["chargers has frozen readings"]


@pytest.mark.parametrize("seed", [2, 25, *(pytest.param(seed, marks=pytest.mark.long) for seed in range(30, 120))])
def test_faults_that_strike_a_site_at_rest_break_no_invariant(portfolio_file, monkeypatch, seed):
    sites = [CHARGERS | {"name": name, "field": "ideal", "site_limit_kw": 150} for name in ("east", "west")]
    path = portfolio_file(aggregators=sites[: 1 + seed % 2], coordinator={"rest_min": 0, "ramp_down_s": 10})
    left_out = []
    sent, tick = Invariants.sent, RandomOperator.tick

    def count_left_out(self, sender, topic, payload, sender_s):
        if topic.name.endswith("/readings"):
            left_out.append(topic.decode(payload).left_out)
        sent(self, sender, topic, payload, sender_s)

    def tick_after_a_rest(self, now_s):
        """The operator would otherwise call on the very first offer."""
        return tick(self, now_s) if len(left_out) > 100 else ()

    monkeypatch.setattr(Invariants, "sent", count_left_out)
    monkeypatch.setattr(RandomOperator, "tick", tick_after_a_rest)
    outcome = run_trial(Portfolio(path), seed)
    assert outcome.breaches == {}
    assert sum(left_out) > 0
