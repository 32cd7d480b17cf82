"""Reads a file for `plan bids`, with the feeder and the prices that it names."""

from datetime import UTC, datetime, timedelta
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bspcore.arrays import Floats
from bspcore.errors import InputError
from bspcore.settings import Key, suggestion
from dayahead.bids.problem import Customers, Retailer
from dayahead.bids.shapes import FeederDay
from flexbsp.inputs.profiles import DAY_LENGTHS, Profile
from flexbsp.inputs.quantities import FACTOR, POWER_KW, PRICE_PER_MWH
from flexbsp.inputs.sources import SeriesFile
from flexbsp.inputs.yamlfile import YamlFile
from flexbsp.planners.bids.keys import BidKeys, CustomerBatteryKeys, CustomerContractKeys
from flexbsp.planners.day import ANY_DAY, Day, zone_among
from flexbsp.planners.price_history import scenarios_from_history

CLEARED = "cleared"
"""The name of the plan for the cleared prices, which no price scenario may take."""

_NOT_PRICES = {"load_shape": FACTOR.named("shape|load"), "curtail_max_kw": POWER_KW.named("kw")}
_HIGHEST_LOAD_LEVEL = 5
"""A `load_shape` above it was probably given in kW or in percent."""
_LONGEST_HINT_CHARACTERS = 120
_DAY_MIN = 1440


class _Customer(NamedTuple):
    """One load of the feeder, and the terms of its contract."""

    name: str
    load_index: int
    curtail_max_kw: Floats
    curtail_max_kwh: float
    incentive_per_mwh: Floats
    battery: CustomerBatteryKeys


class BidsFile:
    """The inputs of `dayahead.bids`, read from a file and checked. A mistake raises an InputError that names its key.

    They are the `retailer` with its customers, the feeder's `limits` and `feeder_notices`, the scenarios'
    `prices_per_mwh` by name, and the `cleared_price_per_mwh` if the file has it.
    """

    def __init__(self, path: Path) -> None:
        self._file = YamlFile(path)
        self._keys = keys = self._file.parse(BidKeys)
        if not find_spec("opendssdirect"):
            raise InputError("`plan bids` needs OpenDSSDirect.py. Install flexbsp with its `feeder` extra.")
        from dayahead.bids.feeder import Feeder
        from dayahead.bids.limits import FeederLimits

        self._day = self._find_day()
        self._steps = self._count_steps()
        levels = self._read_load_levels()
        self.prices_per_mwh = self._read_price_scenarios()
        self.cleared_price_per_mwh = self._read_cleared_price()
        retail_per_mwh = self._per_step(keys.retail_per_mwh, "retail_per_mwh")
        with self._file.blaming("feeder"):
            self._feeder = Feeder(keys.feeder, self._feeder_day(levels))
        self.feeder_notices = self._feeder.notices
        customers = self._read_customers(levels)
        rating_a = self._read_ratings_a()
        self.retailer = Retailer(
            step_h=keys.step_minutes / 60,
            load_kw=levels * self._feeder.load_kw.sum(),
            retail_per_mwh=retail_per_mwh,
            customers=customers,
        )
        with self._file.blaming("feeder"):
            self.limits = FeederLimits(self._feeder, customers, keys.voltage_pu, rating_a)

    @property
    def times(self) -> list[str]:
        """When each step begins: in UTC, or by the clock if the day has no date."""
        if self._is_dated:
            return self._day.times
        return [clock_label(step * self._keys.step_minutes) for step in range(self._steps)]

    @property
    def _is_dated(self) -> bool:
        return self._day.start.date() != ANY_DAY

    def _find_day(self) -> Day:
        """Return the day to plan.

        Without `start`, it is the first whole day of a dated series, or else the day after the past prices. If there
        are neither, it has no date.
        """
        keys = self._keys
        sources = {key: value for key, value in keys if isinstance(value, SeriesFile)}
        zone = zone_among(keys.timezone, *sources.values())
        if keys.start:
            with self._file.blaming():
                return Day.starting(keys.start, zone, keys.step_minutes)
        day_zone = zone or UTC
        history_last = sorted(sources, key=lambda key: key == "price_history")
        for key in history_last:
            with self._file.blaming(key):
                series = sources[key].read(zone, _NOT_PRICES.get(key, PRICE_PER_MWH))
            if series.elapsed:
                continue  # Its times have no dates.
            if key == "price_history":
                within_day = datetime.fromtimestamp(series.end_s, day_zone)
            else:
                # From a second earlier, so that a series that starts at midnight gives that very day.
                within_day = datetime.fromtimestamp(series.start_s - 1, day_zone) + timedelta(days=1)
            return Day.of(within_day.date(), day_zone, keys.step_minutes)
        return Day.of(ANY_DAY, UTC, keys.step_minutes)

    def _count_steps(self) -> int:
        """Return how many steps to plan. With no date, the file's lists may cover less than a day, or more."""
        longest = max((len(value) for _, value in self._keys if isinstance(value, list)), default=0)
        if self._is_dated or longest == 0 or longest in DAY_LENGTHS:
            return self._day.steps
        return longest

    def _per_step(self, profile: Profile, *key: str | int) -> Floats:
        """Return the value in each step of the profile at `key`."""
        with self._file.blaming(*key):
            if self._steps == self._day.steps:
                return self._day.per_step(profile, _NOT_PRICES.get(str(key[-1]), PRICE_PER_MWH))
            has_another_length = isinstance(profile, list) and len(profile) != self._steps
            if isinstance(profile, SeriesFile) or has_another_length:
                raise ValueError(f"the longest list has {self._steps} values. Give as many here, or one number")
            return np.full(self._steps, profile, float)

    def _read_load_levels(self) -> Floats:
        levels = self._per_step(self._keys.load_shape, "load_shape")
        if not 0 <= levels.min() <= levels.max() <= _HIGHEST_LOAD_LEVEL:
            raise self._file.error(("load_shape",), "it multiplies the feeder's loads. Give values from 0 to about 1")
        return levels

    def _feeder_day(self, levels: Floats) -> FeederDay:
        step_min = self._keys.step_minutes
        if not self._is_dated:
            return FeederDay(step_min / 60, step_min / 60 * np.arange(1, self._steps + 1), levels, days_into_year=None)
        start_min = self._day.clock_min[::step_min]
        # A day that starts after midnight runs on into the next date, where a yearly shape has other values.
        is_next_date = np.append(False, np.diff(start_min) < -_DAY_MIN / 2).cumsum() > 0
        end_min = start_min + step_min + _DAY_MIN * is_next_date
        return FeederDay(step_min / 60, end_min / 60, levels, self._day.start.timetuple().tm_yday - 1)

    def _read_price_scenarios(self) -> dict[str, Floats]:
        keys = self._keys
        if keys.price_history:
            with self._file.blaming("price_history"):
                prices = scenarios_from_history(keys.price_history, self._day, keys.history_days, keys.scenario_count)
        else:
            bound_keys = {"min": "price_min_per_mwh", "max": "price_max_per_mwh"}
            prices = {name: self._per_step(getattr(keys, key), key) for name, key in bound_keys.items()}
        is_crossed = prices["min"] > prices["max"]
        if is_crossed.any():
            problem = f"in step {is_crossed.argmax()} it is above price_max_per_mwh. Swap them"
            raise self._file.error(("price_min_per_mwh",), problem)
        for name, profile in keys.price_scenarios_per_mwh.items():
            if name in prices or name == CLEARED:
                raise self._file.error(("price_scenarios_per_mwh", name), "that name is taken. Choose another")
            prices[name] = self._per_step(profile, "price_scenarios_per_mwh", name)
        return prices

    def _read_cleared_price(self) -> Floats | None:
        if self._keys.cleared_price_per_mwh is None:
            return None
        price_per_mwh = self._per_step(self._keys.cleared_price_per_mwh, "cleared_price_per_mwh")
        if not self._is_dated:
            raise self._file.error(("cleared_price_per_mwh",), "a baseline needs its date. Add `start` and `timezone`")
        return price_per_mwh

    def _read_customers(self, levels: Floats) -> Customers:
        load_indices = {name: index for index, name in enumerate(self._feeder.load_names)}
        customers: dict[str, _Customer] = {}
        for index, contract in enumerate(self._keys.contracts):
            curtail_max_kw, incentive_per_mwh = self._read_terms(contract, ("contracts", index))
            for position, name in enumerate(contract.loads):
                key = ("contracts", index, "loads", position)
                load = name.lower().removeprefix("load.")
                if load not in load_indices:
                    raise self._file.error(key, f"the feeder has no load {name!r}. {_hint(load, list(load_indices))}")
                if load in customers:
                    raise self._file.error(key, f"{name!r} has a contract already. Put all its terms in one")
                load_kw = levels * max(self._feeder.load_kw[load_indices[load]], 0)
                customers[load] = _Customer(
                    name=name,
                    load_index=load_indices[load],
                    curtail_max_kw=np.minimum(curtail_max_kw, load_kw),
                    curtail_max_kwh=np.inf if contract.curtail_max_kwh is None else contract.curtail_max_kwh,
                    incentive_per_mwh=incentive_per_mwh,
                    battery=contract.battery,
                )
        return _as_arrays(list(customers.values()))

    def _read_terms(self, contract: CustomerContractKeys, key: Key) -> tuple[Floats, Floats]:
        """Return the most that a contract allows to be curtailed in each step, and its incentive in each."""
        curtail_key = (*key, "curtail_max_kw")
        curtail_max_kw = self._per_step(contract.curtail_max_kw, *curtail_key)
        if contract.incentive_per_mwh is None:
            incentive_key: Key = ("incentive_per_mwh",)
            incentive_per_mwh = self._per_step(self._keys.incentive_per_mwh, *incentive_key)
        else:
            incentive_key = (*key, "incentive_per_mwh")
            incentive_per_mwh = self._per_step(contract.incentive_per_mwh, *incentive_key)
        self._refuse_negative(incentive_per_mwh, incentive_key)
        self._refuse_negative(curtail_max_kw, curtail_key)
        return curtail_max_kw, incentive_per_mwh

    def _refuse_negative(self, values: Floats, key: Key) -> None:
        if values.min() < 0:
            raise self._file.error(key, f"{values.min():g} is not allowed. Make it 0 or more")

    def _read_ratings_a(self) -> Floats:
        """Return the rating of each conductor: that in `line_amps`, or else the model's."""
        lines = self._feeder.conductor_lines
        rating_a = self._feeder.rating_a
        for name, amperes in self._keys.line_amps.items():
            line = name.lower().removeprefix("line.")
            if line not in lines:
                distinct_lines = list(dict.fromkeys(lines))
                problem = f"the feeder has no such line. {_hint(line, distinct_lines)}"
                raise self._file.error(("line_amps", name), problem)
            rating_a = np.where(np.array(lines) == line, amperes, rating_a)
        return rating_a


def clock_label(minutes: int) -> str:
    """Return `07:30` for 450 minutes into the day."""
    return f"{minutes // 60:02}:{minutes % 60:02}"


def _as_arrays(customers: list[_Customer]) -> Customers:
    batteries = [customer.battery for customer in customers]
    return Customers(
        names=[customer.name for customer in customers],
        load_indices=np.array([customer.load_index for customer in customers]),
        curtail_max_kw=np.array([customer.curtail_max_kw for customer in customers]),
        incentive_per_mwh=np.array([customer.incentive_per_mwh for customer in customers]),
        curtail_max_kwh=np.array([customer.curtail_max_kwh for customer in customers]),
        battery_max_kw=np.array([battery.max_kw if battery.capacity_kwh else 0.0 for battery in batteries]),
        start_kwh=np.array([battery.capacity_kwh * battery.soc_start for battery in batteries]),
        min_kwh=np.array([battery.capacity_kwh * battery.soc_min for battery in batteries]),
        max_kwh=np.array([battery.capacity_kwh * battery.soc_max for battery in batteries]),
        efficiency=np.array([battery.efficiency for battery in batteries]),
    )


def _hint(name: str, known: list[str]) -> str:
    """Suggest what was meant by an unknown name, without listing every name of a large feeder."""
    hint = suggestion(name, known)
    if len(hint) < _LONGEST_HINT_CHARACTERS:
        return hint
    return f"Use one of its {len(known):,}, such as {', '.join(known[:3])}"
