"""Data files as a configuration names them. Each is read once, when first needed."""

from pathlib import Path
from typing import Annotated, Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import AfterValidator, Field, PrivateAttr, ValidationInfo, field_validator, model_validator

from bspcore.series import Series
from bspcore.sessions import Sessions
from bspcore.settings import Settings


def _known_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError(f"{name!r:.60} is no time zone. Use a name like Europe/Rome or UTC") from None
    return name


ZoneName = Annotated[str, AfterValidator(_known_zone)]


class DataFile(Settings):
    file: Path
    timezone: ZoneName | None = None
    day_first: bool | None = None

    @model_validator(mode="before")
    @classmethod
    def _may_be_just_a_path(cls, given: Any) -> Any:
        return {"file": given} if isinstance(given, str) else given

    @field_validator("file")
    @classmethod
    def _beside_the_configuration(cls, file: Path, info: ValidationInfo) -> Path:
        folder: Path = (info.context or {}).get("folder", Path())
        return folder / file.expanduser()


class SessionsFile(DataFile):
    _sessions: Sessions | None = PrivateAttr(None)

    def read(self, zone: ZoneInfo) -> Sessions:
        from bspcore.files.sessions import read_sessions  # pandas takes half a second to import.

        if self._sessions is None:
            self._sessions = read_sessions(self.file, timezone=self.timezone or zone.key, day_first=self.day_first)
        return self._sessions


class SeriesFile(DataFile):
    column: str | None = None
    _series: Series | None = PrivateAttr(None)

    def read(self, zone: ZoneInfo, prefer: str) -> Series:
        from bspcore.files.series import read_series

        if self._series is None:
            timezone = self.timezone or zone.key
            self._series = read_series(
                self.file, column=self.column, timezone=timezone, day_first=self.day_first, prefer=prefer
            )
        return self._series


class ReplayedFile(SeriesFile):
    replay: bool = False
    """Play it from its first row, whatever its dates."""


class SignalFile(ReplayedFile):
    full_scale: float = Field(1.0, gt=0)
