"""What the storage-heating planners write, for a day or for a backtest."""

from datetime import date
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from flexbsp.outputs.cells import Cell
from flexbsp.outputs.page import Section, Table, write_page
from flexbsp.outputs.plots import legend_above, panels
from flexbsp.outputs.tables import write_csv, write_json
from flexbsp.planners.day import Day
from flexbsp.planners.storage.result import DayResult, Figures

_TITLES = {
    "planning": "On the planning scenarios",
    "fresh": "On fresh scenarios",
    "actual": "On the prices that came",
}
_LABELS = {"price_per_mwh": "Price per MWh", "energy_kw": "Energy bid, kW", "reserve_kw": "Reserve bid, kW"}
_THESIS_SAVING_PERCENT = 22.5
_MODELLED = "The houses are modelled."


def write_day(title: str, day: Day, result: DayResult, folder: Path) -> list[Section]:
    """Return the sections that have tables."""
    write_json(folder / "result.json", result.more | result.judged | {"times": day.times} | result.hourly)
    header, rows = _hours(day, result)
    write_csv(folder / "hours.csv", header, rows)
    tables = {label: _table(figures) for label, figures in result.judged.items()}
    costs: list[list[Cell]] = [[label, *row] for label, table in tables.items() for row in table.rows]
    write_csv(folder / "costs.csv", ["prices", *tables["planning"].header], costs)
    sections = [Section(_TITLES[label], table=table) for label, table in tables.items()]
    if sweep := result.more.get("weighted"):
        table = Table(list(sweep[0]), [list(row.values()) for row in sweep])
        write_csv(folder / "weighted.csv", table.header, table.rows)
        figure, (plot,) = panels(["Cost"], "Mean reserve, kW")
        plot.plot(*np.array([(row["mean_reserve_kw"], row["cost"]) for row in sweep]).T, marker="o")
        note = "Its reserves are sized for one hour's activation, and its costs are at the mean prices."
        sections.append(Section("The weighted variant", note, table, [figure]))
    plan = Section("The plan", "Prices are the means of the scenarios.", figures=_day_plots(result))
    notice = " ".join([_MODELLED, *result.notices])
    write_page(folder, f"{title}, {day.start.date()}", notice, [plan, *sections])
    return sections


def write_backtest(title: str, results: dict[date, DayResult], days: list[Day], folder: Path) -> list[Section]:
    daily = [result.judged["actual"] for result in results.values()]
    totals = {
        method: {name: sum(day[method][name] for day in daily) for name in figures}
        for method, figures in daily[0].items()
    }
    is_reserves = "unoptimised" in totals
    reference, cost = ("unoptimised", "cost") if is_reserves else (next(iter(totals)), "total_cost")
    for figures in totals.values():
        figures["saving_percent"] = (
            100 * (totals[reference][cost] - figures[cost]) / (abs(totals[reference][cost]) or 1)
        )
    summary = {"days": len(daily), "reference": reference, "totals": totals}
    note = f"Savings are in {cost}, against {reference}."
    if is_reserves:
        summary["thesis_saving_percent"] = _THESIS_SAVING_PERCENT
        note += f" The thesis reports {_THESIS_SAVING_PERCENT} % for ADMM, on Finnish prices of 2013 to 2015."
    write_json(folder / "result.json", summary)
    rows: list[list[Cell]] = [
        [str(day), *row] for day, figures in zip(results, daily, strict=True) for row in _table(figures).rows
    ]
    write_csv(folder / "days.csv", ["day", *_table(daily[0]).header], rows)
    hours = [_hours(day, result) for day, result in zip(days, results.values(), strict=True)]
    write_csv(folder / "hours.csv", hours[0][0], (row for _, each in hours for row in each))
    figure, (plot,) = panels(["Saved so far"], "Days", [1.5])
    methods = [method for method in totals if method != reference]
    for method, width in zip(methods, _widths(len(methods)), strict=True):
        saved = np.cumsum([0, *(day[reference][cost] - day[method][cost] for day in daily)])
        plot.plot(saved, label=method, linewidth=width)
    legend_above(plot)
    sections = [Section(f"{len(daily)} days, {min(results)} to {max(results)}", note, _table(totals), [figure])]
    write_page(folder, f"{title}: backtest", _MODELLED, sections)
    return sections


def _table(figures: Figures) -> Table:
    names = list(next(iter(figures.values())))
    return Table(["method", *names], [[method, *each.values()] for method, each in figures.items()])


def _hours(day: Day, result: DayResult) -> tuple[list[str], list[list[Cell]]]:
    columns = {f"{name}_{what}": values for what, each in result.hourly.items() for name, values in each.items()}
    rows = np.column_stack(list(columns.values())).tolist()
    return ["time", *columns], [[time, *row] for time, row in zip(day.times, rows, strict=True)]


def _widths(count: int) -> list[float]:
    """Methods often agree, so each line is thinner than the one beneath it."""
    return [1.2 * 1.5**above for above in reversed(range(count))]


def _day_plots(result: DayResult) -> list[Figure]:
    figures = []
    for what, each in result.hourly.items():
        figure, (plot,) = panels([_LABELS[what]], "Hours")
        for (name, values), width in zip(each.items(), _widths(len(each)), strict=True):
            plot.stairs(values, baseline=None, label=name, linewidth=width)
        legend_above(plot)
        figures.append(figure)
    return figures
