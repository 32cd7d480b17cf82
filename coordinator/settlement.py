"""Judges an activation from what was metered, and settles it by its contract, quarter-hour by quarter-hour.

It works only on the journal's `Delivery` rows, which the `ledger` adds up from what `division` credits each second. For
one quarter-hour, summed over its rows, with energy in kWh in the direction that was asked for:

    requested    the accepted step, or the accepted capacity times its signal
    owed         the same, but rising on a straight ramp over the service's full activation time
    metered      power less the fixed baseline, less what silent aggregators may have undone. It can be negative
    withheld     the part of that which slow readings leave in doubt beyond the tolerance (`_withheld_kwh`)
    delivered    metered - withheld, which is what the provider claims
    called       the time in which the coordinator ran the activation and had its signal
    available    the part of that time for which the accepted power was there (`availability.available_share`)
    tolerance    the contract's share x max(accepted power x called, requested)

The money, in the contract's currency, with its prices for each MW and hour and for each MWh:

    availability = price x accepted power x available                   split by each party's available time
    exercise     = price x min(max(delivered, 0), requested)            split by max(metered, 0) of each
    penalty      = price x max(owed - tolerance - metered, 0)           split by max(owed - metered, 0) of each
    net          = availability + exercise - penalty

So delivering too much is neither paid nor fined, moving the wrong way is fined more than doing nothing, and what is
withheld is unpaid but not fined. The amounts are the provider's, and are only then split among the parties, so no
aggregator pays while others make up for it. The parties are the aggregators and the coordinator, which answers for the
seconds of a step that it did not meter. Under a signal, such seconds owe nothing and earn nothing.

The three payments are those that Diaz-Londono et al. (2022) name in section 1.4. The paper gives no formula for them.
"""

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
_ALWAYS_ALLOWED_GAP_S = 2
"""However small the tolerance is. The first set-point can only be sent once its activation has been accepted."""

Verdict = Literal["rejected", "cancelled", "to come", "running", "gaps", "short", "late", "excess", "delivered"]


@dataclass(frozen=True)
class Account:
    """The energy and money of one party or of the provider, as the module's docstring defines them. Accounts add up."""

    requested_kwh: float = 0.0
    owed_kwh: float = 0.0
    delivered_kwh: float = 0.0
    """What is claimed, which is what was metered less what is withheld."""
    availability: float = 0.0
    exercise: float = 0.0
    penalty: float = 0.0
    unmetered_s: float = 0.0
    withheld_kwh: float = 0.0
    """Metered, but not claimed as delivered, since the readings were too far apart to be sure of it."""

    @property
    def metered_kwh(self) -> float:
        return self.delivered_kwh + self.withheld_kwh

    @property
    def net(self) -> float:
        return self.availability + self.exercise - self.penalty

    def __add__(self, other: "Account") -> "Account":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Account(*(ours + theirs for ours, theirs in pairs))


@dataclass(frozen=True)
class Quarter:
    """The settlement of one activation in one quarter-hour."""

    start_s: int
    called_s: float
    """The seconds in which the coordinator ran the activation and had its signal."""
    unheld_s: float
    """The part of those for which the accepted power was not available. Half of it for a second is half a second."""
    tolerance: float
    """The contract's, as a share."""
    tolerance_kwh: float
    total: Account
    """The provider's account, which is the sum of the shares."""
    shares: dict[str, Account]
    """Each party's account."""

    @property
    def verdict(self) -> Verdict:
        """The first that applies of: too little energy, too long unmetered, too long unavailable, too much energy.

        It goes by what was metered, so what is withheld does not change it.
        """
        total = self.total
        if total.metered_kwh < total.owed_kwh - self.tolerance_kwh:
            return "short"
        allowed_s = max(self.tolerance * self.called_s, _ALWAYS_ALLOWED_GAP_S)
        if total.unmetered_s > allowed_s:
            return "gaps"
        if self.unheld_s > allowed_s:
            return "short"
        if total.metered_kwh > total.requested_kwh + self.tolerance_kwh:
            return "excess"
        return "delivered"


@dataclass(frozen=True)
class Settlement:
    """The settlement of one whole activation, from the metering up to `as_of_s`."""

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
        from_s, until_s = _due_span_s(self.entry.owed, self.as_of_s)
        return _uncalled_s(from_s, until_s, called_s) + round(silent_s)

    @property
    def activation_time_s(self) -> float | None:
        """How long a step took to be reached, or None if it was not, or is no step."""
        reached_s = self.entry.reached_s
        return None if reached_s is None else reached_s - self.entry.owed.start_s

    @property
    def verdict(self) -> Verdict:
        """The activation's state or, once it is over, the first that applies of short, gaps, late and excess.

        One quarter-hour that is short or in excess makes the whole so. Gaps are judged over the whole length instead.
        """
        owed = self.entry.owed
        if not owed.size_kw:
            return "rejected"
        if self.entry.cancelled_s is not None and not self.quarters:
            return "cancelled"
        if self.as_of_s < owed.end_s:
            return "running" if self.as_of_s > owed.start_s else "to come"
        total = self.total
        verdicts = {quarter.verdict for quarter in self.quarters}
        if "short" in verdicts:
            return "short"
        # A brief step owes less than its tolerance, but it does owe something.
        if owed.step and total.metered_kwh < total.owed_kwh / 2:
            return "short"
        if self.unmetered_s > max(self.contract.tolerance * (owed.end_s - owed.start_s), _ALWAYS_ALLOWED_GAP_S):
            return "gaps"
        # A step that was never reached is late only if it lasted longer than it was allowed to take.
        reached_or_ended_s = self.entry.reached_s or owed.end_s
        if owed.step and reached_or_ended_s - owed.start_s > owed.service.full_activation_s:
            return "late"
        return "excess" if "excess" in verdicts else "delivered"


def settle(
    entry: Entry, deliveries: Sequence[Delivery], as_of_s: float, contract: Contract | None = None
) -> Settlement:
    """Settle an activation from its rows in the journal, whose metering ends at `as_of_s`.

    Unless the caller gives a contract, the one that it was accepted under applies. With neither, all prices are 0.
    """
    if contract is None:
        contract = entry.contract or Contract()
    owed = entry.owed
    rows_by_start_s: dict[int, list[Delivery]] = defaultdict(list)
    for delivery in deliveries:
        rows_by_start_s[delivery.start_s].append(delivery)
    if owed.step and owed.size_kw:
        from_s, until_s = _due_span_s(owed, as_of_s)
        for start_s in range(interval_start_s(from_s), until_s, INTERVAL_S):
            rows = rows_by_start_s[start_s]
            if outage := _outage_row(owed, max(from_s, start_s), min(until_s, start_s + INTERVAL_S), rows):
                rows.append(outage)
    rows_by_quarter = [rows for _, rows in sorted(rows_by_start_s.items()) if rows]
    withheld_kwh = _withheld_kwh(owed, rows_by_quarter, contract)
    quarters = [
        _settle_quarter(owed, rows, contract, kwh) for rows, kwh in zip(rows_by_quarter, withheld_kwh, strict=True)
    ]
    return Settlement(entry, contract, quarters, as_of_s)


def _settle_quarter(owed: Commitment, rows: Sequence[Delivery], contract: Contract, withheld_kwh: float) -> Quarter:
    """Apply the formulas of the module's docstring to one quarter-hour, which has a row for each party."""
    requested_kwh = sum(row.requested_kwh for row in rows)
    owed_kwh = sum(row.owed_kwh for row in rows)
    metered_kwh = sum(row.delivered_kwh for row in rows)
    called_s = _called_s(rows)
    available_kw_h = owed.size_kw * sum(row.held_s for row in rows) / HOUR_S
    tolerance_kwh = contract.tolerance * max(owed.size_kw * called_s / HOUR_S, requested_kwh)
    paid_kwh = min(max(metered_kwh - withheld_kwh, 0), requested_kwh)
    fined_kwh = max(owed_kwh - tolerance_kwh - metered_kwh, 0)

    availability = contract.availability_per_mw_h * available_kw_h / _KW_PER_MW
    exercise = contract.exercise_per_mwh * paid_kwh / _KW_PER_MW
    penalty = contract.penalty_per_mwh * fined_kwh / _KW_PER_MW

    contributions_kwh = [max(row.delivered_kwh, 0) for row in rows]
    shortfalls_kwh = [max(row.owed_kwh - row.delivered_kwh, 0) for row in rows]
    availabilities = _split(availability, [row.held_s for row in rows])
    exercises = _split(exercise, contributions_kwh)
    penalties = _split(penalty, shortfalls_kwh)
    withholdings_kwh = _split(withheld_kwh, contributions_kwh)
    shares = {
        row.aggregator: Account(
            requested_kwh=row.requested_kwh,
            owed_kwh=row.owed_kwh,
            delivered_kwh=row.delivered_kwh - withholdings_kwh[index],
            availability=availabilities[index],
            exercise=exercises[index],
            penalty=penalties[index],
            unmetered_s=row.unmetered_s,
            withheld_kwh=withholdings_kwh[index],
        )
        for index, row in enumerate(rows)
    }
    return Quarter(
        start_s=rows[0].start_s,
        called_s=called_s,
        unheld_s=sum(row.unheld_s for row in rows),
        tolerance=contract.tolerance,
        tolerance_kwh=tolerance_kwh,
        total=sum(shares.values(), Account()),
        shares=shares,
    )


def _outage_row(step: Commitment, from_s: int, until_s: int, rows: Sequence[Delivery]) -> Delivery | None:
    """Return the coordinator's own row for the seconds of this span that `rows` do not cover, if there are any.

    What cannot be shown counts as not delivered, and the coordinator answers for it.
    """
    uncalled_s = _uncalled_s(from_s, until_s, _called_s(rows))
    if not uncalled_s:
        return None
    return Delivery(
        start_s=interval_start_s(from_s),
        aggregator=COORDINATOR,
        held_s=0.0,
        requested_kwh=step.size_kw * uncalled_s / HOUR_S,
        owed_kwh=max(step.owed_kwh(from_s, until_s) - sum(row.owed_kwh for row in rows), 0.0),
        delivered_kwh=0.0,
        unmetered_s=uncalled_s,
    )


def _withheld_kwh(owed: Commitment, quarters: Sequence[Sequence[Delivery]], contract: Contract) -> list[float]:
    """Return what each quarter-hour does not claim, so that the whole claim stays within the whole tolerance.

        withheld in all = max(doubt of the whole activation - the contract's share x accepted power x called, 0)

    That is taken from the quarter-hours in proportion to their own doubts, and from none beyond what it metered. What
    one cannot bear is taken from the others, the earliest first.
    """
    rows = [row for quarter in quarters for row in quarter]
    tolerance_kwh = contract.tolerance * owed.size_kw * _called_s(rows) / HOUR_S
    total_kwh = max(_doubt_kwh(rows) - tolerance_kwh, 0)
    metered_kwh = np.array([max(sum(row.delivered_kwh for row in quarter), 0) for quarter in quarters])
    withheld_kwh = np.minimum(_split(total_kwh, [_doubt_kwh(quarter) for quarter in quarters]), metered_kwh)
    withheld_kwh += first_come(metered_kwh - withheld_kwh, total_kwh - float(withheld_kwh.sum()))
    return [round(kwh, 9) for kwh in withheld_kwh.tolist()]


def _doubt_kwh(rows: Sequence[Delivery]) -> float:
    """Return by how much the meters may overstate these rows. With prompt readings each second, that is nothing.

    doubt = max(0, what the meters showed beyond the aggregators' beliefs, what they gained by being late)
            + 3 standard deviations of the metered energy
    """
    beyond_belief_kwh = sum(row.beyond_belief_kwh for row in rows)
    lateness_kwh = sum(row.lateness_kwh for row in rows)
    deviation_kwh = math.sqrt(sum(row.variance_kwh2 for row in rows))
    return max(beyond_belief_kwh, lateness_kwh, 0) + _DOUBT_SIGMAS * deviation_kwh


def _due_span_s(owed: Commitment, as_of_s: float) -> tuple[int, int]:
    """Return the span of whole seconds that should have been metered by now."""
    return math.ceil(owed.start_s), math.ceil(min(owed.end_s, as_of_s))


def _called_s(rows: Sequence[Delivery]) -> float:
    """Return for how many seconds these rows were metered. The aggregators' shares of each second sum to 1."""
    return sum(row.held_s + row.unheld_s for row in rows)


def _uncalled_s(from_s: int, until_s: int, called_s: float) -> int:
    return max(round(until_s - from_s - called_s), 0)


def _split(amount: float, weights: Sequence[float]) -> list[float]:
    """Split an amount in proportion to the weights, which may all be 0 if the amount is."""
    if not amount:
        return [0.0] * len(weights)
    total = sum(weights)
    return [amount * weight / total for weight in weights]
