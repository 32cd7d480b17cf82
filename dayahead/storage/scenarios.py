"""Forecasts of a day's prices and load, and the scenarios that are drawn from them.

As in Kilkki (2018, section 3.1), spot prices and the load of other customers have correlated Gaussian errors, and
reserve prices follow an ARMAX model. That section gives no orders or coefficients, so those are ours.
"""

from dataclasses import dataclass

import numpy as np

from bspcore.arrays import Bools, Floats

WEEK_DAYS = 7
HOURLY_CORRELATION = 0.8
"""The correlation between one hour's error and the next, where no history says otherwise."""

# The reserve model's coefficients, where there is no history to fit them to.
_DEFAULT_SPOT_SHARE = 0.3
_DEFAULT_LAST_SHOCK_SHARE = 0.2

_LARGEST_LAST_PRICE_SHARE = 0.98
"""Keeps a fitted reserve model stable."""
_FIT_PASSES = 3
_RESERVE_PRICE_DECIMALS = 6
"""Rounding errors must not turn a price of 0 into one at which reserve is bought."""


@dataclass(frozen=True)
class Scenarios:
    """Equally likely courses of one day. Every array is by scenario and hour."""

    spot_per_mwh: Floats
    reserve_per_mw_h: Floats
    """It is 0 in hours in which no reserve is bought."""
    load_error_kw: Floats
    """How much more the aggregator's other, inflexible customers draw than was forecast."""

    @property
    def mean_spot_per_mwh(self) -> Floats:
        mean: Floats = self.spot_per_mwh.mean(axis=0)
        return mean

    @property
    def mean_reserve_per_mw_h(self) -> Floats:
        mean: Floats = self.reserve_per_mw_h.mean(axis=0)
        return mean

    def mean(self) -> "Scenarios":
        """Return a single scenario that is the mean of these."""
        return Scenarios(
            spot_per_mwh=self.spot_per_mwh.mean(axis=0, keepdims=True),
            reserve_per_mw_h=self.reserve_per_mw_h.mean(axis=0, keepdims=True),
            load_error_kw=self.load_error_kw.mean(axis=0, keepdims=True),
        )


@dataclass(frozen=True)
class SpotModel:
    """A forecast of the spot price by hour, with Gaussian errors."""

    mean_per_mwh: Floats
    error_shapes: Floats
    """An error is the sum of these rows, each times a standard normal number."""

    @classmethod
    def around(cls, mean_per_mwh: Floats, sigma_per_mwh: float) -> "SpotModel":
        """Return the model of a given forecast, whose errors have the same standard deviation in every hour."""
        return cls(mean_per_mwh, sigma_per_mwh * _correlated_shapes(len(mean_per_mwh)))

    @classmethod
    def fitted(cls, past_per_mwh: Floats) -> "SpotModel":
        """Return the model of the day after some past prices, which are by day and hour, the oldest first.

        The forecast is the mean of the day before, the same day a week before, and that week's mean day. Its errors
        have the covariance of the errors that it would have made on the past days.

        A day that is missing is a row of NaN. The latest known day stands in for the day before, and the latest of the
        same weekday for a day of the week before.
        """
        known_days = np.flatnonzero(_is_known(past_per_mwh)).tolist()

        def forecast(day: int) -> Floats:
            earlier = [each for each in known_days if each < day]
            latest_by_weekday = {each % WEEK_DAYS: each for each in earlier}
            mean_day = past_per_mwh[sorted(latest_by_weekday.values())].mean(axis=0)
            same_weekday = latest_by_weekday.get(day % WEEK_DAYS)
            a_week_before = mean_day if same_weekday is None else past_per_mwh[same_weekday]
            mean: Floats = (past_per_mwh[earlier[-1]] + a_week_before + mean_day) / 3
            return mean

        errors = np.array([past_per_mwh[day] - forecast(day) for day in known_days[WEEK_DAYS:]])
        return cls(forecast(len(past_per_mwh)), errors / np.sqrt(len(errors)))

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """Return prices by scenario and hour.

        The errors come in opposite pairs, so that a few scenarios do not shift the mean. An odd one out has no error.
        """
        errors = rng.standard_normal((count // 2, len(self.error_shapes))) @ self.error_shapes
        no_error = np.zeros((count % 2, len(self.mean_per_mwh)))
        prices: Floats = self.mean_per_mwh + np.vstack([errors, -errors, no_error])
        return prices


@dataclass(frozen=True)
class ReserveModel:
    """An ARMAX model of the reserve price per MW and hour, whose shocks are independent and Gaussian.

    price[t] = base[t] + spot_share * spot[t] + shock[t] + last_price_share * price[t-1] + last_shock_share * shock[t-1]
    """

    base: Floats
    last_price_share: float
    spot_share: float
    last_shock_share: float
    sigma: float
    """The standard deviation of a shock."""
    last_price: float
    """The price in the hour before the day."""
    last_shock: float = 0.0
    """The shock in that hour."""

    @classmethod
    def around(cls, mean: Floats, sigma: float, spot_per_mwh: Floats) -> "ReserveModel":
        """Return a model whose expected price is `mean`, if the spot price is expected to be `spot_per_mwh`.

        The shocks are sized so that, carried on by the last price alone, they build up to an error of `sigma`. The last
        shock and the spot price's error add to that. With a `sigma` of 0 the price is certain.
        """
        spot_share = _DEFAULT_SPOT_SHARE if sigma > 0 else 0.0
        return cls(
            base=mean - HOURLY_CORRELATION * np.roll(mean, 1) - spot_share * spot_per_mwh,
            last_price_share=HOURLY_CORRELATION,
            spot_share=spot_share,
            last_shock_share=_DEFAULT_LAST_SHOCK_SHARE,
            sigma=sigma * (1 - HOURLY_CORRELATION**2) ** 0.5,
            last_price=mean[-1],
        )

    @classmethod
    def fitted(cls, past: Floats, past_spot: Floats) -> "ReserveModel":
        """Return the model of the day after some past prices, which are by day and hour, the oldest first.

        The base is a constant plus a share of the price in the same hour of the day before. Shocks cannot be observed,
        so the least-squares fit is repeated, each time with the residuals of the last one as the shocks.

        A day that is missing is a row of NaN. Only days that follow a known day are fitted, and there must be one. The
        shocks of the others count as 0. In the forecast, the latest known day stands in for the day before.
        """
        _, hours = past.shape
        is_known = _is_known(past) & _is_known(past_spot)
        is_fitted = (is_known[1:] & is_known[:-1]).repeat(hours)
        latest_day = past[is_known][-1]
        price = past[1:].ravel()
        a_day_before = past[:-1].ravel()
        an_hour_before = past.ravel()[hours - 1 : -1]
        spot = past_spot[1:].ravel()
        shock = np.zeros(len(price) + 1)  # It starts an hour before `price`.
        for _ in range(_FIT_PASSES):
            inputs = np.column_stack([np.ones(len(price)), a_day_before, an_hour_before, spot, shock[:-1]])
            weights, *_ = np.linalg.lstsq(inputs[is_fitted], price[is_fitted], rcond=1e-9)
            shock[1:] = np.where(is_fitted, price - inputs @ weights, 0)
        constant, day_before_share, last_price_share, spot_share, last_shock_share = weights.tolist()
        return cls(
            base=constant + day_before_share * latest_day,
            last_price_share=min(max(last_price_share, -_LARGEST_LAST_PRICE_SHARE), _LARGEST_LAST_PRICE_SHARE),
            spot_share=spot_share,
            last_shock_share=last_shock_share,
            sigma=float(shock[np.append(True, is_fitted)].std()),
            last_price=latest_day[-1],
            last_shock=shock[-1],
        )

    def draw(self, spot_per_mwh: Floats, rng: np.random.Generator) -> Floats:
        """Return prices by scenario and hour, to go with these spot prices. None is below 0."""
        shocks = self.sigma * rng.standard_normal(spot_per_mwh.shape)
        prices = self.base + self.spot_share * spot_per_mwh + shocks
        last_price: Floats | float = self.last_price
        last_shock: Floats | float = self.last_shock
        for hour in range(len(self.base)):
            prices[:, hour] += self.last_price_share * last_price + self.last_shock_share * last_shock
            last_price = prices[:, hour]
            last_shock = shocks[:, hour]
        return prices.round(_RESERVE_PRICE_DECIMALS).clip(0)


@dataclass(frozen=True)
class DayAheadForecast:
    """All that is uncertain about a day when it is planned: its spot prices, reserve prices and other load."""

    spot: SpotModel
    reserve: ReserveModel
    load_error_sigma_kw: float

    def draw(self, count: int, rng: np.random.Generator) -> Scenarios:
        hours = len(self.spot.mean_per_mwh)
        spot_per_mwh = self.spot.draw(count, rng)
        load_error_kw = self.load_error_sigma_kw * rng.standard_normal((count, hours)) @ _correlated_shapes(hours)
        reserve_per_mw_h = self.reserve.draw(spot_per_mwh, rng)
        return Scenarios(spot_per_mwh, reserve_per_mw_h, load_error_kw)


def _is_known(past: Floats) -> Bools:
    """Return which days have prices, of some that are by day and hour."""
    return np.asarray(np.isfinite(past).all(axis=1))


def _correlated_shapes(hours: int) -> Floats:
    """Return error shapes that give a variance of 1, and a correlation that fades with the hours between two errors."""
    hours_apart = abs(np.arange(hours)[:, None] - np.arange(hours))
    return np.linalg.cholesky(HOURLY_CORRELATION**hours_apart).T
