"""How much an activation gains from readings that show a change later than it happened."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from bspcore.arrays import Floats
from coordinator.division import Metered

_HISTORY_S = 1024


@dataclass
class _LastHeard:
    power_kw: float
    age_s: int
    unseen_s: int
    """For how many seconds before now a change could have happened without showing in it."""


class Lateness:
    """A reading is held until the next. When that differs by dP, the change had come at some moment in between.

    So each second since then was metered wrongly by dP times the chance that the change had come by then, which rises
    in a straight line. Within an activation these errors cancel. At its ends they do not. When an aggregator falls
    silent, the seconds in which its last report stood in for it are as doubtful as those that follow.
    """

    def __init__(self) -> None:
        self._weights: dict[int, Floats] = {}
        """By activation: its share of the portfolio's error in each of the last seconds, the newest last."""
        self._quarters_s: dict[int, int] = {}
        self._ended_for_s: dict[int, int] = {}
        self._heard: dict[str, _LastHeard] = {}

    def observe(
        self, aggregators: Mapping[str, Metered], weights: Mapping[int, float], quarter_s: int
    ) -> list[tuple[int, int, str, float]]:
        """Take one second. Return the activation, its latest quarter-hour, the aggregator and its gain in kW s."""
        gains = [
            (number, self._quarters_s[number], name, gain_kw_s)
            for name, metered in aggregators.items()
            for number, gain_kw_s in self._gains_kw_s(name, metered)
            if gain_kw_s
        ]
        self._note_weights(weights, quarter_s)
        return gains

    def _gains_kw_s(self, name: str, metered: Metered) -> Iterator[tuple[int, float]]:
        before = self._heard.pop(name, None)
        if metered.power_kw is not None:
            unseen_s = min(metered.age_s + metered.between_s, _HISTORY_S)
            self._heard[name] = _LastHeard(metered.power_kw, metered.age_s, unseen_s)
        if before is None or not before.unseen_s or before.power_kw == metered.power_kw:
            return
        # A second ago, the change was still unseen. It had come by the time that this report was sent.
        chances = np.minimum(np.arange(1, before.unseen_s + 1) / max(before.unseen_s + 1 - metered.age_s, 1), 1)
        for number, weights in self._weights.items():
            recent = weights[-before.unseen_s :]
            if metered.power_kw is None:
                yield number, min(metered.span_kw, 1e9) * float(np.abs(recent[len(recent) - before.age_s :]).sum())
            else:
                yield number, (before.power_kw - metered.power_kw) * float(recent @ chances)

    def _note_weights(self, weights: Mapping[int, float], quarter_s: int) -> None:
        for number in weights:
            self._quarters_s[number], self._ended_for_s[number] = quarter_s, 0
            if number not in self._weights:
                self._weights[number] = np.zeros(_HISTORY_S)
        for number, history in list(self._weights.items()):
            history[:-1], history[-1] = history[1:], weights.get(number, 0.0)
            self._ended_for_s[number] += 1
            if self._ended_for_s[number] > _HISTORY_S:
                del self._weights[number], self._quarters_s[number], self._ended_for_s[number]
