"""What a run of `plan bids` found, and the figures and notices that sum it up."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bspcore.arrays import Floats
from dayahead.bids.limits import BrokenLimit
from dayahead.bids.planner import ScenarioPlan
from dayahead.bids.problem import BidCurve, Retailer
from flexbsp.outputs.cells import Cell
from flexbsp.outputs.page import Table
from flexbsp.planners.bids.file import CLEARED

_NEGLIGIBLE_IMBALANCE_KWH = 0.01
_COLUMN_TITLES = {
    "profit": "Profit",
    "fixed_bid_profit": "With a fixed bid",
    "gain": "Gain",
    "curtailed_kwh": "Curtailed, kWh",
    "lowest_pu": "Lowest, pu",
    "highest_pu": "Highest, pu",
    "linear_error_pu": "Linear error, pu",
    "tightenings": "Tightenings",
}


@dataclass(frozen=True)
class BidResults:
    """The bids and plans of one run, with what a report needs to know of its inputs."""

    retailer: Retailer
    times: list[str]
    """When each step begins."""
    voltage_limits_pu: tuple[float, float]
    broken_limits: list[BrokenLimit]
    unrated_line_count: int
    feeder_notices: list[str]
    """Warnings of where the power flow departs from the feeder's model."""
    curves: list[BidCurve]
    """By step."""
    plans: dict[str, ScenarioPlan]
    """By scenario. If the market has cleared, the last one is the plan for the cleared prices."""
    cleared_kw: Floats | None
    """The volume bought in each step, or None if the market has not cleared."""

    def figures(self, plan: ScenarioPlan) -> dict[str, Any]:
        """Return a plan's figures for the whole day, by their keys in result.json."""
        profit = self.retailer.profit(plan.schedule, plan.price_per_mwh)
        fixed_bid_profit = self.retailer.fixed_bid_profit(plan.price_per_mwh)
        return {
            "profit": profit,
            "fixed_bid_profit": fixed_bid_profit,
            "gain": profit - fixed_bid_profit,
            "curtailed_kwh": round(plan.schedule.curtail_kw.sum() * self.retailer.step_h, 4),
            "ac_check_passed": all(check.passed for check in plan.checks),
            "lowest_pu": min(check.lowest_pu for check in plan.checks),
            "highest_pu": max(check.highest_pu for check in plan.checks),
            "highest_line_loading": max(check.loading for check in plan.checks),
            "linear_error_pu": max(check.linear_error_pu for check in plan.checks),
            "tightenings": plan.tightenings,
        }

    def table(self) -> Table:
        """Return the main figures, with a row for each plan."""
        rows = []
        for name, plan in self.plans.items():
            figures = self.figures(plan)
            row: list[Cell] = [name]
            for key in _COLUMN_TITLES:
                row.append(f"{figures[key]:.4f}" if key.endswith("_pu") else figures[key])
            rows.append(row)
        return Table(["Prices", *_COLUMN_TITLES.values()], rows)

    def notices(self) -> list[str]:
        """Return warnings of the feeder's model, limits that are broken already, and volumes that cannot be met."""
        notices = list(self.feeder_notices)
        if self.unrated_line_count:
            notices.append(
                f"{self.unrated_line_count:,} lines have no rating, and so no limit. Give them normamps in the model, "
                "or line_amps."
            )
        if self.broken_limits:
            distinct = {(broken.what, broken.place) for broken in self.broken_limits}
            worst = max(self.broken_limits, key=lambda broken: abs(broken.value / broken.limit - 1))
            notices.append(
                f"With no contract in use, the feeder breaks {len(distinct)} limits; "
                f"the worst is {worst.what} {worst.value:.4g} against {worst.limit:g} on {worst.place} at "
                f"{self.times[worst.step]}. No schedule makes them worse. See broken_limits.csv."
            )
        if self.cleared_kw is not None:
            missed_kwh = abs(self.imbalance_kw()).sum() * self.retailer.step_h
            if missed_kwh > _NEGLIGIBLE_IMBALANCE_KWH:
                notices.append(f"The contracts cannot meet the cleared volumes: {missed_kwh:,.1f} kWh are imbalance.")
        return notices

    def baseline_kw(self) -> Floats:
        """Return the demand under the cleared schedule. The market must have cleared."""
        return self.retailer.demand_kw(self.plans[CLEARED].schedule)

    def imbalance_kw(self) -> Floats:
        """Return how much more the cleared schedule draws than was bought. The market must have cleared."""
        imbalance_kw: Floats = self.baseline_kw() - np.asarray(self.cleared_kw)
        return imbalance_kw
