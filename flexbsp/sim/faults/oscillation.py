"""Tells an oscillation of the true power from the wandering that the fleets would show anyway."""

import numpy as np

from bspcore.arrays import Floats
from bspcore.messages import Status
from flexbsp.portfolio import Portfolio

_MEAN_S = 5
_MOST_SWINGS = 3
"""Some must be allowed, since the end of a step is one swing out and back."""
_BASELINE_SHARE = 0.1
_STANDARD_DEVIATIONS = 5.0


class OscillationCheck:
    """Collects the true power's error from its target while `is_watching`, and then counts its swings.

    A swing is a move of the error's 5 s mean, the other way from the one before, by more than

        max(a tenth of the baseline, five standard deviations of the fleets' power with no control)
    """

    def __init__(self) -> None:
        self.is_watching = False
        self._errors_kw: list[float] = []
        self._baseline_kw = 0.0

    def note(self, status: Status, true_kw: float) -> None:
        if self.is_watching:
            self._errors_kw.append(true_kw - status.target_kw)
            self._baseline_kw = status.baseline_kw

    def oscillation(self, portfolio: Portfolio) -> str | None:
        """Describe the oscillation, if power has swung about its target too often."""
        means_kw = np.convolve(self._errors_kw, np.ones(_MEAN_S) / _MEAN_S, mode="valid")
        smallest_kw = _BASELINE_SHARE * abs(self._baseline_kw)
        # The standard deviation takes a simulation of its own, so it is found only if it could matter.
        if _count_swings(means_kw, smallest_kw) <= _MOST_SWINGS:
            return None
        size_kw = max(smallest_kw, _STANDARD_DEVIATIONS * _uncontrolled_std_kw(portfolio, len(self._errors_kw)))
        swings = _count_swings(means_kw, size_kw)
        if swings <= _MOST_SWINGS:
            return None
        return f"power swung {swings} times by over {size_kw:.3g} kW"


def _count_swings(values: Floats, size: float) -> int:
    """Count the moves of more than this size, each the other way from the one before."""
    swings = 0
    direction = 0  # Of the last swing: 1 is up and -1 is down.
    lowest = np.inf
    highest = -np.inf
    for value in values.tolist():
        lowest = min(lowest, value)
        highest = max(highest, value)
        if direction <= 0 and value - lowest > size:
            swings += 1
            direction = 1
            highest = value
        elif direction >= 0 and highest - value > size:
            swings += 1
            direction = -1
            lowest = value
    return swings


def _uncontrolled_std_kw(portfolio: Portfolio, duration_s: int) -> float:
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
