"""The keys by which a configuration names data files, zones and times of day.

Each file is read once, when it is first needed.
"""

import logging
import re
from dataclasses import replace
from datetime import time
from pathlib import Path
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, BeforeValidator, Field, PrivateAttr, ValidationInfo, model_validator

from bspcore.errors import InputError
from bspcore.series import Series
from bspcore.services import NOMINAL_HZ
from bspcore.sessions import Sessions
from bspcore.settings import Settings
from bspcore.times import HOUR_S, span, zone_of
from bspcore.units import Dimension, Unit, unit_of
from flexbsp.inputs.quantities import FREQUENCY_HZ, Quantity, between_readings, names_meter_readings, only_rises

log = logging.getLogger(__name__)
"""Its lines of level INFO say what each series was taken to be, and `check` and the planners print them."""

_FURTHEST_HZ = 5
"""A value further than this from 50 Hz is in another unit."""
_KWH = Unit("kWh", Dimension.ENERGY)
_PER_MWH = Unit("per MWh", Dimension.ENERGY_PRICE, 1e-3)
_NAMED_FOR_THE_MWH = re.compile(r"(^|_)mwh$", re.IGNORECASE)
"""Prices are often in columns like `fi_mwh`, whose name says only what they buy."""


def _beside_the_configuration(file: Path, info: ValidationInfo) -> Path:
    folder: Path = (info.context or {}).get("folder", Path())
    return folder / file.expanduser()


def _on_the_local_clock(moment: time) -> time:
    if moment.tzinfo or moment.second or moment.microsecond:
        raise ValueError("write a local time of day, such as 14:00")
    return moment


def _known_unit(text: str) -> str:
    readings = (unit_of(text), unit_of(text, "price"))
    if not any(unit and unit.dimension is not Dimension.OTHER for unit in readings):
        raise ValueError(
            f"{text!r:.40} is no unit that can be converted. Write one like kWh, W, ct/kWh, EUR/MWh or degF"
        )
    return text


def _number_as_text(given: Any) -> Any:
    return str(given) if isinstance(given, int) and not isinstance(given, bool) else given


_Cell = Annotated[str, BeforeValidator(_number_as_text)]
SessionRole = Literal["arrival", "departure", "energy_kwh", "stated_departure", "stated_energy_kwh", "claimed"]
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
    where: dict[_Cell, _Cell] = Field(default_factory=dict)
    """Only the rows that have these texts in these columns are read."""

    @model_validator(mode="before")
    @classmethod
    def _may_be_just_a_path(cls, given: Any) -> Any:
        return {"file": given} if isinstance(given, str) else given

    def _options(self, zone: ZoneInfo | None) -> dict[str, Any]:
        timezone = self.timezone or (zone.key if zone else None)
        return {"timezone": timezone} | self.model_dump(include={"day_first", "sheet", "decimal", "where"})


class SessionsFile(DataFile):
    """A file of recorded charging sessions."""

    scale: float | None = Field(None, gt=0)
    columns: dict[SessionRole, _Cell] = Field(default_factory=dict)
    _sessions: Sessions | None = PrivateAttr(None)

    def read(self, zone: ZoneInfo) -> Sessions:
        from bspcore.files.sessions import read_sessions  # pandas takes half a second to import.

        if self._sessions is None:
            own_options = self.model_dump(include={"scale", "columns"})
            self._sessions = read_sessions(self.file, **own_options, **self._options(zone))
        return self._sessions


class SeriesFile(DataFile):
    """One column of a file, as a series over time: value = column * scale + add.

    The column is first converted from `unit` to what its key needs. Without `unit`, it is converted from the unit that
    the file states, unless `scale` is given: that then does the converting.
    """

    column: str | None = None
    time_column: str | None = None
    stamped_at: Literal["start", "end"] | None = None
    unit: Annotated[str, AfterValidator(_known_unit)] | None = None
    cumulative: bool | None = None
    """The figures are a meter's readings, so the energy of a step is the difference between two."""
    scale: float | None = None
    add: float = 0.0
    """An offset that is added after scaling, such as a grid fee on top of a spot price."""
    _series: Series | None = PrivateAttr(None)
    _files_by_currency: dict[str, Path] = PrivateAttr(default_factory=dict)
    """Shared by all series of one configuration."""

    @model_validator(mode="after")
    def _shares_currencies(self, info: ValidationInfo) -> Self:
        if info.context is not None:
            self._files_by_currency = info.context.setdefault("files_by_currency", {})
        return self

    def read(self, zone: ZoneInfo | None, quantity: Quantity) -> Series:
        """Return the series in the unit of `quantity`."""
        from bspcore.files.series import read_series

        if self._series is None:
            own_options = self.model_dump(include={"column", "time_column", "stamped_at"})
            in_file = read_series(self.file, prefer=quantity.names, **own_options, **self._options(zone))
            place = f"{self.file}, column {in_file.column!r}"
            try:
                series, source = self._converted(in_file, quantity, place)
            except ValueError as error:
                raise InputError(f"{place}: {error}.") from None
            if self.scale is not None or self.add:
                series = replace(series, values=series.values * (1.0 if self.scale is None else self.scale) + self.add)
                source += f", times {self.scale:g}" if self.scale is not None else ""
                source += f", plus {self.add:g}" if self.add else ""
            extent = f"{series.values.min():g} to {series.values.max():g} {quantity.unit}".strip()
            log.info("%s: %s, taken as %s: %s", place, source, quantity.what, extent)
            self._series = series
        return self._series

    def _converted(self, series: Series, quantity: Quantity, place: str) -> tuple[Series, str]:
        """Return the series in the quantity's unit, and what its figures were, in words."""
        unit = self._unit_of(series, quantity)
        if unit is None:
            if self.scale is None:
                _warn_of_unusual_figures(series, quantity, place)
            return series, "figures without a unit" if self.scale is None else "its figures"
        if not quantity.can_be_in(unit):
            raise ValueError(
                f"{unit.text} is the unit of {unit.dimension.value}, and {quantity.what} is needed here. "
                f"Name another `column`. If the file misstates its unit, give the true one, as in "
                f"`unit: {quantity.other_unit}`, or `scale: 1` to take the figures as they are"
            )
        self._warn_of_unclear_prices(series, unit, place)
        if unit.dimension is not Dimension.ENERGY or quantity.factors is None:
            if self.cumulative:
                raise ValueError(f"`cumulative` is for a meter of energy, and {unit.text} is none. Remove it")
            return quantity.converted(series, unit), unit.text
        if self._holds_meter_readings(series, place):
            return quantity.converted(between_readings(series), unit), f"a meter's readings in {unit.text}"
        return quantity.converted(series, unit), f"{unit.text} in each step of {series.step_s / 60:g} min"

    def _unit_of(self, series: Series, quantity: Quantity) -> Unit | None:
        if self.unit:
            return unit_of(self.unit, quantity.what) or unit_of(self.unit, "price")
        unit = series.unit if self.scale is None else None
        if unit and not quantity.can_be_in(unit):
            if not unit.is_certain:
                unit = None
            elif _NAMED_FOR_THE_MWH.search(series.column) and quantity.can_be_in(_PER_MWH):
                unit = _PER_MWH
        return unit or (_KWH if self.cumulative else None)

    def _holds_meter_readings(self, series: Series, place: str) -> bool:
        if self.cumulative is not None:
            return self.cumulative
        if only_rises(series) and not names_meter_readings(series):
            log.warning(
                "%s: its energies only ever rise. If they are a meter's readings, set `cumulative: true`. "
                "They are taken as each step's own, which `cumulative: false` confirms",
                place,
            )
        return only_rises(series) and names_meter_readings(series)

    def _warn_of_unclear_prices(self, series: Series, unit: Unit, place: str) -> None:
        if unit.unknown_money:
            log.warning("%s: %r is taken as a whole currency. If it is none, set `scale`", place, unit.unknown_money)
        if unit.dimension is Dimension.CAPACITY_PRICE and series.step_s != HOUR_S and not self.unit:
            log.warning("%s: %s is taken as for one hour. If it is for a row's period, set `scale`", place, unit.text)
        if unit.currency and unit.currency not in self._files_by_currency:
            for currency, other in self._files_by_currency.items():
                log.warning(
                    "%s is in %s, and %s in %s. Convert one with `scale`", place, unit.currency, other, currency
                )
            self._files_by_currency[unit.currency] = self.file

    def read_frequency(self, zone: ZoneInfo) -> Series:
        series = self.read(zone, FREQUENCY_HZ)
        is_absurd = (series.values < NOMINAL_HZ - _FURTHEST_HZ) | (series.values > NOMINAL_HZ + _FURTHEST_HZ)
        if len(absurd_hz := series.values[is_absurd]):
            raise InputError(
                f"{self.file}, column {series.column!r}: {absurd_hz[0]:g} is no frequency of a 50 Hz grid. "
                "Set `unit: mHz` for mHz and `add: 50` for deviations, and leave missing values empty."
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


def _warn_of_unusual_figures(series: Series, quantity: Quantity, place: str) -> None:
    lowest, highest = quantity.usual
    largest = max(series.values.max(), -series.values.min())
    if largest and not lowest <= largest <= highest:
        log.warning(
            "%s: it states no unit, and %g %s is unusual. If it is in another unit, give that, as in `unit: %s`",
            place,
            largest,
            quantity.unit,
            quantity.other_unit,
        )


class ReplayedFile(SeriesFile):
    """A recorded signal, which may be played at another time than its own."""

    replay: bool = False
    """Play it from its first row, whatever its dates."""


class SignalFile(ReplayedFile):
    """A recorded set-point, in which `full_scale` asks for the whole capacity."""

    full_scale: float = Field(1.0, gt=0)
