"""Tells an oscillation of the true power from the wandering that the fleets would show anyway."""

import numpy as np

from bspcore.arrays import Floats
from bspcore.messages import Status
from flexbsp.portfolio import Portfolio

_MEAN_S = 5
_MOST_SWINGS = 3
_WANDERS = 5.0
"""A swing is this many standard deviations of the fleets' power left alone, and the next share of their baseline."""
_BASELINE_SHARE = 0.1


class Swings:
    def __init__(self) -> None:
        self.is_watching = False
        self._errors_kw: list[float] = []
        self._baseline_kw = 0.0

    def note(self, status: Status, true_kw: float) -> None:
        if self.is_watching:
            self._errors_kw.append(true_kw - status.target_kw)
            self._baseline_kw = status.baseline_kw

    def oscillation(self, portfolio: Portfolio) -> str:
        """Describe it, if power has swung to and fro about its target. The end of a step is one swing out and back."""
        means_kw = np.convolve(self._errors_kw, np.ones(_MEAN_S) / _MEAN_S, mode="valid")
        smallest_kw = _BASELINE_SHARE * abs(self._baseline_kw)
        if count_swings(means_kw, smallest_kw) <= _MOST_SWINGS:
            return ""
        size_kw = max(smallest_kw, _WANDERS * _wander_kw(portfolio, len(self._errors_kw)))
        swings = count_swings(means_kw, size_kw)
        return f"power swung {swings} times by over {size_kw:.3g} kW" if swings > _MOST_SWINGS else ""


def count_swings(values: Floats, size: float) -> int:
    """Count the moves of at least this size, each the other way from the one before."""
    swings = direction = 0
    lowest, highest = np.inf, -np.inf
    for value in values.tolist():
        lowest, highest = min(lowest, value), max(highest, value)
        if direction <= 0 and value - lowest > size:
            swings, direction, highest = swings + 1, 1, value
        elif direction >= 0 and highest - value > size:
            swings, direction, lowest = swings + 1, -1, value
    return swings


def _wander_kw(portfolio: Portfolio, duration_s: int) -> float:
    """Return the standard deviation of the same simulated fleets' power with no control at all."""
    context = portfolio.context
    fleets = [kind.make_fleet(context) for kind in portfolio.config.aggregators if kind.name in portfolio.fields]
    powers_kw = np.zeros(duration_s)
    for second in range(duration_s):
        for fleet in fleets:
            fleet.advance(context.start_s + second)
            fleet.decide(None, context.start_s + second)
            powers_kw[second] += fleet.power_kw
    return float(powers_kw.std())
