"""The customers' contracts under one price scenario, as columns and rows of a linear programme."""

import math

import numpy as np

from bspcore.arrays import Ints
from dayahead.bids.limits import Cut
from dayahead.bids.problem import Customers, CustomerSchedule, Retailer
from dayahead.blocks import Blocks
from dayahead.program import Program, Values

_TIE_BREAK_PER_MWH = 1e-4
"""A token cost on every use of a contract. Of two equal plans, the one that leaves customers alone wins."""
_SOLVER_NOISE_KW = 1e-5


class ContractModel:
    """One scenario's variables, costs and contract limits. Several can share a programme.

    For customer k and step t of h hours, with the equation numbers of Ostadijafari et al.:

        curtail[k, t]     kW    from 0 to curtail_max_kw                                 (17)
        charge[k, t]      kW    from 0 to battery_max_kw                                 (3)
        discharge[k, t]   kW    from 0 to battery_max_kw                                 (4)
        stored[k, t]      kWh   from min_kwh to max_kwh, and start_kwh in the last step  (2), (19)
        demand[t]         kW    0 or more

        minimise    sum of demand_cost * demand  +  sum of incentive * (curtail + discharge)          (21)
        subject to  stored[k, t] = stored[k, t-1] + h * (efficiency * charge - discharge / efficiency)  (1)
                    h * sum over t of curtail[k, t] <= curtail_max_kwh                                (16)
                    demand[t] = load[t] + sum over k of (charge - discharge - curtail)                (15), (18)

    With the market price less the retail price as `demand_cost`, the least cost is the greatest profit. Costs are
    prices per MWh times kW, since the factor h / 1000 is common to all of them.

    We depart from the paper in three ways. Its (15) is an inequality, which lets the retailer buy without limit
    whenever the retail price is above the market's. Batteries do not discharge by themselves. And
    `forbid_charging_while_discharging` takes the place of (5), which only bounds the two powers together.
    """

    def __init__(self, program: Program, retailer: Retailer, demand_cost_per_mwh: Values) -> None:
        self._program = program
        customers = retailer.customers
        count, steps = customers.curtail_max_kw.shape
        self._blocks = Blocks(program, (count, steps))

        battery_max_kw = customers.battery_max_kw[:, None]
        paid_use_per_mwh = customers.incentive_per_mwh + _TIE_BREAK_PER_MWH
        self._curtail = self._blocks.columns(0, customers.curtail_max_kw, paid_use_per_mwh)
        self._charge = self._blocks.columns(0, battery_max_kw, _TIE_BREAK_PER_MWH)
        self._discharge = self._blocks.columns(0, battery_max_kw, paid_use_per_mwh)
        self._stored = self._stored_energy_columns(customers, steps)
        self.demand = program.columns(steps, 0, math.inf, demand_cost_per_mwh)

        self._add_battery_balance(retailer)
        self._add_daily_curtailment_limit(retailer)
        self._add_demand_balance(retailer)

        incentive_per_mwh = customers.incentive_per_mwh.ravel()
        self.payment_terms = [(self._curtail.ravel(), incentive_per_mwh), (self._discharge.ravel(), incentive_per_mwh)]
        """The incentives that the retailer pays, as terms for a row."""

    def schedule(self) -> CustomerSchedule:
        """Return the schedule in the programme's latest solution."""
        solution = self._program.x
        return CustomerSchedule(
            curtail_kw=solution[self._curtail].clip(0),
            battery_kw=solution[self._charge] - solution[self._discharge],
            stored_kwh=solution[self._stored],
        )

    def add_cut(self, step: int, cut: Cut) -> None:
        """Add one of the feeder's limits on the customers' changes of power in a step."""
        self._program.rows(
            1,
            -math.inf,
            cut.most_kw,
            (self._charge[:, step], cut.weights),
            (self._discharge[:, step], -cut.weights),
            (self._curtail[:, step], -cut.weights),
        )

    def shrink(self, step: int, share: float) -> None:
        """Limit the total of a step's curtailing, charging and discharging to a share of what it is now."""
        columns = np.concatenate([self._curtail[:, step], self._charge[:, step], self._discharge[:, step]])
        moved_kw = self._program.x[columns].sum()
        self._program.rows(1, -math.inf, share * moved_kw, (columns, 1))

    def forbid_charging_while_discharging(self) -> bool:
        """Wherever the solution has a battery do both at once, fix the smaller at 0. Return whether any did.

        Wasting energy in that way can pay, but no real battery can do it.
        """
        charge_kw = self._program.x[self._charge]
        discharge_kw = self._program.x[self._discharge]
        does_both = np.minimum(charge_kw, discharge_kw) > _SOLVER_NOISE_KW
        if not does_both.any():
            return False
        smaller = np.where(charge_kw < discharge_kw, self._charge, self._discharge)
        self._program.bound(smaller[does_both], 0, 0)
        return True

    def _stored_energy_columns(self, customers: Customers, steps: int) -> Ints:
        is_last = np.arange(steps) == steps - 1
        start_kwh = customers.start_kwh[:, None]
        lowest_kwh = np.where(is_last, start_kwh, customers.min_kwh[:, None])
        highest_kwh = np.where(is_last, start_kwh, customers.max_kwh[:, None])
        return self._blocks.columns(lowest_kwh, highest_kwh)

    def _add_battery_balance(self, retailer: Retailer) -> None:
        efficiency = retailer.customers.efficiency[:, None]
        # The first step follows on from the last one, whose stored energy is fixed at that of the day's start.
        stored_before = np.roll(self._stored, 1, axis=1)
        self._blocks.rows(
            0,
            0,
            (self._stored, -1),
            (stored_before, 1),
            (self._charge, retailer.step_h * efficiency),
            (self._discharge, -retailer.step_h / efficiency),
        )

    def _add_daily_curtailment_limit(self, retailer: Retailer) -> None:
        customers = retailer.customers
        rows = self._program.rows(len(customers.names), 0, customers.curtail_max_kwh)
        self._program.add(rows[:, None], self._curtail, retailer.step_h)

    def _add_demand_balance(self, retailer: Retailer) -> None:
        rows = self._program.rows(len(self.demand), retailer.load_kw, retailer.load_kw, (self.demand, 1))
        self._program.add(rows, self._curtail, 1)
        self._program.add(rows, self._charge, -1)
        self._program.add(rows, self._discharge, 1)
