"""Adds up each metered second into the journal's rows, from which activations are later settled."""

import math
from collections import defaultdict, deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from bspcore.services import ACTIVATED_SHARE, ACTIVATION_MEAN_S
from bspcore.times import HOUR_S, interval_start_s
from coordinator.division import CalledPower, Contribution, Metered, divide, error_weights
from coordinator.journal.journal import Journal
from coordinator.journal.records import DELIVERY_SUMS, Second
from coordinator.lateness import Lateness

_FLUSH_EVERY_S = 5


@dataclass(slots=True)
class _IntervalSums:
    """What has been metered of one aggregator in one interval since the last flush."""

    metered_s: float = 0.0
    energy_kwh: float = 0.0


@dataclass
class _DeliverySums:
    """What has been added to a `Delivery` since the last flush, under the names of its columns."""

    held_s: float = 0.0
    requested_kwh: float = 0.0
    owed_kwh: float = 0.0
    delivered_kwh: float = 0.0
    unheld_s: float = 0.0
    unmetered_s: float = 0.0
    beyond_belief_kwh: float = 0.0
    variance_kwh2: float = 0.0
    lateness_kwh: float = 0.0

    def in_column_order(self) -> list[float]:
        return [getattr(self, column) for column in DELIVERY_SUMS]

    def add_second(self, contribution: Contribution, requested_kw: float, owed_kw: float) -> None:
        """Add one aggregator's second. The two powers are those of the whole activation, without their sign."""
        self.held_s += contribution.available_share
        self.requested_kwh += requested_kw * contribution.share / HOUR_S
        self.owed_kwh += owed_kw * contribution.share / HOUR_S
        self.delivered_kwh += contribution.delivered_kw / HOUR_S
        self.unheld_s += contribution.share - contribution.available_share
        self.unmetered_s += contribution.unmetered_s
        self.beyond_belief_kwh += contribution.beyond_belief_kw / HOUR_S
        self.variance_kwh2 += contribution.variance_kw2_s / HOUR_S**2


@dataclass
class _Progress:
    """What must be remembered of a running activation from one second to the next."""

    counted_s: float
    """The latest second that it may have been credited with."""
    signed_owed_kw: float = 0.0
    """What it owed a second ago, if it follows a signal."""
    recent_delivered_kw: deque[float] = field(default_factory=lambda: deque(maxlen=ACTIVATION_MEAN_S))
    has_reached: bool = False

    def next_owed_kw(self, call: CalledPower, time_s: float) -> float:
        """Move on by a second, and return the least power that the service allows in it, without its sign.

        A step owes a straight ramp over the full activation time. Under a signal, what is owed rises towards the
        request by at most size / full activation time each second. It falls with the request at once, and starts again
        from 0 when that changes direction.
        """
        commitment = call.commitment
        if commitment.step:
            return commitment.owed_kwh(time_s, time_s + 1) * HOUR_S
        keeps_direction = self.signed_owed_kw * call.requested_kw > 0
        before_kw = abs(self.signed_owed_kw) if keeps_direction else 0.0
        rise_kw = commitment.size_kw / commitment.service.full_activation_s
        owed_kw = min(abs(call.requested_kw), before_kw + rise_kw)
        self.signed_owed_kw = math.copysign(owed_kw, call.requested_kw)
        return owed_kw


class Ledger:
    """Gathers the metering in memory, and adds it to the journal every few seconds.

    It keeps the portfolio's totals for each second, each aggregator's energy for each interval, and a `Delivery` for
    each activation, interval and aggregator. It also notes when a step is first reached, which is when the mean
    delivery over 5 s is at least 95 % of its size.
    """

    def __init__(self, journal: Journal) -> None:
        self.owed_kw = 0.0
        """In the last second, over all activations, each in the direction that it asks for."""
        self.delivered_kw = 0.0
        """Counted in the same way."""
        self._journal = journal
        span_s = journal.span_s()
        self._furthest_s = span_s[1] - 1 if span_s else -1
        """The highest second ever metered. It is ahead of `_last_s` after the clock has been set back."""
        self._last_s: int | None = None
        self._unflushed_s = 0
        self._seconds: dict[int, Second] = {}
        self._intervals: dict[tuple[int, str], _IntervalSums] = defaultdict(_IntervalSums)
        """By the interval's start and the aggregator."""
        self._deliveries: dict[tuple[int, int, str], _DeliverySums] = defaultdict(_DeliverySums)
        """By the activation's number, the interval's start and the aggregator."""
        self._progress: dict[int, _Progress] = {}
        self._lateness = Lateness()
        self._last_metered: Mapping[str, Metered] = {}

    def meter(self, second: Second, aggregators: Mapping[str, Metered], calls: Sequence[CalledPower]) -> None:
        """Record one second: the portfolio's totals, what each aggregator drew, and what the activations called for."""
        time_s = second.time_s
        interval_s = interval_start_s(time_s)
        self._last_metered = aggregators
        is_new = self._add_up(second, interval_s)
        self._credit_activations(calls, divide(calls, aggregators), time_s, is_repeat=not is_new)
        for doubt in self._lateness.observe(aggregators, error_weights(calls), interval_s):
            delivery = self._deliveries[doubt.number, doubt.quarter_s, doubt.aggregator]
            delivery.lateness_kwh += doubt.gain_kw_s / HOUR_S
            delivery.variance_kwh2 += doubt.variance_kw2_s / HOUR_S**2
        self._unflushed_s += 1
        self._end_second(time_s)

    def hold(self, second: Second) -> None:
        """Record a second in which nothing is called for, and each aggregator is known to draw what it last did."""
        interval_s = interval_start_s(second.time_s)
        self._add_up(second, interval_s)
        self._lateness.note_weights({}, interval_s)
        if self._journal.folder:  # One in memory would not outlive a crash, so these seconds can wait.
            self._unflushed_s += 1
        self._end_second(second.time_s)

    def seconds(self, from_s: float, until_s: float, stride_s: int) -> list[Second]:
        """Return the portfolio's totals as means over each stride. At a stride of 1 s, the unwritten ones come too."""
        seconds = self._journal.seconds(from_s, until_s, stride_s)
        if stride_s == 1:
            seconds += [second for second in self._seconds.values() if from_s <= second.time_s < until_s]
        return seconds

    def flush(self) -> None:
        self._unflushed_s = 0
        if self._last_s is not None:
            self._journal.note_metered_until(self._last_s + 1)
        self._journal.note_metering(
            seconds=list(self._seconds.values()),
            intervals=[(*key, sums.metered_s, sums.energy_kwh) for key, sums in self._intervals.items()],
            deliveries=[(*key, *sums.in_column_order()) for key, sums in self._deliveries.items()],
        )
        for gathered in (self._seconds, self._intervals, self._deliveries):
            gathered.clear()
        self._journal.flush()

    def _add_up(self, second: Second, interval_s: int) -> bool:
        """Add the totals and the latest metering, and return True, unless a clock set back has counted them before."""
        if second.time_s <= self._furthest_s and self._has_metered(second.time_s):
            return False
        self._seconds[second.time_s] = second
        for name, metered in self._last_metered.items():
            if metered.power_kw is not None:
                sums = self._intervals[interval_s, name]
                sums.metered_s += 1
                sums.energy_kwh += metered.power_kw / HOUR_S
        return True

    def _end_second(self, time_s: int) -> None:
        self._furthest_s = max(self._furthest_s, time_s)
        self._last_s = time_s
        if self._unflushed_s >= _FLUSH_EVERY_S:
            self.flush()

    def _has_metered(self, time_s: int) -> bool:
        return time_s in self._seconds or bool(self._journal.seconds(time_s, time_s + 1))

    def _credit_activations(
        self, calls: Sequence[CalledPower], divided: list[dict[str, Contribution]], time_s: int, *, is_repeat: bool
    ) -> None:
        self._progress = {call.commitment.number: self._progress_of(call.commitment.number) for call in calls}
        self.owed_kw = self.delivered_kw = 0.0
        for call, contributions in zip(calls, divided, strict=True):
            number = call.commitment.number
            progress = self._progress[number]
            requested_kw = abs(call.requested_kw)
            owed_kw = progress.next_owed_kw(call, time_s)
            delivered_kw = sum(contribution.delivered_kw for contribution in contributions.values())
            # A second that comes round again still counts for an activation that was not there the first time.
            if not is_repeat or time_s > progress.counted_s:
                for name, contribution in contributions.items():
                    sums = self._deliveries[number, interval_start_s(time_s), name]
                    sums.add_second(contribution, requested_kw, owed_kw)
            progress.counted_s = max(progress.counted_s, time_s)
            self.owed_kw += owed_kw
            self.delivered_kw += delivered_kw

            progress.recent_delivered_kw.append(delivered_kw)
            is_reached = sum(progress.recent_delivered_kw) >= ACTIVATED_SHARE * ACTIVATION_MEAN_S * requested_kw
            if call.commitment.step and is_reached and not progress.has_reached:
                progress.has_reached = True
                self._journal.note_reached(call.commitment, time_s)

    def _progress_of(self, number: int) -> _Progress:
        if progress := self._progress.get(number):
            return progress
        was_credited_before = bool(self._journal.deliveries(number))
        return _Progress(counted_s=self._furthest_s if was_credited_before else -math.inf)
