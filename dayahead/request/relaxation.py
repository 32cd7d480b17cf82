"""The linear relaxation, through its dual: a price for each step. Any prices at all give a true bound."""

import contextlib
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from bspcore.arrays import Floats, Ints
from bspcore.clock import stopwatch_s
from dayahead.request.model import Model

_SMOOTHING = (0.1, 0.02, 0.004, 0.001, 0.0002)
_ITERATIONS = 80


@dataclass(frozen=True)
class Relaxation:
    bound: float
    regret: Floats
    """By option: a plan that takes it costs at least this much more than the bound."""
    share: Floats
    """By option: how much of its appliance the relaxed plan starts there."""


def relax(model: Model, deadline_s: float) -> Relaxation:
    """Climb a smoothed dual, sharpening it by stages. The deadline is on `stopwatch_s`."""
    dual = _Dual(model)
    prices = np.zeros(model.problem.steps)
    dual.descent(prices, dual.unit, np.inf)
    highest = model.problem.penalty_per_kwh * model.problem.step_h / dual.price_unit
    with contextlib.suppress(TimeoutError):
        for smoothing in _SMOOTHING:
            prices = minimize(
                dual.descent,
                prices,
                args=(smoothing * dual.unit, deadline_s),
                jac=True,
                method="L-BFGS-B",
                bounds=list(zip(-highest, highest, strict=True)),
                options={"maxiter": _ITERATIONS, "maxfun": 2 * _ITERATIONS},
            ).x
    return Relaxation(dual.bound, dual.regret, dual.share)


class _Dual:
    def __init__(self, model: Model) -> None:
        self._options = model.options
        self._corners_kw, self._costs = (np.concatenate(part) for part in zip(*model.curves, strict=True))
        self._counts = np.array([len(costs) for _, costs in model.curves])
        self.unit = model.unit
        self.price_unit = self.unit / 10
        self.bound = -np.inf
        self.regret: Floats = np.zeros(0)
        self.share: Floats = np.zeros(0)

    def descent(self, prices: Floats, softness: float, deadline_s: float) -> tuple[float, Floats]:
        """Return the smoothed dual and its gradient, negated and scaled, and note the best exact one."""
        if stopwatch_s() > deadline_s:
            raise TimeoutError
        options, per_kw = self._options, prices * self.price_unit
        by_option = options.payment + options.power_kw @ per_kw
        least, soft, share = _soft_minima(by_option, options.counts, softness)
        by_corner = self._costs - per_kw.repeat(self._counts) * self._corners_kw
        least_of_step, soft_of_step, weight = _soft_minima(by_corner, self._counts, softness)
        usual = float(per_kw @ options.usual_kw)
        if (bound := float(least.sum() + least_of_step.sum() - usual)) > self.bound:
            self.bound, self.regret, self.share = bound, by_option - least[options.owner], share
        wanted_kw = np.add.reduceat(weight * self._corners_kw, self._counts.cumsum() - self._counts)
        excess_kw = share @ options.power_kw - options.usual_kw - wanted_kw
        return (usual - soft - soft_of_step) / self.unit, -excess_kw * self.price_unit / self.unit


def _soft_minima(values: Floats, counts: Ints, softness: float) -> tuple[Floats, float, Floats]:
    """Return each group's minimum, the sum of their smoothed minima, and each value's weight within its group."""
    first = counts.cumsum() - counts
    least = np.minimum.reduceat(values, first)
    weights = np.exp(np.maximum((least.repeat(counts) - values) / softness, -50))
    totals = np.add.reduceat(weights, first)
    return least, float((least - softness * np.log(totals)).sum()), weights / totals.repeat(counts)
