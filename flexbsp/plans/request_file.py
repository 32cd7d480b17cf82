"""A file for `plan request`, and the problem in it."""

from datetime import UTC, date, datetime, tzinfo
from pathlib import Path
from typing import Annotated, Self
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import Field, model_validator

from bspcore.arrays import Floats
from bspcore.errors import InputError
from bspcore.settings import SettingError, Settings, require_distinct
from dayahead.request.problem import Adjustable, Problem, Shiftable
from flexbsp.plans.day import Day
from flexbsp.plans.uftp import FlexRequest, read_flex_request
from flexbsp.profiles import Profile
from flexbsp.sources import RelativePath, SeriesFile, ZoneName
from flexbsp.yamlfile import YamlFile

Key = tuple[str | int, ...]
Step = Annotated[int, Field(ge=0)]
Name = Annotated[str, Field(min_length=1, max_length=200)]

_HIGHEST_PRICE_PER_KWH = 50
_HIGHEST_KW = 200
_IN_W = "If it is in W, divide by 1000"
_PER_MWH = "If it is per MWh, divide by 1000"
_PREFER: dict[str | int, str] = {
    "request_kw": "request|power|kw",
    "penalty_per_kwh": "penalty|price|mwh",
    "profile_kw": "power|kw",
    "intensity": "intensity",
}
_ANY_DAY = date(2001, 1, 1)


class ShiftableKeys(Settings):
    name: Name
    profile_kw: Profile
    steps: int | None = Field(None, ge=1, le=1500)
    start_step: Step
    earliest_step: Step
    latest_step: Step
    payment: float = Field(ge=0, le=1e6)


class AdjustableKeys(Settings):
    name: Name
    max_kw: float = Field(gt=0)
    start_step: Step
    intensity: Profile
    steps: int | None = Field(None, ge=1, le=1500)
    min_intensity: float = Field(ge=0, le=1)
    max_intensity: float = Field(1.0, ge=0, le=1)
    payment_per_kwh: float = Field(ge=0)


class RequestKeys(Settings):
    request_kw: Profile | None = None
    flex_request: RelativePath | None = None
    penalty_per_kwh: Profile
    step_minutes: int | None = None
    start: str | None = None
    timezone: ZoneName | None = None
    shiftable: tuple[ShiftableKeys, ...] = ()
    adjustable: tuple[AdjustableKeys, ...] = ()
    currency: str = "EUR"
    offer_price: float | None = Field(None, ge=0, le=1e12)

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if (self.request_kw is None) == (self.flex_request is None):
            raise SettingError(("request_kw",), "give either this or `flex_request`, the path of a UFTP FlexRequest")
        if isinstance(self.request_kw, SeriesFile) and self.request_kw.file.suffix.lower() == ".xml":
            raise SettingError(("request_kw",), "this takes a table. For UFTP, write `flex_request: FILE` instead")
        if self.request_kw == []:
            raise SettingError(("request_kw",), "the list is empty. Give a value for each step")
        if self.step_minutes is not None and (self.step_minutes < 1 or 60 % self.step_minutes):
            raise SettingError(
                ("step_minutes",), f"{self.step_minutes} does not divide an hour. Use 5, 10, 15, 30 or 60"
            )
        if not (len(self.currency) == 3 and all("A" <= letter <= "Z" for letter in self.currency)):
            raise SettingError(("currency",), f"{self.currency!r:.20} is no currency code. Write it like EUR")
        if not (self.shiftable or self.adjustable):
            raise SettingError(("shiftable",), "there are no appliances. List some here or under `adjustable`")
        require_distinct("shiftable", "name", (keys.name for keys in self.shiftable))
        require_distinct("adjustable", "name", (keys.name for keys in self.adjustable))
        names = {keys.name for keys in self.shiftable}
        for index, keys in enumerate(self.adjustable):
            if keys.name in names:
                raise SettingError(("adjustable", index, "name"), f"{keys.name!r} is also shiftable. Rename one")
        return self


class RequestFile:
    """`day` is None if nothing in the file says which day it is."""

    def __init__(self, path: Path) -> None:
        if path.suffix.lower() == ".xml":
            raise InputError(f"{path}: a FlexRequest has no appliances. Name it as `flex_request` in a file that has.")
        file = YamlFile(path)
        self.keys = keys = file.parse(RequestKeys)
        self.flex_request = read_flex_request(keys.flex_request) if keys.flex_request else None
        try:
            self.day = self._day_of(self.flex_request) if self.flex_request else self._given_day()
            self._grid = self.day or Day.of(_ANY_DAY, UTC, keys.step_minutes or 15)
            self._steps = self._grid.steps
            if isinstance(keys.request_kw, list) and keys.start is None:
                self._steps = len(keys.request_kw)
            self.problem = self._problem()
        except SettingError as error:
            raise file.error(error.key, str(error)) from None

    def _day_of(self, request: FlexRequest) -> Day:
        day = request.day
        if self.keys.step_minutes not in (None, day.step_min):
            raise SettingError(
                ("step_minutes",), f"the FlexRequest has steps of {day.step_min} minutes. Give the appliances in those"
            )
        if self.keys.start is not None and self._start(day.start.tzinfo) != day.start:
            raise SettingError(("start",), f"the FlexRequest is for {day.start.isoformat()}. Leave this key out")
        return day

    def _given_day(self) -> Day | None:
        """The day of `start`, or else the one on which the request's or the penalty's series begins."""
        keys = self.keys
        given = {"request_kw": keys.request_kw, "penalty_per_kwh": keys.penalty_per_kwh}
        sources = {key: source for key, source in given.items() if isinstance(source, SeriesFile)}
        name = keys.timezone or next((source.timezone for source in sources.values() if source.timezone), None)
        zone, step_min = ZoneInfo(name) if name else None, keys.step_minutes or 15
        if isinstance(keys.penalty_per_kwh, SeriesFile):
            keys.penalty_per_kwh.per_kwh()
        if keys.start is not None:
            return Day(self._start(zone), step_min)
        for key, source in sources.items():
            series = source.read(zone, _PREFER[key])
            if not series.elapsed:
                return Day(datetime.fromtimestamp(series.start_s, zone or UTC), step_min)
        return None

    def _start(self, zone: tzinfo | None) -> datetime:
        try:
            start = datetime.fromisoformat(self.keys.start or "")
        except ValueError:
            start = None
        if start is None or not 1970 < start.year < 3000:
            raise SettingError(("start",), f"{self.keys.start!r:.40} is no date or time. Write it like 2027-01-12")
        if zone is None and start.tzinfo is None:
            raise SettingError(("start",), "a date needs a zone. Add `timezone`, such as Europe/Rome")
        return start.astimezone(zone or start.tzinfo) if start.tzinfo else start.replace(tzinfo=zone)

    def _problem(self) -> Problem:
        keys = self.keys
        if self.flex_request:
            lowest_kw, highest_kw = self.flex_request.lowest_kw, self.flex_request.highest_kw
        else:
            lowest_kw = highest_kw = self._per_step(("request_kw",), keys.request_kw or 0.0)
        penalty = keys.penalty_per_kwh
        penalty_per_kwh = self._per_step(
            ("penalty_per_kwh",), penalty.per_kwh() if isinstance(penalty, SeriesFile) else penalty
        )
        _require_within(("penalty_per_kwh",), penalty_per_kwh, _HIGHEST_PRICE_PER_KWH, _PER_MWH)
        return Problem(
            self._grid.step_min / 60,
            lowest_kw,
            highest_kw,
            penalty_per_kwh,
            tuple(self._shiftable(("shiftable", index), each) for index, each in enumerate(keys.shiftable)),
            tuple(self._adjustable(("adjustable", index), each) for index, each in enumerate(keys.adjustable)),
        )

    def _per_step(self, key: Key, given: Profile) -> Floats:
        if isinstance(given, float) or (isinstance(given, list) and len(given) == self._steps):
            return np.full(self._steps, given, float)
        if isinstance(given, list) and self._steps != self._grid.steps:
            raise SettingError(key, f"{len(given)} values do not match the request. Give {self._steps}, or one number")
        if self._steps > self._grid.steps:
            raise SettingError(key, f"a series gives one day, and the request has {self._steps} steps. Give a list")
        if isinstance(given, SeriesFile) and not self.day and not given.read(None, _PREFER[key[-1]]).elapsed:
            raise SettingError(key, "this series has dates. Say which day to plan, with `start` and `timezone`")
        try:
            return self._grid.per_step(given, _PREFER[key[-1]])[: self._steps]
        except (ValueError, InputError) as error:
            raise SettingError(key, str(error)) from None

    def _run(self, key: Key, given: Profile, start_step: int, steps: int | None) -> Floats:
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
        profile_kw = self._run((*key, "profile_kw"), keys.profile_kw, keys.start_step, keys.steps)
        _require_within((*key, "profile_kw"), profile_kw, _HIGHEST_KW, _IN_W)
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
        intensity = self._run((*key, "intensity"), keys.intensity, keys.start_step, keys.steps)
        _require_within((*key, "max_kw"), keys.max_kw, _HIGHEST_KW, _IN_W)
        _require_within((*key, "payment_per_kwh"), keys.payment_per_kwh, _HIGHEST_PRICE_PER_KWH, _PER_MWH)
        if len(outside := intensity[(intensity < keys.min_intensity) | (intensity > keys.max_intensity)]):
            raise SettingError(
                (*key, "intensity"),
                f"{outside[0]:g} is not from min_intensity {keys.min_intensity:g} to max_intensity "
                f"{keys.max_intensity:g}. Give a share of max_kw, or widen the limits",
            )
        limits = keys.min_intensity, keys.max_intensity
        return Adjustable(keys.name, keys.max_kw, keys.start_step, intensity, *limits, keys.payment_per_kwh)


def _require_within(key: Key, values: Floats | float, highest: float, fix: str) -> None:
    if (least := np.min(values)) < 0:
        raise SettingError(key, f"{least:g} is negative. Make it 0 or more")
    if (most := np.max(values)) > highest:
        raise SettingError(key, f"{most:g} is above {highest:g}. {fix}")
