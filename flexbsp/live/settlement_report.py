"""What `report` writes: each activation, each of its quarter-hours, and who is paid what."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
from matplotlib.figure import Figure

from bspcore.times import to_iso
from coordinator.journal.records import Records
from coordinator.settlement import Account, Settlement
from flexbsp.outputs.cells import Cell
from flexbsp.outputs.page import Section, Table, write_page
from flexbsp.outputs.plots import power_panels, time_unit
from flexbsp.outputs.tables import write_csv

PROVIDER = "provider"
_ENERGY = ["requested_kwh", "owed_kwh", "delivered_kwh"]
_MONEY = ["availability", "exercise", "penalty", "net", "currency"]
_DOUBTS = ["unmetered_s", "withheld_kwh"]
_ACCOUNT = [*_ENERGY, *_MONEY, *_DOUBTS]
_MOST_ROWS = 500
_MOST_DETAILS = 10
_MOST_POINTS = 2000
_MARGIN_S = 240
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
class Past:
    records: Records
    zone: ZoneInfo
    from_s: float
    until_s: float
    settlements: Sequence[Settlement]

    def local(self, time_s: float) -> str:
        return f"{datetime.fromtimestamp(time_s, self.zone):%Y-%m-%d %H:%M:%S}"

    @property
    def notice(self) -> str:
        unpriced = {s.entry.owed.service.name for s in self.settlements if s.quarters and not s.contract.has_prices}
        notes = ["Some of these fleets are simulated."] if self.records.fact("simulated") else []
        if unpriced:
            notes.append(f"No prices for {', '.join(sorted(unpriced))}: add `contracts` to the portfolio, and pass it.")
        return " ".join(notes)


def write_results(past: Past, folder: Path) -> tuple[Table, Table]:
    """Return the activations and the parties' totals, in brief."""
    tables = {
        "activations": _activations(past.settlements),
        "quarters": _quarters(past.settlements),
        "shares": _shares(past.settlements),
        "settlement": _totals(past.settlements),
    }
    for name, table in tables.items():
        rows = [[to_iso(c) if isinstance(c, _Time) else c for c in row] for row in table.rows]
        write_csv(folder / f"{name}.csv", table.header, rows)
    overview = ("id", "service", "start", "accepted_kw", "verdict", "activation_time_s", "allowed_s")
    activations = _shown(past, tables["activations"], (*overview, "requested_kwh", "delivered_kwh", "net"))
    totals = _shown(past, tables["settlement"], tables["settlement"].header)
    span = f"{past.local(past.from_s)} to {past.local(past.until_s)}, {past.zone.key}."
    cut = f" The last {_MOST_ROWS} are shown; activations.csv has all." * (len(past.settlements) > _MOST_ROWS)
    sections = [
        Section("Settlement", f"{span} The provider's row is the sum of the others.", totals),
        Section("Activations", cut, activations) if past.settlements else Section("Activations", "There were none."),
        Section("Power", figures=[_plot(past, past.from_s, past.until_s)]),
        *_details(past),
    ]
    title = f"Delivery and settlement of {past.records.fact('site')}"
    write_page(folder, title, past.notice, sections)
    brief = ("id", "service", "accepted_kw", "verdict", "requested_kwh", "delivered_kwh", "net")
    return _shown(past, tables["activations"], brief), _shown(past, tables["settlement"], ["party", *_MONEY])


class _Time(float):
    """In UTC in a file, and local on the page."""


def _cells(account: Account, currency: str, names: Sequence[str] = _ACCOUNT) -> list[Cell]:
    return [currency if name == "currency" else getattr(account, name) for name in names]


def _activations(settlements: Sequence[Settlement]) -> Table:
    header = ["id", "service", "start", "end", "requested_kw", "accepted_kw", "status", "verdict"]
    header += ["activation_time_s", "allowed_s", "unmetered_s", *_ENERGY, *_MONEY, "reason", "withheld_kwh"]
    rows: list[list[Cell]] = []
    for each in settlements:
        request, reply, span = each.entry.request, each.entry.reply, each.entry.span
        rows.append(
            [
                *(request.id, request.service.name, _Time(span.start_s), _Time(span.end_s), request.signed_kw),
                *(reply.accepted_kw, reply.status, each.verdict, each.activation_time_s),
                *(request.service.full_activation_s, each.unmetered_s),
                *_cells(each.total, each.contract.currency, [*_ENERGY, *_MONEY]),
                *(reply.reason, each.total.withheld_kwh),
            ]
        )
    return Table(header, rows)


def _quarters(settlements: Sequence[Settlement]) -> Table:
    rows: list[list[Cell]] = [
        [each.entry.request.id, _Time(q.start_s), q.verdict, q.tolerance_kwh, *_cells(q.total, each.contract.currency)]
        for each in settlements
        for q in each.quarters
    ]
    return Table(["id", "start", "verdict", "tolerance_kwh", *_ACCOUNT], rows)


def _shares(settlements: Sequence[Settlement]) -> Table:
    rows: list[list[Cell]] = [
        [each.entry.request.id, _Time(quarter.start_s), party, *_cells(share, each.contract.currency)]
        for each in settlements
        for quarter in each.quarters
        for party, share in quarter.shares.items()
    ]
    return Table(["id", "start", "party", *_ACCOUNT], rows)


def _totals(settlements: Sequence[Settlement]) -> Table:
    totals: dict[tuple[str, str], Account] = defaultdict(Account)
    for each in settlements:
        for quarter in each.quarters:
            for party, account in ({PROVIDER: quarter.total} | quarter.shares).items():
                totals[each.contract.currency, party] += account
    order = sorted(totals, key=lambda key: (key[0], key[1] == PROVIDER, key[1]))
    return Table(
        ["party", *_ACCOUNT], [[party, *_cells(totals[currency, party], currency)] for currency, party in order]
    )


def _shown(past: Past, table: Table, names: Sequence[str]) -> Table:
    places = [table.header.index(name) for name in names]
    rows = [[row[place] for place in places] for row in table.rows[-_MOST_ROWS:]]
    return Table(
        [_TITLES.get(name, name.capitalize()) for name in names],
        [[past.local(cell) if isinstance(cell, _Time) else cell for cell in row] for row in rows],
    )


def _details(past: Past) -> list[Section]:
    """Those that went wrong come first, and then the latest."""
    metered = [each for each in reversed(past.settlements) if each.quarters]
    sections = []
    for each in sorted(metered, key=lambda each: each.verdict == "delivered")[:_MOST_DETAILS]:
        owed, quarters = each.entry.owed, _quarters([each])
        note = f"{owed.signed_kw:g} kW of {owed.service.name}. What is owed allows for a ramp over its first "
        note += f"{owed.service.full_activation_s:g} s."
        note += f" For {each.unmetered_s} s it had no metering or no signal." * (each.unmetered_s > 0)
        note += " It was cancelled before its end." * (each.entry.cancelled_s is not None)
        silent_s = past.records.seconds_with_silence(owed.start_s, owed.end_s)
        if silent_s:
            note += (
                f" An aggregator was silent for {silent_s} s. It is drawn at its baseline, and settled at its worst."
            )
        if (unheld_s := round(sum(quarter.unheld_s for quarter in each.quarters))) > 0:
            note += f" The capacity was missing for the equivalent of {unheld_s} s."
        figure = _plot(past, owed.start_s - _MARGIN_S, min(owed.end_s, each.as_of_s) + _MARGIN_S)
        sections.append(
            Section(f"{owed.id}: {each.verdict}", note, _shown(past, quarters, quarters.header[1:]), [figure])
        )
    return sections


def _plot(past: Past, from_s: float, until_s: float) -> Figure:
    stride_s = max(int((until_s - from_s) // _MOST_POINTS), 1)
    rows = np.array([row[:4] for row in past.records.seconds(from_s, until_s, stride_s)], float).reshape(-1, 4)
    # A line must not bridge the time in which nothing was metered.
    rows = np.insert(rows, np.flatnonzero(np.diff(rows[:, 0]) > 2 * stride_s) + 1, np.nan, axis=0)
    unit, unit_s = time_unit(until_s - from_s)
    times_s, power_kw, baseline_kw, target_kw = rows.T
    label = f"{unit} from {past.local(from_s)}"
    return power_panels((times_s - from_s) / unit_s, baseline_kw, target_kw, power_kw, label)[0]
