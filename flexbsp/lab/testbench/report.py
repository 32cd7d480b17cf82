"""What `hil bench` writes: result.json, power.csv and report.html."""

from dataclasses import asdict
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from bspcore.times import to_iso
from flexbsp.lab.testbench.trials import BenchOperator, Testbench
from flexbsp.outputs.cells import Cell
from flexbsp.outputs.page import Section, Table, write_page
from flexbsp.outputs.plots import BLUE, ORANGE, panels
from flexbsp.outputs.tables import write_csv, write_json
from hil.devices import DiscoveredKeys

_MOST_PANELS = 16


def tables(bench: Testbench) -> tuple[Table, Table]:
    """Return what was measured of each device, and each one's part in the trials."""
    devices: list[list[Cell]] = [list(asdict(each).values()) for each in bench.measured]
    names = bench.trials[0].parts_kw if bench.trials else {}
    parts: list[list[Cell]] = [[name, *(round(trial.parts_kw[name], 3) for trial in bench.trials)] for name in names]
    parts.append(["Shed in all", *(round(trial.delivered_kw, 3) for trial in bench.trials)])
    parts.append(["Accepted", *(abs(trial.reply.accepted_kw) if trial.reply else None for trial in bench.trials)])
    return (
        Table(["Device", "Driver", "Power, kW", "Switch delay, s", "Meter delay, s", "Fail-safe", "Problem"], devices),
        Table(["", *(f"{trial.title}, kW" for trial in bench.trials)], parts),
    )


def write_results(
    bench: Testbench, log: BenchOperator, found: list[DiscoveredKeys], folder: Path, *, emulated: bool
) -> None:
    trials = [
        {
            "trial": t.title,
            "passed": t.passed,
            "accepted_kw": t.reply and t.reply.accepted_kw,
            "shed_kw": t.delivered_kw,
            "parts_kw": t.parts_kw,
        }
        for t in bench.trials
    ]
    devices = [asdict(each) for each in bench.measured]
    write_json(
        folder / "result.json",
        {"emulated": emulated, "passed": bench.passed, "discovered": found, "devices": devices, "trials": trials},
    )
    rows: list[list[Cell]] = [
        [to_iso(round(time_s)), *row] for time_s, row in zip(log.times_s, log.rows_kw, strict=True)
    ]
    write_csv(folder / "power.csv", ["time", *(f"{name}_kw" for name in log.meters)], rows)
    measured, parts = tables(bench)
    sections = [
        Section("Devices", "The meter's delay includes the wait for its next reading.", measured),
        Section(
            "Each one's part",
            "By its own meter, against the seconds before. A relay on a pin counts at its rating.",
            parts,
        ),
        Section("Power", "The trials are shaded.", figures=[_plot(bench, log)]),
    ]
    notice = "Every device here was emulated. Nothing in this report was measured on hardware." if emulated else ""
    write_page(folder, f"Testbench: {'passed' if bench.passed else 'failed'}", notice, sections)


def _plot(bench: Testbench, log: BenchOperator) -> Figure:
    names = list(log.meters)[:_MOST_PANELS]
    figure, plots = panels([f"{name.split()[0]}, kW" for name in names], "Seconds", heights=[0.65] * len(names))
    for plot, power_kw in zip(plots, np.array(log.rows_kw).T, strict=False):
        plot.step(np.array(log.times_s) - log.times_s[0], power_kw, color=BLUE)
        for trial in bench.trials:
            plot.axvspan(
                trial.from_s - log.times_s[0], trial.until_s - log.times_s[0], color=ORANGE, alpha=0.2, linewidth=0
            )
    return figure
