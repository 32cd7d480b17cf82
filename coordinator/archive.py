"""What the coordinator puts in its journal as time passes, and takes from it after a restart."""

import math
from collections.abc import Sequence

from bspcore.messages import Status
from bspcore.services import direction_of
from bspcore.times import DAY_S, INTERVAL_S, interval_start_s
from coordinator.dispatcher import Dispatcher
from coordinator.division import Call, Metered
from coordinator.holding import held_share
from coordinator.journal.journal import Journal
from coordinator.journal.records import PlanStep, Second
from coordinator.ledger import Ledger
from coordinator.members import Member, Members
from coordinator.open_commitments import OpenCommitments
from coordinator.settings import CoordinatorSettings

_PRUNE_EVERY_TICKS = 600
_PLANS_A_TICK = 10


class Archive:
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
        self._plans_noted: dict[str, tuple[float, int]] = {}
        self._noted_simulated = False

    def restore(self, now_s: float) -> None:
        journal, settings, start_s = self._journal, self._settings, interval_start_s(now_s)
        entries = journal.open_entries(now_s - max(settings.ramp_down_s, 60 * settings.rest_min))
        # A clock that was set back must not bring back what was cancelled.
        void = [entry.owed for entry in entries if entry.cancelled_s is not None and now_s < entry.owed.end_s]
        self._open_commitments.restore([entry.owed for entry in entries], void, now_s)
        self._members.restore(
            journal.baselines_kw(start_s, start_s + INTERVAL_S), journal.plans(start_s, start_s + 2 * DAY_S)
        )

    def keep(self, second: int, status: Status, heard: Sequence[Member], dispatcher: Dispatcher) -> None:
        open_commitments = self._open_commitments
        missing = len(status.aggregators) - len(heard)
        totals_kw = (status.power_kw, status.baseline_kw, status.target_kw)
        running = open_commitments.running(second)
        calls = []
        for commitment in running:
            if (requested_kw := open_commitments.asks_kw(commitment, second)) is not None:
                way = direction_of(requested_kw) if requested_kw else commitment.directions[0]
                shares = dispatcher.shares(commitment.id, way, heard, second)
                calls.append(Call(commitment, requested_kw, shares, held_share(commitment, running, heard, second)))
        metered = self._metered(second, status, heard)
        self._ledger.meter(
            Second(second, *totals_kw, open_commitments.frequency.value(second), missing), metered, calls
        )
        self._keep_plans(heard)
        if status.simulated and not self._noted_simulated:
            self._noted_simulated = True
            self._journal.note_facts(simulated=1)
        self._ticks += 1
        if self._ticks % _PRUNE_EVERY_TICKS == 0:
            self._journal.prune(second - self._settings.keep_days * DAY_S)

    def _metered(self, second: int, status: Status, heard: Sequence[Member]) -> dict[str, Metered]:
        reports = {member.name: member.report for member in heard}
        metered = {}
        for name, its in status.aggregators.items():
            outlook, is_watched = self._members.outlook(name), self._members.is_watched(name)
            if report := reports.get(name):
                metered[name] = Metered(
                    its.power_kw,
                    its.baseline_kw,
                    is_watched,
                    beyond_belief_kw=report.power_kw - report.best_kw,
                    variance_kw2_s=report.variance_kw2_s,
                    age_s=max(second - round(report.time_s), 0),
                    between_s=round(outlook.link.report_s) - 1 if outlook else 0,
                )
            elif outlook or its.baseline_kw:
                metered[name] = Metered(
                    None, its.baseline_kw, is_watched, span_kw=outlook.span_kw if outlook else math.inf
                )
            else:  # It has never been part of the portfolio, so nothing is claimed for it and nothing is in doubt.
                metered[name] = Metered(None, 0.0, is_watched)
        return metered

    def _keep_plans(self, heard: Sequence[Member]) -> None:
        due = [m for m in heard if self._plans_noted.get(m.name) != (m.outlook.start_s, m.outlook.revision)]
        for member in due[:_PLANS_A_TICK]:
            self._plans_noted[member.name] = (member.outlook.start_s, member.outlook.revision)
            self._journal.note_plans(plan_steps(member))


def plan_steps(member: Member) -> list[PlanStep]:
    outlook = member.outlook
    starts_s = (outlook.start_s + INTERVAL_S * index for index in range(len(outlook.baseline_kw)))
    columns = (starts_s, outlook.baseline_kw, outlook.increase.sustained_kw, outlook.decrease.sustained_kw)
    return [PlanStep(member.name, start_s, start_s + INTERVAL_S, *kw) for start_s, *kw in zip(*columns, strict=True)]
