"""What the coordinator knows of each aggregator, and the baseline that it has fixed for it.

An aggregator sends two messages: a `Report` of its power and its reach (the least and most that it could draw right
now), and an `Outlook` of its baseline, headroom and response time. It is *heard* while both are fresh and the report
names no problem. Only those that are heard are counted on and dispatched.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field

from msgspec import Struct

from bspcore.errors import MalformedMessageError
from bspcore.messages import FleetHealth, Headroom, Outlook, Report
from bspcore.services import Direction
from bspcore.times import INTERVAL_S, interval_start_s, is_recent
from coordinator.journal.records import PlanStep

GATE_CLOSURE_S = 30.0
"""A baseline is fixed this long before its interval begins."""
SILENT_AFTER_S = 10.0
"""An aggregator is silent once no report has arrived for this long."""
_OLDEST_BATCH_S = 20.0
"""A message about an older batch of readings is dropped. A batch's age counts from when its gateway sent it, however
old the devices' own readings were by then. It has come over two hops, and a slow aggregator is not silent."""
_OUTLOOK_LASTS_S = 40.0
_ABSURD_FACTOR = 10
_ABSURD_MARGIN_KW = 100.0
"""A report is malformed if its power is past the factor times all that its sender says it could draw, plus this."""
_REQUEST_HOPS_PER_REPORT_HOP = 1.5
"""A report comes up two hops, and a request goes down three."""


class Member(Struct, frozen=True):
    """An aggregator that is being heard, with its latest messages."""

    name: str
    report: Report
    outlook: Outlook
    fixed_baselines_kw: dict[int, float]
    """By the start of each interval whose baseline is fixed."""
    report_delay_s: float = 0.0
    """How old the batch behind its report was when the report arrived."""

    @property
    def effective_response_s(self) -> float:
        """Its response time, plus the whole seconds of the network's delay beyond the one that it allows for."""
        return self.outlook.response_s + math.floor(max(_REQUEST_HOPS_PER_REPORT_HOP * self.report_delay_s - 1, 0))

    @property
    def frequency_response_s(self) -> float:
        """Its response time to the frequency. Thresholds in the loads need neither network nor commands."""
        return self.outlook.threshold_response_s or self.effective_response_s

    @property
    def settled_after_s(self) -> float:
        """The time until it has settled on a new set-point, by which the trim ranks it."""
        return self.outlook.response_s + self.outlook.settling_s

    def headroom(self, direction: Direction) -> Headroom:
        return self.outlook.increase if direction is Direction.INCREASE else self.outlook.decrease

    def interval(self, time_s: float) -> int:
        """Return the index of this time in the outlook's lists."""
        return _interval_index(self.outlook, time_s)


@dataclass
class _Record:
    """All that is known of one aggregator, whether or not it is heard."""

    report: Report | None = None
    report_arrived_s: float = 0.0
    outlook: Outlook | None = None
    fixed_baselines_kw: dict[int, float] = field(default_factory=dict)
    restored_baselines_kw: dict[float, float] = field(default_factory=dict)
    """The baseline that the journal last knew for each interval. It stands in until an outlook comes."""

    def problem(self, now_s: float) -> str:
        if not (self.report and is_recent(self.report_arrived_s, now_s, SILENT_AFTER_S)):
            return "is silent"
        if self.report.problem:
            return self.report.problem
        if not (self.outlook and is_recent(self.outlook.time_s, now_s, _OUTLOOK_LASTS_S)):
            return "has sent no outlook"
        return ""


class Members:
    """All the aggregators of the portfolio, heard or not."""

    def __init__(self, names: list[str]) -> None:
        self.names = names
        self._records = {name: _Record() for name in names}

    def restore(self, fixed_baselines_kw: Iterable[tuple[int, str, float]], plans: Iterable[PlanStep]) -> None:
        """Take up the journal's fixed and forecast baselines, but for those of aggregators since removed."""
        for step in plans:
            if record := self._records.get(step.name):
                record.restored_baselines_kw[step.start_s] = step.power_kw
        for start_s, name, power_kw in fixed_baselines_kw:
            if record := self._records.get(name):
                record.fixed_baselines_kw[start_s] = power_kw
                record.restored_baselines_kw[start_s] = power_kw

    def forget_reports(self) -> None:
        """Drop every report. After the clock is set back, one would pass for fresh when its time came round again."""
        for record in self._records.values():
            record.report = None

    def take_report(self, name: str, report: Report, now_s: float) -> None:
        record = self._records[name]
        largest_kw = max(abs(report.min_kw), abs(report.max_kw), abs(self.baseline_kw(name, now_s)))
        if abs(report.power_kw) > _ABSURD_FACTOR * largest_kw + _ABSURD_MARGIN_KW:
            raise MalformedMessageError(f"{report.power_kw:g} kW is far beyond what {name} can draw")
        if _supersedes(report, record.report, now_s):
            record.report = report
            record.report_arrived_s = now_s

    def take_outlook(self, name: str, outlook: Outlook, now_s: float) -> None:
        if _supersedes(outlook, self._records[name].outlook, now_s):
            self._records[name].outlook = outlook

    def fix_baselines(self, now_s: float) -> list[tuple[int, str, float]]:
        """Fix the baselines whose gate has closed, and return the interval's start, the name and the power of each.

        Delivery is measured against a fixed baseline, so it stands whatever its aggregator says later.
        """
        due_starts_s = {interval_start_s(now_s), interval_start_s(now_s + GATE_CLOSURE_S)}
        newly_fixed = []
        for name, record in self._records.items():
            has_forecast = record.outlook or record.restored_baselines_kw
            if has_forecast and (unfixed_starts_s := due_starts_s - record.fixed_baselines_kw.keys()):
                kept_kw = {
                    start_s: power_kw
                    for start_s, power_kw in record.fixed_baselines_kw.items()
                    if abs(start_s - now_s) < 2 * INTERVAL_S
                }
                new_kw = {start_s: self.baseline_kw(name, start_s) for start_s in unfixed_starts_s}
                record.fixed_baselines_kw = kept_kw | new_kw
                newly_fixed += [(start_s, name, power_kw) for start_s, power_kw in new_kw.items()]
        return newly_fixed

    def problems(self, now_s: float) -> list[str]:
        return [f"{name} {problem}" for name, record in self._records.items() if (problem := record.problem(now_s))]

    def problem(self, name: str, now_s: float) -> str:
        """Say why this aggregator is not heard, or nothing if it is."""
        return self._records[name].problem(now_s)

    def healths(self, now_s: float) -> dict[str, FleetHealth]:
        """Return what each gateway says of its devices, if anything and if its aggregator's reports still arrive."""
        return {
            name: record.report.health
            for name, record in self._records.items()
            if record.report and record.report.health and is_recent(record.report_arrived_s, now_s, SILENT_AFTER_S)
        }

    def outlook(self, name: str) -> Outlook | None:
        """Return its latest outlook, however old."""
        return self._records[name].outlook

    def is_watched(self, name: str) -> bool:
        """Return whether its fleet is only metered, and takes no part in any delivery."""
        outlook = self._records[name].outlook
        return outlook is not None and outlook.is_watched

    def age_s(self, name: str, now_s: float) -> float | None:
        """Return how old the batch behind its last report is, if it has sent one."""
        report = self._records[name].report
        return now_s - report.time_s if report else None

    def baseline_kw(self, name: str, time_s: float) -> float:
        """Return its fixed baseline, or else its forecast, or else the journal's latest, or else 0."""
        record = self._records[name]
        fixed_kw = record.fixed_baselines_kw.get(interval_start_s(time_s))
        if fixed_kw is not None:
            return fixed_kw
        if record.outlook:
            return record.outlook.baseline_kw[_interval_index(record.outlook, time_s)]
        latest_s = max((start_s for start_s in record.restored_baselines_kw if start_s <= time_s), default=0)
        return record.restored_baselines_kw.get(latest_s, 0.0)

    def total_baseline_kw(self, time_s: float) -> float:
        return sum(self.baseline_kw(name, time_s) for name in self.names)

    def heard(self, now_s: float) -> list[Member]:
        """Return the aggregators that are heard, in the order in which they settle on a set-point: fastest first."""
        members = []
        for name, record in self._records.items():
            if record.report and record.outlook and not record.problem(now_s):
                delay_s = record.report_arrived_s - record.report.time_s
                members.append(Member(name, record.report, record.outlook, record.fixed_baselines_kw, delay_s))
        return sorted(members, key=lambda member: member.settled_after_s)

    @property
    def simulated(self) -> bool:
        """Whether any fleet is simulated."""
        return any(record.outlook and record.outlook.simulated for record in self._records.values())


def _supersedes(message: Report | Outlook, current: Report | Outlook | None, now_s: float) -> bool:
    """Return whether a message is fresh, and has not been overtaken on its way by a newer one that still is."""
    is_overtaken = current and current.time_s > message.time_s and is_recent(current.time_s, now_s, _OLDEST_BATCH_S)
    return not is_overtaken and is_recent(message.time_s, now_s, _OLDEST_BATCH_S)


def _interval_index(outlook: Outlook, time_s: float) -> int:
    """Return the index of a time in the outlook's lists, or the nearest one if it is outside them."""
    index = int((time_s - outlook.start_s) // INTERVAL_S)
    return min(max(index, 0), len(outlook.baseline_kw) - 1)
