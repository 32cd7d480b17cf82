"""What `study` writes: result.json, study.csv and report.html."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from flexbsp.feeds.grid_loop import GridLoop
from flexbsp.outputs.cells import Cell
from flexbsp.outputs.page import Section, Table, write_page
from flexbsp.outputs.plots import GREY, legend_above, panels
from flexbsp.outputs.tables import write_csv, write_json
from flexbsp.portfolio import Portfolio
from flexbsp.sim.study.runs import ScenarioResult
from loads.grid import GridSettings

HEADER = ["Response", "Runs", "Lowest Hz: worst run", "5th percentile", "median", "95th percentile", "Highest Hz"]
_FIGURES = ("lowest_hz_worst", "lowest_hz_p5", "lowest_hz_median", "lowest_hz_p95", "highest_hz")
_NADIR_PERCENTILES = (0, 5, 50, 95)
_SHOWN_BEFORE_LOSS_S = 2
_TITLES_WIDTH = 0.2
"""The share of the box plot's width that is left for the scenarios' titles."""


def write_results(
    portfolio: Portfolio, grid: GridSettings, results: Sequence[ScenarioResult], folder: Path
) -> list[list[Cell]]:
    """Write the three files, and return a row for each scenario, to go under `HEADER`."""
    records = [_record(result) for result in results]
    write_json(folder / "result.json", {"simulated": True, "lost_mw": grid.lost_mw, "scenarios": records})
    write_csv(folder / "study.csv", list(records[0]), [list(record.values()) for record in records])
    rows = [_row(record) for record in records]
    notice = (
        f"Every device here is simulated, on a one-bus grid of {grid.kinetic_energy_gws:g} GWs that holds "
        f"{grid.fleet_scale:,g} such portfolios: {'; '.join(portfolio.descriptions.values())}."
    )
    bands = "The line is the median run. The bands hold half, and 95 %, of the runs."
    sections = [
        Section("Lowest frequency", table=Table(HEADER, rows), figures=[_nadir_plot(results)]),
        Section("Frequency", bands, figures=[_frequency_plot(results, 60 * grid.lost_at_min)]),
    ]
    write_page(folder, f"The loss of {grid.lost_mw:,g} MW", notice, sections)
    return rows


def _record(result: ScenarioResult) -> dict[str, Any]:
    """Return one scenario's entry in result.json, which is also its row in study.csv."""
    scenario = result.scenario
    record = {
        "response": scenario.title,
        "latency_s": scenario.network.latency_s,
        "loss": scenario.network.loss,
        "runs": len(result.traces_hz),
    }
    figures_hz = [*np.percentile(result.lowest_hz, _NADIR_PERCENTILES), result.traces_hz.max()]
    return record | {name: round(float(hz), 4) for name, hz in zip(_FIGURES, figures_hz, strict=True)}


def _row(record: dict[str, Any]) -> list[Cell]:
    return [record["response"], record["runs"], *(f"{record[figure]:.3f}" for figure in _FIGURES)]


def _nadir_plot(results: Sequence[ScenarioResult]) -> Figure:
    """Draw a box for each scenario, with whiskers out to its worst and its best run."""
    figure, (plot,) = panels([""], "Lowest frequency of each run, Hz", heights=[0.17 * len(results)])
    box = plot.get_position()
    plot.set_position((_TITLES_WIDTH, box.y0, box.x1 - _TITLES_WIDTH, box.height))
    titles = [result.scenario.title for result in results]
    plot.boxplot([result.lowest_hz for result in results], orientation="horizontal", whis=(0, 100), tick_labels=titles)
    plot.margins(x=0.05)
    plot.invert_yaxis()
    return figure


def _frequency_plot(results: Sequence[ScenarioResult], lost_at_s: float) -> Figure:
    """Draw a panel for each rate of loss. The two scenarios that do not depend on it appear in every panel."""
    central = [result for result in results if result.scenario.dispatch == "central"]
    others = [result for result in results if result.scenario.dispatch != "central"]
    losses = sorted({result.scenario.network.loss for result in central})
    labels = [f"Hz, with {100 * loss:g} % loss" for loss in losses]
    figure, plots = panels(labels, "Seconds after the loss", heights=[1.6] * len(losses))
    for loss, plot in zip(losses, plots, strict=True):
        at_this_loss = [result for result in central if result.scenario.network.loss == loss]
        for index, result in enumerate(others + at_this_loss):
            colour = GREY if index == 0 else f"C{index - 1}"  # No response comes first.
            _draw_percentiles(plot, result, lost_at_s, colour)
    legend_above(plots[0])
    return figure


def _draw_percentiles(plot: Axes, result: ScenarioResult, lost_at_s: float, colour: str) -> None:
    times_s = np.arange(result.traces_hz.shape[1]) / GridLoop.ticks_per_s - lost_at_s
    shown = times_s > -_SHOWN_BEFORE_LOSS_S
    lowest, low, median, high, highest = np.percentile(result.traces_hz[:, shown], [2.5, 25, 50, 75, 97.5], axis=0)
    plot.fill_between(times_s[shown], lowest, highest, color=colour, alpha=0.2, linewidth=0)
    plot.fill_between(times_s[shown], low, high, color=colour, alpha=0.35, linewidth=0)
    plot.plot(times_s[shown], median, color=colour, linewidth=1, label=result.scenario.short_title)
