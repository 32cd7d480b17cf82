"""A lower bound on the cost, from the dual of the linear relaxation. The method is ours.

With a price λ[t] on each kW shifted into step t, the problem falls apart into one for each appliance and each step:

    dual(λ) = Σ_appliances  min over its options  (payment + λ · power)
              + Σ_t  min over s  (curve[t](s) - λ[t] s)
              - λ · usual power

Any prices at all give a true bound, and the best give that of the linear relaxation. The dual has kinks, so L-BFGS
climbs a version in which each minimum is smoothed, and the best exact value met on the way is kept.
"""

import contextlib
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from bspcore.arrays import Floats, Ints
from bspcore.clock import stopwatch_s
from dayahead.request.model import CostModel, firsts

_SMOOTHING = (0.1, 0.02, 0.004, 0.001, 0.0002)
"""The softness of the minima at each stage, as a share of the model's cost scale."""
_ITERATIONS = 80
"""The most at each stage."""
_LOWEST_EXPONENT = -50
"""A weight of e to this power is as good as none, and does not underflow."""


@dataclass(frozen=True)
class DualBound:
    """A lower bound on the cost of every plan, and what the prices that gave it say of each option."""

    bound: float
    reduced_cost: Floats
    """By option: a plan that takes it costs at least this much more than the bound."""
    share: Floats
    """By option: how much of its appliance the relaxed plan starts there."""


def dual_bound(model: CostModel, deadline_s: float) -> DualBound:
    """Climb the smoothed dual, sharpening it by stages, until that is done or `stopwatch_s` passes the deadline."""
    dual = _Dual(model)
    prices = np.zeros(model.problem.steps)
    dual.objective(prices, softness=model.cost_scale, deadline_s=np.inf)  # So there is a bound, however late it is.
    # No curve is steeper than its penalty, so no price need be higher.
    highest = model.penalty_per_kwh * model.problem.step_h / dual.price_scale
    with contextlib.suppress(TimeoutError):
        for smoothing in _SMOOTHING:
            prices = minimize(
                dual.objective,
                prices,
                args=(smoothing * model.cost_scale, deadline_s),
                jac=True,
                method="L-BFGS-B",
                bounds=list(zip(-highest, highest, strict=True)),
                options={"maxiter": _ITERATIONS, "maxfun": 2 * _ITERATIONS},
            ).x
    return dual.best


class _Dual:
    """The dual as a function for a minimiser. It remembers the best exact bound among the prices that it is given."""

    def __init__(self, model: CostModel) -> None:
        self._options = model.options
        self._cost_scale = model.cost_scale
        # A curve less a straight line is least at one of its corners, so only those are compared.
        self._corners_kw = np.concatenate([curve.corners_kw for curve in model.curves])
        self._corner_costs = np.concatenate([curve.costs for curve in model.curves])
        self._corner_counts = np.array([len(curve.costs) for curve in model.curves])
        self.price_scale = model.cost_scale / 10
        """The price per kW that the minimiser sees as 1."""
        self.best = DualBound(-np.inf, np.zeros(0), np.zeros(0))

    def objective(self, prices: Floats, softness: float, deadline_s: float) -> tuple[float, Floats]:
        """Return the smoothed dual and its gradient, negated and scaled. Raise TimeoutError after the deadline."""
        if stopwatch_s() > deadline_s:
            raise TimeoutError
        options = self._options
        price_per_kw = prices * self.price_scale
        by_option = options.payment + options.power_kw @ price_per_kw
        appliances = _soft_minima(by_option, options.counts, softness)
        by_corner = self._corner_costs - price_per_kw.repeat(self._corner_counts) * self._corners_kw
        steps = _soft_minima(by_corner, self._corner_counts, softness)
        usual = float(price_per_kw @ options.usual_kw)

        bound = float(appliances.minima.sum() + steps.minima.sum() - usual)
        if bound > self.best.bound:
            self.best = DualBound(bound, by_option - appliances.minima[options.appliance], appliances.weights)

        # The gradient is the power that the appliances would shift into each step, less what the step would take.
        taken_kw = np.add.reduceat(steps.weights * self._corners_kw, firsts(self._corner_counts))
        excess_kw = appliances.weights @ options.power_kw - options.usual_kw - taken_kw
        negated_dual = usual - appliances.smoothed_sum - steps.smoothed_sum
        return negated_dual / self._cost_scale, -excess_kw * self.price_scale / self._cost_scale


class _SoftMinima(NamedTuple):
    minima: Floats
    """The exact minimum of each group."""
    smoothed_sum: float
    """The sum of the groups' smoothed minima."""
    weights: Floats
    """The derivative of that sum by each value. A group's weights add up to 1."""


def _soft_minima(values: Floats, counts: Ints, softness: float) -> _SoftMinima:
    """Smooth the minimum of each group of consecutive values v, as -softness · log Σ exp(-v / softness)."""
    first = firsts(counts)
    minima = np.minimum.reduceat(values, first)
    weights = np.exp(np.maximum((minima.repeat(counts) - values) / softness, _LOWEST_EXPONENT))
    totals = np.add.reduceat(weights, first)
    smoothed = minima - softness * np.log(totals)
    return _SoftMinima(minima, float(smoothed.sum()), weights / totals.repeat(counts))
