"""A file for `plan bids`, with its feeder and its prices read."""

from datetime import UTC, datetime, timedelta
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from bspcore.arrays import Floats
from bspcore.errors import InputError
from bspcore.settings import suggestion
from dayahead.bids.problem import Customers, Market
from flexbsp.inputs.profiles import DAY_LENGTHS, Profile
from flexbsp.inputs.sources import PRICE_NAMES, SeriesFile
from flexbsp.inputs.yamlfile import YamlFile
from flexbsp.planners.bids.keys import BidKeys
from flexbsp.planners.day import ANY_DAY, Day, zone_among
from flexbsp.planners.price_history import scenarios_from_history

_HIGHEST_LEVEL = 5


class BidsFile:
    def __init__(self, path: Path) -> None:
        self._file = YamlFile(path)
        self._keys = keys = self._file.parse(BidKeys)
        if not find_spec("opendssdirect"):
            raise InputError("`plan bids` needs OpenDSSDirect.py. Install flexbsp with its `feeder` extra.")
        from dayahead.bids.feeder import Feeder
        from dayahead.bids.network import Network

        self._day = self._find_day()
        self._steps = self._count_steps()
        levels = self._values(keys.load_shape, "load_shape", prefer="shape|load")
        if not 0 <= levels.min() <= levels.max() <= _HIGHEST_LEVEL:
            raise self._file.error(("load_shape",), "it multiplies the feeder's loads. Give values from 0 to about 1")
        self.prices = self._read_prices()
        cleared = keys.cleared_price_per_mwh
        self.cleared_price_per_mwh = None if cleared is None else self._values(cleared, "cleared_price_per_mwh")
        if cleared is not None and not self._is_dated:
            raise self._file.error(("cleared_price_per_mwh",), "a baseline needs its date. Add `start` and `timezone`")
        retail_per_mwh = self._values(keys.retail_per_mwh, "retail_per_mwh")
        with self._file.blaming("feeder"):
            self._feeder = feeder = Feeder(keys.feeder)
        customers, rating_a = self._customers(levels), self._ratings_a()
        self.market = Market(keys.step_minutes / 60, levels * feeder.load_kw.sum(), retail_per_mwh, customers)
        with self._file.blaming("feeder"):
            self.network = Network(feeder, levels, customers, keys.voltage_pu, rating_a)

    @property
    def times(self) -> list[str]:
        """When each step begins: in UTC, or by the clock if the day has no date."""
        if self._is_dated:
            return self._day.times
        return ["{:02}:{:02}".format(*divmod(step * self._keys.step_minutes, 60)) for step in range(self._steps)]

    @property
    def _is_dated(self) -> bool:
        return self._day.start.date() != ANY_DAY

    def _find_day(self) -> Day:
        """Without `start`, it is the first whole day of a series, or the day after the past prices."""
        keys = self._keys
        sources = [(name, given) for name, given in keys if isinstance(given, SeriesFile)]
        zone = zone_among(keys.timezone, *(source for _, source in sources))
        if keys.start:
            with self._file.blaming():
                return Day.starting(keys.start, zone, keys.step_minutes)
        for key, source in sorted(sources, key=lambda pair: pair[0] == "price_history"):
            with self._file.blaming(key):
                series = source.read(zone, PRICE_NAMES)
            if not series.elapsed:
                first = (datetime.fromtimestamp(series.start_s - 1, zone or UTC) + timedelta(1)).date()
                following = datetime.fromtimestamp(series.end_s, zone or UTC).date()
                return Day.of(following if key == "price_history" else first, zone or UTC, keys.step_minutes)
        return Day.of(ANY_DAY, UTC, keys.step_minutes)

    def _count_steps(self) -> int:
        """With no date, the lists may cover less than a day, or more."""
        longest = max((len(given) for _, given in self._keys if isinstance(given, list)), default=0)
        return self._day.steps if self._is_dated or longest in (0, *DAY_LENGTHS) else longest

    def _values(self, given: Profile, *key: str | int, prefer: str = PRICE_NAMES) -> Floats:
        with self._file.blaming(*key):
            if self._steps == self._day.steps:
                return self._day.per_step(given, prefer)
            if isinstance(given, SeriesFile) or (isinstance(given, list) and len(given) != self._steps):
                raise ValueError(f"the longest list has {self._steps} values. Give as many here, or one number")
            return np.full(self._steps, given, float)

    def _read_prices(self) -> dict[str, Floats]:
        keys = self._keys
        if keys.price_history:
            with self._file.blaming("price_history"):
                prices = scenarios_from_history(keys.price_history, self._day, keys.history_days, keys.scenario_count)
        else:
            names = {"min": "price_min_per_mwh", "max": "price_max_per_mwh"}
            prices = {name: self._values(getattr(keys, key), key) for name, key in names.items()}
        if (crossed := prices["min"] > prices["max"]).any():
            problem = f"in step {crossed.argmax()} it is above price_max_per_mwh. Swap them"
            raise self._file.error(("price_min_per_mwh",), problem)
        for name, given in keys.price_scenarios_per_mwh.items():
            if name in (*prices, "cleared"):
                raise self._file.error(("price_scenarios_per_mwh", name), "that name is taken. Choose another")
            prices[name] = self._values(given, "price_scenarios_per_mwh", name)
        return prices

    def _customers(self, levels: Floats) -> Customers:
        places = {name: place for place, name in enumerate(self._feeder.load_names)}
        rows: dict[str, tuple[Any, ...]] = {}
        names = []
        for index, contract in enumerate(self._keys.contracts):
            most_kw = self._values(contract.curtail_max_kw, "contracts", index, "curtail_max_kw", prefer="kw")
            own = contract.incentive_per_mwh
            key = ("incentive_per_mwh",) if own is None else ("contracts", index, "incentive_per_mwh")
            incentive = self._values(self._keys.incentive_per_mwh if own is None else own, *key)
            for where, values in ((key, incentive), (("contracts", index, "curtail_max_kw"), most_kw)):
                if values.min() < 0:
                    raise self._file.error(where, f"{values.min():g} is not allowed. Make it 0 or more")
            battery = contract.battery
            for number, given in enumerate(contract.loads):
                name, entry = given.lower().removeprefix("load."), ("contracts", index, "loads", number)
                if name not in places:
                    raise self._file.error(entry, f"the feeder has no load {given!r}. {_hint(name, list(places))}")
                if name in rows:
                    raise self._file.error(entry, f"{given!r} has a contract already. Put all its terms in one")
                names.append(given)
                rows[name] = (
                    places[name],
                    np.minimum(most_kw, levels * max(self._feeder.load_kw[places[name]], 0)),
                    incentive,
                    np.inf if contract.curtail_max_kwh is None else contract.curtail_max_kwh,
                    battery.max_kw if battery.capacity_kwh else 0.0,
                    *(battery.capacity_kwh * soc for soc in (battery.soc_start, battery.soc_min, battery.soc_max)),
                    battery.efficiency,
                )
        return Customers(names, *(np.array(column) for column in zip(*rows.values(), strict=True)))

    def _ratings_a(self) -> Floats:
        lines, rating_a = self._feeder.conductor_lines, self._feeder.rating_a
        for given, amperes in self._keys.line_amps.items():
            if (name := given.lower().removeprefix("line.")) not in lines:
                problem = f"the feeder has no such line. {_hint(name, list(dict.fromkeys(lines)))}"
                raise self._file.error(("line_amps", given), problem)
            rating_a = np.where(np.array(lines) == name, amperes, rating_a)
        return rating_a


def _hint(name: str, known: list[str]) -> str:
    hint = suggestion(name, known)
    return hint if len(hint) < 120 else f"Use one of its {len(known):,}, such as {', '.join(known[:3])}"
