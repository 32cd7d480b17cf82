"""Writes the results of `plan bids`: result.json, CSV tables and report.html."""

from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from bspcore.arrays import Floats
from dayahead.bids.planner import ScenarioPlan
from flexbsp.outputs.cells import Cell
from flexbsp.outputs.page import Section, write_page
from flexbsp.outputs.plots import GREY, legend_above, panels
from flexbsp.outputs.tables import write_csv, write_json
from flexbsp.planners.bids.file import CLEARED, clock_label
from flexbsp.planners.bids.results import BidResults

_CURVES_SHOWN = 6


def write_results(results: BidResults, folder: Path) -> None:
    _write_json(results, folder)
    _write_tables(results, folder)
    bid_plots = [_day_plot(results), _curves_plot(results)]
    sections = [
        Section("Profit", "Voltages are those of the AC power flow.", results.table()),
        Section("Bids", "Below: the steps whose volume depends most on the price.", figures=bid_plots),
        Section("Feeder", "The extremes over all nodes and lines.", figures=[_feeder_plot(results)]),
    ]
    write_page(folder, "Day-ahead bids", " ".join(results.notices()), sections)


def _write_json(results: BidResults, folder: Path) -> None:
    scenarios = {name: _plan_as_json(results, plan) for name, plan in results.plans.items() if name != CLEARED}
    content: dict[str, Any] = {
        "scenarios": scenarios,
        "bids": [{"time": time} | asdict(curve) for time, curve in zip(results.times, results.curves, strict=True)],
        "unrated_lines": results.unrated_line_count,
        "feeder_notices": results.feeder_notices,
        "fixed_bid_kw": results.retailer.load_kw,
        "broken_limits": [asdict(broken) for broken in results.broken_limits],
    }
    if results.cleared_kw is not None:
        volumes = {"volume_kw": results.cleared_kw, "imbalance_kw": results.imbalance_kw()}
        content["cleared"] = volumes | _plan_as_json(results, results.plans[CLEARED])
    write_json(folder / "result.json", content, indent=None)


def _plan_as_json(results: BidResults, plan: ScenarioPlan) -> dict[str, Any]:
    retailer = results.retailer
    by_customer = asdict(plan.schedule) | {"payment": retailer.payments(plan.schedule)}
    customers = {}
    for row, customer in enumerate(retailer.customers.names):
        customers[customer] = {key: values[row] for key, values in by_customer.items()}
    return results.figures(plan) | {
        "price_per_mwh": plan.price_per_mwh,
        "demand_kw": retailer.demand_kw(plan.schedule),
        "customers": customers,
    }


def _write_tables(results: BidResults, folder: Path) -> None:
    write_csv(folder / "bids.csv", ["step", "time", "price_per_mwh", "volume_kw"], _bid_rows(results))
    header = ["scenario", "customer", "time", "curtail_kw", "battery_kw", "stored_kwh"]
    write_csv(folder / "schedules.csv", header, _schedule_rows(results))
    broken_rows = (
        (results.times[broken.step], broken.what, broken.place, broken.value, broken.limit)
        for broken in results.broken_limits
    )
    write_csv(folder / "broken_limits.csv", ["time", "what", "place", "value", "limit"], broken_rows)
    if results.cleared_kw is not None:
        baseline_rows = zip(results.times, results.baseline_kw(), results.cleared_kw, strict=True)
        write_csv(folder / "baseline.csv", ["time", "baseline_kw", "cleared_kw"], baseline_rows)


def _bid_rows(results: BidResults) -> Iterator[list[Cell]]:
    for step, curve in enumerate(results.curves):
        for price_per_mwh, volume_kw in zip(curve.price_per_mwh, curve.volume_kw, strict=True):
            yield [step, results.times[step], price_per_mwh, volume_kw]


def _schedule_rows(results: BidResults) -> Iterator[list[Cell]]:
    for name, plan in results.plans.items():
        schedule = plan.schedule
        days = np.dstack([schedule.curtail_kw, schedule.battery_kw, schedule.stored_kwh]).tolist()
        for customer, day in zip(results.retailer.customers.names, days, strict=True):
            for time, values in zip(results.times, day, strict=True):
                yield [name, customer, time, *values]


def _step_edges_h(results: BidResults) -> Floats:
    return results.retailer.step_h * np.arange(len(results.times) + 1, dtype=float)


def _plan_style(index: int) -> dict[str, Any]:
    """Return the style of a plan's stairs, which gives it the same colour in every panel."""
    return {"baseline": None, "color": f"C{index}", "linewidth": 1.5}


def _day_plot(results: BidResults) -> Figure:
    """Plot each plan's prices and demand over the day."""
    figure, (price, demand) = panels(["Price per MWh", "Demand, kW"], "Hours")
    edges_h = _step_edges_h(results)
    demand.stairs(results.retailer.load_kw, edges_h, baseline=None, color=GREY, linestyle="--", label="fixed bid")
    for index, (name, plan) in enumerate(results.plans.items()):
        price.stairs(plan.price_per_mwh, edges_h, **_plan_style(index))
        demand.stairs(results.retailer.demand_kw(plan.schedule), edges_h, label=name, **_plan_style(index))
    legend_above(price, of=demand)
    return figure


def _curves_plot(results: BidResults) -> Figure:
    """Plot the bid curves whose volumes span the most."""
    figure, (plot,) = panels(["Volume, kW"], "Price per MWh", [1.5])
    edges_h = _step_edges_h(results)
    widest_first = np.argsort([-np.ptp(curve.volume_kw) for curve in results.curves], kind="stable")
    for step in sorted(widest_first[:_CURVES_SHOWN]):
        curve = results.curves[step]
        plot.plot(curve.price_per_mwh, curve.volume_kw, marker="o", label=clock_label(round(60 * edges_h[step])))
    plot.margins(x=0.02)
    legend_above(plot)
    return figure


def _feeder_plot(results: BidResults) -> Figure:
    """Plot each plan's extreme voltages and fullest line against their limits."""
    figure, (voltage, loading) = panels(["Voltage, pu", "Line loading, %"], "Hours")
    edges_h = _step_edges_h(results)
    for index, (name, plan) in enumerate(results.plans.items()):
        style = _plan_style(index)
        voltage.stairs([check.lowest_pu for check in plan.checks], edges_h, label=name, **style)
        voltage.stairs([check.highest_pu for check in plan.checks], edges_h, **style)
        loading.stairs([100 * check.loading for check in plan.checks], edges_h, **style)
    for limit_pu in results.voltage_limits_pu:
        voltage.axhline(limit_pu, color=GREY, linestyle="--", linewidth=1)
    loading.axhline(100, color=GREY, linestyle="--", linewidth=1)
    legend_above(voltage)
    return figure
