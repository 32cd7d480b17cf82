"""Reads a storage-heating file, and works out from it what was known of any day on the day before."""

import copy
import logging
from datetime import UTC, date
from pathlib import Path
from statistics import NormalDist
from typing import Generic, Self, TypeVar

import numpy as np

from bspcore.arrays import Floats
from bspcore.errors import InputError
from bspcore.settings import SettingError
from dayahead.storage.building import Building, heat_demand_kw
from dayahead.storage.houses import StorageHouses
from dayahead.storage.scenarios import WEEK_DAYS, DayAheadForecast, ReserveModel, Scenarios, SpotModel
from flexbsp.inputs.quantities import PRICE_PER_MWH, RESERVE_PRICE_PER_MW_H, TEMPERATURE_C
from flexbsp.inputs.sources import SeriesFile
from flexbsp.inputs.yamlfile import YamlFile
from flexbsp.planners.day import Day, zone_among
from flexbsp.planners.price_history import past_days
from flexbsp.planners.storage.inputs import DayAheadInputs, RandomStream
from flexbsp.planners.storage.keys import ReserveKeys, RetailKeys, StorageKeys

log = logging.getLogger(__name__)

K = TypeVar("K", bound=StorageKeys, covariant=True)

STEP_MIN = 60

_PRICES = {
    "spot_per_mwh": PRICE_PER_MWH.named("spot|day.?ahead|mwh"),
    "reserve_per_mw_h": RESERVE_PRICE_PER_MW_H.named("fcr.?n"),
}
_FEWEST_DAYS = WEEK_DAYS + 3
"""A spot forecast takes a week, and a few more days show how large its errors are."""
_LARGEST_TEMPERATURE_C = 60


class StorageFile(Generic[K]):
    """A file for one of the three planners, which `keys_type` tells apart.

    `prices` names a series file whose prices take the place of those in this file.
    """

    def __init__(self, path: Path, keys_type: type[K], prices: Path | None = None) -> None:
        self.yaml = YamlFile(path)
        self.keys = self.yaml.parse(keys_type)
        self._price_keys = [key for key in _PRICES if key in keys_type.model_fields]
        if prices:
            source = {"file": prices, "timezone": self.keys.timezone or "UTC"}
            self.keys = self.keys.model_copy(
                update={key: SeriesFile.model_validate(source) for key in self._price_keys}
            )

    def without_prices(self) -> Self:
        """Return a copy whose prices are all 0, so that a planner in a backtest has no later price to see."""
        other = copy.copy(self)
        other.keys = self.keys.model_copy(update=dict.fromkeys(self._price_keys, 0.0))
        return other

    def day(self, on: date | None = None) -> Day:
        """Return the file's own day, or the day `on` in the same zone.

        The zone is the file's, or else that of its spot prices, or else the fixed offset of `start`.
        """
        with self.yaml.blaming():
            zone = zone_among(self.keys.timezone, self.keys.spot_per_mwh)
            own_day = Day.starting(self.keys.start, zone, STEP_MIN)
        if on is None:
            return own_day
        return Day.of(on, own_day.start.tzinfo or UTC, STEP_MIN)

    def inputs(self, day: Day) -> DayAheadInputs:
        """Return the houses and the forecast for a day. Of a price history, only the days before it are used."""
        spot = self._spot_model(day)
        forecast = DayAheadForecast(spot, self._reserve_model(day, spot), self._load_error_sigma_kw())
        return DayAheadInputs(day, self._houses(day), forecast, self.keys.seed)

    def actual(self, inputs: DayAheadInputs, *, required: bool = False) -> Scenarios | None:
        """Return the day's actual prices as one scenario. No file has the other customers' load, so its error is drawn.

        If the files lack those prices, return None, or with `required` raise an InputError.
        """
        try:
            spot_per_mwh = self._actual_prices(inputs.day, "spot_per_mwh")
            if isinstance(self.keys, ReserveKeys):
                reserve_per_mw_h = self._actual_prices(inputs.day, "reserve_per_mw_h").clip(0)
            else:
                reserve_per_mw_h = np.zeros(inputs.day.steps)
        except InputError:
            if required:
                raise
            return None
        drawn = inputs.forecast.draw(1, inputs.rng(RandomStream.ACTUAL_LOAD_ERROR))
        return Scenarios(spot_per_mwh[None], reserve_per_mw_h[None], drawn.load_error_kw)

    def _spot_model(self, day: Day) -> SpotModel:
        if isinstance(self.keys.spot_per_mwh, SeriesFile):
            (past_spot,) = self._past_prices(day, "spot_per_mwh")
            return SpotModel.fitted(past_spot)
        return SpotModel.around(self._prices(day, "spot_per_mwh"), self.keys.spot_sigma_per_mwh)

    def _reserve_model(self, day: Day, spot: SpotModel) -> ReserveModel:
        keys = self.keys
        if not isinstance(keys, ReserveKeys):
            return ReserveModel.around(np.zeros(day.steps), 0, spot.mean_per_mwh)  # No reserve is ever bought.
        if isinstance(keys.reserve_per_mw_h, SeriesFile):
            past_reserve, past_spot = self._past_prices(day, "reserve_per_mw_h", "spot_per_mwh")
            if np.isnan(np.diff(past_reserve, axis=0)).all():
                problem = f"no two days in a row are whole before {day.start.date()}. Fill the gaps in the prices"
                raise self.yaml.error(("reserve_per_mw_h",), problem)
            return ReserveModel.fitted(past_reserve, past_spot)
        mean_per_mw_h = self._prices(day, "reserve_per_mw_h")
        return ReserveModel.around(mean_per_mw_h, keys.reserve_sigma_per_mw_h, spot.mean_per_mwh)

    def _load_error_sigma_kw(self) -> float:
        keys = self.keys
        if not isinstance(keys, RetailKeys):
            return 0.0
        return keys.other_sigma_kw * keys.houses.count * keys.houses.scale

    def _prices(self, day: Day, key: str) -> Floats:
        with self.yaml.blaming(key):
            return day.per_step(getattr(self.keys, key), _PRICES[key])

    def _actual_prices(self, day: Day, key: str) -> Floats:
        with self.yaml.blaming(key):
            if not isinstance(getattr(self.keys, key), SeriesFile):
                raise ValueError("a backtest needs past prices. Name a file here, or pass --prices")
        return self._prices(day, key)

    def _past_prices(self, day: Day, *keys: str) -> list[Floats]:
        """Return each key's prices by day and hour, the oldest first, up to the day before `day`.

        A day that any of them lacks, even in part, is a row of NaN, so that the others keep their places in the week.
        """
        histories = []
        for key in keys:
            with self.yaml.blaming(key):
                source = getattr(self.keys, key)
                if not isinstance(source, SeriesFile):
                    raise ValueError("past reserve prices are explained by past spot prices. Name a file here too")
                histories.append(past_days(source, day, self.keys.history_days, _PRICES[key]))
                common_dates = sorted(set.intersection(*(set(history) for history in histories)))
                if len(common_dates) < _FEWEST_DAYS:
                    raise ValueError(
                        f"{source.file} has {len(common_dates)} whole days of the {self.keys.history_days} before "
                        f"{day.start.date()}, and a forecast needs {_FEWEST_DAYS}. Choose a day that it leads up to"
                    )
        rows = [(past_date - common_dates[0]).days for past_date in common_dates]
        day_count = (day.start.date() - common_dates[0]).days
        by_key = np.full((len(keys), day_count, day.steps), np.nan)
        by_key[:, rows] = [[history[past_date] for past_date in common_dates] for history in histories]
        if rows[-1] < day_count - 1:
            log.warning(
                "%s: the day before %s is not whole in %s, so the forecast goes by %s in its place",
                self.yaml.path,
                day.start.date(),
                " and ".join(keys),
                common_dates[-1],
            )
        return list(by_key)

    def _temperatures_c(self, day: Day) -> tuple[Floats, Floats]:
        """Return the indoor and the outdoor temperature by hour."""
        temperatures_c = {}
        for key in ("indoor_c", "outdoor_c"):
            with self.yaml.blaming(key):
                temperatures_c[key] = day.per_step(getattr(self.keys, key), TEMPERATURE_C)
        for key, values_c in temperatures_c.items():
            with self.yaml.blaming(key):
                extreme_c = values_c[abs(values_c).argmax()]
                if abs(extreme_c) > _LARGEST_TEMPERATURE_C:
                    raise ValueError(f"{extreme_c:g} is no temperature. Give degrees Celsius")
        return temperatures_c["indoor_c"], temperatures_c["outdoor_c"]

    def _houses(self, day: Day) -> StorageHouses:
        """Return the houses, whose parameters depend on the seed alone and so are the same on every day.

        Their stores keep the margin of Kilkki's (2018) equations (3.16) and (3.17). After t hours it is, in kWh:

            the standard normal quantile at (1 - risk) * demand_sigma_kw / cop * sqrt(t)
        """
        keys = self.keys.houses
        indoor_c, outdoor_c = self._temperatures_c(day)
        # Each house has a factor for each of the building's parameters, then one for its store and one for its heater.
        shape = (keys.count, len(Building.model_fields) + 2)
        factors = np.random.default_rng(self.keys.seed).uniform(1 - keys.spread, 1 + keys.spread, shape)
        demand_kw = heat_demand_kw(keys.building, factors, indoor_c, outdoor_c) / keys.cop
        capacity_kwh = keys.store_kwh * factors[:, [-2]] / keys.cop
        max_kw = keys.max_kw * factors[:, [-1]]
        sigma_kwh = keys.demand_sigma_kw / keys.cop * np.sqrt(np.arange(1, day.steps + 1))
        margin_kwh = np.tile(NormalDist().inv_cdf(1 - self.keys.risk) * sigma_kwh, (keys.count, 1))

        with self.yaml.blaming("houses"):
            if (demand_kw > max_kw).any():
                enough_kw = np.ceil(keys.max_kw * (demand_kw / max_kw).max())
                raise SettingError(("max_kw",), f"some house needs more on {day.start.date()}. Make it {enough_kw:g}")
            to_nearer_limit_kwh = min(keys.start_soc, 1 - keys.start_soc) * capacity_kwh
            if (margin_kwh > to_nearer_limit_kwh).any():
                problem = "some store has no room for the demand's errors. Raise it, or bring start_soc nearer 0.5"
                raise SettingError(("store_kwh",), problem)
        return StorageHouses(
            max_kw=keys.scale * max_kw,
            capacity_kwh=keys.scale * capacity_kwh,
            start_kwh=keys.scale * (keys.start_soc * capacity_kwh),
            demand_kw=keys.scale * demand_kw,
            margin_kwh=keys.scale * margin_kwh,
        )
