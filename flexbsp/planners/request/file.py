"""A file for `plan request`, and the problem in it."""

from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from bspcore.arrays import Floats
from bspcore.errors import InputError
from bspcore.settings import Key, SettingError, concerning
from dayahead.request.problem import Adjustable, RequestProblem, Shiftable
from flexbsp.inputs.profiles import Profile
from flexbsp.inputs.quantities import FACTOR, POWER_KW, PRICE_PER_KWH, Quantity
from flexbsp.inputs.sources import SeriesFile
from flexbsp.inputs.yamlfile import YamlFile
from flexbsp.planners.day import ANY_DAY, Day, zone_among
from flexbsp.planners.magnitudes import HOUSEHOLD_KW, TARIFF_PER_KWH
from flexbsp.planners.request.keys import AdjustableKeys, RequestKeys, ShiftableKeys
from flexbsp.planners.request.uftp import FlexRequest, read_flex_request

_QUANTITIES: dict[str | int, Quantity] = {
    "request_kw": POWER_KW.named(f"request|{POWER_KW.names}"),
    "penalty_per_kwh": PRICE_PER_KWH.named(f"penalty|{PRICE_PER_KWH.names}"),
    "profile_kw": POWER_KW,
    "intensity": FACTOR.named("intensity"),
}
_DEFAULT_STEP_MIN = 15


class RequestFile:
    """A file for `plan request`, read into its `problem`. Its mistakes raise InputError.

    `day` is None if nothing in the file says which day it is. Profiles are then laid out on a day of 24 hours.
    """

    def __init__(self, path: Path) -> None:
        if path.suffix.lower() == ".xml":
            raise InputError(f"{path}: a FlexRequest has no appliances. Name it as `flex_request` in a file that has.")
        file = YamlFile(path)
        self.keys = keys = file.parse(RequestKeys)
        self.flex_request = read_flex_request(keys.flex_request) if keys.flex_request else None
        with file.blaming():
            self.day = self._day_of(self.flex_request) if self.flex_request else self._given_day()
            self._layout_day = self.day or Day.of(ANY_DAY, UTC, keys.step_minutes or _DEFAULT_STEP_MIN)
            self._steps = self._layout_day.steps
            if isinstance(keys.request_kw, list) and keys.start is None:
                self._steps = len(keys.request_kw)  # It may be shorter or longer than a day.
            self.problem = self._problem()

    def _day_of(self, request: FlexRequest) -> Day:
        """Return the FlexRequest's day, which the file's own keys must not contradict."""
        day = request.day
        if self.keys.step_minutes not in (None, day.step_min):
            raise SettingError(
                ("step_minutes",), f"the FlexRequest has steps of {day.step_min} minutes. Give the appliances in those"
            )
        if self.keys.start is not None and Day.starting(self.keys.start, day.zone, day.step_min) != day:
            raise SettingError(("start",), f"the FlexRequest is for {day.start.isoformat()}. Leave this key out")
        return day

    def _given_day(self) -> Day | None:
        """Return the day of `start`, or else the one on which the request's or the penalty's series begins."""
        keys = self.keys
        zone = zone_among(keys.timezone, keys.request_kw, keys.penalty_per_kwh)
        step_min = keys.step_minutes or _DEFAULT_STEP_MIN
        if keys.start is not None:
            return Day.starting(keys.start, zone, step_min)
        for key, given in (("request_kw", keys.request_kw), ("penalty_per_kwh", keys.penalty_per_kwh)):
            if not isinstance(given, SeriesFile):
                continue
            with concerning(key):
                series = given.read(zone, _QUANTITIES[key])
                if not series.elapsed:
                    return Day(datetime.fromtimestamp(series.start_s, zone or UTC), step_min)
        return None

    def _problem(self) -> RequestProblem:
        keys = self.keys
        if self.flex_request:
            lowest_kw, highest_kw = self.flex_request.lowest_kw, self.flex_request.highest_kw
        else:
            lowest_kw = highest_kw = self._per_step(("request_kw",), keys.request_kw or 0.0)
        penalty_key = ("penalty_per_kwh",)
        return RequestProblem(
            step_h=self._layout_day.step_min / 60,
            lowest_kw=lowest_kw,
            highest_kw=highest_kw,
            penalty_per_kwh=TARIFF_PER_KWH.checked(penalty_key, self._per_step(penalty_key, keys.penalty_per_kwh)),
            shiftable=tuple(self._shiftable(("shiftable", index), each) for index, each in enumerate(keys.shiftable)),
            adjustable=tuple(
                self._adjustable(("adjustable", index), each) for index, each in enumerate(keys.adjustable)
            ),
            limited_steps=self.flex_request.available_steps if self.flex_request else (),
        )

    def _per_step(self, key: Key, given: Profile) -> Floats:
        """Return a profile's value for each step of the request."""
        quantity = _QUANTITIES[key[-1]]
        if isinstance(given, float) or (isinstance(given, list) and len(given) == self._steps):
            return np.full(self._steps, given, float)
        if isinstance(given, list) and self._steps != self._layout_day.steps:
            raise SettingError(key, f"{len(given)} values do not match the request. Give {self._steps}, or one number")
        if self._steps > self._layout_day.steps:
            raise SettingError(key, f"a series gives one day, and the request has {self._steps} steps. Give a list")
        if isinstance(given, SeriesFile) and not self.day and not given.read(None, quantity).elapsed:
            raise SettingError(key, "this series has dates. Say which day to plan, with `start` and `timezone`")
        with concerning(*key):
            return self._layout_day.per_step(given, quantity)[: self._steps]

    def _per_step_of_run(self, key: Key, given: Profile, start_step: int, steps: int | None) -> Floats:
        """Return a value for each step of an appliance's run."""
        *appliance, name = key
        if isinstance(given, list):
            if not given or steps not in (None, len(given)):
                raise SettingError(key, f"there are {len(given)} values. Give one for each step of the run")
            steps = len(given)
        elif steps is None:
            raise SettingError((*appliance, "steps"), f"{name} is not a list, so add the length of the run here")
        if start_step + steps > self._steps:
            raise SettingError(
                (*appliance, "start_step"),
                f"a run of {steps} steps from {start_step} ends after step {self._steps - 1}, the last. Start sooner",
            )
        if isinstance(given, SeriesFile):
            return self._per_step(key, given)[start_step : start_step + steps]
        return np.full(steps, given, float)

    def _shiftable(self, key: Key, keys: ShiftableKeys) -> Shiftable:
        profile_kw = self._per_step_of_run((*key, "profile_kw"), keys.profile_kw, keys.start_step, keys.steps)
        HOUSEHOLD_KW.checked((*key, "profile_kw"), profile_kw)
        if not keys.earliest_step <= keys.start_step <= keys.latest_step:
            raise SettingError(
                (*key, "start_step"),
                f"{keys.start_step} is not from earliest_step {keys.earliest_step} to latest_step {keys.latest_step}. "
                "Widen the window",
            )
        # A window may be open later than a run can start, as on a short day.
        latest_step = min(keys.latest_step, self._steps - len(profile_kw))
        return Shiftable(keys.name, profile_kw, keys.start_step, keys.earliest_step, latest_step, keys.payment)

    def _adjustable(self, key: Key, keys: AdjustableKeys) -> Adjustable:
        intensity = self._per_step_of_run((*key, "intensity"), keys.intensity, keys.start_step, keys.steps)
        HOUSEHOLD_KW.checked((*key, "max_kw"), keys.max_kw)
        TARIFF_PER_KWH.checked((*key, "payment_per_kwh"), keys.payment_per_kwh)
        outside = intensity[(intensity < keys.min_intensity) | (intensity > keys.max_intensity)]
        if len(outside):
            raise SettingError(
                (*key, "intensity"),
                f"{outside[0]:g} is not from min_intensity {keys.min_intensity:g} to max_intensity "
                f"{keys.max_intensity:g}. Give a share of max_kw, or widen the limits",
            )
        return Adjustable(
            name=keys.name,
            max_kw=keys.max_kw,
            start_step=keys.start_step,
            intensity=intensity,
            min_intensity=keys.min_intensity,
            max_intensity=keys.max_intensity,
            payment_per_kwh=keys.payment_per_kwh,
        )
