"""What `plan homes` writes: result.json, CSV tables and report.html."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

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
from flexbsp.planners.homes.file import HomeProblems

_PROFILES = ("power_kw", "reserve_increase_kw", "reserve_decrease_kw", "curtailed_kw")
"""The fields of a `Schedule` that have a value for each step, under the same names in the results."""
_WORST_FIRST = ("infeasible", "relaxed", "planned")
_HOMES_PLOTTED = 3
_LEAST_CURTAILED_KW = 1e-4
"""Less than this is the solver's rounding, and is neither plotted nor spoken of."""
_TIME_LABEL = "Hours from the start of the day"


class _StatePanel(NamedTuple):
    """The plot of a battery's state of charge, or of a temperature."""

    label: str
    paths: list[Floats]
    """The lowest, the planned and the highest."""
    limits: list[Floats]


def write_results(
    problems: HomeProblems, plans: Sequence[HomePlan], folder: Path, notice: str, warnings: list[str]
) -> dict[str, Any]:
    """Write every file, with `notice` and `warnings` atop the report, and return the `total` of result.json."""
    times = problems.day.times
    total = _total(problems, plans)
    result = {
        "times": times,
        "step_minutes": problems.day.step_min,
        "homes": list(map(_as_json, plans)),
        "total": total,
        "warnings": warnings,
    }
    write_json(folder / "result.json", result, indent=None)
    total_rows = zip(times, *(total[name] for name in _PROFILES), strict=True)
    write_csv(folder / "total.csv", ["time", *_PROFILES], total_rows)
    summary_header = ["home", "status", "cost", "bound", "notes", "curtailed_kwh"]
    write_csv(folder / "homes.csv", summary_header, map(_summary_row, plans))
    write_csv(
        folder / "plans.csv",
        ["home", "device", "time", "power_kw", "increase_kw", "decrease_kw", "curtailed_kw"],
        _profile_rows(plans, times),
    )
    sections = [*(Section("Warning", warning) for warning in warnings), *_sections(problems, plans, total)]
    write_page(folder, f"Homes on {problems.day.start:%Y-%m-%d}", notice, sections)
    return total


def headline(total: dict[str, Any]) -> str:
    """Sum up the totals in words, for the report and the command line."""
    counts = ", ".join(f"{count:,} {status}" for status, count in total["homes"].items() if count)
    sentences = [f"Homes: {counts}. They pay {total['cost']:,.2f} in all, after what their reserves earn."]
    if total["curtailed_kw"].max() > _LEAST_CURTAILED_KW:
        sentences.append(f"They curtail {total['curtailed_kwh']:,.2f} kWh of their generation.")
    sentences.append(f"The aggregator's income is {total['aggregator_income']:,.2f}.")
    return " ".join(sentences)


def _total(problems: HomeProblems, plans: Sequence[HomePlan]) -> dict[str, Any]:
    """Add up the homes that have a schedule, by (1) to (3) of Conte and others.

    With reserves in kW and steps of Δt hours:

        aggregator's income = Δt Σ (market's reserve price - homes' reserve price) (increase + decrease)
    """
    schedules = [plan.schedule for plan in plans if plan.schedule]
    total: dict[str, Any] = {
        name: sum((getattr(schedule, name) for schedule in schedules), np.zeros(problems.day.steps))
        for name in _PROFILES
    }
    reserve_kwh = (total["reserve_increase_kw"] + total["reserve_decrease_kw"]) * problems.day.step_min / 60
    spread_per_kwh = problems.market_reserve_price_per_kwh - problems.reserve_price_per_kwh
    statuses = Counter(plan.status for plan in plans)
    return total | {
        "homes": {status: statuses[status] for status in ("planned", "relaxed", "infeasible")},
        "cost": sum(schedule.cost for schedule in schedules),
        "bound": sum(schedule.bound for schedule in schedules),
        "aggregator_income": float(spread_per_kwh @ reserve_kwh),
        "curtailed_kwh": float(total["curtailed_kw"].sum()) * problems.day.step_min / 60,
    }


def _curtailed_kwh(plan: HomePlan) -> float | None:
    return float(plan.schedule.curtailed_kw.sum()) * plan.home.step_h if plan.schedule else None


def _as_json(plan: HomePlan) -> dict[str, Any]:
    schedule = plan.schedule
    entry: dict[str, Any] = {"name": plan.home.name, "status": plan.status, "reason": plan.reason}
    for name in ("cost", "bound", *_PROFILES):
        entry[name] = getattr(schedule, name) if schedule else None
    entry["curtailed_kwh"] = _curtailed_kwh(plan)
    entry["inverter_margin_kw"] = schedule.inverter_margin_kw if schedule else None
    entry["shortfalls"] = [asdict(shortfall) for shortfall in plan.shortfalls]
    entry["devices"] = _devices_as_json(plan.home, schedule) if schedule else {}
    return entry


def _devices_as_json(home: Home, schedule: Schedule) -> dict[str, dict[str, Any]]:
    """Return what applies of each device's plan, and the three paths of its state if it has one."""
    devices = {}
    for name, device in schedule.devices.items():
        devices[name] = {key: value for key, value in vars(device).items() if value is not None}
    for key, paths in (("soc", soc_paths(home, schedule)), ("temperature_c", temperature_paths(home, schedule))):
        for name, (lowest, planned, highest) in paths.items():
            devices[name] |= {f"lowest_{key}": lowest, key: planned, f"highest_{key}": highest}
    return devices


def _summary_row(plan: HomePlan) -> list[Cell]:
    if plan.schedule is None:
        return [plan.home.name, plan.status, None, None, plan.reason, None]
    bound = None if plan.schedule.bound == -np.inf else plan.schedule.bound
    return [plan.home.name, plan.status, plan.schedule.cost, bound, plan.reason, _curtailed_kwh(plan)]


def _profile_rows(plans: Sequence[HomePlan], times: list[str]) -> Iterator[list[Cell]]:
    """Yield the rows of plans.csv. Those with no device are the whole home, with the reserves that it declares."""

    def rows(home: str, device: str, *profiles_kw: Floats | None) -> Iterator[list[Cell]]:
        columns = [[None] * len(times) if profile_kw is None else profile_kw.tolist() for profile_kw in profiles_kw]
        return ([home, device, *row] for row in zip(times, *columns, strict=True))

    for plan in plans:
        schedule = plan.schedule
        if schedule is None:
            continue
        yield from rows(plan.home.name, "", *(getattr(schedule, name) for name in _PROFILES))
        for name, device in schedule.devices.items():
            yield from rows(plan.home.name, name, device.power_kw, device.increase_kw, device.decrease_kw, None)


def _sections(problems: HomeProblems, plans: Sequence[HomePlan], total: dict[str, Any]) -> list[Section]:
    """Return the parts of the report. The homes that need attention are listed and plotted first."""
    ranked = sorted(plans, key=lambda plan: _WORST_FIRST.index(plan.status))
    scheduled = [(plan.home, plan.schedule) for plan in ranked if plan.schedule]
    sections = [Section("All homes", headline(total), figures=[_total_plot(problems, total)])]
    for home, schedule in scheduled[:_HOMES_PLOTTED]:
        sections.append(Section(home.name, figures=[_home_plot(home, schedule)]))
    header = ["Home", "Status", "Cost", "Lower bound", "Notes", "Curtailed, kWh"]
    sections.append(listing("Each home", header, list(map(_summary_row, ranked)), "homes.csv"))
    return sections


def _plot_power(
    plot: Axes, step_h: float, power_kw: Floats, increase_kw: Floats, decrease_kw: Floats, curtailed_kw: Floats
) -> None:
    edges_h = step_h * np.arange(len(power_kw) + 1)
    if curtailed_kw.max() > _LEAST_CURTAILED_KW:
        uncurtailed_kw = power_kw - curtailed_kw
        plot.stairs(uncurtailed_kw, edges_h, baseline=power_kw, fill=True, color=GREY, alpha=0.3, label="Curtailed")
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


def _total_plot(problems: HomeProblems, total: dict[str, Any]) -> Figure:
    figure, (power, price) = panels(["Power, kW", "Import price per kWh"], _TIME_LABEL, heights=[1.6, 0.7])
    home = problems.homes[0]
    _plot_power(power, home.step_h, *(total[name] for name in _PROFILES))
    price.stairs(home.import_price_per_kwh, home.step_h * np.arange(home.steps + 1), baseline=None, color=GREY)
    return figure


def _home_plot(home: Home, schedule: Schedule) -> Figure:
    states = list(_state_panels(home, schedule))
    figure, (power, *plots) = panels(["Power, kW", *(state.label for state in states)], _TIME_LABEL)
    _plot_power(power, home.step_h, *(getattr(schedule, name) for name in _PROFILES))
    ends_h = home.step_h * np.arange(1, home.steps + 1)
    for plot, state in zip(plots, states, strict=True):
        lowest, planned, highest = state.paths
        plot.fill_between(ends_h, lowest, highest, color=ORANGE, alpha=0.35, linewidth=0)
        plot.plot(ends_h, planned, color=BLUE)
        for limit in state.limits:
            plot.plot(ends_h, limit, color=GREY, linestyle="--", linewidth=1)
    return figure


def _state_panels(home: Home, schedule: Schedule) -> Iterator[_StatePanel]:
    socs = soc_paths(home, schedule)
    for battery in home.batteries:
        yield _StatePanel(f"{battery.name}, SoC", socs[battery.name], [battery.soc_min, battery.soc_max])
    temperatures_c = temperature_paths(home, schedule)
    for load in home.thermal_loads:
        limits_c = [np.where(load.allowed, limit_c, np.nan) for limit_c in (load.min_c, load.max_c)]
        yield _StatePanel(f"{load.name}, °C", temperatures_c[load.name], limits_c)
