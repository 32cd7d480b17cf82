"""What the coordinator knows of each aggregator, and the baseline that it has fixed for it."""

import math
from dataclasses import dataclass, field

from msgspec import Struct

from bspcore.messages import Outlook, Report
from bspcore.times import INTERVAL_S, interval_start_s, is_recent

GATE_S = 30.0
"""A baseline is fixed this long before its interval begins."""
SILENT_AFTER_S = 10.0
_OLDEST_READINGS_S = 20.0
"""They have come over two hops, and one that is slow is not silent."""
_OUTLOOK_LASTS_S = 60.0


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
        # A report comes up two hops, and a request goes down three. Local thresholds need none.
        late_s = 0 if self.outlook.follows_frequency else math.floor(max(1.5 * self.report_delay_s - 1, 0))
        return self.outlook.response_s + late_s

    def interval(self, time_s: float) -> int:
        """Return the place of this time in the outlook's lists."""
        return _place(self.outlook, time_s)


@dataclass
class _Record:
    report: Report | None = None
    report_at_s: float = 0.0
    outlook: Outlook | None = None
    outlook_at_s: float = 0.0
    fixed_kw: dict[int, float] = field(default_factory=dict)


class Members:
    def __init__(self, names: list[str]) -> None:
        self.names = names
        self._records = {name: _Record() for name in names}

    def take_report(self, name: str, report: Report, now_s: float) -> None:
        record = self._records[name]
        held = record.report
        overtaken = held and held.time_s > report.time_s and is_recent(held.time_s, now_s, _OLDEST_READINGS_S)
        if not overtaken and is_recent(report.time_s, now_s, _OLDEST_READINGS_S):
            record.report, record.report_at_s = report, now_s

    def take_outlook(self, name: str, outlook: Outlook, now_s: float) -> None:
        self._records[name].outlook, self._records[name].outlook_at_s = outlook, now_s

    def fix_baselines(self, now_s: float) -> None:
        """Once fixed, a baseline stands whatever its aggregator says later."""
        due = (interval_start_s(now_s), interval_start_s(now_s + GATE_S))
        for record in self._records.values():
            if record.outlook and not (due[0] in record.fixed_kw and due[1] in record.fixed_kw):
                kept = {start_s: kw for start_s, kw in record.fixed_kw.items() if abs(start_s - due[0]) <= INTERVAL_S}
                forecast_kw = record.outlook.baseline_kw
                record.fixed_kw = {start_s: forecast_kw[_place(record.outlook, start_s)] for start_s in due} | kept

    def baseline_kw(self, name: str, time_s: float) -> float:
        """Return the fixed baseline, or for a later interval the forecast; 0 for an aggregator never heard."""
        record = self._records[name]
        fixed_kw = record.fixed_kw.get(interval_start_s(time_s))
        if fixed_kw is not None:
            return fixed_kw
        return record.outlook.baseline_kw[_place(record.outlook, time_s)] if record.outlook else 0.0

    def total_baseline_kw(self, time_s: float) -> float:
        return sum(self.baseline_kw(name, time_s) for name in self.names)

    def heard(self, now_s: float) -> list[Member]:
        """Return those with fresh news, the fastest first."""
        members = [
            Member(name, record.report, record.outlook, record.fixed_kw, record.report_at_s - record.report.time_s)
            for name, record in self._records.items()
            if record.report
            and record.outlook
            and is_recent(record.report_at_s, now_s, SILENT_AFTER_S)
            and is_recent(record.outlook_at_s, now_s, _OUTLOOK_LASTS_S)
        ]
        return sorted(members, key=lambda member: member.outlook.response_s)

    @property
    def simulated(self) -> bool:
        return any(record.outlook and record.outlook.simulated for record in self._records.values())


def _place(outlook: Outlook, time_s: float) -> int:
    return min(max(int((time_s - outlook.start_s) // INTERVAL_S), 0), len(outlook.baseline_kw) - 1)
