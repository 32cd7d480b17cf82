import numpy as np
import pytest

from bspcore.leases import LeaseHolder
from coordinator import members
from coordinator.archive import Archive
from flexbsp.portfolio import Portfolio
from flexbsp.sim.faults.schedule import Fault, FaultType
from flexbsp.sim.faults.trial import Trial, run_trial
from flexbsp.sim.scoring import block_means
from loads.fridges import FridgeFleet
from sea.beliefs.beliefs import Beliefs
from sea.beliefs.checks import CommandChecks
from sea.sensor_checks import FreezeWatch
from tests.support.portfolios import CHARGERS, CONFIGS, FRIDGES, PUMPS, simulate, step
from tests.support.processes import flexbsp

HARD_SEEDS = (1, 31, 76, 119, 172, 186, 187, 231, 288, 550, 642, 746, 828, 5220)


@pytest.mark.parametrize("seed", [97, 101, 103, *(pytest.param(seed, marks=pytest.mark.long) for seed in HARD_SEEDS)])
def test_a_seed_keeps_every_invariant(seed):
    outcome = run_trial(Portfolio(CONFIGS / "faults.yaml"), seed)
    assert outcome.breaches == {}
    assert outcome.faults


@pytest.mark.parametrize("size", [1000, -1000, 1e9])
def test_absurd_readings_do_not_reach_the_plugs_baseline(portfolio_file, size):
    devices = [{"name": name, "driver": "shelly", "topic": name, "rated_kw": 3} for name in "abc"]
    portfolio = Portfolio(portfolio_file(aggregators=[{"name": "lab", "kind": "plugs", "devices": devices}]))
    trial = Trial(portfolio, 1, [Fault(FaultType.ABSURD, "lab/loads", 30, 300, size)])
    assert trial.run().breaches == {}
    assert trial.invariants.status.baseline_kw == pytest.approx(9, abs=0.1)


def test_a_seed_replays_exactly_in_another_process(portfolio_file):
    path = portfolio_file(aggregators=[FRIDGES])
    digest, other = (run_trial(Portfolio(path), seed).digest for seed in (3, 4))
    replay = flexbsp("faults", path, "--seed", 3)
    assert (replay.returncode, digest in replay.stdout) == (0, True)
    assert digest != other


@pytest.mark.parametrize(
    ("invariant", "kind", "victim", "sabotage"),
    [
        (
            "no command obeyed after its lease",
            FaultType.DEAF,
            "fridges/loads",
            (LeaseHolder, "live", lambda self, _: self._lease),
        ),
        ("no accepted activation forgotten", FaultType.RESTART, "coordinator", (Archive, "restore", lambda *_: None)),
        ("no offer built on stale data", FaultType.MUTE, "fridges", (members, "is_recent", lambda *_: True)),
        ("no offer built on stale data", FaultType.FREEZE, "fridges/loads", (FreezeWatch, "observe", lambda *_: None)),
        (
            "no more settled than delivered",
            FaultType.FREEZE,
            "fridges/loads",
            (FreezeWatch, "observe", lambda *_: None),
        ),
        ("no comfort limit broken", FaultType.DEAF, "fridges", (FridgeFleet, "violations", 1)),
        ("no part crashes", FaultType.DEAF, "fridges", (Archive, "keep", lambda *_: 1 / 0)),
    ],
)
def test_each_check_fails_once_its_guard_is_taken_away(portfolio_file, monkeypatch, invariant, kind, victim, sabotage):
    def breaches():
        fault = Fault(kind, victim, 30, 40 if kind is FaultType.RESTART else 200, 0)
        return Trial(Portfolio(portfolio_file(aggregators=[FRIDGES])), 5, [fault]).run().breaches

    assert breaches() == {}
    monkeypatch.setattr(*sabotage)
    if kind is FaultType.FREEZE:  # Frozen settings look deaf, which would empty the offer too.
        monkeypatch.setattr(CommandChecks, "compare", lambda *_: None)
    assert invariant in breaches()


@pytest.mark.parametrize(
    ("fleet", "victim"),
    [
        (CHARGERS, "chargers/loads"),
        (PUMPS | {"field": {"report_s": 60, "command_delay_s": [15, 30]}}, "pumps/loads"),
    ],
)
def test_readings_that_changed_each_second_are_soon_found_frozen_however_slow_the_fleet(portfolio_file, fleet, victim):
    trial = Trial(Portfolio(portfolio_file(aggregators=[fleet])), 5, [Fault(FaultType.FREEZE, victim, 120, 300, 0)])
    found_s = []
    check = trial.invariants.sent

    def note(sender, topic, payload, now_s):
        if topic.name.endswith("/report") and "frozen" in topic.decode(payload).problem:
            found_s.append(now_s)
        check(sender, topic, payload, now_s)

    trial.invariants.sent = note
    assert trial.run().breaches == {}
    assert len(found_s) == pytest.approx(180 - 20, abs=2)


def test_the_check_on_swings_fails_once_control_goes_by_old_readings(portfolio_file, monkeypatch):
    def breaches():
        heaters = {"name": "heating", "kind": "heaters", "field": "cloud"}
        return Trial(Portfolio(portfolio_file(aggregators=[heaters])), 5, []).run().breaches

    assert breaches() == {}
    monkeypatch.setattr(Beliefs, "is_prompt", True)
    monkeypatch.setattr(Beliefs, "is_on_its_way", property(lambda self: np.zeros(self.count, bool)))
    assert "nothing oscillates" in breaches()


@pytest.mark.parametrize("seed", [1, *(pytest.param(seed, marks=pytest.mark.long) for seed in range(2, 11))])
def test_with_loss_and_jitter_100_kw_are_delivered_within_2_percent_in_each_quarter_hour(portfolio_file, seed):
    network, end_min = {"latency_s": 0.2, "jitter_s": 2, "loss": 0.05}, 30 if seed == 1 else 60
    path = portfolio_file(duration_min=end_min, seed=seed, network=network, activations=[step(-100, 0, end_min)])
    recording = simulate(path)
    delivered_kw = block_means(recording.power_kw - recording.baseline_kw, 900)
    print(delivered_kw)
    assert delivered_kw == pytest.approx(-100, rel=0.02)
