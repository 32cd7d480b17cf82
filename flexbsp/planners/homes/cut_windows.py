"""Warnings of the windows that the end of the planning day cuts in two, each with a way out.

A plan covers one day. If that starts at midnight, the window 22:00-06:00 is the end of one night and the beginning of
the next. An appliance cannot run from one part into the other. A car's two parts count as one stay, as in the paper,
so it may get its charge after it has left.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bspcore.arrays import Bools
from bspcore.settings import Key
from dayahead.homes.problem import Home, split_by_the_days_end
from flexbsp.planners.day import Day, clock_text
from flexbsp.planners.homes.keys import HomeKeys

_NOON_MIN = 720


class _Window(NamedTuple):
    """The allowed steps of one device, with the key that gives them."""

    key: Key
    name: str
    allowed: Bools


@dataclass(frozen=True)
class CutWindows:
    """Finds the cut windows of a file's listed homes. Each kind gets one warning, which names its first device."""

    day: Day
    listed: Sequence[HomeKeys]
    homes: Sequence[Home]
    """The problem of each listed home."""
    can_move_the_day: bool
    """False in a portfolio, whose days start at midnight whatever the file says."""
    has_lists_from_start: bool
    """Whether the file has lists that would move along with its `start`."""

    def warnings(self) -> Iterator[tuple[Key, str]]:
        """Yield each warning with the key that it is about."""
        for windows, explain in (
            (self._cut_appliances(), self._explain_appliance),
            (self._pooled_cars(), self._explain_pooled_car),
            (self._cars_cut_short(), self._explain_car_cut_short),
        ):
            if windows:
                others = f". The same holds for {len(windows) - 1:,} more in this file" if len(windows) > 1 else ""
                yield windows[0].key, explain(windows[0]) + others

    def _cut_appliances(self) -> list[_Window]:
        """Return the appliances' cut windows, beginning with those whose run fits in neither part."""
        cannot_run: list[_Window] = []
        can_run: list[_Window] = []
        for home_index, home in enumerate(self.homes):
            for index, appliance in enumerate(home.appliances):
                window = _Window(
                    ("homes", home_index, "appliances", index, "allowed"), appliance.name, appliance.allowed
                )
                if appliance.fits_only_across_the_days_end:
                    cannot_run.append(window)
                elif appliance.starts[0].any() and split_by_the_days_end(appliance.allowed):
                    can_run.append(window)
        return cannot_run + can_run

    def _pooled_cars(self) -> list[_Window]:
        windows = []
        for home_index, home in enumerate(self.listed):
            for index, car in enumerate(home.vehicles):
                allowed = self.day.allowed(car.allowed)
                if car.departure is None and split_by_the_days_end(allowed):
                    windows.append(_Window(("homes", home_index, "vehicles", index, "allowed"), car.name, allowed))
        return windows

    def _cars_cut_short(self) -> list[_Window]:
        """Return the cars that cannot get their charge between the start of the day and their departure."""
        windows = []
        for home_index, (keys, home) in enumerate(zip(self.listed, self.homes, strict=True)):
            for index, (car_keys, car) in enumerate(zip(keys.vehicles, home.vehicles, strict=True)):
                allowed = self.day.allowed(car_keys.allowed)
                most_kwh = car.max_kw * home.step_h * car.allowed.sum()
                is_short = car.energy_kwh > most_kwh and not np.isclose(car.energy_kwh, most_kwh)
                if is_short and split_by_the_days_end(allowed) and not car.allowed[-1]:
                    windows.append(_Window(("homes", home_index, "vehicles", index, "departure"), car.name, allowed))
        return windows

    def _explain_appliance(self, window: _Window) -> str:
        fix = self._advice_to_move_the_day(
            window, otherwise="allow a window that holds the whole run before or after it"
        )
        return f"{self._the_cut(window)}, and {window.name} cannot run from one part into the other. {fix}"

    def _explain_pooled_car(self, window: _Window) -> str:
        leaves = self._clock(int(window.allowed.argmin()))
        stays = "nights" if self.day.starts_at_midnight else "stays"
        return (
            f"{self._the_cut(window)}. These parts of two {stays} are pooled, so {window.name} may be charged after it "
            f'has left at {leaves}. Add `departure: "{leaves}"` to have it charged by then, '
            f'or `departure: "{self._clock(0)}"` to keep them pooled'
        )

    def _explain_car_cut_short(self, window: _Window) -> str:
        fix = self._advice_to_move_the_day(window, otherwise="lower soc_increase to what the first part can give")
        return f"{self._the_cut(window)}, and the first part is too short to charge {window.name}. {fix}"

    def _the_cut(self, window: _Window) -> str:
        barred_steps = np.flatnonzero(~window.allowed)
        end = self._clock(0)
        first_part = f"{end}-{self._clock(barred_steps[0])}"
        last_part = f"{self._clock(barred_steps[-1] + 1)}-{'24:00' if self.day.starts_at_midnight else end}"
        return f"the day's end at {end} cuts the window in two, {first_part} and {last_part}"

    def _advice_to_move_the_day(self, window: _Window, otherwise: str) -> str:
        if not self.can_move_the_day:
            return f"A portfolio's day always ends at midnight, so {otherwise}"
        advice = f'To plan the window whole, set `start: "{self.day.as_start(self._best_first_step(window))}"`'
        if not self.has_lists_from_start:
            return advice
        if self.day.starts_at_midnight:
            return f"{advice} and `lists_from: midnight`"
        return f"{advice}, and write each list from that time on"

    def _best_first_step(self, window: _Window) -> int:
        """Return a step at which a day can start without cutting this window.

        It cuts as few of the others as it can, and is then the full hour nearest to noon.
        """
        cuts = np.zeros(self.day.steps, int)
        for home in self.listed:
            for windows in [*(each.allowed for each in home.appliances), *(car.allowed for car in home.vehicles)]:
                cuts += _is_cut_before(self.day.allowed(windows))

        def rank(step: int) -> tuple[int, bool, int]:
            clock_min = self.day.clock_min[step * self.day.step_min]
            return cuts[step], clock_min % 60 != 0, abs(clock_min - _NOON_MIN)

        steps: list[int] = np.flatnonzero(~_is_cut_before(window.allowed)).tolist()
        return min(steps, key=rank)

    def _clock(self, step: int) -> str:
        """Return the local time at which a step begins."""
        return clock_text(self.day.clock_min[step * self.day.step_min])


def _is_cut_before(allowed: Bools) -> Bools:
    """Return the steps that are allowed along with the one before, so that a day which starts there cuts a window."""
    is_cut: Bools = allowed & np.roll(allowed, 1)
    return is_cut
