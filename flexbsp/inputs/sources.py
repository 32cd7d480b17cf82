"""The keys by which a configuration names data files, zones and times of day.

Each file is read once, when it is first needed.
"""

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
"""A value further than this from 50 Hz is in another unit."""
_MWH_PER_KWH = 1e-3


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
    """A file of any format, with the options for reading it. A bare path is short for `{file: PATH}`."""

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
    """A file of recorded charging sessions."""

    scale: float | None = Field(None, gt=0)
    _sessions: Sessions | None = PrivateAttr(None)

    def read(self, zone: ZoneInfo) -> Sessions:
        from bspcore.files.sessions import read_sessions  # pandas takes half a second to import.

        if self._sessions is None:
            self._sessions = read_sessions(self.file, scale=self.scale, **self._options(zone))
        return self._sessions


class SeriesFile(DataFile):
    """One column of a file, as a series over time: value = column * scale + add."""

    column: str | None = None
    time_column: str | None = None
    scale: float | None = None
    add: float = 0.0
    """An offset that is added after scaling, such as a grid fee on top of a spot price."""
    _series: Series | None = PrivateAttr(None)
    _wants_per_kwh: bool = PrivateAttr(False)

    def read(self, zone: ZoneInfo | None, prefer: str) -> Series:
        """Return the series. Unless `column` is given, a column whose name matches `prefer` is taken."""
        from bspcore.files.series import read_series

        if self._series is None:
            series = read_series(
                self.file, column=self.column, time_column=self.time_column, prefer=prefer, **self._options(zone)
            )
            self._series = replace(series, values=series.values * self._scale_for(series) + self.add)
        return self._series

    def _scale_for(self, series: Series) -> float:
        if self.scale is not None:
            return self.scale
        if self._wants_per_kwh and "mwh" in series.column.lower():
            return _MWH_PER_KWH
        return 1.0

    def read_frequency(self, zone: ZoneInfo) -> Series:
        series = self.read(zone, FREQUENCY_NAMES)
        if len(absurd_hz := series.values[abs(series.values - NOMINAL_HZ) > _FURTHEST_HZ]):
            raise InputError(
                f"{self.file}, column {series.column!r}: {absurd_hz[0]:g} is no frequency of a 50 Hz grid. "
                "Give Hz, not mHz or deviations, and leave missing values empty."
            )
        return series

    def require_cover(self, series: Series, from_s: float, until_s: float) -> None:
        """Raise InputError unless the series has values throughout this period."""
        if not series.start_s <= from_s < until_s <= series.end_s:
            raise InputError(
                f"{self.file}: it covers {span(series.start_s, series.end_s)}, not {span(from_s, until_s)}. "
                "Give values for that time, or change `start`."
            )
        if gap := series.first_gap(from_s, until_s):
            raise InputError(f"{self.file}: there is no value from {span(*gap)}. Fill the gap.")

    def per_kwh(self) -> Self:
        """Have these prices converted to per kWh when read, if the header says per MWh and no `scale` is given."""
        self._wants_per_kwh = True
        return self


class ReplayedFile(SeriesFile):
    """A recorded signal, which may be played at another time than its own."""

    replay: bool = False
    """Play it from its first row, whatever its dates."""


class SignalFile(ReplayedFile):
    """A recorded set-point, in which `full_scale` asks for the whole capacity."""

    full_scale: float = Field(1.0, gt=0)
