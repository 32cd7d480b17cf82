"""A storage-heating file, and what was known of any day on the day before it."""

import copy
from dataclasses import dataclass
from datetime import UTC, date
from pathlib import Path
from statistics import NormalDist
from typing import Generic, Self, TypeVar

import numpy as np

from bspcore.arrays import Floats
from bspcore.errors import InputError
from bspcore.settings import SettingError
from dayahead.storage.building import Building, heat_demand_kw
from dayahead.storage.houses import Houses
from dayahead.storage.scenarios import WEEK_DAYS, Forecast, ReserveModel, Scenarios, SpotModel
from flexbsp.inputs.sources import TEMPERATURE_NAMES, SeriesFile
from flexbsp.inputs.yamlfile import YamlFile
from flexbsp.planners.day import Day, zone_among
from flexbsp.planners.price_history import past_days
from flexbsp.planners.storage.keys import StorageKeys

K = TypeVar("K", bound=StorageKeys, covariant=True)

_COLUMN_NAMES = {"spot_per_mwh": "spot|day.?ahead|mwh", "reserve_per_mw_h": "fcr.?n"}
_FEWEST_DAYS = WEEK_DAYS + 3


@dataclass(frozen=True)
class Eve:
    """All that a plan may see."""

    day: Day
    houses: Houses
    forecast: Forecast
    seed: int

    def rng(self, purpose: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, self.day.start.toordinal(), purpose])

    def planning(self, count: int) -> Scenarios:
        return self.forecast.draw(count, self.rng(0))

    def fresh(self, count: int) -> Scenarios:
        return self.forecast.draw(count, self.rng(1))


class StorageFile(Generic[K]):
    def __init__(self, path: Path, keys: type[K], prices: Path | None = None) -> None:
        """`prices` is a file that takes the place of the prices in this one."""
        self.file = YamlFile(path)
        self.keys = self.file.parse(keys)
        if prices:
            names = _COLUMN_NAMES.keys() & keys.model_fields.keys()
            zone = {"timezone": self.keys.timezone or "UTC"}
            self.keys = self.keys.model_copy(
                update={name: SeriesFile.model_validate({"file": prices} | zone) for name in names}
            )

    def without_prices(self) -> Self:
        """Return a copy for a planner, which then has no later price to see."""
        other = copy.copy(self)
        other.keys = self.keys.model_copy(update=dict.fromkeys(_COLUMN_NAMES.keys() & dict(self.keys).keys(), 0.0))
        return other

    def day(self, on: date | None = None) -> Day:
        """With no zone of its own, it takes that of its prices, or else the fixed offset of `start`."""
        with self.file.blaming():
            first = Day.starting(self.keys.start, zone_among(self.keys.timezone, self.keys.spot_per_mwh), 60)
        return Day.of(on, first.start.tzinfo or UTC, 60) if on else first

    def eve(self, day: Day) -> Eve:
        keys, nothing = self.keys, np.zeros(day.steps)
        if isinstance(keys.spot_per_mwh, SeriesFile):
            spot = SpotModel.fitted(self._past(day, "spot_per_mwh")[0])
        else:
            spot = SpotModel.around(self._values(day, "spot_per_mwh"), keys.spot_sigma_per_mwh)
        given = getattr(keys, "reserve_per_mw_h", None)
        if isinstance(given, SeriesFile):
            reserve = ReserveModel.fitted(*self._past(day, "reserve_per_mw_h", "spot_per_mwh"))
        else:
            mean = nothing if given is None else self._values(day, "reserve_per_mw_h")
            reserve = ReserveModel.around(mean, getattr(keys, "reserve_sigma_per_mw_h", 0), spot.mean_per_mwh)
        surprise_kw = getattr(keys, "other_sigma_kw", 0) * keys.houses.count * keys.houses.scale
        return Eve(day, self._houses(day), Forecast(spot, reserve, surprise_kw), keys.seed)

    def actual(self, eve: Eve, *, required: bool = False) -> Scenarios | None:
        """Return the prices that came, if the files have them. The other customers' surprise is drawn."""
        prices = []
        for name in _COLUMN_NAMES:
            given = getattr(self.keys, name, None)
            try:
                with self.file.blaming(name):
                    if not isinstance(given, SeriesFile | None):
                        raise ValueError("a backtest needs past prices. Name a file here, or pass --prices")
                prices.append(np.zeros(eve.day.steps) if given is None else self._values(eve.day, name))
            except InputError:
                if required:
                    raise
                return None
        return Scenarios(prices[0][None], prices[1][None].clip(0), eve.forecast.draw(1, eve.rng(2)).surprise_kw)

    def _values(self, day: Day, name: str) -> Floats:
        with self.file.blaming(name):
            return day.per_step(getattr(self.keys, name), _COLUMN_NAMES.get(name, TEMPERATURE_NAMES))

    def _past(self, day: Day, *names: str) -> list[Floats]:
        """Return the days before, oldest first, that each of these series has whole."""
        pasts = []
        for name in names:
            with self.file.blaming(name):
                if not isinstance(source := getattr(self.keys, name), SeriesFile):
                    raise ValueError("past reserve prices are explained by past spot prices. Name a file here too")
                pasts.append(past_days(source, day, self.keys.history_days, _COLUMN_NAMES[name]))
                shared = sorted(set.intersection(*map(set, pasts)))
                if len(shared) < _FEWEST_DAYS:
                    raise ValueError(
                        f"{source.file} has {len(shared)} whole days of the {self.keys.history_days} before "
                        f"{day.start.date()}, and a forecast needs {_FEWEST_DAYS}. Choose a day that it leads up to"
                    )
        return [np.array([past[each] for each in shared]) for past in pasts]

    def _houses(self, day: Day) -> Houses:
        keys = self.keys.houses
        temperatures_c = [self._values(day, name) for name in ("indoor_c", "outdoor_c")]
        for name, values in zip(("indoor_c", "outdoor_c"), temperatures_c, strict=True):
            with self.file.blaming(name):
                if abs(values).max() > 60:
                    raise ValueError(f"{values[abs(values).argmax()]:g} is no temperature. Give degrees Celsius")
        size = (keys.count, len(Building.model_fields) + 2)
        factors = np.random.default_rng(self.keys.seed).uniform(1 - keys.spread, 1 + keys.spread, size)
        demand_kw = heat_demand_kw(keys.building, factors, *temperatures_c) / keys.cop
        max_kw, store_kwh = keys.max_kw * factors[:, [-1]], keys.store_kwh * factors[:, [-2]] / keys.cop
        sigma_kwh = keys.demand_sigma_kw / keys.cop * np.sqrt(np.arange(1, day.steps + 1)) * np.ones((keys.count, 1))
        margin_kwh = NormalDist().inv_cdf(1 - self.keys.risk) * sigma_kwh
        with self.file.blaming("houses"):
            if (demand_kw > max_kw).any():
                enough_kw = np.ceil(keys.max_kw * (demand_kw / max_kw).max())
                raise SettingError(("max_kw",), f"some house needs more on {day.start.date()}. Make it {enough_kw:g}")
            if (margin_kwh > min(keys.start_soc, 1 - keys.start_soc) * store_kwh).any():
                problem = "some store has no room for the demand's errors. Raise it, or bring start_soc nearer 0.5"
                raise SettingError(("store_kwh",), problem)
        columns = (max_kw, store_kwh, keys.start_soc * store_kwh, demand_kw, margin_kwh)
        return Houses(*(keys.scale * each for each in columns))
