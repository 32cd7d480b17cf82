"""The journal's rows as values, and how to look them up."""

import sqlite3
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from bspcore.messages import Reply
from bspcore.services import SERVICES, Direction
from coordinator.commitment import Commitment
from coordinator.settings import Contract


class Second(NamedTuple):
    time_s: int
    power_kw: float
    baseline_kw: float
    target_kw: float
    frequency_hz: float | None
    missing: int


class Delivery(NamedTuple):
    """One aggregator's part in one activation in one interval. `schema.py` describes the columns."""

    start_s: int
    aggregator: str
    held_s: float
    requested_kwh: float
    owed_kwh: float
    delivered_kwh: float
    unheld_s: float = 0.0
    unmetered_s: float = 0.0
    beyond_belief_kwh: float = 0.0
    variance_kwh2: float = 0.0
    lateness_kwh: float = 0.0


class PlanStep(NamedTuple):
    name: str
    start_s: float
    end_s: float
    power_kw: float
    increase_kw: float
    decrease_kw: float


@dataclass(frozen=True)
class Entry:
    """An activation that was answered."""

    request: Commitment
    reply: Reply
    owed: Commitment
    """Of no size if it was rejected."""
    cancelled_s: float | None
    reached_s: float | None
    contract: Contract | None

    @property
    def span(self) -> Commitment:
        """What is owed, or what was asked for if it was rejected."""
        return self.owed if self.reply.accepted_kw else self.request


class Records:
    def __init__(self, db: sqlite3.Connection) -> None:
        self._db = db

    def fact(self, name: str) -> Any:
        return next((value for (value,) in self._select("value FROM facts WHERE name = ?", name)), None)

    def entries_named(self, activation_id: str) -> list[Entry]:
        return self._entries("id = ? ORDER BY number DESC LIMIT 100", activation_id)

    def entries_beginning(self, from_s: float, until_s: float) -> list[Entry]:
        return self._entries("from_s >= ? AND from_s < ? ORDER BY from_s, number", from_s, until_s)

    def latest_entries(self, count: int) -> list[Entry]:
        return self._entries("true ORDER BY number DESC LIMIT ?", count)

    def open_entries(self, after_s: float) -> list[Entry]:
        return self._entries("until_s > ? AND until_s > from_s AND status != 'rejected' ORDER BY number", after_s)

    def deliveries(self, number: int) -> list[Delivery]:
        rows = self._select(f"{', '.join(Delivery._fields)} FROM deliveries WHERE activation = ?", number)
        return list(map(Delivery._make, rows))

    def baselines_kw(self, from_s: float, until_s: float) -> list[tuple[int, str, float]]:
        return self._select(
            "start_s, aggregator, baseline_kw FROM intervals WHERE start_s BETWEEN ? AND ?", from_s, until_s
        )

    def plans(self, from_s: float, until_s: float) -> list[PlanStep]:
        rows = self._select(
            f"{', '.join(PlanStep._fields)} FROM plans WHERE start_s >= ? AND start_s < ? ORDER BY start_s",
            from_s,
            until_s,
        )
        return list(map(PlanStep._make, rows))

    def seconds(self, from_s: float, until_s: float, stride_s: int = 1) -> list[Second]:
        """Return the means over each stride."""
        rows = self._select(
            "min(time_s), avg(power_kw), avg(baseline_kw), avg(target_kw), avg(frequency_hz), max(missing) "
            "FROM seconds WHERE time_s >= ? AND time_s < ? GROUP BY time_s / ? ORDER BY 1",
            from_s,
            until_s,
            stride_s,
        )
        return list(map(Second._make, rows))

    def seconds_with_silence(self, from_s: float, until_s: float) -> int:
        rows = self._select("count(*) FROM seconds WHERE time_s >= ? AND time_s < ? AND missing", from_s, until_s)
        return int(rows[0][0])

    def span_s(self) -> tuple[int, int] | None:
        """Return the first second metered, and the one after the last."""
        rows = self._select("(SELECT min(time_s) FROM seconds), (SELECT max(time_s) FROM seconds)")
        return next(((first, last + 1) for first, last in rows if first is not None), None)

    def metered_until_s(self) -> float:
        """By the clock as it last stood, which after a jump is not the end of the span."""
        return float(self.fact("metered_until_s") or (self.span_s() or (0, 0))[1])

    def _entries(self, where: str, *values: object) -> list[Entry]:
        rows = self._select(
            "number, id, service, start_s, end_s, size_kw, direction, status, accepted_kw, reason, "
            f"from_s, until_s, cancelled_s, reached_s, contract FROM activations WHERE {where}",
            *values,
        )
        return list(map(_entry, rows))

    def _select(self, query: str, *values: object) -> list[Any]:
        return self._db.execute(f"SELECT {query}", values).fetchall()


def _entry(row: tuple[Any, ...]) -> Entry:
    number, activation_id, service, start_s, end_s, size_kw, direction, status, accepted_kw, reason = row[:10]
    from_s, until_s, cancelled_s, reached_s, contract = row[10:]
    step = Direction(direction) if direction else None
    request = Commitment(activation_id, SERVICES[service], start_s, end_s, size_kw, step)
    return Entry(
        request,
        Reply(activation_id, status, accepted_kw, reason),
        replace(request, start_s=from_s, end_s=until_s, size_kw=abs(accepted_kw), number=number),
        cancelled_s,
        reached_s,
        contract and Contract.model_validate_json(contract),
    )
