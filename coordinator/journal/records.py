"""The journal's rows as values, and how to look them up."""

import sqlite3
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from bspcore.messages import Reply
from bspcore.services import SERVICES, Direction
from coordinator.commitment import Commitment
from coordinator.settings import Contract


class Second(NamedTuple):
    """The portfolio's totals in one second. An aggregator that is not heard counts at its baseline."""

    time_s: int
    power_kw: float
    baseline_kw: float
    target_kw: float
    frequency_hz: float | None
    missing: int
    """How many aggregators were not heard."""


class Delivery(NamedTuple):
    """One aggregator's part in one activation in one interval, summed over its seconds.

    The fields are the table's columns. Energy counts in the direction that was asked for.
    """

    start_s: int
    aggregator: str
    held_s: float
    """Its share of the seconds in which the accepted power was available."""
    requested_kwh: float
    owed_kwh: float
    """What was requested, less what the service's ramp excuses."""
    delivered_kwh: float
    """What settlement calls metered: nothing has been withheld from it. The name is that of the stored column."""
    unheld_s: float = 0.0
    """Its share of the seconds in which the accepted power was not available."""
    unmetered_s: float = 0.0
    """The seconds in which it was silent. Those in which several were are split between them."""
    beyond_belief_kwh: float = 0.0
    """Over a slow link: how much more the meters showed than the aggregator believed."""
    variance_kwh2: float = 0.0
    """The variance of the metered energy, since power is unknown between two readings."""
    lateness_kwh: float = 0.0
    """How much of the metered energy may be due to readings that show a change late. It can be negative."""


DELIVERY_SUMS = [column for column in Delivery._fields if column not in ("start_s", "aggregator")]
"""The columns of a `Delivery` that add up."""


class PlanStep(NamedTuple):
    """A span of an aggregator's forecast baseline and headroom, or of a reserve bid. It is not the planning loop's."""

    name: str
    start_s: float
    end_s: float
    power_kw: float
    increase_kw: float
    decrease_kw: float


@dataclass(frozen=True)
class Entry:
    """One activation in the journal: what was asked, what was answered, and what came of it."""

    request: Commitment
    reply: Reply
    owed: Commitment
    """The accepted power, from no earlier than the answer until no later than a cancellation. It is 0 if rejected."""
    cancelled_s: float | None
    reached_s: float | None
    """When the delivery of a step first reached its size, as the ledger judges that."""
    contract: Contract | None
    """The contract that was in force when it was answered."""

    @property
    def span(self) -> Commitment:
        """What is owed, or what was asked for if it was rejected."""
        return self.owed if self.reply.accepted_kw else self.request


class Records:
    """Read-only queries on a journal, whether the live one or a copy."""

    def __init__(self, db: sqlite3.Connection) -> None:
        self._db = db

    def fact(self, name: str) -> Any:
        """Return the single value that is stored under this name, or None."""
        return next((value for (value,) in self._select("value FROM facts WHERE name = ?", name)), None)

    def entries_named(self, activation_id: str) -> list[Entry]:
        """Return the latest entries with this id, the newest first."""
        return self._entries("id = ? ORDER BY number DESC LIMIT 100", activation_id)

    def entries_beginning(self, from_s: float, until_s: float) -> list[Entry]:
        return self._entries("from_s >= ? AND from_s < ? ORDER BY from_s, number", from_s, until_s)

    def latest_entries(self, count: int) -> list[Entry]:
        return self._entries("true ORDER BY number DESC LIMIT ?", count)

    def open_entries(self, after_s: float) -> list[Entry]:
        """Return the accepted entries that end after this time, but for those that were cancelled before they began."""
        return self._entries("until_s > ? AND until_s > from_s AND status != 'rejected' ORDER BY number", after_s)

    def deliveries(self, number: int) -> list[Delivery]:
        rows = self._select(f"{', '.join(Delivery._fields)} FROM deliveries WHERE activation = ?", number)
        return list(map(Delivery._make, rows))

    def baselines_kw(self, from_s: float, until_s: float) -> list[tuple[int, str, float]]:
        """Return the interval's start, the aggregator and the power of each fixed baseline. Both ends are included."""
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
        """Return the means over each stride, with the most aggregators that were missing in it."""
        rows = self._select(
            "min(time_s), avg(power_kw), avg(baseline_kw), avg(target_kw), avg(frequency_hz), max(missing) "
            "FROM seconds WHERE time_s >= ? AND time_s < ? GROUP BY time_s / ? ORDER BY 1",
            from_s,
            until_s,
            stride_s,
        )
        return list(map(Second._make, rows))

    def seconds_with_silence(self, from_s: float, until_s: float) -> int:
        """Return in how many seconds of this span some aggregator was not heard."""
        rows = self._select("count(*) FROM seconds WHERE time_s >= ? AND time_s < ? AND missing", from_s, until_s)
        return int(rows[0][0])

    def span_s(self) -> tuple[int, int] | None:
        """Return the first second metered, and the one after the last."""
        rows = self._select("(SELECT min(time_s) FROM seconds), (SELECT max(time_s) FROM seconds)")
        return next(((first, last + 1) for first, last in rows if first is not None), None)

    def metered_until_s(self) -> float:
        """Return where the metering ends by the clock as it last stood, which after a jump is not the span's end."""
        if until_s := self.fact("metered_until_s"):
            return float(until_s)
        span_s = self.span_s()
        return float(span_s[1]) if span_s else 0.0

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
        request=request,
        reply=Reply(activation_id, status, accepted_kw, reason),
        owed=replace(request, start_s=from_s, end_s=until_s, size_kw=abs(accepted_kw), number=number),
        cancelled_s=cancelled_s,
        reached_s=reached_s,
        contract=Contract.model_validate_json(contract) if contract else None,
    )
