"""The three cases of the coordination paper, as shipped in configs/."""

import functools
import re
import tempfile
from pathlib import Path

import numpy as np
import pytest

from flexbsp.sim.scoring import summarise
from tests.support.portfolios import CONFIGS, minutes, simulate

CASES = {"1a": (40, 20), "1b": (57, 24), "2": (122.78, 360)}
SEEDS = [1, *(pytest.param(seed, marks=pytest.mark.long) for seed in (2, 3, 4, 5))]

pytestmark = pytest.mark.xdist_group("paper")


@functools.cache
def run(case, seed, change=None):
    text = (CONFIGS / f"case-{case}.yaml").read_text().replace("seed: 1", f"seed: {seed}")
    if change:
        text = text[: text.index("activations:")]
    if change == "no control":
        text = re.sub(r"(kind: \w+)", r"\1, control: false", text)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "case.yaml")
        path.write_text(text)
        return simulate(path)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("case", CASES)
def test_is_delivered_in_time_accurately_and_without_a_rebound(case, seed):
    request_kw, within_s = CASES[case]
    recording = run(case, seed)
    summary = summarise(recording)
    (score,) = summary["activations"]
    print(score)
    assert (score["status"], score["accepted_kw"]) == ("accepted", -request_kw)
    assert score["activation_time_s"] <= within_s
    assert abs(score["mean_error_kw"]) <= 0.06
    assert score["std_error_kw"] <= 0.1
    assert summary["violations"] == {"fridges": 0, "chargers": 0, "pumps": 0}
    assert minutes(recording.power_kw - recording.baseline_kw, 90, 120).max() <= 0.15 * request_kw


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("case", CASES)
def test_the_same_day_without_the_activation_draws_that_much_more(case, seed):
    activated, idle = run(case, seed), run("2", seed, "no activation")
    shed_kw = minutes(idle.power_kw - activated.power_kw, 30, 90).mean()
    print(f"shed {shed_kw:.3f} kW")
    assert shed_kw == pytest.approx(CASES[case][0], rel=0.03)
    assert np.abs(activated.baseline_kw - idle.baseline_kw).max() < 0.05, "the baseline absorbed the activation"


@pytest.mark.parametrize("seed", SEEDS)
def test_baselines_are_what_the_fleets_draw_with_no_control_at_all(seed):
    activated, alone = run("2", seed), run("2", seed, "no control")
    assert alone.powers_kw["pumps"].std() > 8, "pumps left alone wander"
    for name in ("fridges", "pumps"):
        print(name, activated.baselines_kw[name].mean() / alone.powers_kw[name].mean())
        assert activated.baselines_kw[name].mean() == pytest.approx(alone.powers_kw[name].mean(), rel=0.03)


def test_a_baseline_changes_only_between_intervals():
    assert np.ptp(run("2", 1).baseline_kw.reshape(-1, 900), axis=1).max() == 0


def test_the_fridges_answer_first_and_then_hand_over():
    recording = run("1a", 1)
    shed_kw = recording.baselines_kw["fridges"] - recording.powers_kw["fridges"]
    assert shed_kw[1802:1807].mean() > 30
    assert abs(minutes(shed_kw, 40, 85).mean()) < 5


@pytest.mark.parametrize("seed", SEEDS)
def test_the_chargers_draw_about_89_kw_in_mid_morning(seed):
    assert minutes(run("2", seed).baselines_kw["chargers"], 30, 90).mean() == pytest.approx(89, rel=0.07)
