from types import SimpleNamespace

import numpy as np
import pytest

from bspcore.services import Direction
from coordinator import planning
from coordinator.capacity import CapacityTable
from tests.support.members import following, member, step

CAPACITY = CapacityTable([member("fast", 5, 100), member("slow", 120, 100)], 0)


def carried_kw(plan, commitment, time_s, direction=Direction.DECREASE):
    return [commitment.size_kw * plan[commitment.id, direction].at(name, time_s) for name in ("fast", "slow")]


def test_a_fast_step_starts_on_the_fast_aggregator_and_is_handed_over():
    fcr = step("fcr", -40)
    plan = planning.optimal_plan([fcr], CAPACITY)
    assert carried_kw(plan, fcr, 10) == pytest.approx([40, 0])
    assert carried_kw(plan, fcr, 300) == pytest.approx([0, 40])


def test_a_large_request_leaves_everybody_the_same_margin():
    mfrr = step("mfrr", -160)
    assert carried_kw(planning.optimal_plan([mfrr], CAPACITY), mfrr, 0) == pytest.approx([80, 80])


def test_following_the_frequency_stays_with_the_fast_aggregator_in_both_directions():
    fcr = following("fcr", 40)
    plan = planning.optimal_plan([fcr], CAPACITY)
    for direction in Direction:
        assert carried_kw(plan, fcr, 800, direction) == pytest.approx([40, 0])


def test_stored_energy_is_not_overdrawn():
    capacity = CapacityTable([member("fast", 5, 10), member("slow", 120, 0, stored_kwh=5)], 0)
    mfrr = step("mfrr", -100)
    assert carried_kw(planning.optimal_plan([mfrr], capacity), mfrr, 0) == pytest.approx([10, 20])


def test_a_wrong_answer_called_optimal_is_not_used(monkeypatch):
    monkeypatch.setattr(
        planning, "linprog", lambda cost, **_: SimpleNamespace(success=True, x=np.full(len(cost), 500.0))
    )
    mfrr = step("mfrr", -40)
    assert planning.optimal_plan([mfrr], CAPACITY) is None
    assert carried_kw(planning.proportional_plan([mfrr], CAPACITY), mfrr, 0) == pytest.approx([20, 20])
