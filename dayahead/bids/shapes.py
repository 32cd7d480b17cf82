"""Sets an OpenDSS circuit up to follow its own shapes through a day, and says where it cannot.

OpenDSS's daily mode does the following itself, so irradiance, temperature and efficiency curves, `useactual`, `qmult`
and interpolation are all its own. It solves each step at the step's end, and so takes the first point of an hourly
shape for the hour from midnight.
"""

import math
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np

from bspcore.arrays import Floats
from dayahead.bids.elements import enabled_elements, property_of, some_of

_DAY_H = 24
_YEAR_H = 365 * _DAY_H
_ROUNDING_H = 1e-3
_SHAPED_CLASSES = ("pvsystem", "generator", "storage", "storagecontroller", "vsource", "isource", "indmach012")


@dataclass(frozen=True)
class FeederDay:
    """The steps through which a feeder is taken."""

    step_h: float
    end_h: Floats
    """By step: when it ends, in hours after midnight by the local clock."""
    levels: Floats
    """By step: the multiplier of the feeder's loads."""
    days_into_year: int | None
    """It is 0 on 1 January, and None if the day has no date."""


class DailyShapes:
    """The shapes of everything but the loads, which follow the day's levels in place of their own.

    An element with a yearly shape and no daily one is given the yearly one, which daily mode would ignore. OpenDSS's
    clock then counts from 1 January, which changes nothing for a shape of 24 hours, since shapes repeat.
    """

    def __init__(self, dss: Any, day: FeederDay) -> None:
        self._dss = dss
        self._day = day
        self._names_by_notice: dict[str, list[str]] = defaultdict(list)
        self._daily_shapes: set[str] = set()
        self._yearly_shapes: set[str] = set()
        self._detach_loads()
        for element in enabled_elements(dss, *_SHAPED_CLASSES):
            self._follow_power_shape(element)
        for element in enabled_elements(dss, "pvsystem"):
            self._follow_temperature_shape(element)

        self.hours: Floats = day.end_h
        """By step: what OpenDSS's clock must show."""
        if any(self._span_h(shape) > _DAY_H + _ROUNDING_H for shape in self._yearly_shapes):
            self.hours = day.end_h + _DAY_H * (day.days_into_year or 0)
        for shape in sorted(self._daily_shapes | self._yearly_shapes):
            self._check_times(shape)

    @property
    def notices(self) -> list[str]:
        """Warnings of what the model says and the power flow does not follow, or follows on an assumption."""
        return [notice.format(some_of(names)) for notice, names in self._names_by_notice.items()]

    def _note(self, name: str, notice: str) -> None:
        """Keep a warning, in which `{}` stands for the names of all that it holds for."""
        self._names_by_notice[notice].append(name)

    def _detach_loads(self) -> None:
        for load in enabled_elements(self._dss, "load"):
            if any(property_of(self._dss, load, key) for key in ("daily", "yearly", "duty")):
                self._dss.Command(f"edit {load} status=fixed")
                self._note(load, "The shape of {} is not followed: every load follows load_shape.")

    def _follow_power_shape(self, element: str) -> None:
        if self._follow(element, "loadshape", "daily", "yearly"):
            return
        if property_of(self._dss, element, "duty"):
            self._note(element, "The duty shape of {} has no time of day, and is not followed. Give it a daily shape.")
        elif element.startswith("pvsystem."):
            self._note(element, "With no shape, {} gives the same power all day and all night. Give it a daily shape.")

    def _follow_temperature_shape(self, element: str) -> None:
        if not self._follow(element, "tshape", "tdaily", "tyearly") and property_of(self._dss, element, "tduty"):
            self._note(element, "The Tduty shape of {} has no time of day, and is not followed. Give it a Tdaily.")

    def _follow(self, element: str, shape_class: str, daily_key: str, yearly_key: str) -> bool:
        """Have an element follow its daily shape, or else its yearly one. Return whether it has either."""
        if daily := property_of(self._dss, element, daily_key):
            self._daily_shapes.add(f"{shape_class}.{daily}")
            return True
        if yearly := property_of(self._dss, element, yearly_key):
            self._dss.Command(f"edit {element} {daily_key}={yearly}")
            self._yearly_shapes.add(f"{shape_class}.{yearly}")
            return True
        return False

    def _check_times(self, shape: str) -> None:
        """Warn if a shape's points do not fit the steps."""
        point_h = self._point_hours(shape)
        if len(point_h) == 0:
            self._note(shape, "{} has no points, and so changes nothing. Check its npts and its file.")
            return
        if len(point_h) == 1:
            return
        span_h = float(point_h[-1])
        self._check_span(shape, span_h)
        if np.median(np.diff(point_h)) < self._day.step_h - _ROUNDING_H:
            self._note(
                shape,
                "{} has several points in a step, and the feeder is checked only at each step's end. "
                "Lower step_minutes to check more of them.",
            )
        if float(property_of(self._dss, shape, "interval")) == 0 and span_h > 0:
            # Before its first point, OpenDSS interpolates from whatever lies in memory ahead of the shape.
            within_shape_h = np.where(self.hours > span_h, self.hours % span_h, self.hours)
            if shape.startswith("loadshape.") and within_shape_h.min() < point_h[0] - _ROUNDING_H:
                self._note(shape, "{} is not defined before its first hour. Give it a point at hour 0.")

    def _check_span(self, shape: str, span_h: float) -> None:
        if math.isclose(span_h, _DAY_H, abs_tol=_ROUNDING_H):
            return
        if shape not in self._yearly_shapes or span_h < _DAY_H:
            first_h = (self.hours.min() - self._day.step_h) % span_h if span_h else 0
            self._note(
                shape,
                f"{{}} lasts {span_h:g} h in place of 24. It is read from its hour {round(first_h, 2):g}, and repeats. "
                "Check its npts and interval.",
            )
        elif self._day.days_into_year is None:
            self._note(shape, "The yearly {} is read on its first day. Add `start` and `timezone` to choose another.")
        elif span_h < _YEAR_H - _ROUNDING_H:
            self._note(shape, f"The yearly {{}} lasts {span_h:g} h. It is taken to begin on 1 January, and repeats.")
        else:
            self._note(shape, "The yearly {} is taken to begin on 1 January, and is read by the local clock.")

    def _span_h(self, shape: str) -> float:
        """Return the hours after which a shape repeats."""
        return float(self._point_hours(shape).max(initial=0))

    def _point_hours(self, shape: str) -> Floats:
        """Return the hour of each point of a shape."""
        interval_h = float(property_of(self._dss, shape, "interval"))
        if interval_h > 0:
            return interval_h * np.arange(1.0, int(property_of(self._dss, shape, "npts")) + 1)
        return np.array(property_of(self._dss, shape, "hour").strip("[]").split(), float)
