"""The planning loop's optimisation: which aggregator carries how much of each activation, and when.

For each direction, a linear programme minimises first the power left undelivered, then the highest use of any
aggregator's room above a comfortable level, and then the use of fast aggregators, which so stay free.
"""

import bisect
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from bspcore.arrays import Bools, Floats, Ints
from bspcore.services import Direction
from bspcore.times import HOUR_S
from coordinator.commitment import Commitment, draining_h
from coordinator.supply import Supply

TIME_LIMIT_S = 5.0
HORIZON_S = 3 * HOUR_S
_COMFORTABLE_USE = 0.6
_SHORTFALL_COST = 1000.0
_CROWDING_COST = 20.0
_BURST_COST = 1.0
_LOCAL_REWARD = 2.0
"""Frequency response that needs no network is worth more than the stored energy that it takes."""
_TOLERANCE_KW = 1e-4


@dataclass(frozen=True)
class Shares:
    """Of one activation in one direction, for each aggregator and step. They sum to 1 unless room is short."""

    edges_s: list[float]
    by_name: dict[str, list[float]]

    def at(self, name: str, time_s: float) -> float:
        """The first and last shares hold before and after the activation."""
        shares = self.by_name.get(name)
        if not shares:
            return 0.0
        return shares[min(max(bisect.bisect(self.edges_s, time_s) - 1, 0), len(shares) - 1)]


Plan = dict[tuple[str, Direction], Shares]


@dataclass(frozen=True)
class _Case:
    """Axes are activation, aggregator and step, in that order."""

    steps_h: Floats
    need_kw: Floats
    eligible: Bools
    sustained_kw: Floats
    burst_kw: Floats
    stored_kwh: Floats
    preference: Floats
    """What using each aggregator for each activation costs."""
    draining_h: Floats
    """Like `steps_h`, but the frequency is not taken to stay at its extreme for hours."""


def optimal_plan(commitments: Sequence[Commitment], supply: Supply) -> Plan | None:
    """Return None if the solver has no valid answer."""
    plan: Plan = {}
    for direction, planned, edges_s, case in _cases(commitments, supply):
        carried_kw = _solve(case)
        if carried_kw is None or not _is_feasible(carried_kw, case):
            return None
        plan |= _shares(direction, planned, edges_s, carried_kw, supply)
    return plan


def proportional_plan(commitments: Sequence[Commitment], supply: Supply) -> Plan:
    """The fallback: each eligible aggregator carries in proportion to its room."""
    plan: Plan = {}
    for direction, planned, edges_s, case in _cases(commitments, supply):
        room_kw = case.eligible * case.sustained_kw
        carried_kw = case.need_kw[:, None] * room_kw / np.maximum(room_kw.sum(axis=1, keepdims=True), 1e-9)
        plan |= _shares(direction, planned, edges_s, carried_kw, supply)
    return plan


def _cases(
    commitments: Sequence[Commitment], supply: Supply
) -> Iterator[tuple[Direction, list[Commitment], Floats, _Case]]:
    now_s = supply.now_s
    for direction in Direction:
        planned = [
            c for c in commitments if direction in c.directions and c.start_s < now_s + HORIZON_S and c.end_s > now_s
        ]
        if not planned or not supply.names:
            continue
        edges_s = supply.edges_s(now_s, min(max(c.end_s for c in planned), now_s + HORIZON_S), planned)
        times_s = edges_s[:-1]
        speed = np.sqrt(supply.response_s.min() / supply.response_s)
        case = _Case(
            np.diff(edges_s) / HOUR_S,
            np.array([c.need_kw(times_s) for c in planned]),
            np.array([supply.eligible(c, times_s) for c in planned]),
            supply.sustained_kw(direction, times_s),
            supply.burst_kw[direction],
            supply.stored_kwh[direction],
            np.array([speed - _LOCAL_REWARD * (supply.follows_frequency & c.follows_frequency) for c in planned]),
            draining_h(planned, edges_s),
        )
        yield direction, planned, edges_s, case


def _solve(case: _Case) -> Floats | None:
    """Variables, in order: carried power, burst power, shortfall, and the highest use of anybody's room."""
    activations, aggregators, steps = case.eligible.shape
    activation, aggregator, step = (case.eligible & (case.need_kw[:, None] > 0)).nonzero()
    carried, cells, needs = len(step), aggregators * steps, activations * steps

    def sums(row: Ints, rows: int) -> sparse.csr_array:
        return sparse.csr_array((np.ones(carried), (row, np.arange(carried))), shape=(rows, carried))

    def rows(*blocks: Any, height: int) -> Any:
        widths = (carried, cells, needs, 1)
        return sparse.hstack(
            [sparse.csr_array((height, w) if b is None else b) for b, w in zip(blocks, widths, strict=True)]
        )

    each_cell = sparse.eye_array(cells)
    energy_of_each = sparse.kron(sparse.eye_array(aggregators), case.draining_h[None])
    meets_the_need = rows(sums(activation * steps + step, needs), None, sparse.eye_array(needs), None, height=needs)
    stays_within_room = sparse.vstack(
        [
            rows(
                sums(aggregator * steps + step, cells),
                -each_cell,
                None,
                -case.sustained_kw.reshape(-1, 1),
                height=cells,
            ),
            rows(None, each_cell, None, -case.burst_kw.repeat(steps)[:, None], height=cells),
            rows(None, energy_of_each, None, -case.stored_kwh[:, None], height=aggregators),
        ]
    )
    cost = np.concatenate(
        [
            case.preference[activation, aggregator] * case.steps_h[step],
            _BURST_COST * np.tile(case.steps_h, aggregators),
            _SHORTFALL_COST * np.tile(case.steps_h, activations),
            [_CROWDING_COST * (case.need_kw @ case.steps_h).sum()],
        ]
    )
    result = linprog(
        cost,
        A_ub=stays_within_room,
        b_ub=np.zeros(2 * cells + aggregators),
        A_eq=meets_the_need,
        b_eq=case.need_kw.ravel(),
        bounds=[(0, None)] * (len(cost) - 1) + [(_COMFORTABLE_USE, 1)],
        options={"time_limit": TIME_LIMIT_S},
    )
    if not result.success or result.x is None:
        return None
    carried_kw = np.zeros(case.eligible.shape)
    carried_kw[activation, aggregator, step] = result.x[:carried]
    return carried_kw


def _is_feasible(carried_kw: Floats, case: _Case) -> bool:
    burst_kw = (carried_kw.sum(axis=0) - case.sustained_kw).clip(0)
    return bool(
        (carried_kw >= -_TOLERANCE_KW).all()
        and (carried_kw.sum(axis=1) <= case.need_kw + _TOLERANCE_KW).all()
        and (burst_kw <= case.burst_kw[:, None] + _TOLERANCE_KW).all()
        and (burst_kw @ case.draining_h <= case.stored_kwh + _TOLERANCE_KW).all()
    )


def _shares(
    direction: Direction, planned: list[Commitment], edges_s: Floats, carried_kw: Floats, supply: Supply
) -> Plan:
    plan: Plan = {}
    for commitment, its_kw in zip(planned, carried_kw, strict=True):
        own_steps = commitment.need_kw(edges_s[:-1]).nonzero()[0]
        shares = (its_kw[:, own_steps] / commitment.size_kw).tolist()
        plan[commitment.id, direction] = Shares(
            edges_s[own_steps].tolist(), dict(zip(supply.names, shares, strict=True))
        )
    return plan
