"""What `hil bench` writes: result.json, power.csv and report.html."""

from dataclasses import asdict
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from bspcore.times import to_iso
from flexbsp.lab.testbench.operator import BenchOperator
from flexbsp.lab.testbench.trials import Testbench
from flexbsp.outputs.cells import Cell
from flexbsp.outputs.page import Section, Table, write_page
from flexbsp.outputs.plots import BLUE, ORANGE, panels
from flexbsp.outputs.tables import write_csv, write_json
from hil.devices import DiscoveredKeys

_MOST_PANELS = 16
_PANEL_HEIGHT = 0.65


def tables(bench: Testbench) -> tuple[Table, Table]:
    """Return what was measured of each device, and each one's part in the trials."""
    devices: list[list[Cell]] = [
        list((asdict(each) | {"quirks": ", ".join(each.quirks)}).values()) for each in bench.measured
    ]
    measured = ["Device", "Driver", "Power, kW", "Switch delay, s", "Meter delay, s", "Fail-safe", "Problem", "Quirks"]
    names = bench.trials[0].parts_kw if bench.trials else {}
    parts: list[list[Cell]] = [[name, *(round(trial.parts_kw[name], 3) for trial in bench.trials)] for name in names]
    parts.append(["Shed in all", *(round(trial.delivered_kw, 3) for trial in bench.trials)])
    parts.append(["Accepted", *(abs(trial.reply.accepted_kw) if trial.reply else None for trial in bench.trials)])
    return (
        Table(measured, devices),
        Table(["", *(f"{trial.title}, kW" for trial in bench.trials)], parts),
    )


def write_results(
    bench: Testbench, operator: BenchOperator, found: list[DiscoveredKeys], folder: Path, *, emulated: bool
) -> None:
    """Write the three files. `found` holds the plugs that announced themselves."""
    _write_summary(bench, found, folder / "result.json", emulated=emulated)
    _write_power(operator, folder / "power.csv")
    measured, parts = tables(bench)
    sections = [
        Section("Devices", "The meter's delay includes the wait for its next reading.", measured),
        Section(
            "Each one's part",
            "By its own meter, against the seconds before. A relay with no meter counts at its rating.",
            parts,
        ),
        Section("Power", "The trials are shaded.", figures=[_plot(bench, operator)]),
    ]
    notice = "Every device here was emulated. Nothing in this report was measured on hardware." if emulated else ""
    write_page(folder, f"Testbench: {'passed' if bench.passed else 'failed'}", notice, sections)


def _write_summary(bench: Testbench, found: list[DiscoveredKeys], path: Path, *, emulated: bool) -> None:
    trials = [
        {
            "trial": trial.title,
            "passed": trial.passed,
            "accepted_kw": trial.reply.accepted_kw if trial.reply else None,
            "reason": trial.reply.reason if trial.reply else "no reply came",
            "shed_kw": trial.delivered_kw,
            "parts_kw": trial.parts_kw,
        }
        for trial in bench.trials
    ]
    devices = [asdict(each) for each in bench.measured]
    summary = {"emulated": emulated, "passed": bench.passed, "discovered": found, "devices": devices, "trials": trials}
    write_json(path, summary)


def _write_power(operator: BenchOperator, path: Path) -> None:
    rows: list[list[Cell]] = [
        [to_iso(round(time_s)), *row] for time_s, row in zip(operator.times_s, operator.rows_kw, strict=True)
    ]
    write_csv(path, ["time", *(f"{name}_kw" for name in operator.meters)], rows)


def _plot(bench: Testbench, operator: BenchOperator) -> Figure:
    """Plot each meter in a panel of its own, with the trials shaded."""
    names = list(operator.meters)[:_MOST_PANELS]
    labels = [f"{name.split()[0]}, kW" for name in names]  # A fleet's "(simulated)" is left out.
    figure, plots = panels(labels, "Seconds", heights=[_PANEL_HEIGHT] * len(names))
    for plot, power_kw in zip(plots, np.array(operator.rows_kw).T, strict=False):
        start_s = operator.times_s[0]
        plot.step(np.array(operator.times_s) - start_s, power_kw, color=BLUE)
        for trial in bench.trials:
            plot.axvspan(trial.from_s - start_s, trial.until_s - start_s, color=ORANGE, alpha=0.2, linewidth=0)
    return figure
