"""Reads charging sessions from a file, finding their columns by the names that exports commonly give them."""

import logging
import re
from pathlib import Path

import numpy as np

from bspcore.arrays import Bools, Floats
from bspcore.errors import InputError
from bspcore.files.formats import DecimalMark, read_table
from bspcore.files.numbers import parse_numbers
from bspcore.files.table import CLOCK, TextTable, listed
from bspcore.files.times import parse_times_s, settle_day_first
from bspcore.sessions import Sessions

log = logging.getLogger(__name__)

# Headers are matched in lower case, without spaces and punctuation.
_WHEN = "(date)?(time)?(utc|local)?"
_STATED = "(stated|estimated|requested|expected|planned)"
_HEADERS = {
    "arrival": f"(arrival|start|connection|(start)?plugin){_WHEN}",
    "departure": f"(departure|end|stop|disconnect|(end)?plugout){_WHEN}",
    "energy_kwh": "(delivered)?energy(delivered)?(k?wh)?|(el|delivered)?kwh(delivered)?",
    "stated_departure": f"{_STATED}departure{_WHEN}",
    "stated_energy_kwh": f"{_STATED}(energy|kwh|energyk?wh)|kwhrequested",
    "claimed": "claimed",
}
_REQUIRED = ("arrival", "departure", "energy_kwh")
_YES = ["true", "yes", "1"]
_NO = ["false", "no", "0", ""]
_KWH_PER_WH = 1e-3
_MORE_THAN_ANY_BATTERY_KWH = 1000


def read_sessions(
    path: Path,
    *,
    timezone: str | None = None,
    day_first: bool | None = None,
    sheet: str | None = None,
    decimal: DecimalMark | None = None,
    scale: float | None = None,
) -> Sessions:
    """Return the file's sessions in order of arrival. Unusable rows are skipped with one warning.

    `scale` turns the energies into kWh. Without it, they are taken as Wh if their header says so, and else as kWh.
    """
    table = read_table(path, sheet, decimal)
    names = _find_columns(table)
    if day_first is None:
        time_roles = ("arrival", "departure", "stated_departure")
        day_first = settle_day_first(table, [names[role] for role in time_roles if role in names])
    arrival_s = parse_times_s(table, names["arrival"], timezone, day_first)
    departure_s = parse_times_s(table, names["departure"], timezone, day_first, after_s=arrival_s)
    energy_kwh = _energies_kwh(table, names["energy_kwh"], scale)
    usable = (departure_s > arrival_s) & (energy_kwh >= 0)

    # In unclaimed rows the stated columns repeat what really happened, which no driver said.
    claimed = _claimed(table, names.get("claimed"))
    stated_departure_s = stated_energy_kwh = np.full(len(usable), np.nan)
    if name := names.get("stated_departure"):
        times_s = parse_times_s(table, name, timezone, day_first, after_s=arrival_s)
        is_unreadable = np.isnan(times_s) & (table.cells[name] != "").to_numpy()
        usable &= ~(claimed & is_unreadable)
        stated_departure_s = np.where(claimed & (times_s > arrival_s), times_s, np.nan)
    if name := names.get("stated_energy_kwh"):
        energies_kwh = _energies_kwh(table, name, scale)
        is_valid = (energies_kwh >= 0) | (table.cells[name] == "").to_numpy()
        usable &= ~claimed | is_valid
        stated_energy_kwh = np.where(claimed, energies_kwh, np.nan)

    _report_unusable(table, usable)
    rows = np.flatnonzero(usable)[np.argsort(arrival_s[usable], kind="stable")]
    return Sessions(
        arrival_s[rows],
        departure_s[rows],
        energy_kwh[rows],
        stated_departure_s[rows],
        stated_energy_kwh[rows],
    )


def _find_columns(table: TextTable) -> dict[str, str]:
    """Return the file's name for each role that it has a column for."""
    names = {}
    for role, header in _HEADERS.items():
        matches = [name for name in table.names if re.fullmatch(header, re.sub(r"[\W_]", "", name.lower()))]
        # A time of day goes with the date in another column.
        not_clocks = [name for name in matches if not table.mostly_matches(name, CLOCK)]
        matches = not_clocks or matches
        if len(matches) > 1 and role not in matches:
            raise InputError(f"{table.path}: {listed(matches)} could each be {role}. Rename one to {role}.")
        if matches:
            names[role] = role if role in matches else matches[0]
        elif role in _REQUIRED:
            raise InputError(
                f"{table.path}: no {role} column among {listed(table.names)}. Name the columns "
                "arrival, departure and energy_kwh, with energies in kWh."
            )
    return names


def _energies_kwh(table: TextTable, name: str, scale: float | None) -> Floats:
    if not scale:
        is_in_wh = re.search(r"(?<![km])wh\W*$", name, re.IGNORECASE)
        scale = _KWH_PER_WH if is_in_wh else 1
    energies_kwh = parse_numbers(table, name) * scale
    too_much = energies_kwh > _MORE_THAN_ANY_BATTERY_KWH
    table.reject(table.cells[name], too_much, "is too much for kWh and is probably in Wh. Set `scale` to 0.001.")
    return energies_kwh


def _claimed(table: TextTable, name: str | None) -> Bools:
    """Return the rows in which the driver stated anything. Without a column for that, all count."""
    if name is None:
        return np.ones(len(table.cells), dtype=bool)
    answers = table.cells[name].str.lower()
    table.reject(answers, ~answers.isin(_YES + _NO).to_numpy(), "is unclear. Write true or false.")
    return answers.isin(_YES).to_numpy()


def _report_unusable(table: TextTable, usable: Bools) -> None:
    """Warn of the rows that are skipped, or raise InputError if that is all of them."""
    if usable.all():
        return
    first = f"{table.place} {table.cells.index[int(usable.argmin())]}"
    needs = "A session needs an arrival like 2025-05-01 12:00, a later departure and energies of 0 kWh or more"
    if not usable.any():
        cells = listed(list(table.cells.iloc[0]))
        raise InputError(f"{table.path}: no usable session; {first} holds {cells}. {needs}.")
    count = int((~usable).sum())
    log.warning("%s: skipped %d of %d sessions, the first at %s. %s.", table.path, count, len(usable), first, needs)
