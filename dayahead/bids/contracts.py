"""The customers' contracts for one day, as columns and rows of a linear programme."""

import math

import numpy as np

from dayahead.bids.network import Cut
from dayahead.bids.problem import Market, Schedule
from dayahead.blocks import Blocks
from dayahead.program import Program, Values

_IDLENESS_PER_MWH = 1e-4
"""Of two equal plans, the one that leaves customers alone wins."""
_NOISE_KW = 1e-5


class Contracts:
    """Costs are prices per MWh times kW."""

    def __init__(self, program: Program, market: Market, demand_cost: Values) -> None:
        self._program = program
        customers, step_h = market.customers, market.step_h
        count, steps = customers.curtail_max_kw.shape
        blocks = Blocks(program, (count, steps))
        most_kw, efficiency = customers.battery_max_kw[:, None], customers.efficiency[:, None]
        incentive = customers.incentive_per_mwh
        self._curtail = blocks.columns(0, customers.curtail_max_kw, incentive + _IDLENESS_PER_MWH)
        self._charge = blocks.columns(0, most_kw, _IDLENESS_PER_MWH)
        self._discharge = blocks.columns(0, most_kw, incentive + _IDLENESS_PER_MWH)
        is_last = np.arange(steps) == steps - 1
        start_kwh = customers.start_kwh[:, None]
        self._stored = blocks.columns(
            np.where(is_last, start_kwh, customers.min_kwh[:, None]),
            np.where(is_last, start_kwh, customers.max_kwh[:, None]),
            0,
        )
        self.demand = program.columns(steps, 0, math.inf, demand_cost)

        blocks.rows(
            0,
            0,
            (self._stored, -1),
            (np.roll(self._stored, 1, axis=1), 1),  # The day ends as it began.
            (self._charge, step_h * efficiency),
            (self._discharge, -step_h / efficiency),
        )
        program.add(program.rows(count, 0, customers.curtail_max_kwh)[:, None], self._curtail, step_h)
        total = program.rows(steps, market.load_kw, market.load_kw, (self.demand, 1))
        for columns, sign in ((self._curtail, 1), (self._charge, -1), (self._discharge, 1)):
            program.add(total, columns, sign)
        self.payments = [(columns.ravel(), incentive.ravel()) for columns in (self._curtail, self._discharge)]

    def schedule(self) -> Schedule:
        x = self._program.x
        return Schedule(x[self._curtail].clip(0), x[self._charge] - x[self._discharge], x[self._stored])

    def limit(self, step: int, cut: Cut) -> None:
        weights, most_kw = cut
        terms = ((self._charge[:, step], weights), (self._discharge[:, step], -weights))
        self._program.rows(1, -math.inf, most_kw, *terms, (self._curtail[:, step], -weights))

    def shrink(self, step: int, share: float) -> None:
        """Allow only this share of all the power that is now moved in the step."""
        columns = np.concatenate([block[:, step] for block in (self._curtail, self._charge, self._discharge)])
        self._program.rows(1, -math.inf, share * self._program.x[columns].sum(), (columns, 1))

    def forbid_both_ways(self) -> bool:
        """Burning energy in a battery can pay, but cannot be done. Return whether any was doing it."""
        charge_kw, discharge_kw = self._program.x[self._charge], self._program.x[self._discharge]
        both = np.minimum(charge_kw, discharge_kw) > _NOISE_KW
        if both.any():
            self._program.bound(np.where(charge_kw < discharge_kw, self._charge, self._discharge)[both], 0, 0)
        return bool(both.any())
