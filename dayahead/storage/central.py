"""The stochastic programme for reserves as one linear programme."""

import math

import numpy as np

from dayahead.blocks import Blocks
from dayahead.program import Program
from dayahead.storage.houses import Houses
from dayahead.storage.reserves import Activation, Bids, ReservePlan, buying_patterns
from dayahead.storage.scenarios import Scenarios


def solve_centrally(
    houses: Houses, scenarios: Scenarios, activation: Activation, time_limit_s: float, bids: Bids | None = None
) -> ReservePlan | None:
    """With `bids` it is the second stage: the houses come as near to them as they can. None if time runs out."""
    program, (count, hours), mean = Program(), houses.shape, scenarios.mean()
    blocks = Blocks(program, houses.shape)
    if bids is None:
        energy = program.columns(hours, cost=mean.spot_per_mwh[0])
        reserve = program.columns(hours, 0, np.where(mean.reserve_per_mw_h[0], math.inf, 0), -mean.reserve_per_mw_h[0])
    else:
        energy, reserve = (program.columns(hours, kw, kw) for kw in (bids.energy_kw, bids.reserve_kw))
    patterns, which = buying_patterns(scenarios)
    profiles = []
    for bought in patterns:
        charge, increase, decrease = (blocks.columns(0, houses.max_kw) for _ in range(3))
        profiles.append([charge, increase, decrease])
        blocks.rows(-math.inf, houses.max_kw, (charge, 1), (increase, 1))
        blocks.rows(0, math.inf, (charge, 1), (decrease, -1))
        expected = ((charge, 1.0), (increase, activation.each_way * bought), (decrease, -activation.each_way * bought))
        lean = activation.bias * bought
        low = blocks.running_sum(houses.least_kwh, math.inf, *expected, (increase, -lean), (decrease, -lean))
        high = blocks.running_sum(-math.inf, houses.most_kwh, *expected, (increase, lean), (decrease, lean))
        blocks.rows(houses.least_kwh, math.inf, (low, 1), (decrease, -activation.endurance_h * bought))
        blocks.rows(-math.inf, houses.most_kwh, (high, 1), (increase, activation.endurance_h * bought))
        day = program.rows(count, houses.used_kwh[:, -1], houses.used_kwh[:, -1])
        for columns, share in expected:
            program.add(day[:, None], columns, share)
        for columns, bid, matters in ((charge, energy, 1), (increase, reserve, bought), (decrease, reserve, bought)):
            sums = program.rows(hours, 0, 0, (bid, -1))
            program.add(sums, columns, 1)
            for sign in (1, -1) if bids else ():
                program.add(sums, program.columns(hours, cost=matters), sign)
    if program.solve(time_limit_s, interior=bids is None) == math.inf:
        return None
    x = program.x.clip(0)
    return ReservePlan(Bids(x[energy], x[reserve]), x[np.array(profiles)][which])
