"""What `simulate` writes: timeseries.csv, summary.json and report.html."""

import math
from collections import defaultdict
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from bspcore.arrays import Floats
from bspcore.series import Series
from coordinator.reasons import ACCEPTED
from flexbsp.outputs.cells import Cell
from flexbsp.outputs.page import Section, Table, write_page
from flexbsp.outputs.plots import BLUE, GREY, legend_above, panels, power_panels, time_unit
from flexbsp.outputs.tables import write_json
from flexbsp.portfolio import Portfolio
from flexbsp.sim.recording import Recording
from flexbsp.sim.scoring import block_means, summarise

_MOST_POINTS = 2400
_MOST_PANELS = 12
_ROWS_AT_ONCE = 10_000
_SCORE_COLUMNS = {
    "id": "Activation",
    "service": "Service",
    "status": "Answer",
    "requested_kw": "Requested, kW",
    "accepted_kw": "Accepted, kW",
    "activation_time_s": "Activation time, s",
    "mean_error_kw": "Mean error, kW",
    "std_error_kw": "Standard deviation, kW",
    "requested_kwh": "Requested, kWh",
    "delivered_kwh": "Delivered, kWh",
    "rebound_kw": "Rebound, kW",
}
_FIGURE_TITLES = {
    "coldest_c": "Coldest, °C",
    "warmest_c": "Warmest, °C",
    "degree_hours_per_device": "Degree-hours for each device",
    "lowest_bar": "Lowest pressure, bar",
    "bar_hours_per_device": "Bar-hours for each device",
    "starts": "Starts",
    "most_starts_in_an_hour": "Most starts of one in an hour",
    "switchings_per_house": "Switchings for each house",
    "broken_dwells": "Dwell times broken",
    "shed_mean_min": "Shed by frequency, min: mean",
    "shed_p5_min": "5th percentile",
    "shed_p95_min": "95th percentile",
    "shed_max_min": "most",
    "sessions": "Sessions",
    "turned_away": "Cars turned away",
    "missed_deadlines": "Deadlines missed",
    "shortfall_kwh": "Energy missed, kWh",
    "peak_kw": "Peak, kW",
    "site_peak_kw": "Peak with the building, kW",
    "share_of_time_beyond_margin": "Share of time beyond the margin",
    "guard_overrules": "Commands overruled by a guard",
    "commands_per_device_h": "Commands an hour for each device",
    "most_commands_in_an_hour": "Most commands to one in an hour",
}
"""By their keys in summary.json. Any other figure is shown under its key."""


def write_results(portfolio: Portfolio, recording: Recording, folder: Path) -> dict[str, Any]:
    """Write the three files, and return the summary."""
    summary = summarise(recording)
    _write_timeseries(recording, folder / "timeseries.csv")
    write_json(folder / "summary.json", summary)
    start = datetime.fromtimestamp(portfolio.context.start_s, portfolio.context.zone)
    notice = (
        f"Every device here is simulated, under {portfolio.conditions}. "
        f"{len(recording.times_s) / 60:g} min from {start:%Y-%m-%d %H:%M %Z}, "
        f"seed {portfolio.context.seed}, {portfolio.config.network.latency_s:g} s of latency per hop."
    )
    sections = [_activations_section(summary)]
    if recording.grid_frequency:
        sections.append(_grid_section(recording.grid_frequency))
    aggregators = _aggregators_table(portfolio, summary)
    sections += [
        Section("Power", "What the devices drew, against baseline plus request.", figures=[_power_plot(recording)]),
        Section("Aggregators", table=aggregators, figures=[_aggregator_plot(recording)]),
        *_users_sections(summary),
    ]
    write_page(folder, f"Simulation of {portfolio.config.site}", notice, sections)
    return summary


def _write_timeseries(recording: Recording, path: Path) -> None:
    """Write a row for each second. A long run has millions, so they are formatted a block at a time."""
    powers_kw = {"baseline": recording.baseline_kw, "target": recording.target_kw, "power": recording.power_kw}
    columns = {f"{name}_kw": values for name, values in (powers_kw | recording.powers_kw).items()}
    if recording.grid_frequency:
        columns["frequency_hz"] = recording.grid_frequency.at(recording.times_s)
    row_format = "%s+00:00" + ",%.4f" * len(columns) + "\n"
    with path.open("w", encoding="utf-8", newline="") as file:
        file.write(",".join(["time", *columns]) + "\n")
        for first in range(0, len(recording.times_s), _ROWS_AT_ONCE):
            rows = slice(first, first + _ROWS_AT_ONCE)
            times = np.datetime_as_string(recording.times_s[rows].astype("datetime64[s]")).tolist()
            values = [column[rows].tolist() for column in columns.values()]
            file.writelines(row_format % row for row in zip(times, *values, strict=True))


def _activations_section(summary: dict[str, Any]) -> Section:
    scores = summary["activations"]
    if not scores:
        return Section("Activations", "There were none.")
    note = "Errors are power minus target, in 1-minute means from the first whole minute after activation."
    for score in scores:
        if score["reason"] != ACCEPTED:
            note += f" {score['id']} ({score['status']}): {score['reason']}."
    rows = [[score[key] for key in _SCORE_COLUMNS] for score in scores]
    return Section("Activations", note, Table(list(_SCORE_COLUMNS.values()), rows))


def _aggregators_table(portfolio: Portfolio, summary: dict[str, Any]) -> Table:
    rows: list[list[Cell]] = []
    for name, figures in summary["aggregators"].items():
        energies_kwh = figures["baseline_kwh"], figures["energy_kwh"]
        rows.append([name, portfolio.descriptions[name], *energies_kwh, summary["violations"][name]])
    return Table(["Aggregator", "Fleet", "Baseline, kWh", "Drawn, kWh", "Limits broken"], rows)


def _users_sections(summary: dict[str, Any]) -> list[Section]:
    """Return how the users fared. Aggregators that have the same figures, as those of one kind do, share a table."""
    names_by_keys: dict[tuple[str, ...], list[str]] = defaultdict(list)
    for name, figures in summary["aggregators"].items():
        if keys := tuple(key for key in figures if key not in ("baseline_kwh", "energy_kwh")):
            names_by_keys[keys].append(name)
    sections = []
    for keys, names in names_by_keys.items():
        header = ["Aggregator", *(_FIGURE_TITLES.get(key, key) for key in keys)]
        rows: list[list[Cell]] = [[name, *(summary["aggregators"][name][key] for key in keys)] for name in names]
        sections.append(Section(f"How the users of {', '.join(names)} fared", table=Table(header, rows)))
    return sections


def _grid_section(frequency: Series) -> Section:
    figure, (plot,) = panels(["Frequency, Hz"], "Seconds from the start")
    plot.plot(frequency.times_s - frequency.start_s, frequency.values, color=BLUE)
    plot.ticklabel_format(axis="y", useOffset=False)
    note = (
        f"The grid model's frequency stayed between {frequency.values.min():.3f} and {frequency.values.max():.3f} Hz."
    )
    return Section("Grid", note, figures=[figure])


def _time_axis(recording: Recording) -> tuple[Floats, str, int]:
    """Return each row's time, the axis label, and how many rows make one point."""
    seconds = len(recording.times_s)
    unit, unit_s = time_unit(seconds)
    stride = math.ceil(seconds / _MOST_POINTS)
    return np.arange(seconds) / unit_s, f"{unit} from the start ({stride} s means)", stride


def _power_plot(recording: Recording) -> Figure:
    times, label, stride = _time_axis(recording)
    series = (times, recording.baseline_kw, recording.target_kw, recording.power_kw)
    points, baseline_kw, target_kw, power_kw = (block_means(values, stride) for values in series)
    figure, (_, error) = power_panels(points, baseline_kw, target_kw, power_kw, label, "1-minute error, kW")
    error.plot(block_means(times, 60), block_means(recording.power_kw - recording.target_kw, 60), color=BLUE)
    # The error on a ramp is a thousand times that between ramps, and both are worth seeing.
    error.set_yscale("symlog", linthresh=1)
    error.yaxis.set_major_formatter("{x:g}")
    lowest_kw, highest_kw = error.get_ylim()
    error.set_ylim(min(lowest_kw, -1), max(highest_kw, 1))
    return figure


def _aggregator_plot(recording: Recording) -> Figure:
    times, label, stride = _time_axis(recording)
    names = list(recording.powers_kw)[:_MOST_PANELS]
    figure, axes = panels([f"{name}, kW" for name in names], label)
    points = block_means(times, stride)
    for name, plot in zip(names, axes, strict=True):
        baseline_kw = block_means(recording.baselines_kw[name], stride)
        power_kw = block_means(recording.powers_kw[name], stride)
        plot.plot(points, baseline_kw, color=GREY, linestyle="--", label="Baseline")
        plot.plot(points, power_kw, color=BLUE, linewidth=0.9, label="Drawn")
    legend_above(axes[0])
    return figure
