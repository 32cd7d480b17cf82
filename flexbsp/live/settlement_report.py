"""What `report` writes: each activation, each of its quarter-hours, and who is paid what."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
from matplotlib.figure import Figure

from bspcore.times import to_iso
from coordinator.journal.records import Records
from coordinator.settlement import Settlement
from flexbsp.live.settlement_tables import (
    MONEY_COLUMNS,
    TimeCell,
    activations_table,
    quarters_table,
    shares_table,
    totals_table,
)
from flexbsp.outputs.page import Section, Table, write_page
from flexbsp.outputs.plots import power_panels, time_unit
from flexbsp.outputs.tables import write_csv

_MOST_ROWS = 500
_MOST_DETAILS = 10
_MOST_POINTS = 2000
_PLOT_MARGIN_S = 240
"""How much of the time before and after an activation its plot shows."""
_PAGE_COLUMNS = (
    "id",
    "service",
    "start",
    "accepted_kw",
    "verdict",
    "activation_time_s",
    "allowed_s",
    "requested_kwh",
    "delivered_kwh",
    "net",
)
_TERMINAL_COLUMNS = ("id", "service", "accepted_kw", "verdict", "requested_kwh", "delivered_kwh", "net")
_TITLES = {
    "id": "Activation",
    "accepted_kw": "Accepted, kW",
    "activation_time_s": "Reached in, s",
    "allowed_s": "Allowed, s",
    "requested_kwh": "Requested, kWh",
    "owed_kwh": "Owed, kWh",
    "delivered_kwh": "Delivered, kWh",
    "tolerance_kwh": "Tolerance, kWh",
    "unmetered_s": "Unmetered, s",
    "withheld_kwh": "Withheld, kWh",
}


@dataclass(frozen=True)
class SettledPeriod:
    """The period of a journal that is reported on, with the settlement of each activation that begins in it."""

    records: Records
    zone: ZoneInfo
    from_s: float
    until_s: float
    settlements: Sequence[Settlement]

    def local_time(self, time_s: float) -> str:
        return f"{datetime.fromtimestamp(time_s, self.zone):%Y-%m-%d %H:%M:%S}"

    @property
    def notice(self) -> str:
        """What a reader must know before believing the figures: that fleets are simulated, or prices missing."""
        notes = []
        if self.records.fact("simulated"):
            notes.append("Some of these fleets are simulated.")
        unpriced = {
            settlement.entry.owed.service.name
            for settlement in self.settlements
            if settlement.quarters and not settlement.contract.has_prices
        }
        if unpriced:
            notes.append(f"No prices for {', '.join(sorted(unpriced))}: add `contracts` to the portfolio, and pass it.")
        return " ".join(notes)


def write_results(period: SettledPeriod, folder: Path) -> tuple[Table, Table]:
    """Write the CSV files and the page. Return the activations and the parties' totals, in brief, for the terminal."""
    activations = activations_table(period.settlements)
    totals = totals_table(period.settlements)
    _write_table(folder / "activations.csv", activations)
    _write_table(folder / "quarters.csv", quarters_table(period.settlements))
    _write_table(folder / "shares.csv", shares_table(period.settlements))
    _write_table(folder / "settlement.csv", totals)
    sections = [
        _totals_section(period, totals),
        _activations_section(period, activations),
        Section("Power", figures=[_power_plot(period, period.from_s, period.until_s)]),
        *(_detail_section(period, settlement) for settlement in _chosen_for_detail(period.settlements)),
    ]
    write_page(folder, f"Delivery and settlement of {period.records.fact('site')}", period.notice, sections)
    return _for_display(period, activations, _TERMINAL_COLUMNS), _for_display(period, totals, ["party", *MONEY_COLUMNS])


def _write_table(path: Path, table: Table) -> None:
    rows = [[to_iso(cell) if isinstance(cell, TimeCell) else cell for cell in row] for row in table.rows]
    write_csv(path, table.header, rows)


def _for_display(period: SettledPeriod, table: Table, columns: Sequence[str]) -> Table:
    """Return these columns of the table's last rows, with titles for people and with local times."""
    indices = [table.header.index(column) for column in columns]
    rows = [[row[index] for index in indices] for row in table.rows[-_MOST_ROWS:]]
    return Table(
        [_TITLES.get(column, column.capitalize()) for column in columns],
        [[period.local_time(cell) if isinstance(cell, TimeCell) else cell for cell in row] for row in rows],
    )


def _totals_section(period: SettledPeriod, totals: Table) -> Section:
    span = f"{period.local_time(period.from_s)} to {period.local_time(period.until_s)}, {period.zone.key}."
    note = f"{span} The provider's row is the sum of the others."
    return Section("Settlement", note, _for_display(period, totals, totals.header))


def _activations_section(period: SettledPeriod, activations: Table) -> Section:
    if not activations.rows:
        return Section("Activations", "There were none.")
    note = ""
    if len(activations.rows) > _MOST_ROWS:
        note = f" The last {_MOST_ROWS} are shown; activations.csv has all."
    return Section("Activations", note, _for_display(period, activations, _PAGE_COLUMNS))


def _chosen_for_detail(settlements: Sequence[Settlement]) -> list[Settlement]:
    """Return the few activations that get a section of their own: those that went wrong, and then the latest."""
    latest_first = [settlement for settlement in reversed(settlements) if settlement.quarters]
    return sorted(latest_first, key=lambda settlement: settlement.verdict == "delivered")[:_MOST_DETAILS]


def _detail_section(period: SettledPeriod, settlement: Settlement) -> Section:
    owed = settlement.entry.owed
    quarters = quarters_table([settlement])
    table = _for_display(period, quarters, [column for column in quarters.header if column != "id"])
    until_s = min(owed.end_s, settlement.as_of_s)
    figure = _power_plot(period, owed.start_s - _PLOT_MARGIN_S, until_s + _PLOT_MARGIN_S)
    return Section(f"{owed.id}: {settlement.verdict}", _detail_note(period, settlement), table, [figure])


def _detail_note(period: SettledPeriod, settlement: Settlement) -> str:
    owed = settlement.entry.owed
    notes = [
        f"{owed.signed_kw:g} kW of {owed.service.name}.",
        f"What is owed allows for a ramp over its first {owed.service.full_activation_s:g} s.",
    ]
    if settlement.unmetered_s > 0:
        notes.append(f"For {settlement.unmetered_s} s it had no metering or no signal.")
    if settlement.entry.cancelled_s is not None:
        notes.append("It was cancelled before its end.")
    if silent_s := period.records.seconds_with_silence(owed.start_s, owed.end_s):
        notes.append(f"An aggregator was silent for {silent_s} s.")
        notes.append("It is drawn at its baseline, and settled at its worst.")
    if (unavailable_s := round(sum(quarter.unheld_s for quarter in settlement.quarters))) > 0:
        notes.append(f"The capacity was missing for the equivalent of {unavailable_s} s.")
    return " ".join(notes)


def _power_plot(period: SettledPeriod, from_s: float, until_s: float) -> Figure:
    stride_s = max(int((until_s - from_s) // _MOST_POINTS), 1)
    seconds = period.records.seconds(from_s, until_s, stride_s)
    rows = np.array([(row.time_s, row.power_kw, row.baseline_kw, row.target_kw) for row in seconds], float)
    rows = rows.reshape(-1, 4)  # Even if there are none.
    # A row of NaN breaks the lines, so that they do not bridge a time in which nothing was metered.
    after_gaps = np.flatnonzero(np.diff([row.time_s for row in seconds]) > 2 * stride_s) + 1
    times_s, power_kw, baseline_kw, target_kw = np.insert(rows, after_gaps, np.nan, axis=0).T
    unit, unit_s = time_unit(until_s - from_s)
    label = f"{unit} from {period.local_time(from_s)}"
    figure, _ = power_panels((times_s - from_s) / unit_s, baseline_kw, target_kw, power_kw, label)
    return figure
