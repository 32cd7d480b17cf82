"""What `plan homes` writes: result.json, CSV tables and report.html."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bspcore.arrays import Floats
from dayahead.homes.plan import HomePlan, Schedule, soc_paths, temperature_paths
from dayahead.homes.problem import Home
from flexbsp.outputs.cells import Cell
from flexbsp.outputs.page import Section, listing, write_page
from flexbsp.outputs.plots import BLUE, GREY, ORANGE, legend_above, panels
from flexbsp.outputs.tables import write_csv, write_json
from flexbsp.planners.homes.file import Problems

_PROFILES = ("power_kw", "reserve_increase_kw", "reserve_decrease_kw")
_HOMES_PLOTTED = 3
_HOURS = "Hours from the start of the day"


def write_results(problems: Problems, plans: Sequence[HomePlan], folder: Path, notice: str) -> dict[str, Any]:
    """Return the totals."""
    times = problems.day.times
    total = _total(problems, plans)
    result = {
        "times": times,
        "step_minutes": problems.day.step_min,
        "homes": list(map(_as_json, plans)),
        "total": total,
    }
    write_json(folder / "result.json", result, indent=None)
    write_csv(folder / "total.csv", ["time", *_PROFILES], zip(times, *(total[name] for name in _PROFILES), strict=True))
    write_csv(folder / "homes.csv", ["home", "status", "cost", "bound", "notes"], map(_row, plans))
    write_csv(
        folder / "plans.csv",
        ["home", "device", "time", "power_kw", "increase_kw", "decrease_kw"],
        _profile_rows(plans, times),
    )
    # Whatever needs attention comes first.
    ranked = sorted(plans, key=lambda plan: ("infeasible", "relaxed", "planned").index(plan.status))
    plotted = (Section(p.home.name, figures=[_home_plot(p.home, p.schedule)]) for p in ranked if p.schedule)
    sections = [
        Section("All homes", headline(total), figures=[_total_plot(problems, total)]),
        *islice(plotted, _HOMES_PLOTTED),
        listing("Each home", ["Home", "Status", "Cost", "Lower bound", "Notes"], list(map(_row, ranked)), "homes.csv"),
    ]
    write_page(folder, f"Homes on {problems.day.start:%Y-%m-%d}", notice, sections)
    return total


def headline(total: dict[str, Any]) -> str:
    counts = ", ".join(f"{count:,} {status}" for status, count in total["homes"].items() if count)
    return (
        f"Homes: {counts}. They pay {total['cost']:,.2f} in all, after what their reserves earn. "
        f"The aggregator's income is {total['aggregator_income']:,.2f}."
    )


def _total(problems: Problems, plans: Sequence[HomePlan]) -> dict[str, Any]:
    schedules = [plan.schedule for plan in plans if plan.schedule]
    total: dict[str, Any] = {
        name: sum((getattr(s, name) for s in schedules), np.zeros(problems.day.steps)) for name in _PROFILES
    }
    reserve_kwh = (total["reserve_increase_kw"] + total["reserve_decrease_kw"]) * problems.day.step_min / 60
    statuses = Counter(plan.status for plan in plans)
    return total | {
        "homes": {status: statuses[status] for status in ("planned", "relaxed", "infeasible")},
        "cost": sum(schedule.cost for schedule in schedules),
        "bound": sum(schedule.bound for schedule in schedules),
        "aggregator_income": float(
            (problems.market_reserve_price_per_kwh - problems.reserve_price_per_kwh) @ reserve_kwh
        ),
    }


def _as_json(plan: HomePlan) -> dict[str, Any]:
    schedule = plan.schedule
    entry: dict[str, Any] = {"name": plan.home.name, "status": plan.status, "reason": plan.reason}
    entry |= {name: getattr(schedule, name, None) for name in ("cost", "bound", *_PROFILES)}
    entry |= {"shortfalls": [asdict(shortfall) for shortfall in plan.shortfalls], "devices": {}}
    if schedule:
        for name, device in schedule.devices.items():
            entry["devices"][name] = {key: value for key, value in vars(device).items() if value is not None}
        for key, paths in (
            ("soc", soc_paths(plan.home, schedule)),
            ("temperature_c", temperature_paths(plan.home, schedule)),
        ):
            for name, (lowest, planned, highest) in paths.items():
                entry["devices"][name] |= {f"lowest_{key}": lowest, key: planned, f"highest_{key}": highest}
    return entry


def _row(plan: HomePlan) -> list[Cell]:
    cost, bound = (plan.schedule.cost, plan.schedule.bound) if plan.schedule else (None, None)
    return [plan.home.name, plan.status, cost, None if bound == -np.inf else bound, plan.reason]


def _profile_rows(plans: Sequence[HomePlan], times: list[str]) -> Iterator[list[Cell]]:
    """The rows with no device are the whole home, with the reserve that it declares."""
    for plan in plans:
        if plan.schedule:
            profiles: list[tuple[Any, ...]] = [("", *(getattr(plan.schedule, name) for name in _PROFILES))]
            profiles += [(name, d.power_kw, d.increase_kw, d.decrease_kw) for name, d in plan.schedule.devices.items()]
            for device, *columns in profiles:
                values = [[None] * len(times) if column is None else column.tolist() for column in columns]
                yield from ([plan.home.name, device, *row] for row in zip(times, *values, strict=True))


def _plot_power(plot: Axes, step_h: float, power_kw: Floats, increase_kw: Floats, decrease_kw: Floats) -> None:
    edges_h = step_h * np.arange(len(power_kw) + 1)
    plot.stairs(
        power_kw + increase_kw,
        edges_h,
        baseline=power_kw - decrease_kw,
        fill=True,
        color=ORANGE,
        alpha=0.35,
        label="Reserve",
    )
    plot.stairs(power_kw, edges_h, baseline=None, color=BLUE, linewidth=1.4, label="Planned")
    legend_above(plot)


def _total_plot(problems: Problems, total: dict[str, Any]) -> Figure:
    figure, (power, price) = panels(["Power, kW", "Import price per kWh"], _HOURS, heights=[1.6, 0.7])
    home = problems.homes[0]
    _plot_power(power, home.step_h, *(total[name] for name in _PROFILES))
    price.stairs(home.import_price_per_kwh, home.step_h * np.arange(home.steps + 1), baseline=None, color=GREY)
    return figure


def _home_plot(home: Home, schedule: Schedule) -> Figure:
    socs, temperatures = soc_paths(home, schedule), temperature_paths(home, schedule)
    states = [(f"{b.name}, SoC", socs[b.name], b.soc_min, b.soc_max) for b in home.batteries]
    for load in home.thermal_loads:
        lowest_c, highest_c = (np.where(load.allowed, limit_c, np.nan) for limit_c in (load.min_c, load.max_c))
        states.append((f"{load.name}, °C", temperatures[load.name], lowest_c, highest_c))
    figure, (power, *plots) = panels(["Power, kW", *(state[0] for state in states)], _HOURS)
    _plot_power(power, home.step_h, *(getattr(schedule, name) for name in _PROFILES))
    ends_h = home.step_h * np.arange(1, home.steps + 1)
    for plot, (_, (lowest, planned, highest), *limits) in zip(plots, states, strict=True):
        plot.fill_between(ends_h, lowest, highest, color=ORANGE, alpha=0.35, linewidth=0)
        plot.plot(ends_h, planned, color=BLUE)
        for limit in limits:
            plot.plot(ends_h, limit, color=GREY, linestyle="--", linewidth=1)
    return figure
