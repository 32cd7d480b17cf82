"""The estimator against links whose truth is known."""

import numpy as np
import pytest

from loads.field.conditions import read_field
from loads.field.link import FieldLink
from loads.field.traits import DeviceTraits
from sea.beliefs.beliefs import Beliefs
from sea.beliefs.delays import Delays
from sea.beliefs.setting import SettingColumn

COUNT = 2000


def probed(seconds, **keys):
    """Return the beliefs of a controller that does nothing but probe."""
    link = FieldLink(read_field(keys), DeviceTraits({"x": 0}), COUNT, np.random.default_rng(3))
    beliefs, sent = Beliefs(COUNT, SettingColumn("x", 0)), None
    for second in range(seconds):
        in_force = link.pass_down(None if sent is None else {"x": sent}) or {"x": np.zeros(COUNT, np.int8)}
        columns, age_s = link.pass_up({"x": in_force["x"], "power_kw": np.ones(COUNT)})
        beliefs.advance(second, age_s)
        beliefs.observe(sent, columns["x"].copy())
        setting = np.zeros(COUNT, np.int8)
        setting[beliefs.to_probe(np.ones(COUNT, bool))] = 1
        sent = beliefs.command(setting)
        link.advance(1)
    return beliefs


@pytest.mark.parametrize(
    ("report_s", "delay_s", "deaf", "offline"),
    [
        (1, [0, 0], 0, 0),
        (1, [50, 60], 0.5, 0),
        (10, [2, 10], 0.1, 0.02),
        (60, [5, 30], 0.5, 0.3),
        (300, [0, 60], 0.2, 0),
    ],
)
def test_period_delay_and_obedience_are_learned_from_the_traffic(report_s, delay_s, deaf, offline):
    beliefs = probed(1800, report_s=report_s, command_delay_s=delay_s, deaf=deaf, offline=offline)
    assert beliefs.link.report_s == pytest.approx(report_s, rel=0.05)
    assert beliefs.link.delay_s == pytest.approx(delay_s[1], rel=0.25)
    assert beliefs.delays.mean_s == pytest.approx(np.mean(delay_s), rel=0.25)
    assert beliefs.link.steerable == pytest.approx((1 - deaf) * (1 - offline), abs=0.07)
    assert beliefs.is_prompt == (report_s == 1 and not delay_s[1])


def test_nothing_is_said_of_obedience_until_it_has_been_seen():
    assert probed(30, command_delay_s=[50, 60]).link.steerable is None


def test_delays_are_found_from_intervals_that_only_bracket_them():
    rng, delays = np.random.default_rng(1), Delays()
    true_s, first_reading_s = rng.uniform(5, 30, 1000), rng.uniform(0, 60, 1000)
    was_missing = first_reading_s < true_s
    delays.note(np.where(was_missing, first_reading_s, -1), first_reading_s + 60 * was_missing)
    delays.learn()
    assert (delays.mean_s, delays.longest_s) == pytest.approx((17.5, 30), rel=0.12)


def test_a_command_counts_as_obeyed_after_the_mean_delay_and_a_deaf_devices_never():
    beliefs = probed(600, report_s=60, command_delay_s=[20, 20], deaf=0.1)
    beliefs.command(np.full(COUNT, 2, np.int8))
    assert [(beliefs.in_force(ahead_s) == 2).any() for ahead_s in (10, 30)] == [False, True]
    assert beliefs.is_deaf.sum() > 20
    assert not (beliefs.in_force(30) == 2)[beliefs.is_deaf].any()
