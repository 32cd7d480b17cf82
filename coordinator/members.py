"""What the coordinator knows of each aggregator, and the baseline that it has fixed for it."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field

from msgspec import Struct

from bspcore.errors import MalformedMessageError
from bspcore.messages import Outlook, Report
from bspcore.times import INTERVAL_S, interval_start_s, is_recent
from coordinator.journal.records import PlanStep

GATE_S = 30.0
"""A baseline is fixed this long before its interval begins."""
SILENT_AFTER_S = 10.0
_OLDEST_READINGS_S = 20.0
"""They have come over two hops, and one that is slow is not silent."""
_OUTLOOK_LASTS_S = 40.0
_ABSURD_TIMES, _ABSURD_KW = 10, 100.0
"""Past all that an aggregator says that it could draw."""


class Member(Struct, frozen=True):
    """An aggregator that is being heard."""

    name: str
    report: Report
    outlook: Outlook
    fixed_kw: dict[int, float]
    """The baseline, by the start of each fixed interval."""
    report_delay_s: float = 0.0

    @property
    def delivery_s(self) -> float:
        """Its response time, plus any delay of the network beyond the second that it allows for."""
        # A report comes up two hops, and a request goes down three.
        return self.outlook.response_s + math.floor(max(1.5 * self.report_delay_s - 1, 0))

    @property
    def frequency_delivery_s(self) -> float:
        """The same for following the frequency. Thresholds in the loads need neither network nor commands."""
        return self.outlook.threshold_response_s or self.delivery_s

    @property
    def pace_s(self) -> float:
        """The time until it has settled on a new set-point, by which the trim ranks it."""
        return self.outlook.response_s + self.outlook.settling_s

    def interval(self, time_s: float) -> int:
        """Return the place of this time in the outlook's lists."""
        return _place(self.outlook, time_s)


@dataclass
class _Record:
    report: Report | None = None
    report_at_s: float = 0.0
    outlook: Outlook | None = None
    fixed_kw: dict[int, float] = field(default_factory=dict)
    remembered_kw: dict[float, float] = field(default_factory=dict)
    """The baseline that the journal last knew for each interval."""

    def problem(self, now_s: float) -> str:
        if not (self.report and is_recent(self.report_at_s, now_s, SILENT_AFTER_S)):
            return "is silent"
        has_outlook = self.outlook and is_recent(self.outlook.time_s, now_s, _OUTLOOK_LASTS_S)
        return self.report.problem or ("" if has_outlook else "has sent no outlook")


class Members:
    def __init__(self, names: list[str]) -> None:
        self.names = names
        self._records = {name: _Record() for name in names}

    def restore(self, fixed_kw: Iterable[tuple[int, str, float]], plans: Iterable[PlanStep]) -> None:
        """The journal may know aggregators that have since been removed."""
        for step in plans:
            self._records.get(step.name, _Record()).remembered_kw[step.start_s] = step.power_kw
        for start_s, name, power_kw in fixed_kw:
            record = self._records.get(name, _Record())
            record.fixed_kw[start_s] = record.remembered_kw[start_s] = power_kw

    def forget_reports(self) -> None:
        """After the clock is set back, an old one would pass for fresh when its time came round again."""
        for record in self._records.values():
            record.report = None

    def take_report(self, name: str, report: Report, now_s: float) -> None:
        record = self._records[name]
        reach_kw = max(abs(report.min_kw), abs(report.max_kw), abs(self.baseline_kw(name, now_s)))
        if abs(report.power_kw) > _ABSURD_TIMES * reach_kw + _ABSURD_KW:
            raise MalformedMessageError(f"{report.power_kw:g} kW is far beyond what {name} can draw")
        if _is_news(report, record.report, now_s):
            record.report, record.report_at_s = report, now_s

    def take_outlook(self, name: str, outlook: Outlook, now_s: float) -> None:
        if _is_news(outlook, self._records[name].outlook, now_s):
            self._records[name].outlook = outlook

    def fix_baselines(self, now_s: float) -> list[tuple[int, str, float]]:
        """Once fixed, a baseline stands whatever its aggregator says later. Return those just fixed."""
        due = {interval_start_s(now_s), interval_start_s(now_s + GATE_S)}
        fixed = []
        for name, record in self._records.items():
            if (record.outlook or record.remembered_kw) and (unfixed := due - record.fixed_kw.keys()):
                kept = {start_s: kw for start_s, kw in record.fixed_kw.items() if abs(start_s - now_s) < 2 * INTERVAL_S}
                record.fixed_kw = kept | {start_s: self.baseline_kw(name, start_s) for start_s in unfixed}
                fixed += [(start_s, name, record.fixed_kw[start_s]) for start_s in unfixed]
        return fixed

    def problems(self, now_s: float) -> list[str]:
        return [f"{name} {problem}" for name, record in self._records.items() if (problem := record.problem(now_s))]

    def problem(self, name: str, now_s: float) -> str:
        return self._records[name].problem(now_s)

    def outlook(self, name: str) -> Outlook | None:
        """Return its latest, however old."""
        return self._records[name].outlook

    def is_watched(self, name: str) -> bool:
        outlook = self._records[name].outlook
        return outlook is not None and outlook.is_watched

    def age_s(self, name: str, now_s: float) -> float | None:
        """Return how old its newest readings are, if it has sent any."""
        report = self._records[name].report
        return now_s - report.time_s if report else None

    def baseline_kw(self, name: str, time_s: float) -> float:
        """Return the fixed baseline, or for a later interval the forecast; 0 for an aggregator never heard."""
        record = self._records[name]
        fixed_kw = record.fixed_kw.get(interval_start_s(time_s))
        if fixed_kw is not None:
            return fixed_kw
        if record.outlook:
            return record.outlook.baseline_kw[_place(record.outlook, time_s)]
        latest_s = max((start_s for start_s in record.remembered_kw if start_s <= time_s), default=0)
        return record.remembered_kw.get(latest_s, 0.0)

    def total_baseline_kw(self, time_s: float) -> float:
        return sum(self.baseline_kw(name, time_s) for name in self.names)

    def heard(self, now_s: float) -> list[Member]:
        """Return those with fresh news, the fastest first."""
        members = [
            Member(name, record.report, record.outlook, record.fixed_kw, record.report_at_s - record.report.time_s)
            for name, record in self._records.items()
            if record.report and record.outlook and not record.problem(now_s)
        ]
        return sorted(members, key=lambda member: member.pace_s)

    @property
    def simulated(self) -> bool:
        return any(record.outlook and record.outlook.simulated for record in self._records.values())


def _is_news(message: Report | Outlook, held: Report | Outlook | None, now_s: float) -> bool:
    overtaken = held and held.time_s > message.time_s and is_recent(held.time_s, now_s, _OLDEST_READINGS_S)
    return not overtaken and is_recent(message.time_s, now_s, _OLDEST_READINGS_S)


def _place(outlook: Outlook, time_s: float) -> int:
    return min(max(int((time_s - outlook.start_s) // INTERVAL_S), 0), len(outlook.baseline_kw) - 1)
