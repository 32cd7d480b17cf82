"""Judges an activation from what was metered, and settles it by its contract, quarter-hour by quarter-hour."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import astuple, dataclass
from typing import Literal

from bspcore.part import COORDINATOR
from bspcore.times import HOUR_S, INTERVAL_S, interval_start_s
from coordinator.commitment import Commitment
from coordinator.journal.records import Delivery, Entry
from coordinator.settings import Contract

_KW_PER_MW = 1000
_SETTLING_IN_S = 2
"""The first set-point can only be sent once its activation has been accepted."""

Verdict = Literal["rejected", "cancelled", "to come", "running", "gaps", "short", "late", "excess", "delivered"]


@dataclass(frozen=True)
class Account:
    """Energy counts in the direction that was asked for."""

    requested_kwh: float = 0.0
    owed_kwh: float = 0.0
    delivered_kwh: float = 0.0
    availability: float = 0.0
    exercise: float = 0.0
    penalty: float = 0.0

    @property
    def net(self) -> float:
        return self.availability + self.exercise - self.penalty

    def __add__(self, other: "Account") -> "Account":
        return Account(*(ours + theirs for ours, theirs in zip(astuple(self), astuple(other), strict=True)))


@dataclass(frozen=True)
class Quarter:
    start_s: int
    metered_s: float
    tolerance_kwh: float
    total: Account
    """The provider's."""
    shares: dict[str, Account]

    @property
    def verdict(self) -> Verdict:
        total = self.total
        if total.delivered_kwh < total.owed_kwh - self.tolerance_kwh:
            return "short"
        return "excess" if total.delivered_kwh > total.requested_kwh + self.tolerance_kwh else "delivered"


@dataclass(frozen=True)
class Settlement:
    entry: Entry
    contract: Contract
    quarters: list[Quarter]
    as_of_s: float

    @property
    def total(self) -> Account:
        return sum((quarter.total for quarter in self.quarters), Account())

    @property
    def unmetered_s(self) -> int:
        """For how long the coordinator was down, or had no signal to follow."""
        metered_s = sum(quarter.metered_s for quarter in self.quarters)
        return _missing_s(*_due_s(self.entry.owed, self.as_of_s), metered_s)

    @property
    def activation_time_s(self) -> float | None:
        reached_s = self.entry.reached_s
        return None if reached_s is None else reached_s - self.entry.owed.start_s

    @property
    def verdict(self) -> Verdict:
        entry, owed = self.entry, self.entry.owed
        if not owed.size_kw:
            return "rejected"
        if entry.cancelled_s is not None and not self.quarters:
            return "cancelled"
        if self.as_of_s < owed.end_s:
            return "running" if self.as_of_s > owed.start_s else "to come"
        verdicts = {quarter.verdict for quarter in self.quarters}
        # A brief step owes less than its tolerance, but it does owe something.
        if "short" in verdicts or (owed.step and self.total.delivered_kwh < self.total.owed_kwh / 2):
            return "short"
        if self.unmetered_s > max(self.contract.tolerance * (owed.end_s - owed.start_s), _SETTLING_IN_S):
            return "gaps"
        if owed.step and (entry.reached_s or owed.end_s) - owed.start_s > owed.service.full_activation_s:
            return "late"
        return "excess" if "excess" in verdicts else "delivered"


def settle(
    entry: Entry, deliveries: Sequence[Delivery], as_of_s: float, contract: Contract | None = None
) -> Settlement:
    """`as_of_s` is where the metering ends. Without a contract of the caller's, the one it was accepted under holds."""
    contract, owed = contract or entry.contract or Contract(), entry.owed
    by_quarter: dict[int, list[Delivery]] = defaultdict(list)
    for delivery in deliveries:
        by_quarter[delivery.start_s].append(delivery)
    if owed.step and owed.size_kw:
        first_s, until_s = _due_s(owed, as_of_s)
        for start_s in range(interval_start_s(first_s), until_s, INTERVAL_S):
            span_s = max(first_s, start_s), min(until_s, start_s + INTERVAL_S)
            by_quarter[start_s] += _unmetered(owed, *span_s, by_quarter[start_s])
    quarters = [_quarter(owed, rows, contract) for _, rows in sorted(by_quarter.items()) if rows]
    return Settlement(entry, contract, quarters, as_of_s)


def _due_s(owed: Commitment, as_of_s: float) -> tuple[int, int]:
    """Return the span of whole seconds that should have been metered by now."""
    return math.ceil(owed.start_s), math.ceil(min(owed.end_s, as_of_s))


def _missing_s(from_s: int, until_s: int, metered_s: float) -> int:
    return max(round(until_s - from_s - metered_s), 0)


def _unmetered(step: Commitment, from_s: int, until_s: int, metered: Sequence[Delivery]) -> list[Delivery]:
    """What cannot be shown counts as not delivered, and the coordinator answers for it."""
    if not (missing_s := _missing_s(from_s, until_s, sum(row.held_s for row in metered))):
        return []
    owed_kwh = max(step.owed_kwh(from_s, until_s) - sum(row.owed_kwh for row in metered), 0.0)
    return [Delivery(interval_start_s(from_s), COORDINATOR, 0.0, step.size_kw * missing_s / HOUR_S, owed_kwh, 0.0)]


def _quarter(owed: Commitment, rows: Sequence[Delivery], contract: Contract) -> Quarter:
    requested_kwh, owed_kwh, delivered_kwh = (
        sum(getattr(row, name) for row in rows) for name in ("requested_kwh", "owed_kwh", "delivered_kwh")
    )
    metered_s = sum(row.held_s for row in rows)
    held_kwh = owed.size_kw * metered_s / HOUR_S
    tolerance_kwh = contract.tolerance * max(held_kwh, requested_kwh)
    availability = contract.availability_per_mw_h * held_kwh / _KW_PER_MW
    exercise = contract.exercise_per_mwh * min(max(delivered_kwh, 0), requested_kwh) / _KW_PER_MW
    penalty = contract.penalty_per_mwh * max(owed_kwh - tolerance_kwh - max(delivered_kwh, 0), 0) / _KW_PER_MW
    amounts = (
        _split(availability, [row.held_s for row in rows]),
        _split(exercise, [max(row.delivered_kwh, 0) for row in rows]),
        _split(penalty, [max(row.owed_kwh - row.delivered_kwh, 0) for row in rows]),
    )
    shares = {
        row.aggregator: Account(row.requested_kwh, row.owed_kwh, row.delivered_kwh, *its)
        for row, *its in zip(rows, *amounts, strict=True)
    }
    total = Account(requested_kwh, owed_kwh, delivered_kwh, availability, exercise, penalty)
    return Quarter(rows[0].start_s, metered_s, tolerance_kwh, total, shares)


def _split(amount: float, weights: Sequence[float]) -> list[float]:
    whole = sum(weights)
    return [amount * weight / whole if amount else 0.0 for weight in weights]
