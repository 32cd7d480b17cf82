"""The keys of a file for `plan request`."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from bspcore.settings import SettingError, Settings, require_distinct
from flexbsp.inputs.profiles import Profile
from flexbsp.inputs.sources import RelativePath, SeriesFile, ZoneName
from flexbsp.planners.day import Start, StepMinutes

Step = Annotated[int, Field(ge=0)]
Name = Annotated[str, Field(min_length=1, max_length=200)]


class ShiftableKeys(Settings):
    """An appliance whose whole run may start at another step, for a flat payment."""

    name: Name
    profile_kw: Profile
    steps: int | None = Field(None, ge=1, le=1500)
    """The length of its run, unless `profile_kw` is a list."""
    start_step: Step
    earliest_step: Step
    latest_step: Step
    payment: float = Field(ge=0, le=1e6)


class AdjustableKeys(Settings):
    """An appliance whose power may be turned up or down during its usual run, for a payment per kWh."""

    name: Name
    max_kw: float = Field(gt=0)
    start_step: Step
    intensity: Profile
    """The share of `max_kw` that it would use anyway."""
    steps: int | None = Field(None, ge=1, le=1500)
    """The length of its run, unless `intensity` is a list."""
    min_intensity: float = Field(ge=0, le=1)
    max_intensity: float = Field(1.0, ge=0, le=1)
    payment_per_kwh: float = Field(ge=0)


class RequestKeys(Settings):
    """The keys of the whole file: the request, its penalty, the day, and the appliances."""

    request_kw: Profile | None = None
    """The change that the DSO asks for. Positive is more consumption."""
    flex_request: RelativePath | None = None
    """A UFTP FlexRequest, instead of `request_kw`."""
    penalty_per_kwh: Profile
    step_minutes: StepMinutes | None = None
    start: Start | None = None
    timezone: ZoneName | None = None
    shiftable: tuple[ShiftableKeys, ...] = ()
    adjustable: tuple[AdjustableKeys, ...] = ()
    currency: str = "EUR"
    offer_price: float | None = Field(None, ge=0, le=1e12)
    """The price in the FlexOffer. If this is left out, it is the sum of the payments to households."""

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if (self.request_kw is None) == (self.flex_request is None):
            raise SettingError(("request_kw",), "give either this or `flex_request`, the path of a UFTP FlexRequest")
        if isinstance(self.request_kw, SeriesFile) and self.request_kw.file.suffix.lower() == ".xml":
            raise SettingError(("request_kw",), "this takes a table. For UFTP, write `flex_request: FILE` instead")
        if self.request_kw == []:
            raise SettingError(("request_kw",), "the list is empty. Give a value for each step")
        if not (len(self.currency) == 3 and all("A" <= letter <= "Z" for letter in self.currency)):
            raise SettingError(("currency",), f"{self.currency!r:.20} is no currency code. Write it like EUR")
        if not (self.shiftable or self.adjustable):
            raise SettingError(("shiftable",), "there are no appliances. List some here or under `adjustable`")
        self._require_distinct_names()
        return self

    def _require_distinct_names(self) -> None:
        require_distinct("shiftable", "name", (keys.name for keys in self.shiftable))
        require_distinct("adjustable", "name", (keys.name for keys in self.adjustable))
        shiftable_names = {keys.name for keys in self.shiftable}
        for index, keys in enumerate(self.adjustable):
            if keys.name in shiftable_names:
                raise SettingError(("adjustable", index, "name"), f"{keys.name!r} is also shiftable. Rename one")
