"""What `plan bids` writes: result.json, CSV tables and report.html."""

from dataclasses import asdict, astuple, dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from bspcore.arrays import Floats
from dayahead.bids.network import Breach
from dayahead.bids.planner import Plan
from dayahead.bids.problem import Bid, Market
from flexbsp.outputs.cells import Cell
from flexbsp.outputs.page import Section, Table, write_page
from flexbsp.outputs.plots import GREY, legend_above, panels
from flexbsp.outputs.tables import write_csv, write_json

_CURVES_SHOWN = 6
_COLUMNS = {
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
class Outcome:
    market: Market
    times: list[str]
    voltage_pu: tuple[float, float]
    breaches: list[Breach]
    unrated_lines: int
    bids: list[Bid]
    plans: dict[str, Plan]
    """Ends with `cleared` if there is a cleared volume."""
    cleared_kw: Floats | None

    def figures(self, plan: Plan) -> dict[str, Any]:
        market, checks = self.market, plan.checks
        profit, fixed = market.profit(plan.schedule, plan.price_per_mwh), market.fixed_profit(plan.price_per_mwh)
        return {
            "profit": profit,
            "fixed_bid_profit": fixed,
            "gain": profit - fixed,
            "curtailed_kwh": round(plan.schedule.curtail_kw.sum() * market.step_h, 4),
            "ac_check_passed": all(check.passed for check in checks),
            "lowest_pu": min(check.lowest_pu for check in checks),
            "highest_pu": max(check.highest_pu for check in checks),
            "highest_line_loading": max(check.loading for check in checks),
            "linear_error_pu": max(check.linear_error_pu for check in checks),
            "tightenings": plan.tightenings,
        }

    def table(self) -> Table:
        figures = {name: self.figures(plan) for name, plan in self.plans.items()}
        rows: list[list[Cell]] = [
            [name, *(f"{each[key]:.4f}" if key.endswith("_pu") else each[key] for key in _COLUMNS)]
            for name, each in figures.items()
        ]
        return Table(["Prices", *_COLUMNS.values()], rows)

    def notices(self) -> list[str]:
        notices = []
        if self.unrated_lines:
            notices.append(
                f"{self.unrated_lines:,} lines have no rating, and so no limit. Give them normamps in the model, "
                "or line_amps."
            )
        if self.breaches:
            worst = max(self.breaches, key=lambda breach: abs(breach.value / breach.limit - 1))
            notices.append(
                f"With no contract in use, the feeder breaks {len({(b.what, b.place) for b in self.breaches})} limits; "
                f"the worst is {worst.what} {worst.value:.4g} against {worst.limit:g} on {worst.place} at "
                f"{self.times[worst.step]}. No schedule makes them worse. See broken_limits.csv."
            )
        if self.cleared_kw is not None:
            missed_kwh = abs(self.imbalance_kw()).sum() * self.market.step_h
            if missed_kwh > 0.01:
                notices.append(f"The contracts cannot meet the cleared volumes: {missed_kwh:,.1f} kWh are imbalance.")
        return notices

    def imbalance_kw(self) -> Floats:
        imbalance_kw: Floats = self.market.demand_kw(self.plans["cleared"].schedule) - np.asarray(self.cleared_kw)
        return imbalance_kw


def write_results(outcome: Outcome, folder: Path) -> None:
    _write_json(outcome, folder)
    _write_tables(outcome, folder)
    sections = [
        Section("Profit", "Voltages are those of the AC power flow.", outcome.table()),
        Section("Bids", "Below: the steps whose volume depends most on the price.", figures=_bid_plots(outcome)),
        Section("Feeder", "The extremes over all nodes and lines.", figures=[_feeder_plot(outcome)]),
    ]
    write_page(folder, "Day-ahead bids", " ".join(outcome.notices()), sections)


def _write_json(outcome: Outcome, folder: Path) -> None:
    market = outcome.market
    scenarios = {}
    for name, plan in outcome.plans.items():
        columns = asdict(plan.schedule) | {"payment": market.payments(plan.schedule)}
        scenarios[name] = outcome.figures(plan) | {
            "price_per_mwh": plan.price_per_mwh,
            "demand_kw": market.demand_kw(plan.schedule),
            "customers": {
                customer: {key: values[row] for key, values in columns.items()}
                for row, customer in enumerate(market.customers.names)
            },
        }
    result: dict[str, Any] = {
        "scenarios": scenarios,
        "bids": [{"time": time} | asdict(bid) for time, bid in zip(outcome.times, outcome.bids, strict=True)],
        "unrated_lines": outcome.unrated_lines,
        "fixed_bid_kw": market.load_kw,
        "broken_limits": [asdict(breach) for breach in outcome.breaches],
    }
    if outcome.cleared_kw is not None:
        volumes = {"volume_kw": outcome.cleared_kw, "imbalance_kw": outcome.imbalance_kw()}
        result["cleared"] = volumes | scenarios.pop("cleared")
    write_json(folder / "result.json", result, indent=None)


def _write_tables(outcome: Outcome, folder: Path) -> None:
    times, market = outcome.times, outcome.market
    points = (
        (step, times[step], price, volume_kw)
        for step, bid in enumerate(outcome.bids)
        for price, volume_kw in zip(bid.price_per_mwh, bid.volume_kw, strict=True)
    )
    write_csv(folder / "bids.csv", ["step", "time", "price_per_mwh", "volume_kw"], points)
    rows = (
        [name, customer, time, *values]
        for name, plan in outcome.plans.items()
        for customer, day in zip(market.customers.names, np.dstack(astuple(plan.schedule)).tolist(), strict=True)
        for time, values in zip(times, day, strict=True)
    )
    header = ["scenario", "customer", "time", "curtail_kw", "battery_kw", "stored_kwh"]
    write_csv(folder / "schedules.csv", header, rows)
    breaches = ([times[breach.step], *astuple(breach)[1:]] for breach in outcome.breaches)
    write_csv(folder / "broken_limits.csv", ["time", "what", "place", "value", "limit"], breaches)
    if outcome.cleared_kw is not None:
        baseline_kw = market.demand_kw(outcome.plans["cleared"].schedule)
        columns = zip(times, baseline_kw, outcome.cleared_kw, strict=True)
        write_csv(folder / "baseline.csv", ["time", "baseline_kw", "cleared_kw"], columns)


def _edges_h(outcome: Outcome) -> Floats:
    return outcome.market.step_h * np.arange(len(outcome.times) + 1, dtype=float)


def _bid_plots(outcome: Outcome) -> list[Figure]:
    day, (price, demand) = panels(["Price per MWh", "Demand, kW"], "Hours")
    edges_h = _edges_h(outcome)
    demand.stairs(outcome.market.load_kw, edges_h, baseline=None, color=GREY, linestyle="--", label="fixed bid")
    for index, (name, plan) in enumerate(outcome.plans.items()):
        look: dict[str, Any] = {"baseline": None, "color": f"C{index}", "linewidth": 1.5}
        price.stairs(plan.price_per_mwh, edges_h, **look)
        demand.stairs(outcome.market.demand_kw(plan.schedule), edges_h, label=name, **look)
    legend_above(price, of=demand)
    curves, (plot,) = panels(["Volume, kW"], "Price per MWh", [1.5])
    widest = np.argsort([-np.ptp(bid.volume_kw) for bid in outcome.bids], kind="stable")[:_CURVES_SHOWN]
    for step in sorted(widest):
        label = "{:02}:{:02}".format(*divmod(round(60 * edges_h[step]), 60))
        plot.plot(outcome.bids[step].price_per_mwh, outcome.bids[step].volume_kw, marker="o", label=label)
    plot.margins(x=0.02)
    legend_above(plot)
    return [day, curves]


def _feeder_plot(outcome: Outcome) -> Figure:
    figure, (volts, lines) = panels(["Voltage, pu", "Line loading, %"], "Hours")
    edges_h = _edges_h(outcome)
    for index, (name, plan) in enumerate(outcome.plans.items()):
        look: dict[str, Any] = {"baseline": None, "color": f"C{index}", "linewidth": 1.5}
        volts.stairs([check.lowest_pu for check in plan.checks], edges_h, label=name, **look)
        volts.stairs([check.highest_pu for check in plan.checks], edges_h, **look)
        lines.stairs([100 * check.loading for check in plan.checks], edges_h, **look)
    for plot, limit in ((volts, outcome.voltage_pu[0]), (volts, outcome.voltage_pu[1]), (lines, 100)):
        plot.axhline(limit, color=GREY, linestyle="--", linewidth=1)
    legend_above(volts)
    return figure
