"""What the coordinator puts in its journal as time passes, and takes from it after a restart."""

import math
from collections.abc import Sequence

from bspcore.messages import Status
from bspcore.services import direction_of
from bspcore.times import DAY_S, INTERVAL_S, interval_start_s
from coordinator.availability import available_share
from coordinator.dispatcher import Dispatcher
from coordinator.division import CalledPower, Metered
from coordinator.journal.journal import Journal
from coordinator.journal.records import PlanStep, Second
from coordinator.ledger import Ledger
from coordinator.members import Member, Members
from coordinator.open_commitments import OpenCommitments
from coordinator.settings import CoordinatorSettings

_PRUNE_EVERY_TICKS = 600
_OUTLOOKS_PER_TICK = 10
"""No more aggregators' outlooks are stored in one tick, so that a large portfolio does not delay it."""
_RESTORED_FORECAST_S = 2 * DAY_S


class Archive:
    """Connects the coordinator's live state to the journal: `keep` stores each second, and `restore` reads it back."""

    def __init__(
        self,
        journal: Journal,
        ledger: Ledger,
        settings: CoordinatorSettings,
        open_commitments: OpenCommitments,
        members: Members,
    ) -> None:
        self._journal = journal
        self._ledger = ledger
        self._settings = settings
        self._open_commitments = open_commitments
        self._members = members
        self._ticks = 0
        self._stored_outlooks: dict[str, tuple[float, int]] = {}
        """The start and the revision of each aggregator's outlook, as it was last stored."""
        self._has_noted_simulated = False

    def restore(self, now_s: float) -> None:
        """Take up the journal's baselines and commitments, with those that ended so lately that they still matter."""
        aftermath_s = max(self._settings.ramp_down_s, 60 * self._settings.rest_min)
        entries = self._journal.open_entries(now_s - aftermath_s)
        # A clock that was set back must not bring back what was cancelled.
        cancelled = [entry.owed for entry in entries if entry.cancelled_s is not None and now_s < entry.owed.end_s]
        self._open_commitments.restore([entry.owed for entry in entries], cancelled, now_s)
        start_s = interval_start_s(now_s)
        self._members.restore(
            self._journal.baselines_kw(start_s, start_s + INTERVAL_S),
            self._journal.plans(start_s, start_s + _RESTORED_FORECAST_S),
        )

    def keep(self, second: int, status: Status, heard: Sequence[Member], dispatcher: Dispatcher) -> None:
        """Hand one second to the ledger, store the outlooks that are new, and now and then prune old history."""
        totals = self._totals(second, status, missing=len(status.aggregators) - len(heard))
        self._ledger.meter(totals, self._metered(second, status, heard), self._calls(second, heard, dispatcher))
        self._count_tick(second)
        self._store_outlooks(heard)
        if status.simulated and not self._has_noted_simulated:
            self._has_noted_simulated = True
            self._journal.note_facts(simulated=1)

    def hold(self, second: int, status: Status) -> None:
        """Hand the ledger a second at rest, in which every aggregator drew what it did in the last."""
        self._ledger.hold(self._totals(second, status, missing=0))
        self._count_tick(second)

    def _totals(self, second: int, status: Status, missing: int) -> Second:
        frequency_hz = self._open_commitments.frequency.value(second)
        return Second(second, status.power_kw, status.baseline_kw, status.target_kw, frequency_hz, missing)

    def _count_tick(self, second: int) -> None:
        self._ticks += 1
        if self._ticks % _PRUNE_EVERY_TICKS == 0:
            self._journal.prune(second - self._settings.keep_days * DAY_S)

    def _calls(self, second: int, heard: Sequence[Member], dispatcher: Dispatcher) -> list[CalledPower]:
        """Return what each running activation calls for. Without its signal, one owes and earns nothing."""
        running = self._open_commitments.running(second)
        calls = []
        for commitment in running:
            requested_kw = self._open_commitments.called_kw(commitment, second)
            if requested_kw is None:
                continue
            direction = direction_of(requested_kw) if requested_kw else commitment.directions[0]
            shares = dispatcher.liable_shares(commitment.id, direction, heard, second)
            calls.append(
                CalledPower(commitment, requested_kw, shares, available_share(commitment, running, heard, second))
            )
        return calls

    def _metered(self, second: int, status: Status, heard: Sequence[Member]) -> dict[str, Metered]:
        """Return this second's metering of every aggregator, heard or not."""
        reports = {member.name: member.report for member in heard}
        metered = {}
        for name, aggregator in status.aggregators.items():
            outlook = self._members.outlook(name)
            is_watched = self._members.is_watched(name)
            if report := reports.get(name):
                metered[name] = Metered(
                    aggregator.power_kw,
                    aggregator.baseline_kw,
                    is_watched,
                    beyond_belief_kw=report.power_kw - report.best_kw,
                    variance_kw2_s=report.variance_kw2_s,
                    age_s=max(second - round(report.time_s), 0) + report.suspect_s,
                    between_readings_s=round(outlook.link.report_s) - 1 if outlook else 0,
                )
            elif outlook or aggregator.baseline_kw:
                # Known only from the journal, it has not said how far its loads can stray.
                span_kw = outlook.span_kw if outlook else math.inf
                metered[name] = Metered(None, aggregator.baseline_kw, is_watched, span_kw=span_kw)
            else:  # It has never been part of the portfolio, so nothing is claimed for it and nothing is in doubt.
                metered[name] = Metered(None, 0.0, is_watched)
        return metered

    def _store_outlooks(self, heard: Sequence[Member]) -> None:
        changed = [
            member
            for member in heard
            if self._stored_outlooks.get(member.name) != (member.outlook.start_s, member.outlook.revision)
        ]
        for member in changed[:_OUTLOOKS_PER_TICK]:
            self._stored_outlooks[member.name] = (member.outlook.start_s, member.outlook.revision)
            self._journal.note_plans(_plan_steps(member))


def _plan_steps(member: Member) -> list[PlanStep]:
    """Return an aggregator's outlook as rows of the journal, one for each interval."""
    outlook = member.outlook
    intervals = zip(outlook.baseline_kw, outlook.increase.sustained_kw, outlook.decrease.sustained_kw, strict=True)
    steps = []
    for index, (baseline_kw, increase_kw, decrease_kw) in enumerate(intervals):
        start_s = outlook.start_s + INTERVAL_S * index
        steps.append(PlanStep(member.name, start_s, start_s + INTERVAL_S, baseline_kw, increase_kw, decrease_kw))
    return steps
