"""Data files, zones and times as a configuration names them. Each file is read once, when first needed."""

from dataclasses import replace
from datetime import time
from pathlib import Path
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, Field, PrivateAttr, ValidationInfo, model_validator

from bspcore.errors import InputError
from bspcore.series import Series
from bspcore.services import NOMINAL_HZ
from bspcore.sessions import Sessions
from bspcore.settings import Settings
from bspcore.times import span, zone_of

# What a column of each quantity tends to be called.
PRICE_NAMES = "price|preis|mwh"
POWER_NAMES = "power|kw"
TEMPERATURE_NAMES = "temp"
FREQUENCY_NAMES = "freq|hz"

_FURTHEST_HZ = 5


def _beside_the_configuration(file: Path, info: ValidationInfo) -> Path:
    folder: Path = (info.context or {}).get("folder", Path())
    return folder / file.expanduser()


def _on_the_local_clock(moment: time) -> time:
    if moment.tzinfo or moment.second or moment.microsecond:
        raise ValueError("write a local time of day, such as 14:00")
    return moment


LocalTime = Annotated[time, AfterValidator(_on_the_local_clock)]
RelativePath = Annotated[Path, AfterValidator(_beside_the_configuration)]
ZoneName = Annotated[str, AfterValidator(lambda name: zone_of(name).key)]


class DataFile(Settings):
    file: RelativePath
    timezone: ZoneName | None = None
    day_first: bool | None = None
    sheet: str | None = None
    decimal: Literal[".", ","] | None = None

    @model_validator(mode="before")
    @classmethod
    def _may_be_just_a_path(cls, given: Any) -> Any:
        return {"file": given} if isinstance(given, str) else given

    def _options(self, zone: ZoneInfo | None) -> dict[str, Any]:
        timezone = self.timezone or (zone.key if zone else None)
        return {"timezone": timezone, "day_first": self.day_first, "sheet": self.sheet, "decimal": self.decimal}


class SessionsFile(DataFile):
    scale: float | None = Field(None, gt=0)
    _sessions: Sessions | None = PrivateAttr(None)

    def read(self, zone: ZoneInfo) -> Sessions:
        from bspcore.files.sessions import read_sessions  # pandas takes half a second to import.

        if self._sessions is None:
            self._sessions = read_sessions(self.file, scale=self.scale, **self._options(zone))
        return self._sessions


class SeriesFile(DataFile):
    column: str | None = None
    time_column: str | None = None
    scale: float | None = None
    add: float = 0.0
    """After scaling: a grid fee on top of a spot price, say."""
    _series: Series | None = PrivateAttr(None)
    _wants_per_kwh: bool = PrivateAttr(False)

    def read(self, zone: ZoneInfo | None, prefer: str) -> Series:
        from bspcore.files.series import read_series

        if self._series is None:
            series = read_series(
                self.file, column=self.column, time_column=self.time_column, prefer=prefer, **self._options(zone)
            )
            from_header = 1e-3 if self._wants_per_kwh and "mwh" in series.column.lower() else 1.0
            self._series = replace(
                series, values=series.values * (from_header if self.scale is None else self.scale) + self.add
            )
        return self._series

    def read_frequency(self, zone: ZoneInfo) -> Series:
        series = self.read(zone, FREQUENCY_NAMES)
        if len(absurd_hz := series.values[abs(series.values - NOMINAL_HZ) > _FURTHEST_HZ]):
            raise InputError(
                f"{self.file}, column {series.column!r}: {absurd_hz[0]:g} is no frequency of a 50 Hz grid. "
                "Give Hz, not mHz or deviations, and leave missing values empty."
            )
        return series

    def require_cover(self, series: Series, from_s: float, until_s: float) -> None:
        if not series.start_s <= from_s < until_s <= series.end_s:
            raise InputError(
                f"{self.file}: it covers {span(series.start_s, series.end_s)}, not {span(from_s, until_s)}. "
                "Give values for that time, or change `start`."
            )
        if gap := series.first_gap(from_s, until_s):
            raise InputError(f"{self.file}: there is no value from {span(*gap)}. Fill the gap.")

    def per_kwh(self) -> Self:
        """Have a price converted if its header says that it is per MWh."""
        self._wants_per_kwh = True
        return self


class ReplayedFile(SeriesFile):
    replay: bool = False
    """Play it from its first row, whatever its dates."""


class SignalFile(ReplayedFile):
    full_scale: float = Field(1.0, gt=0)
