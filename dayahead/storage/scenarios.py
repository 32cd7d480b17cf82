"""Scenarios of a day: correlated Gaussian errors for spot prices and other load, and ARMAX for reserve prices."""

from dataclasses import dataclass

import numpy as np

from bspcore.arrays import Floats

WEEK_DAYS = 7
HOUR_TO_HOUR = 0.8
"""The correlation of errors, where no history says otherwise."""
_MOST_MEMORY = 0.98
_SPOT_IN_RESERVE = 0.3
_SHOCK_IN_NEXT_HOUR = 0.2


@dataclass(frozen=True)
class Scenarios:
    """By scenario and hour, all equally likely."""

    spot_per_mwh: Floats
    reserve_per_mw_h: Floats
    """0 where no reserve is bought."""
    surprise_kw: Floats
    """How far the aggregator's other customers stray from their forecast."""

    def mean(self) -> "Scenarios":
        return Scenarios(*(each.mean(axis=0, keepdims=True) for each in vars(self).values()))


@dataclass(frozen=True)
class SpotModel:
    mean_per_mwh: Floats
    error_shapes: Floats
    """An error is the sum of these rows, each times a standard normal number."""

    @classmethod
    def around(cls, mean_per_mwh: Floats, sigma_per_mwh: float) -> "SpotModel":
        return cls(mean_per_mwh, sigma_per_mwh * _correlated(len(mean_per_mwh)))

    @classmethod
    def fitted(cls, past: Floats) -> "SpotModel":
        """From days by hours, oldest first. The errors have the covariance of this forecast's own past ones."""
        forecasts = np.array(
            [
                (past[day - 1] + past[day - WEEK_DAYS] + past[day - WEEK_DAYS : day].mean(axis=0)) / 3
                for day in range(WEEK_DAYS, len(past) + 1)
            ]
        )
        errors = past[WEEK_DAYS:] - forecasts[:-1]
        return cls(forecasts[-1], errors / np.sqrt(len(errors)))


@dataclass(frozen=True)
class ReserveModel:
    """price = base + memory * the last price + spot_share * spot + shock + echo * the last shock."""

    base: Floats
    memory: float
    spot_share: float
    echo: float
    sigma: float
    last_price: float
    last_shock: float = 0.0

    @classmethod
    def around(cls, mean: Floats, sigma: float, spot_per_mwh: Floats) -> "ReserveModel":
        base = mean - HOUR_TO_HOUR * np.roll(mean, 1) - _SPOT_IN_RESERVE * spot_per_mwh * (sigma > 0)
        spot_share = _SPOT_IN_RESERVE * (sigma > 0)
        return cls(base, HOUR_TO_HOUR, spot_share, _SHOCK_IN_NEXT_HOUR, sigma * (1 - HOUR_TO_HOUR**2) ** 0.5, mean[-1])

    @classmethod
    def fitted(cls, past: Floats, past_spot: Floats) -> "ReserveModel":
        """By least squares, repeated with the residuals as shocks. The base follows the same hour the day before."""
        hours = past.shape[1]
        price, shock = past[1:].ravel(), np.zeros(past.size - hours + 1)
        known = [np.ones(len(price)), past[:-1].ravel(), past.ravel()[hours - 1 : -1], past_spot[1:].ravel()]
        for _ in range(3):
            inputs = np.column_stack([*known, shock[:-1]])
            weights = np.linalg.lstsq(inputs, price, rcond=1e-9)[0]
            shock[1:] = price - inputs @ weights
        constant, daily, memory, spot_share, echo = weights.tolist()
        memory = min(max(memory, -_MOST_MEMORY), _MOST_MEMORY)
        return cls(constant + daily * past[-1], memory, spot_share, echo, float(shock.std()), price[-1], shock[-1])

    def draw(self, spot_per_mwh: Floats, rng: np.random.Generator) -> Floats:
        shocks = self.sigma * rng.standard_normal(spot_per_mwh.shape)
        prices = self.base + self.spot_share * spot_per_mwh + shocks
        for hour in range(len(self.base)):
            price, shock = (prices[:, hour - 1], shocks[:, hour - 1]) if hour else (self.last_price, self.last_shock)
            prices[:, hour] += self.memory * price + self.echo * shock
        return prices.round(6).clip(0)


@dataclass(frozen=True)
class Forecast:
    spot: SpotModel
    reserve: ReserveModel
    surprise_sigma_kw: float

    def draw(self, count: int, rng: np.random.Generator) -> Scenarios:
        """Spot errors come in opposite pairs, so that a few scenarios do not shift the mean."""
        shapes, hours = self.spot.error_shapes, len(self.spot.mean_per_mwh)
        errors = rng.standard_normal((count // 2, len(shapes))) @ shapes
        spot = self.spot.mean_per_mwh + np.vstack([errors, -errors, np.zeros((count % 2, hours))])
        surprise_kw = self.surprise_sigma_kw * rng.standard_normal((count, hours)) @ _correlated(hours)
        return Scenarios(spot, self.reserve.draw(spot, rng), surprise_kw)


def _correlated(hours: int) -> Floats:
    apart = abs(np.arange(hours)[:, None] - np.arange(hours))
    return np.linalg.cholesky(HOUR_TO_HOUR**apart).T
