"""A hand-over from a prompt fleet to one whose commands take time, with both played by arithmetic."""

import numpy as np
import pytest
from msgspec.structs import replace

from bspcore.messages import LinkQuality
from coordinator.arrival import Arrivals
from coordinator.dispatcher import Dispatcher
from coordinator.members import Members
from coordinator.open_commitments import OpenCommitments
from coordinator.settings import CoordinatorSettings
from tests.support.members import member

DELAY_S = 60


def with_report(aggregator, **changes):
    return replace(aggregator, report=replace(aggregator.report, **changes))


def behind_a_link(name, believed_kw, delay_s=DELAY_S):
    aggregator = member(name, 5 + delay_s, 50)
    outlook = replace(aggregator.outlook, link=LinkQuality(delay_s=delay_s))
    return with_report(replace(aggregator, outlook=outlook), believed_kw=believed_kw)


def test_a_prompt_fleet_gives_way_only_as_the_commands_of_a_slow_one_arrive():
    members = Members(["prompt", "slow"])
    prompt = member("prompt", 5, 50)
    for name in members.names:
        members.take_outlook(name, prompt.outlook, 0)
    settings = CoordinatorSettings()
    dispatcher = Dispatcher(settings, members, OpenCommitments(settings))

    prompt_kw = 100.0
    told_kw = [100.0] * DELAY_S
    errors_kw = []
    for second in range(200):
        told_kw.append(100.0 if second < 10 else 130.0)
        slow = with_report(behind_a_link("slow", told_kw[-1]), time_s=second)
        dispatcher.step([with_report(prompt, time_s=second, power_kw=prompt_kw), slow], second + 0.5, is_tick=True)
        prompt_kw = dispatcher.asked_kw["prompt"]
        slow_kw = np.mean(told_kw[-DELAY_S:])  # Its commands arrive evenly over the delay.
        errors_kw.append(prompt_kw + slow_kw - 200)

    assert np.abs(errors_kw).max() < 6, "of the 30 kW that are handed over"
    assert prompt_kw == pytest.approx(70, abs=0.5)


def arrived_kw(*seconds):
    """Return the power that the last aggregator counts with, after each list has been heard for a second."""
    arrivals = Arrivals()
    for heard in seconds:
        arrivals.observe(heard)
    return arrivals.as_arrived(seconds[-1][-1]).report.best_kw


@pytest.mark.parametrize(("fastest_delay_s", "expected_kw"), [(0, 101), (40, 103), (60, 130)])
def test_only_the_delay_beyond_that_of_the_fastest_fleet_counts(fastest_delay_s, expected_kw):
    fastest = behind_a_link("fastest", 100, fastest_delay_s)
    before, after = behind_a_link("slow", 100), behind_a_link("slow", 130)
    assert arrived_kw([fastest, before], [fastest, after]) == pytest.approx(expected_kw)


def test_frequency_response_counts_at_once():
    prompt, before = member("prompt", 5, 50), behind_a_link("slow", 100)
    after = with_report(before, believed_kw=130, response_kw=30)
    assert arrived_kw([prompt, before], [prompt, after]) == 130


def test_a_fleet_that_comes_back_starts_from_what_it_then_believes():
    prompt = member("prompt", 5, 50)
    assert arrived_kw([prompt, behind_a_link("slow", 100)], [prompt], [prompt, behind_a_link("slow", 130)]) == 130
