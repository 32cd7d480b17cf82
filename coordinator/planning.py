"""The planning loop: which aggregator carries how much of each commitment, and when.

A plan is made every 15 min, when a commitment is accepted or cancelled, and when an aggregator comes, goes or revises
its outlook. It looks up to 3 h ahead. Each direction has a linear programme of its own, since opposite commitments are
not netted.

    Indices     c commitment, i aggregator that is heard, t time step (uneven: see `CapacityTable.edges_s`)

    Data        need[c, t]       kW   the commitment's whole size while it runs, even if it follows a signal
                sustained[i, t]  kW   headroom that can be kept up
                burst[i]         kW   headroom on top of that, until stored[i] (kWh) is spent
                h[t]             h    the step's length
                draining[t]      h    the part of it in which stores are drawn on (see `commitment.draining_h`)
                cost[c, i]            sqrt(shortest response time of all / response time of i), which is 1 for the
                                      fastest; less 2 if c follows the frequency and i can do that by itself

    Variables   x[c, i, t] >= 0  kW   power that i carries for c; it exists only while c runs and i is fast enough
                b[i, t] >= 0     kW   power that i takes from its store
                s[c, t] >= 0     kW   shortfall
                0.6 <= u <= 1         utilisation: the largest share in use of any headroom or store, at any time

    Minimise    1000 sum(h s) + 20 u sum(h need) + sum(cost h x) + 1 sum(h b)          each term a weight times kWh

    Subject to  sum over i of x[c, i, t] + s[c, t]  =  need[c, t]
                sum over c of x[c, i, t] - b[i, t]  <= u sustained[i, t]
                b[i, t]                             <= u burst[i]
                sum over t of draining[t] b[i, t]   <= u stored[i]

The weights trade three aims, the heaviest first. A kWh that is not delivered costs most. Next comes the margin: there
is one u for all aggregators and all times, and up to 0.6 it costs nothing. Last, the stores and the fast aggregators
are spared, and so stay free for the trim and for new requests. A request that has to begin on fast aggregators is
therefore handed over to slower ones as they become eligible.

The margin is priced over the whole horizon, so the plan may leave a brief shortfall, of under about 1/50 of a
request's time, rather than raise u for all of it. That is not lost: the trim gives whatever the plan leaves over to
the fastest aggregators. The shortfall also keeps the programme feasible when headroom has been lost. Unlike admission,
planning counts every store, reservoir or not, and ignores drift. The plan is x / size, a share that the dispatcher
applies to whatever the commitment calls for.

This takes the place of problem (9) in Diaz-Londono et al. (2022), which sets one power for each aggregator for the next
interval, within the bounds (9b). Its objective (9a) has no norm, and as printed would drive every load to zero, so we
minimise the shortfall instead. The horizon, the stores, the eligibility, the other three terms of the objective and
planning as soon as a request arrives are our additions.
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
from coordinator.capacity import CapacityTable
from coordinator.commitment import TINY, Commitment, draining_h

TIME_LIMIT_S = 5.0
HORIZON_S = 3 * HOUR_S
_FREE_UTILISATION = 0.6
_SHORTFALL_COST = 1000.0
_UTILISATION_COST = 20.0
_BURST_COST = 1.0
_LOCAL_RESPONSE_REWARD = 2.0
"""Frequency response that needs no network is worth more than the stored energy that it takes."""
_TOLERANCE = 1e-4
"""By how many kW or kWh the solver's answer may break a constraint."""


@dataclass(frozen=True)
class Shares:
    """Each aggregator's share of one commitment in one direction, by time step. They sum to 1 less the shortfall."""

    starts_s: list[float]
    by_name: dict[str, list[float]]

    def at(self, name: str, time_s: float) -> float:
        """Return an aggregator's share at a time. The first and last steps also stand for the time before and after."""
        shares = self.by_name.get(name)
        if not shares:
            return 0.0
        step = bisect.bisect(self.starts_s, time_s) - 1
        return shares[min(max(step, 0), len(shares) - 1)]


Plan = dict[tuple[str, Direction], Shares]
"""By the commitment's id and the direction."""


@dataclass(frozen=True)
class _Problem:
    """The data of one direction's programme. Axes are commitment, aggregator and time step, in that order."""

    direction: Direction
    commitments: list[Commitment]
    names: list[str]
    starts_s: Floats
    steps_h: Floats
    draining_h: Floats
    need_kw: Floats
    eligible: Bools
    sustained_kw: Floats
    burst_kw: Floats
    stored_kwh: Floats
    carrying_cost: Floats


def optimal_plan(commitments: Sequence[Commitment], capacity: CapacityTable) -> Plan | None:
    """Solve the programme for both directions. Return None if the solver fails, or its answer breaks a limit."""
    plan: Plan = {}
    for problem in _problems(commitments, capacity):
        carried_kw = _solve(problem)
        if carried_kw is None or not _is_feasible(carried_kw, problem):
            return None
        plan |= _as_shares(carried_kw, problem)
    return plan


def proportional_plan(commitments: Sequence[Commitment], capacity: CapacityTable) -> Plan:
    """Return the fallback plan, in which the eligible aggregators share each commitment by their sustained headroom."""
    plan: Plan = {}
    for problem in _problems(commitments, capacity):
        headroom_kw = np.where(problem.eligible, problem.sustained_kw, 0.0)
        total_kw = np.maximum(headroom_kw.sum(axis=1, keepdims=True), TINY)
        plan |= _as_shares(problem.need_kw[:, None] * headroom_kw / total_kw, problem)
    return plan


def _problems(commitments: Sequence[Commitment], capacity: CapacityTable) -> Iterator[_Problem]:
    """Yield the data for each direction that has something to plan within the horizon."""
    now_s = capacity.now_s
    horizon_end_s = now_s + HORIZON_S
    for direction in Direction:
        planned = [
            commitment
            for commitment in commitments
            if direction in commitment.directions and commitment.start_s < horizon_end_s and commitment.end_s > now_s
        ]
        if not planned or not capacity.names:
            continue
        last_end_s = max(commitment.end_s for commitment in planned)
        edges_s = capacity.edges_s(now_s, min(last_end_s, horizon_end_s), planned)
        starts_s = edges_s[:-1]
        yield _Problem(
            direction=direction,
            commitments=planned,
            names=capacity.names,
            starts_s=starts_s,
            steps_h=np.diff(edges_s) / HOUR_S,
            draining_h=draining_h(planned, edges_s),
            need_kw=np.array([commitment.need_kw(starts_s) for commitment in planned]),
            eligible=np.array([capacity.eligible(commitment, starts_s) for commitment in planned]),
            sustained_kw=capacity.sustained_kw(direction, starts_s),
            burst_kw=capacity.burst_kw[direction],
            stored_kwh=capacity.stored_kwh[direction],
            carrying_cost=np.array([_carrying_cost(commitment, capacity) for commitment in planned]),
        )


def _carrying_cost(commitment: Commitment, capacity: CapacityTable) -> Floats:
    """Return the objective's weight on a kWh of this commitment, for each aggregator."""
    speed: Floats = np.sqrt(capacity.response_s.min() / capacity.response_s)
    if commitment.follows_frequency:
        return np.where(capacity.follows_frequency, speed - _LOCAL_RESPONSE_REWARD, speed)
    return speed


def _solve(problem: _Problem) -> Floats | None:
    """Return the optimal x, or None. The solver's vector is x, b, s and u of the module's docstring, in that order."""
    commitments, aggregators, steps = problem.eligible.shape
    x_exists = problem.eligible & (problem.need_kw[:, None] > 0)
    commitment_of_x, aggregator_of_x, step_of_x = x_exists.nonzero()
    x_count = len(step_of_x)
    b_count = aggregators * steps
    s_count = commitments * steps

    def sums_of_x(row_of_x: Ints, height: int) -> sparse.csr_array:
        """Return the matrix that adds each x to the row that is given for it."""
        return sparse.csr_array((np.ones(x_count), (row_of_x, np.arange(x_count))), shape=(height, x_count))

    def rows(height: int, *, x: Any = None, b: Any = None, s: Any = None, u: Any = None) -> Any:
        """Return constraints with these coefficients for each kind of variable, and zeros for the other kinds."""
        blocks = ((x, x_count), (b, b_count), (s, s_count), (u, 1))
        return sparse.hstack([sparse.csr_array((height, width) if block is None else block) for block, width in blocks])

    carried_for_commitment = sums_of_x(commitment_of_x * steps + step_of_x, s_count)
    carried_by_aggregator = sums_of_x(aggregator_of_x * steps + step_of_x, b_count)
    each_b = sparse.eye_array(b_count)
    drained_by_aggregator = sparse.kron(sparse.eye_array(aggregators), problem.draining_h[None])

    meets_need = rows(s_count, x=carried_for_commitment, s=sparse.eye_array(s_count))
    within_sustained = rows(b_count, x=carried_by_aggregator, b=-each_b, u=-problem.sustained_kw.reshape(-1, 1))
    within_burst = rows(b_count, b=each_b, u=-problem.burst_kw.repeat(steps)[:, None])
    within_store = rows(aggregators, b=drained_by_aggregator, u=-problem.stored_kwh[:, None])
    within_limits = sparse.vstack([within_sustained, within_burst, within_store])

    needed_kwh = (problem.need_kw @ problem.steps_h).sum()
    cost = np.concatenate(
        [
            problem.carrying_cost[commitment_of_x, aggregator_of_x] * problem.steps_h[step_of_x],
            _BURST_COST * np.tile(problem.steps_h, aggregators),
            _SHORTFALL_COST * np.tile(problem.steps_h, commitments),
            [_UTILISATION_COST * needed_kwh],
        ]
    )
    result = linprog(
        cost,
        A_ub=within_limits,
        b_ub=np.zeros(within_limits.shape[0]),
        A_eq=meets_need,
        b_eq=problem.need_kw.ravel(),
        bounds=[(0, None)] * (x_count + b_count + s_count) + [(_FREE_UTILISATION, 1)],
        options={"time_limit": TIME_LIMIT_S},
    )
    if not result.success or result.x is None:
        return None
    carried_kw = np.zeros(problem.eligible.shape)
    carried_kw[commitment_of_x, aggregator_of_x, step_of_x] = result.x[:x_count]
    return carried_kw


def _is_feasible(carried_kw: Floats, problem: _Problem) -> bool:
    """Check an answer against the needs and the full limits, rather than take the solver's word for it."""
    from_store_kw = (carried_kw.sum(axis=0) - problem.sustained_kw).clip(0)
    return bool(
        (carried_kw >= -_TOLERANCE).all()
        and (carried_kw.sum(axis=1) <= problem.need_kw + _TOLERANCE).all()
        and (from_store_kw <= problem.burst_kw[:, None] + _TOLERANCE).all()
        and (from_store_kw @ problem.draining_h <= problem.stored_kwh + _TOLERANCE).all()
    )


def _as_shares(carried_kw: Floats, problem: _Problem) -> Plan:
    """Turn carried power into shares of each commitment, over the time steps in which that runs."""
    plan: Plan = {}
    for commitment, commitment_kw in zip(problem.commitments, carried_kw, strict=True):
        running_steps = np.flatnonzero(commitment.need_kw(problem.starts_s))
        shares = (commitment_kw[:, running_steps] / commitment.size_kw).tolist()
        by_name = dict(zip(problem.names, shares, strict=True))
        plan[commitment.id, problem.direction] = Shares(problem.starts_s[running_steps].tolist(), by_name)
    return plan
