"""How much an activation gains from readings that show a change later than it happened."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bspcore.arrays import Floats
from coordinator.division import Metered

TRACED_BACK_S = 1024
"""How far back a late reading can be traced."""
_LARGEST_SPAN_KW = 1e9
"""An unknown span is infinite, and must not make the gain infinite or NaN."""


class LateDoubt(NamedTuple):
    """What one aggregator's report reveals about the earlier seconds of one activation."""

    number: int
    quarter_s: int
    """The start of the activation's latest quarter-hour."""
    aggregator: str
    gain_kw_s: float = 0.0
    variance_kw2_s: float = 0.0


@dataclass
class _LastHeard:
    """An aggregator's metering in the second before this one."""

    power_kw: float
    age_s: int
    unseen_s: int
    """For how many seconds before now a change could have happened without showing in it."""


class Lateness:
    """Estimates the energy that an activation is credited with only because readings are late.

    A reading stands until the next. When that differs, the change had come at some moment in between, so each second
    since then was metered wrongly by the change times the chance that it had come by then. That chance rises in a
    straight line. Over the n seconds in which the change could have gone unseen, the oldest first:

        gain      = (old power - new power) x sum over j = 1..n of weight[j] x chance[j]        kW s
        chance[j] = min(j / (n + 1 - age of the new report), 1)

    The weight is the activation's share of the portfolio's error in that second (see `division.divide`), and 0 while it
    did not run. Within an activation these gains cancel. At its ends they do not.

    When an aggregator falls silent, the seconds in which its last report stood in for it are as doubtful as those that
    follow. The gain is then its span times the sum of |weight| over those seconds.

    The readings that show how unsure an activation's last seconds were come after its end. They bring it a part of
    their variance, which is all that a brief activation may get:

        part = var over j of (sum over i = j..n of weight[i]) / var over j of (n + 1 - j)
    """

    def __init__(self) -> None:
        self._weights: dict[int, Floats] = {}
        """By the activation's number: its weight in each of the last seconds, the newest last."""
        self._latest_quarter_s: dict[int, int] = {}
        self._ended_for_s: dict[int, int] = {}
        self._last_heard: dict[str, _LastHeard] = {}

    def observe(
        self, aggregators: Mapping[str, Metered], weights: Mapping[int, float], quarter_s: int
    ) -> list[LateDoubt]:
        """Take one second, and return what it reveals."""
        ended = [number for number in self._weights if number not in weights]
        doubts = []
        for name, metered in aggregators.items():
            for number, gain_kw_s in self._gains_kw_s(name, metered):
                if gain_kw_s:
                    doubts.append(LateDoubt(number, self._latest_quarter_s[number], name, gain_kw_s=gain_kw_s))
            for number in ended:
                if variance := self._variance_kw2_s(number, metered):
                    doubts.append(LateDoubt(number, self._latest_quarter_s[number], name, variance_kw2_s=variance))
        self.note_weights(weights, quarter_s)
        return doubts

    def _variance_kw2_s(self, number: int, metered: Metered) -> float:
        """Return the part of a report's variance that belongs to an activation which has ended."""
        unseen_s = min(metered.age_s + metered.between_readings_s, TRACED_BACK_S)
        if not metered.variance_kw2_s or unseen_s < max(self._ended_for_s[number], 2):
            return 0.0
        weight_since = self._weights[number][-unseen_s:][::-1].cumsum()
        return metered.variance_kw2_s * float(weight_since.var() / np.arange(unseen_s).var())

    def _gains_kw_s(self, name: str, metered: Metered) -> Iterator[tuple[int, float]]:
        """Remember one aggregator's metering, and yield each activation's number and gain if its power has changed."""
        before = self._last_heard.pop(name, None)
        if metered.power_kw is not None:
            unseen_s = min(metered.age_s + metered.between_readings_s, TRACED_BACK_S)
            self._last_heard[name] = _LastHeard(metered.power_kw, metered.age_s, unseen_s)
        if before is None or not before.unseen_s or before.power_kw == metered.power_kw:
            return
        # A second ago, the change was still unseen. It had come by the time that this report was sent.
        window_s = max(before.unseen_s + 1 - metered.age_s, 1)
        chances = np.minimum(np.arange(1, before.unseen_s + 1) / window_s, 1)
        for number, weights in self._weights.items():
            while_unseen = weights[-before.unseen_s :]
            if metered.power_kw is None:
                since_last_report = while_unseen[len(while_unseen) - before.age_s :]
                yield number, min(metered.span_kw, _LARGEST_SPAN_KW) * float(np.abs(since_last_report).sum())
            else:
                yield number, (before.power_kw - metered.power_kw) * float(while_unseen @ chances)

    def note_weights(self, weights: Mapping[int, float], quarter_s: int) -> None:
        """Move each activation's history on by a second, and forget those that ended before the history begins."""
        for number in weights:
            self._latest_quarter_s[number] = quarter_s
            self._ended_for_s[number] = 0
            if number not in self._weights:
                self._weights[number] = np.zeros(TRACED_BACK_S)
        for number, history in list(self._weights.items()):
            history[:-1] = history[1:]
            history[-1] = weights.get(number, 0.0)
            self._ended_for_s[number] += 1
            if self._ended_for_s[number] > TRACED_BACK_S:
                del self._weights[number], self._latest_quarter_s[number], self._ended_for_s[number]
