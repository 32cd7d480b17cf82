"""What the page shows, as plain data. Times are seconds since the epoch."""

from dataclasses import dataclass
from datetime import timedelta
from typing import Any

import numpy as np

from bspcore.services import SERVICES
from bspcore.times import INTERVAL_S, interval_start_s, local_date, local_time_s, zone_of
from coordinator.coordinator import Coordinator
from coordinator.journal.records import Entry, Records
from coordinator.settlement import Account, Verdict, settle

_POINTS = 900
_PAST_ACTIVATIONS = 15


@dataclass(frozen=True)
class _Judged:
    """What the page needs of a settlement, without its many rows."""

    entry: Entry
    as_of_s: float
    verdict: Verdict
    activation_time_s: float | None
    total: Account

    def still_holds(self, entry: Entry, as_of_s: float) -> bool:
        """A long activation is settled again less often, and not at all once it is over."""
        is_over, was_over = as_of_s >= entry.owed.end_s, self.as_of_s >= entry.owed.end_s
        is_fresh = 0 <= as_of_s - self.as_of_s <= max(as_of_s - entry.owed.start_s, 0) / 1000
        return entry == self.entry and is_over == was_over and (is_over or is_fresh)


Settled = dict[int, _Judged]
"""By number. The caller keeps it from one request to the next."""


def live(coordinator: Coordinator, now_s: float, window_s: int, since_s: float, settled: Settled) -> dict[str, Any]:
    """The history begins at `since_s`, so that a page that is open asks only for what is new."""
    journal, stride_s = coordinator.journal, max(window_s // _POINTS, 1)
    from_s = max(since_s, now_s - window_s) // stride_s * stride_s
    entries = {entry.owed.number: entry for entry in journal.open_entries(now_s)}
    entries |= {entry.owed.number: entry for entry in journal.latest_entries(_PAST_ACTIVATIONS)}
    _refresh(settled, entries, journal)
    return {
        "status": coordinator.status,
        "frequency_hz": coordinator.open_commitments.frequency.value(now_s),
        "stride_s": stride_s,
        "history": coordinator.ledger.seconds(from_s, now_s, stride_s),
        "aggregators": _aggregators(coordinator, now_s),
        "offer": coordinator.offer.intervals if coordinator.offer else [],
        "services": {name: service.can_follow for name, service in SERVICES.items()},
        "activations": [_activation(settled[number], now_s) for number in sorted(entries, reverse=True)],
    }


def plan(coordinator: Coordinator, now_s: float) -> dict[str, Any]:
    """From now to the end of tomorrow, each quarter-hour."""
    members, zone = coordinator.members, zone_of(coordinator.journal.fact("timezone"))
    tomorrow_s, until_s = (local_time_s(local_date(now_s, zone) + timedelta(days), zone) for days in (1, 2))
    times_s = np.arange(interval_start_s(now_s), round(until_s), INTERVAL_S)
    baseline_kw, increase_kw, decrease_kw, reserve_kw = np.zeros((4, len(times_s)))
    for outlook in filter(None, map(members.outlook, members.names)):
        places = ((times_s - outlook.start_s) // INTERVAL_S).astype(int).clip(0)
        planned_kw = outlook.day_ahead_kw or outlook.baseline_kw
        # A steady fleet has one value for all time. Where a plan ends, so does the line.
        baseline_kw += np.take(planned_kw + [np.nan] * (len(planned_kw) > 1), places, mode="clip")
        for total_kw, room in ((increase_kw, outlook.increase), (decrease_kw, outlook.decrease)):
            total_kw += np.take([*room.sustained_kw, min(room.sustained_kw)], places, mode="clip")
    for step in coordinator.journal.plans(times_s[0] - 3 * INTERVAL_S, until_s):
        if step.name not in members.names:
            reserve_kw += step.increase_kw * ((step.start_s < times_s + INTERVAL_S) & (times_s < step.end_s))
    columns = (times_s, baseline_kw, baseline_kw + increase_kw, baseline_kw - decrease_kw, reserve_kw)
    return {"tomorrow_s": tomorrow_s, "columns": [column.round(2).tolist() for column in columns]}


def _aggregators(coordinator: Coordinator, now_s: float) -> list[dict[str, Any]]:
    members = coordinator.members
    rows: dict[str, dict[str, Any]] = {
        name: {"name": name, "problem": members.problem(name, now_s), "age_s": members.age_s(name, now_s)}
        for name in members.names
    }
    for member in members.heard(now_s):
        outlook, place = member.outlook, member.interval(now_s)
        rows[member.name] |= {"plugs": outlook.plugs, "simulated": outlook.simulated}
        for name, room in (("increase_kw", outlook.increase), ("decrease_kw", outlook.decrease)):
            rows[member.name][name] = room.sustained_kw[place]
    return list(rows.values())


def _refresh(settled: Settled, entries: dict[int, Entry], journal: Records) -> None:
    for number in settled.keys() - entries.keys():
        del settled[number]
    as_of_s = journal.metered_until_s()
    for number, entry in entries.items():
        if not (number in settled and settled[number].still_holds(entry, as_of_s)):
            its = settle(entry, journal.deliveries(number), as_of_s)
            settled[number] = _Judged(entry, as_of_s, its.verdict, its.activation_time_s, its.total)


def _activation(judged: _Judged, now_s: float) -> dict[str, Any]:
    entry, span = judged.entry, judged.entry.span
    return {
        "id": span.id,
        "service": span.service.name,
        "start_s": span.start_s,
        "end_s": span.end_s,
        "follows": span.step is None,
        "reply": entry.reply,
        "verdict": "running" if entry.owed.is_running(now_s) and entry.cancelled_s is None else judged.verdict,
        "is_open": bool(entry.owed.size_kw) and entry.cancelled_s is None and now_s < span.end_s,
        "was_cancelled": entry.cancelled_s is not None,
        "activation_time_s": judged.activation_time_s,
        "requested_kwh": judged.total.requested_kwh,
        "delivered_kwh": judged.total.delivered_kwh,
    }
