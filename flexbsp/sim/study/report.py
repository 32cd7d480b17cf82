"""What `study` writes: result.json, study.csv and report.html."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from bspcore.arrays import Floats
from flexbsp.feeds.grid_loop import GridLoop
from flexbsp.outputs.cells import Cell
from flexbsp.outputs.page import Section, Table, write_page
from flexbsp.outputs.plots import GREY, legend_above, panels
from flexbsp.outputs.tables import write_csv, write_json
from flexbsp.portfolio import Portfolio
from flexbsp.sim.study.runs import Scenario
from loads.grid import GridSettings

Results = Sequence[tuple[Scenario, Floats]]

HEADER = ["Response", "Runs", "Lowest Hz: worst run", "5th percentile", "median", "95th percentile", "Highest Hz"]
_FIGURES = ("lowest_hz_worst", "lowest_hz_p5", "lowest_hz_median", "lowest_hz_p95", "highest_hz")


def write_results(portfolio: Portfolio, grid: GridSettings, results: Results, folder: Path) -> list[list[Cell]]:
    """Return the table's rows."""
    records = [_record(scenario, traces_hz) for scenario, traces_hz in results]
    result = {"simulated": True, "lost_mw": grid.lost_mw, "scenarios": records}
    write_json(folder / "result.json", result)
    write_csv(folder / "study.csv", list(records[0]), [list(record.values()) for record in records])
    rows: list[list[Cell]] = [[r["response"], r["runs"], *(f"{r[figure]:.3f}" for figure in _FIGURES)] for r in records]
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


def _record(scenario: Scenario, traces_hz: Floats) -> dict[str, Any]:
    figures_hz = [*np.percentile(traces_hz.min(axis=1), [0, 5, 50, 95]), traces_hz.max()]
    network = scenario.network
    record = {"response": scenario.title, "latency_s": network.latency_s, "loss": network.loss, "runs": len(traces_hz)}
    return record | {name: round(float(hz), 4) for name, hz in zip(_FIGURES, figures_hz, strict=True)}


def _nadir_plot(results: Results) -> Figure:
    figure, (plot,) = panels([""], "Lowest frequency of each run, Hz", heights=[0.17 * len(results)])
    box = plot.get_position()
    plot.set_position((0.2, box.y0, box.x1 - 0.2, box.height))
    lowest_hz = [traces_hz.min(axis=1) for _, traces_hz in results]
    plot.boxplot(
        lowest_hz, orientation="horizontal", whis=(0, 100), tick_labels=[scenario.title for scenario, _ in results]
    )
    plot.margins(x=0.05)
    plot.invert_yaxis()
    return figure


def _frequency_plot(results: Results, lost_at_s: float) -> Figure:
    """A panel for each rate of loss, each with the two scenarios that do not depend on it."""
    fixed = [result for result in results if result[0].dispatch != "central"]
    losses = sorted({scenario.network.loss for scenario, _ in results if scenario.dispatch == "central"})
    labels = [f"Hz, with {100 * loss:g} % loss" for loss in losses]
    figure, plots = panels(labels, "Seconds after the loss", heights=[1.6] * len(losses))
    for loss, plot in zip(losses, plots, strict=True):
        central = [result for result in results if result[0].dispatch == "central" and result[0].network.loss == loss]
        for index, (scenario, traces_hz) in enumerate(fixed + central):
            times_s = np.arange(traces_hz.shape[1]) / GridLoop.ticks_per_s - lost_at_s
            shown = times_s > -2
            lowest, low, median, high, highest = np.percentile(traces_hz[:, shown], [2.5, 25, 50, 75, 97.5], axis=0)
            colour = f"C{index - 1}" if index else GREY
            plot.fill_between(times_s[shown], lowest, highest, color=colour, alpha=0.2, linewidth=0)
            plot.fill_between(times_s[shown], low, high, color=colour, alpha=0.35, linewidth=0)
            plot.plot(
                times_s[shown], median, color=colour, linewidth=1, label=", ".join(scenario.title.split(", ")[:2])
            )
    legend_above(plots[0])
    return figure
