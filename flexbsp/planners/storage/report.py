"""Writes the results of the storage-heating planners, for one day or for a backtest."""

from datetime import date
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from bspcore.arrays import Floats
from flexbsp.outputs.cells import Cell
from flexbsp.outputs.page import Section, Table, write_page
from flexbsp.outputs.plots import legend_above, panels
from flexbsp.outputs.tables import write_csv, write_json
from flexbsp.planners.day import Day
from flexbsp.planners.storage.result import DayResult, MethodFigures

_COST_TITLES = {
    "planning": "On the planning scenarios",
    "fresh": "On fresh scenarios",
    "actual": "On the prices that came",
}
_AXIS_LABELS = {"price_per_mwh": "Price per MWh", "energy_kw": "Energy bid, kW", "reserve_kw": "Reserve bid, kW"}
_THESIS_SAVING_PERCENT = 22.5
"""What Kilkki (2018, section 3.3.3) saves with ADMM against unoptimised heating."""
_MODELLED_NOTICE = "The houses are modelled."


def write_day(title: str, day: Day, result: DayResult, folder: Path) -> list[Section]:
    """Write one day's files. Return the report's sections that have tables, for the command line to print."""
    write_json(folder / "result.json", result.details | result.costs | {"times": day.times} | result.hourly)
    write_csv(folder / "hours.csv", _hourly_header(result), _hourly_rows(day, result))

    tables = {label: _table(figures) for label, figures in result.costs.items()}
    cost_rows: list[list[Cell]] = []
    for label, table in tables.items():
        cost_rows.extend([label, *row] for row in table.rows)
    write_csv(folder / "costs.csv", ["prices", *tables["planning"].header], cost_rows)
    sections = [Section(_COST_TITLES[label], table=table) for label, table in tables.items()]

    if weighted := result.details.get("weighted"):
        table = Table(list(weighted[0]), [list(row.values()) for row in weighted])
        write_csv(folder / "weighted.csv", table.header, table.rows)
        note = "Its reserves are sized for one hour's activation, and its costs are at the mean prices."
        sections.append(Section("The weighted variant", note, table, [_weighted_plot(weighted)]))

    plan = Section("The plan", "Prices are the means of the scenarios.", figures=_hourly_plots(result))
    notice = " ".join([_MODELLED_NOTICE, *result.notices])
    write_page(folder, f"{title}, {day.start.date()}", notice, [plan, *sections])
    return sections


def write_backtest(title: str, results: dict[date, DayResult], days: list[Day], folder: Path) -> list[Section]:
    """Write a backtest's files, with each method's saving against a reference. Return the report's sections."""
    daily = [result.costs["actual"] for result in results.values()]
    totals = _totals(daily)
    is_reserves = "unoptimised" in totals
    if is_reserves:
        reference = "unoptimised"
        cost_key = "cost"
    else:
        reference = next(iter(totals))  # Households pay the spot price, and nothing steers them.
        cost_key = "total_cost"
    reference_cost = totals[reference][cost_key]
    for figures in totals.values():
        figures["saving_percent"] = 100 * (reference_cost - figures[cost_key]) / (abs(reference_cost) or 1)

    summary = {"days": len(daily), "reference": reference, "totals": totals}
    note = f"Savings are in {cost_key}, against {reference}."
    if is_reserves:
        summary["thesis_saving_percent"] = _THESIS_SAVING_PERCENT
        note += f" The thesis reports {_THESIS_SAVING_PERCENT} % for ADMM, on Finnish prices of 2013 to 2015."
    write_json(folder / "result.json", summary)
    _write_backtest_tables(results, days, folder)
    heading = f"{len(daily)} days, {min(results)} to {max(results)}"
    sections = [Section(heading, note, _table(totals), [_savings_plot(daily, reference, cost_key)])]
    write_page(folder, f"{title}: backtest", _MODELLED_NOTICE, sections)
    return sections


def _totals(daily: list[MethodFigures]) -> MethodFigures:
    totals = {}
    for method, figures in daily[0].items():
        totals[method] = {name: sum(day[method][name] for day in daily) for name in figures}
    return totals


def _write_backtest_tables(results: dict[date, DayResult], days: list[Day], folder: Path) -> None:
    day_rows: list[list[Cell]] = []
    hour_rows: list[list[Cell]] = []
    for day, (on, result) in zip(days, results.items(), strict=True):
        day_rows.extend([str(on), *row] for row in _table(result.costs["actual"]).rows)
        hour_rows.extend(_hourly_rows(day, result))
    first = next(iter(results.values()))
    write_csv(folder / "days.csv", ["day", *_table(first.costs["actual"]).header], day_rows)
    write_csv(folder / "hours.csv", _hourly_header(first), hour_rows)


def _table(by_method: MethodFigures) -> Table:
    names = list(next(iter(by_method.values())))
    return Table(["method", *names], [[method, *figures.values()] for method, figures in by_method.items()])


def _hourly_columns(result: DayResult) -> dict[str, Floats]:
    """Return the hourly values by their column in hours.csv, such as `admm_energy_kw`."""
    columns = {}
    for quantity, by_name in result.hourly.items():
        for name, values in by_name.items():
            columns[f"{name}_{quantity}"] = values
    return columns


def _hourly_header(result: DayResult) -> list[str]:
    return ["time", *_hourly_columns(result)]


def _hourly_rows(day: Day, result: DayResult) -> list[list[Cell]]:
    rows = np.column_stack(list(_hourly_columns(result).values())).tolist()
    return [[time, *row] for time, row in zip(day.times, rows, strict=True)]


def _line_widths(count: int) -> list[float]:
    """Return widths that make each line thinner than the one beneath it, since methods often agree."""
    return [1.2 * 1.5**lines_above for lines_above in reversed(range(count))]


def _hourly_plots(result: DayResult) -> list[Figure]:
    figures = []
    for quantity, by_name in result.hourly.items():
        figure, (plot,) = panels([_AXIS_LABELS[quantity]], "Hours")
        for (name, values), width in zip(by_name.items(), _line_widths(len(by_name)), strict=True):
            plot.stairs(values, baseline=None, label=name, linewidth=width)
        legend_above(plot)
        figures.append(figure)
    return figures


def _weighted_plot(rows: list[dict[str, float]]) -> Figure:
    figure, (plot,) = panels(["Cost"], "Mean reserve, kW")
    plot.plot([row["mean_reserve_kw"] for row in rows], [row["cost"] for row in rows], marker="o")
    return figure


def _savings_plot(daily: list[MethodFigures], reference: str, cost_key: str) -> Figure:
    """Plot how each method's saving against the reference adds up over the days."""
    figure, (plot,) = panels(["Saved so far"], "Days", [1.5])
    methods = [method for method in daily[0] if method != reference]
    for method, width in zip(methods, _line_widths(len(methods)), strict=True):
        savings = [day[reference][cost_key] - day[method][cost_key] for day in daily]
        plot.plot(np.cumsum([0, *savings]), label=method, linewidth=width)
    legend_above(plot)
    return figure
