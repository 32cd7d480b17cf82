"""Data files as a configuration names them. Each is read once, when first needed."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, Field, PrivateAttr, ValidationInfo, model_validator

from bspcore.series import Series
from bspcore.sessions import Sessions
from bspcore.settings import Settings
from bspcore.times import zone_of

PRICE_NAMES = "price|preis|mwh"
"""What a column of prices tends to be called."""


def _beside_the_configuration(file: Path, info: ValidationInfo) -> Path:
    folder: Path = (info.context or {}).get("folder", Path())
    return folder / file.expanduser()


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

    def per_kwh(self) -> Self:
        """Have a price converted if its header says that it is per MWh."""
        self._wants_per_kwh = True
        return self


class ReplayedFile(SeriesFile):
    replay: bool = False
    """Play it from its first row, whatever its dates."""


class SignalFile(ReplayedFile):
    full_scale: float = Field(1.0, gt=0)
