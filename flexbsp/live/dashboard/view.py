"""What the page shows, as plain data. Times are seconds since the epoch."""

from dataclasses import dataclass
from datetime import timedelta
from typing import Any

import numpy as np

from bspcore.arrays import Floats, Ints
from bspcore.messages import Headroom, Outlook
from bspcore.services import SERVICES
from bspcore.times import INTERVAL_S, interval_start_s, local_date, local_time_s, zone_of
from coordinator.coordinator import Coordinator
from coordinator.journal.records import Entry, Records
from coordinator.lateness import TRACED_BACK_S
from coordinator.settlement import Account, Verdict, settle

_MOST_POINTS = 900
_PAST_ACTIVATIONS = 15
_SETTLEMENT_AGE_RATIO = 1000
"""A running activation is settled again when its settlement is older than a thousandth of its time so far."""
_PLAN_LOOKBACK_S = 3 * INTERVAL_S
"""A step of a plan may last an hour, so one that began this long ago can still cover the present quarter-hour."""


@dataclass(frozen=True)
class _CachedSettlement:
    """What the page needs of a settlement, without its many rows."""

    entry: Entry
    as_of_s: float
    verdict: Verdict
    activation_time_s: float | None
    total: Account

    def is_current(self, entry: Entry, as_of_s: float) -> bool:
        """Tell whether this can still be shown.

        The longer an activation has run, the less often it is settled again. Late readings can change its claim for a
        while after its end, and then it is settled no more.
        """
        is_over = as_of_s >= entry.owed.end_s
        was_over = self.as_of_s >= entry.owed.end_s
        if entry != self.entry or is_over != was_over:
            return False
        if self.as_of_s >= entry.owed.end_s + TRACED_BACK_S:
            return True
        running_s = max(as_of_s - entry.owed.start_s, 0)
        return 0 <= as_of_s - self.as_of_s <= running_s / _SETTLEMENT_AGE_RATIO


SettlementCache = dict[int, _CachedSettlement]
"""By the activation's number. The caller keeps it from one request to the next."""


def live(
    coordinator: Coordinator, now_s: float, window_s: int, since_s: float, cache: SettlementCache
) -> dict[str, Any]:
    """Return the coordinator's present state, its open and latest activations, and its history over `window_s`.

    The history begins no earlier than the point that holds `since_s`, so that an open page gets only what is new.
    """
    journal = coordinator.journal
    stride_s = max(window_s // _MOST_POINTS, 1)
    from_s = max(since_s, now_s - window_s) // stride_s * stride_s
    entries = {entry.owed.number: entry for entry in journal.open_entries(now_s)}
    entries |= {entry.owed.number: entry for entry in journal.latest_entries(_PAST_ACTIVATIONS)}
    _refresh(cache, entries, journal)
    return {
        "status": coordinator.status,
        "frequency_hz": coordinator.open_commitments.frequency.value(now_s),
        "stride_s": stride_s,
        "history": coordinator.ledger.seconds(from_s, now_s, stride_s),
        "aggregators": _aggregators(coordinator, now_s),
        "offer": coordinator.offer.intervals if coordinator.offer else [],
        "services": {name: service.can_follow for name, service in SERVICES.items()},
        "activations": [_activation(cache[number], now_s) for number in sorted(entries, reverse=True)],
    }


def plan(coordinator: Coordinator, now_s: float) -> dict[str, Any]:
    """Return the plan from now to the end of tomorrow, with a value for each quarter-hour.

    Its columns are the time, the baseline, the most and the least power that could be sustained, and the reserve
    that is planned for the market.
    """
    members = coordinator.members
    zone = zone_of(coordinator.journal.fact("timezone"))
    today = local_date(now_s, zone)
    tomorrow_s = local_time_s(today + timedelta(days=1), zone)
    until_s = local_time_s(today + timedelta(days=2), zone)
    times_s = np.arange(interval_start_s(now_s), round(until_s), INTERVAL_S)
    baseline_kw, increase_kw, decrease_kw, reserve_kw = np.zeros((4, len(times_s)))
    for name in members.names:
        if outlook := members.outlook(name):
            intervals = ((times_s - outlook.start_s) // INTERVAL_S).astype(int).clip(0)
            baseline_kw += _planned_kw(outlook, intervals)
            increase_kw += _sustained_kw(outlook.increase, intervals)
            decrease_kw += _sustained_kw(outlook.decrease, intervals)
    for step in coordinator.journal.plans(times_s[0] - _PLAN_LOOKBACK_S, until_s):
        if step.name not in members.names:  # The one plan that is no aggregator's is that of the reserves.
            overlaps = (step.start_s < times_s + INTERVAL_S) & (times_s < step.end_s)
            reserve_kw[overlaps] += step.increase_kw
    columns = (times_s, baseline_kw, baseline_kw + increase_kw, baseline_kw - decrease_kw, reserve_kw)
    return {"tomorrow_s": tomorrow_s, "columns": [column.round(2).tolist() for column in columns]}


def _planned_kw(outlook: Outlook, intervals: Ints) -> Floats:
    """Return an aggregator's planned power in these intervals of its outlook.

    A steady fleet has one value for all time. Any other plan is NaN beyond its end, so that the line ends there too.
    """
    planned_kw = outlook.day_ahead_kw or outlook.baseline_kw
    if len(planned_kw) > 1:
        planned_kw = [*planned_kw, np.nan]
    return np.take(planned_kw, intervals, mode="clip")


def _sustained_kw(headroom: Headroom, intervals: Ints) -> Floats:
    """Return the headroom in these intervals of an outlook. Beyond the outlook's end, its least value holds."""
    return np.take([*headroom.sustained_kw, min(headroom.sustained_kw)], intervals, mode="clip")


def _aggregators(coordinator: Coordinator, now_s: float) -> list[dict[str, Any]]:
    """Return a row for each aggregator. Only those that are heard have their headroom and their plugs in it."""
    members = coordinator.members
    rows: dict[str, dict[str, Any]] = {
        name: {"name": name, "problem": members.problem(name, now_s), "age_s": members.age_s(name, now_s)}
        for name in members.names
    }
    for name, health in members.healths(now_s).items():
        rows[name] |= {"devices": health.devices, "device_problems": health.problem_count}
    for member in members.heard(now_s):
        outlook = member.outlook
        interval = member.interval(now_s)
        rows[member.name] |= {
            "plugs": outlook.plugs,
            "simulated": outlook.simulated,
            "increase_kw": outlook.increase.sustained_kw[interval],
            "decrease_kw": outlook.decrease.sustained_kw[interval],
        }
    return list(rows.values())


def _refresh(cache: SettlementCache, entries: dict[int, Entry], journal: Records) -> None:
    """Leave in the cache a current settlement of each of these entries, and nothing else."""
    for number in cache.keys() - entries.keys():
        del cache[number]
    as_of_s = journal.metered_until_s()
    for number, entry in entries.items():
        if number in cache and cache[number].is_current(entry, as_of_s):
            continue
        settled = settle(entry, journal.deliveries(number), as_of_s)
        cache[number] = _CachedSettlement(entry, as_of_s, settled.verdict, settled.activation_time_s, settled.total)


def _activation(settled: _CachedSettlement, now_s: float) -> dict[str, Any]:
    entry = settled.entry
    span = entry.span
    was_cancelled = entry.cancelled_s is not None
    is_running = entry.owed.is_running(now_s) and not was_cancelled
    return {
        "id": span.id,
        "service": span.service.name,
        "start_s": span.start_s,
        "end_s": span.end_s,
        "follows": span.step is None,
        "reply": entry.reply,
        "verdict": "running" if is_running else settled.verdict,
        "is_open": bool(entry.owed.size_kw) and not was_cancelled and now_s < span.end_s,
        "was_cancelled": was_cancelled,
        "activation_time_s": settled.activation_time_s,
        "requested_kwh": settled.total.requested_kwh,
        "delivered_kwh": settled.total.delivered_kwh,
    }
