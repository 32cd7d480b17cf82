"""Meters each second into the journal, and divides what was delivered among activations and aggregators."""

import math
from collections import defaultdict, deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from bspcore.services import ACTIVATED_SHARE, ACTIVATION_MEAN_S
from bspcore.times import HOUR_S, interval_start_s
from coordinator.division import Call, Metered, Part, divide, error_shares
from coordinator.journal.journal import Journal
from coordinator.journal.records import Second
from coordinator.lateness import Lateness

_FLUSH_EVERY_S = 5


@dataclass
class _Sums:
    """What has been added to a `Delivery` since the last flush, in the order of its columns."""

    held_s: float = 0.0
    requested_kwh: float = 0.0
    owed_kwh: float = 0.0
    delivered_kwh: float = 0.0
    unheld_s: float = 0.0
    unmetered_s: float = 0.0
    beyond_belief_kwh: float = 0.0
    variance_kwh2: float = 0.0
    lateness_kwh: float = 0.0

    def add_second(self, part: Part, requested_kw: float, owed_kw: float) -> None:
        self.held_s += part.held
        self.requested_kwh += requested_kw * part.share / HOUR_S
        self.owed_kwh += owed_kw * part.share / HOUR_S
        self.delivered_kwh += part.delivered_kw / HOUR_S
        self.unheld_s += part.share - part.held
        self.unmetered_s += part.unmetered
        self.beyond_belief_kwh += part.beyond_belief_kw / HOUR_S
        self.variance_kwh2 += part.variance_kw2_s / HOUR_S**2


@dataclass
class _Progress:
    counted_s: float
    """The latest second that it may have been credited with."""
    owed_kw: float = 0.0
    delivered_kw: deque[float] = field(default_factory=lambda: deque(maxlen=ACTIVATION_MEAN_S))
    has_reached: bool = False

    def owe(self, call: Call, time_s: float) -> float:
        """Return the least that the product allows: a straight ramp over its full activation time."""
        commitment, requested_kw = call.commitment, call.requested_kw
        if commitment.step:
            return commitment.owed_kwh(time_s, time_s + 1) * HOUR_S
        before_kw = abs(self.owed_kw) if self.owed_kw * requested_kw > 0 else 0.0
        owed_kw = min(abs(requested_kw), before_kw + commitment.size_kw / commitment.service.full_activation_s)
        self.owed_kw = math.copysign(owed_kw, requested_kw)
        return owed_kw


class Ledger:
    def __init__(self, journal: Journal) -> None:
        self.owed_kw = self.delivered_kw = 0.0
        """In the last second, over all activations, each in the direction that it asks for."""
        self._journal = journal
        self._newest_s = (journal.span_s() or (0, 0))[1] - 1
        self._latest_s: int | None = None
        self._unwritten = 0
        self._seconds: dict[int, Second] = {}
        self._intervals: dict[tuple[int, str], list[float]] = defaultdict(lambda: [0.0] * 2)
        self._deliveries: dict[tuple[int, int, str], _Sums] = defaultdict(_Sums)
        self._progress: dict[int, _Progress] = {}
        self._lateness = Lateness()

    def meter(self, second: Second, aggregators: Mapping[str, Metered], calls: Sequence[Call]) -> None:
        time_s = second.time_s
        # A clock that was set back must not count a second twice.
        is_repeat = time_s <= self._newest_s and bool(
            time_s in self._seconds or self._journal.seconds(time_s, time_s + 1)
        )
        if not is_repeat:
            self._seconds[time_s] = second
        for name, metered in aggregators.items():
            if metered.power_kw is not None and not is_repeat:
                sums = self._intervals[interval_start_s(time_s), name]
                sums[0] += 1
                sums[1] += metered.power_kw / HOUR_S
        self._add_up(calls, divide(calls, aggregators), time_s, is_repeat=is_repeat)
        gains = self._lateness.observe(aggregators, error_shares(calls), interval_start_s(time_s))
        for number, quarter_s, name, gain_kw_s in gains:
            self._deliveries[number, quarter_s, name].lateness_kwh += gain_kw_s / HOUR_S
        self._newest_s, self._latest_s = max(self._newest_s, time_s), time_s
        self._unwritten += 1
        if self._unwritten >= _FLUSH_EVERY_S:
            self.flush()

    def seconds(self, from_s: float, until_s: float, stride_s: int) -> list[Second]:
        """At full resolution, those that have yet to be written come too."""
        written = self._journal.seconds(from_s, until_s, stride_s)
        return written + [s for s in self._seconds.values() if stride_s == 1 and from_s <= s.time_s < until_s]

    def flush(self) -> None:
        self._unwritten = 0
        if self._latest_s is not None:
            self._journal.note_metered_until(self._latest_s + 1)
        self._journal.note_metering(
            list(self._seconds.values()),
            [(*key, *sums) for key, sums in self._intervals.items()],
            [(*key, *vars(sums).values()) for key, sums in self._deliveries.items()],
        )
        for gathered in (self._seconds, self._intervals, self._deliveries):
            gathered.clear()
        self._journal.flush()

    def _add_up(self, calls: Sequence[Call], parts: list[dict[str, Part]], time_s: int, *, is_repeat: bool) -> None:
        self._progress = {call.commitment.number: self._progress_of(call.commitment.number) for call in calls}
        self.owed_kw = self.delivered_kw = 0.0
        for call, its_parts in zip(calls, parts, strict=True):
            number, size_kw = call.commitment.number, abs(call.requested_kw)
            progress = self._progress[number]
            owed_kw = progress.owe(call, time_s)
            delivered_kw = sum(part.delivered_kw for part in its_parts.values())
            if not is_repeat or time_s > progress.counted_s:
                for name, part in its_parts.items():
                    self._deliveries[number, interval_start_s(time_s), name].add_second(part, size_kw, owed_kw)
            progress.counted_s = max(progress.counted_s, time_s)
            self.owed_kw += owed_kw
            self.delivered_kw += delivered_kw
            progress.delivered_kw.append(delivered_kw)
            is_there = sum(progress.delivered_kw) >= ACTIVATED_SHARE * ACTIVATION_MEAN_S * size_kw
            if call.commitment.step and is_there and not progress.has_reached:
                progress.has_reached = True
                self._journal.note_reached(call.commitment, time_s)

    def _progress_of(self, number: int) -> _Progress:
        if progress := self._progress.get(number):
            return progress
        return _Progress(self._newest_s if self._journal.deliveries(number) else -math.inf)
