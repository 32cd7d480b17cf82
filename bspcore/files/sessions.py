"""Reads charging sessions from a file, finding their columns by the names that exports commonly give them."""

import json
import logging
import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from bspcore.arrays import Bools, Floats
from bspcore.errors import InputError
from bspcore.files.formats import DecimalMark, read_table
from bspcore.files.numbers import parse_numbers
from bspcore.files.stamps import stamps_of
from bspcore.files.stated_unit import stated_unit
from bspcore.files.table import CLOCK, TextTable, listed
from bspcore.files.times import clock_times, instants_s, past_midnight, settle_day_first
from bspcore.sessions import Sessions
from bspcore.units import Dimension

log = logging.getLogger(__name__)

# Headers are matched in lower case, without spaces and punctuation.
_WHEN = "(date)?(time)?(utc|local)?"
_WHEN_ABROAD = "(datum|zeit(punkt)?|tijd(stip)?|tid(punkt|spunkt)?)?"
_STATED = "(stated|estimated|requested|expected|planned)"
_WH = "([km]?wh)?"
_HEADERS = {
    "arrival": f"(arrival|start|connection|(start)?plugin){_WHEN}",
    "departure": f"(departure|end|stop|disconnect|(end)?plugout){_WHEN}",
    "energy_kwh": f"(delivered)?energy(delivered)?{_WH}|(el|delivered)?kwh(delivered)?",
    "stated_departure": f"{_STATED}departure{_WHEN}",
    "stated_energy_kwh": f"{_STATED}(energy{_WH}|kwh)|kwhrequested",
    "claimed": "claimed",
}
_RARER_HEADERS = {
    "arrival": f"(created|started|pluggedin|sessionstart)(at)?{_WHEN}"
    f"|(start|(lade)?beginn?|ankunft|aankomst|ankomst|d[ée]but|arriv[ée]e|arrivo|inizio|inicio|llegada){_WHEN_ABROAD}",
    "departure": f"(finished|ended|stopped|unplugged|pluggedout|sessionend)(at)?{_WHEN}"
    f"|((lade)?ende?|abfahrt|einde?|vertrek|slutt?|fine?|d[ée]part|partenza|salida){_WHEN_ABROAD}",
    "energy_kwh": f"((charged|total)energy|energy(charged|added)|(geladene)?[ée]nerg(ie|[ií]a|i)"
    f"|verbrauch|verbruik){_WH}",
}
"""These count only where no column has one of the usual names."""
_REQUIRED = ("arrival", "departure", "energy_kwh")
_TIME_ROLES = ("arrival", "departure", "stated_departure")
_YES = ["true", "yes", "1"]
_NO = ["false", "no", "0", ""]
_MORE_THAN_ANY_BATTERY_KWH = 1000


def read_sessions(
    path: Path,
    *,
    timezone: str | None = None,
    day_first: bool | None = None,
    sheet: str | None = None,
    decimal: DecimalMark | None = None,
    scale: float | None = None,
    where: Mapping[str, str] | None = None,
    columns: Mapping[str, str] | None = None,
) -> Sessions:
    """Return the file's sessions in order of arrival. Unusable rows are skipped with one warning.

    `scale` turns the energies into kWh. Without it, they are in the unit that the file states, and else in kWh.
    `columns` names the file's column for any role, such as `arrival`.
    """
    table = read_table(path, sheet, decimal, where or {})
    names = _find_columns(table, columns or {})
    times_s = _times_s(table, names, timezone, day_first)
    arrival_s, departure_s = times_s["arrival"], times_s["departure"]
    energy_kwh = _energies_kwh(table, names["energy_kwh"], scale)
    usable = (departure_s > arrival_s) & (energy_kwh >= 0)

    # In unclaimed rows the stated columns repeat what really happened, which no driver said.
    claimed = _claimed(table, names.get("claimed"))
    stated_departure_s = stated_energy_kwh = np.full(len(usable), np.nan)
    if name := names.get("stated_departure"):
        stated_s = times_s["stated_departure"]
        is_unreadable = np.isnan(stated_s) & table[name].is_filled
        usable &= ~(claimed & is_unreadable)
        stated_departure_s = np.where(claimed & (stated_s > arrival_s), stated_s, np.nan)
    if name := names.get("stated_energy_kwh"):
        energies_kwh = _energies_kwh(table, name, scale)
        is_valid = (energies_kwh >= 0) | ~table[name].is_filled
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


def _find_columns(table: TextTable, named: Mapping[str, str]) -> dict[str, str]:
    """Return the file's name for each role that it has a column for."""
    names = {role: table.named(name, f"columns.{role}") for role, name in named.items()}
    free = [name for name in table.names if name not in names.values()]
    for role in _HEADERS:
        if role in named:
            continue
        matches = _matching(_HEADERS[role], free) or _matching(_RARER_HEADERS.get(role, "(?!)"), free)
        # A time of day goes with the date in another column.
        matches = [name for name in matches if not table[name].mostly_matches(CLOCK)] or matches
        if len(matches) > 1 and role not in matches:
            option = f"`columns: {json.dumps({role: matches[0]}, ensure_ascii=False)}`"
            raise InputError(f"{table.path}: {listed(matches)} could each be {role}. Name one, as in {option}.")
        if matches:
            names[role] = role if role in matches else matches[0]
    if missing := [role for role in _REQUIRED if role not in names]:
        option = ", ".join(f"{role}: NAME" for role in missing)
        raise InputError(
            f"{table.path}: no {missing[0]} column among {listed(table.names)}. Name it with `columns: {{{option}}}`."
        )
    return names


def _matching(header: str, names: list[str]) -> list[str]:
    return [name for name in names if re.fullmatch(header, re.sub(r"[\W_]", "", name.lower()))]


def _times_s(
    table: TextTable, names: dict[str, str], timezone: str | None, day_first: bool | None
) -> dict[str, Floats]:
    """Return the times for each role that has them. A departure that shares its arrival's date may pass midnight."""
    stamps = {role: stamps_of(table, names[role]) for role in _TIME_ROLES if role in names}
    if day_first is None:
        day_first = settle_day_first(table, list(stamps.values()))
    arrival_stamps = stamps.pop("arrival")
    arrivals = clock_times(arrival_stamps, day_first)
    times_s = {"arrival": instants_s(arrival_stamps, arrivals, timezone)}
    for role, its_stamps in stamps.items():
        clock = clock_times(its_stamps, day_first)
        if its_stamps.columns[0].name == arrival_stamps.columns[0].name:
            clock = past_midnight(clock, arrivals)
        times_s[role] = instants_s(its_stamps, clock, timezone, after_s=times_s["arrival"])
    return times_s


def _energies_kwh(table: TextTable, name: str, scale: float | None) -> Floats:
    unit = None if scale else stated_unit(table, name)
    if unit and unit.dimension is Dimension.ENERGY:
        scale = unit.factor
    elif unit and unit.is_certain:
        raise InputError(
            f"{table.path}, column {name!r}: {unit.text} is the unit of {unit.dimension.value}, and an energy is "
            "needed. Name another column with `columns`, or set `scale` to the factor that turns these into kWh."
        )
    energies_kwh = parse_numbers(table, name) * (scale or 1)
    too_much = energies_kwh > _MORE_THAN_ANY_BATTERY_KWH
    table.reject(table[name], too_much, "is too much for kWh and is probably in Wh. Set `scale` to 0.001.")
    return energies_kwh


def _claimed(table: TextTable, name: str | None) -> Bools:
    """Return the rows in which the driver stated anything. Without a column for that, all count."""
    if name is None:
        return np.ones(len(table), dtype=bool)
    answers = table[name]
    table.reject(
        answers, answers.where(lambda cell: cell.lower() not in _YES + _NO), "is unclear. Write true or false."
    )
    return answers.where(lambda cell: cell.lower() in _YES)


def _report_unusable(table: TextTable, usable: Bools) -> None:
    """Warn of the rows that are skipped, or raise InputError if that is all of them."""
    if usable.all():
        return
    first = f"{table.place} {table.places[int(usable.argmin())]}"
    needs = "A session needs an arrival like 2025-05-01 12:00, a later departure and energies of 0 kWh or more"
    if not usable.any():
        cells = listed([column[0] for column in table.columns.values()])
        raise InputError(f"{table.path}: no usable session; {first} holds {cells}. {needs}.")
    count = int((~usable).sum())
    log.warning("%s: skipped %d of %d sessions, the first at %s. %s.", table.path, count, len(usable), first, needs)
