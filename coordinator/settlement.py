"""Judges an activation from what was metered, and settles it by its contract, quarter-hour by quarter-hour."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from bspcore.arrays import first_come
from bspcore.part import COORDINATOR
from bspcore.times import HOUR_S, INTERVAL_S, interval_start_s
from coordinator.commitment import Commitment
from coordinator.journal.records import Delivery, Entry
from coordinator.settings import Contract

_KW_PER_MW = 1000
_DOUBT_SIGMAS = 3.0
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
    unmetered_s: float = 0.0
    withheld_kwh: float = 0.0
    """Metered, but not claimed as delivered, since the readings were too far apart to be sure of it."""

    @property
    def net(self) -> float:
        return self.availability + self.exercise - self.penalty

    def __add__(self, other: "Account") -> "Account":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Account(*(ours + theirs for ours, theirs in pairs))


@dataclass(frozen=True)
class Quarter:
    start_s: int
    called_s: float
    """The seconds in which the coordinator ran it."""
    unheld_s: float
    tolerance: float
    tolerance_kwh: float
    total: Account
    """The provider's."""
    shares: dict[str, Account]

    @property
    def verdict(self) -> Verdict:
        total = self.total
        metered_kwh = total.delivered_kwh + total.withheld_kwh
        if metered_kwh < total.owed_kwh - self.tolerance_kwh:
            return "short"
        allowed_s = max(self.tolerance * self.called_s, _SETTLING_IN_S)
        if total.unmetered_s > allowed_s:
            return "gaps"
        if self.unheld_s > allowed_s:
            return "short"
        return "excess" if metered_kwh > total.requested_kwh + self.tolerance_kwh else "delivered"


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
        """For how long an aggregator was silent, or the coordinator was down or had no signal to follow."""
        called_s = sum(quarter.called_s for quarter in self.quarters)
        silent_s = sum(
            share.unmetered_s
            for quarter in self.quarters
            for party, share in quarter.shares.items()
            if party != COORDINATOR
        )
        return _missing_s(*_due_s(self.entry.owed, self.as_of_s), called_s) + round(silent_s)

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
        total = self.total
        verdicts = {quarter.verdict for quarter in self.quarters}
        # A brief step owes less than its tolerance, but it does owe something.
        if "short" in verdicts or (owed.step and total.delivered_kwh + total.withheld_kwh < total.owed_kwh / 2):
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
    metered = [rows for _, rows in sorted(by_quarter.items()) if rows]
    withheld_kwh = _withheld_kwh(owed, metered, contract)
    quarters = [_quarter(owed, rows, contract, kwh) for rows, kwh in zip(metered, withheld_kwh, strict=True)]
    return Settlement(entry, contract, quarters, as_of_s)


def _due_s(owed: Commitment, as_of_s: float) -> tuple[int, int]:
    """Return the span of whole seconds that should have been metered by now."""
    return math.ceil(owed.start_s), math.ceil(min(owed.end_s, as_of_s))


def _missing_s(from_s: int, until_s: int, metered_s: float) -> int:
    return max(round(until_s - from_s - metered_s), 0)


def _unmetered(step: Commitment, from_s: int, until_s: int, metered: Sequence[Delivery]) -> list[Delivery]:
    """What cannot be shown counts as not delivered, and the coordinator answers for it."""
    if not (missing_s := _missing_s(from_s, until_s, _called_s(metered))):
        return []
    owed_kwh = max(step.owed_kwh(from_s, until_s) - sum(row.owed_kwh for row in metered), 0.0)
    requested_kwh = step.size_kw * missing_s / HOUR_S
    return [Delivery(interval_start_s(from_s), COORDINATOR, 0.0, requested_kwh, owed_kwh, 0.0, unmetered_s=missing_s)]


def _called_s(rows: Sequence[Delivery]) -> float:
    return sum(row.held_s + row.unheld_s for row in rows)


def _doubt_kwh(rows: Sequence[Delivery]) -> float:
    """Return by how much the meters may overstate these rows. With readings each second, that is nothing.

    doubt = max(0, what the meters showed beyond the aggregators' beliefs, what they gained by being late)
            + 3 standard deviations of the metered energy
    """
    beyond_belief_kwh = sum(row.beyond_belief_kwh for row in rows)
    lateness_kwh = sum(row.lateness_kwh for row in rows)
    return max(beyond_belief_kwh, lateness_kwh, 0) + _DOUBT_SIGMAS * math.sqrt(sum(row.variance_kwh2 for row in rows))


def _withheld_kwh(owed: Commitment, quarters: Sequence[Sequence[Delivery]], contract: Contract) -> list[float]:
    """Return what each quarter-hour does not claim, so that the whole claim stays within the whole tolerance.

    It is taken from the quarter-hours by their own doubts. What one cannot bear is taken from the others.
    """
    rows = [row for quarter in quarters for row in quarter]
    all_kwh = max(_doubt_kwh(rows) - contract.tolerance * owed.size_kw * _called_s(rows) / HOUR_S, 0)
    metered_kwh = np.array([max(sum(row.delivered_kwh for row in quarter), 0) for quarter in quarters])
    withheld_kwh = np.minimum(_split(all_kwh, [_doubt_kwh(quarter) for quarter in quarters]), metered_kwh)
    withheld_kwh += first_come(metered_kwh - withheld_kwh, all_kwh - float(withheld_kwh.sum()))
    return [round(kwh, 9) for kwh in withheld_kwh.tolist()]


def _quarter(owed: Commitment, rows: Sequence[Delivery], contract: Contract, withheld_kwh: float) -> Quarter:
    """Settle one quarter-hour, and split each amount among the parties.

    availability = price x accepted power x the time for which it was held
    exercise     = price x the energy claimed, from 0 up to that requested
    penalty      = price x (owed - tolerance - metered), if that is above 0. Metered energy can be negative.
    """
    requested_kwh = sum(row.requested_kwh for row in rows)
    owed_kwh = sum(row.owed_kwh for row in rows)
    metered_kwh = sum(row.delivered_kwh for row in rows)
    held_kwh = owed.size_kw * sum(row.held_s for row in rows) / HOUR_S
    tolerance_kwh = contract.tolerance * max(owed.size_kw * _called_s(rows) / HOUR_S, requested_kwh)
    availability = contract.availability_per_mw_h * held_kwh / _KW_PER_MW
    exercise = contract.exercise_per_mwh * min(max(metered_kwh - withheld_kwh, 0), requested_kwh) / _KW_PER_MW
    penalty = contract.penalty_per_mwh * max(owed_kwh - tolerance_kwh - metered_kwh, 0) / _KW_PER_MW
    contributions_kwh = [max(row.delivered_kwh, 0) for row in rows]
    availabilities = _split(availability, [row.held_s for row in rows])
    exercises = _split(exercise, contributions_kwh)
    penalties = _split(penalty, [max(row.owed_kwh - row.delivered_kwh, 0) for row in rows])
    withholdings_kwh = _split(withheld_kwh, contributions_kwh)
    shares = {
        row.aggregator: Account(
            requested_kwh=row.requested_kwh,
            owed_kwh=row.owed_kwh,
            delivered_kwh=row.delivered_kwh - withholdings_kwh[place],
            availability=availabilities[place],
            exercise=exercises[place],
            penalty=penalties[place],
            unmetered_s=row.unmetered_s,
            withheld_kwh=withholdings_kwh[place],
        )
        for place, row in enumerate(rows)
    }
    unheld_s = sum(row.unheld_s for row in rows)
    total = sum(shares.values(), Account())
    return Quarter(rows[0].start_s, _called_s(rows), unheld_s, contract.tolerance, tolerance_kwh, total, shares)


def _split(amount: float, weights: Sequence[float]) -> list[float]:
    whole = sum(weights)
    return [amount * weight / whole if amount else 0.0 for weight in weights]
