"""Homes that follow their day-ahead plans, in weather and with habits that differ from the forecast."""

from collections.abc import Sequence

import numpy as np

from bspcore.arrays import Floats
from bspcore.messages import Columns
from bspcore.times import HOUR_S, INTERVAL_S, interval_start_s
from dayahead.homes.intraday import idle_schedule
from dayahead.homes.problem import Home
from loads.field.traits import DeviceTraits
from loads.gateway import STEP_S
from loads.home_stores import Stores
from loads.home_tables import DayTables
from loads.population import Breaches

_STEP_H = STEP_S / HOUR_S
_FUSE_SHARE = 1.01
_ROUNDING_KW = 1e-3


class HomeFleet:
    """Takes `delta_kw`. Each home spreads that and its forecast error over its devices, as far as they hold."""

    command_columns: tuple[str, ...] = ("delta_kw",)
    traits = DeviceTraits({"delta_kw": 0.0})

    def __init__(self, homes: Sequence[Home], day_start_s: float, rng: np.random.Generator) -> None:
        self.count = len(homes)
        self.stores = Stores(homes)
        self._rng = rng
        self._default = self._tables = DayTables.of(day_start_s, homes, [idle_schedule(home) for home in homes])
        self._plans: list[tuple[float, DayTables]] = []
        self._state = self._state_at_step_start = self.stores.start
        self._max_import_kw, self._max_export_kw = np.array(
            [(h.max_import_kw, h.max_export_kw) for h in homes], float
        ).T
        self._step_s, self._row, self._now_s = -1, 0, 0.0
        self._device_kw: Floats = np.zeros(len(self._state))
        self._power_kw = self._error_kw = np.zeros(self.count)
        self._outdoor_c: Floats | float = 0.0
        self._delta_kw = self._no_delta_kw = np.zeros(self.count)
        self._discomforts, self._overloads, self._overrules = Breaches(), Breaches(), Breaches()
        self._seconds = self._seconds_short = 0

    def follow(self, tables: DayTables, from_s: float) -> None:
        self._plans = [(since_s, old) for since_s, old in self._plans if old.end_s > self._now_s] + [(from_s, tables)]

    def resume(self, state: Floats, since_s: float, now_s: float) -> None:
        """The simulated stores went with their process. They come back where their plan would have taken them."""
        self._state_at_step_start, self._step_s = state, round(since_s)
        self._state, self._step_s = self.state_at(interval_start_s(now_s), 0), -1

    def tables_at(self, time_s: float) -> DayTables:
        """Return the latest plan for this time, or the safe default."""
        return next((plan for since_s, plan in reversed(self._plans) if since_s <= time_s < plan.end_s), self._default)

    def state_at(self, time_s: float, side: int) -> Floats:
        """Return the lowest (-1), planned (0) or highest (1) that each state can be at the start of a later step."""
        state = self._state_at_step_start
        for step_s in range(self._step_s, round(time_s), INTERVAL_S):
            tables = self.tables_at(step_s)
            row = tables.row(step_s)
            power_kw = np.where(self.stores.rises_with_power, tables.device_kw[side][row], tables.device_kw[-side][row])
            state = self.stores.after(state, power_kw, tables.outdoor_c[row], INTERVAL_S / HOUR_S)
        return state

    def advance(self, now_s: float) -> None:
        self._state = self.stores.after(self._state, self._device_kw, self._outdoor_c, _STEP_H)

    def decide(self, command: Columns | None, now_s: float) -> None:
        self._now_s = now_s
        if interval_start_s(now_s) != self._step_s:
            self._begin_step(now_s)
        tables, row, stores = self._tables, self._row, self.stores
        needed_kw = -self._error_kw
        self._delta_kw = self._no_delta_kw if command is None else command["delta_kw"]
        if command is not None:
            needed_kw = needed_kw + command["delta_kw"].clip(-tables.decrease_kw[row], tables.increase_kw[row])
        rises = needed_kw > 0
        share = np.abs(needed_kw) / np.where(rises, self._held_kw[1], self._held_kw[-1])
        planned_kw = tables.device_kw[0][row]
        extreme_kw = np.where(rises[stores.owner], tables.device_kw[1][row], tables.device_kw[-1][row])
        wanted_kw = planned_kw + np.minimum(share, 1)[stores.owner] * (extreme_kw - planned_kw)
        self._device_kw = stores.allowed_kw(self._state, wanted_kw, _STEP_H)
        self._overrules.note(None if command is None else np.abs(self._device_kw - wanted_kw) > _ROUNDING_KW)
        drawn_kw = tables.planned_kw[row] + self._error_kw + self._by_home(self._device_kw - planned_kw)
        # The inverter curtails what may not be exported.
        self._power_kw = np.maximum(drawn_kw, -self._max_export_kw)
        self._overloads.note(self._power_kw > self._max_import_kw * _FUSE_SHARE)
        self._seconds += self.count
        self._seconds_short += int(np.count_nonzero(share > 1 + 1e-6))

    def readings(self) -> Columns:
        """Only power and reserve leave a home. The declared values are those of the coming second."""
        tables = self.tables_at(self._now_s + STEP_S)
        row = tables.row(self._now_s + STEP_S)
        return {
            "power_kw": self._power_kw,
            "delta_kw": self._delta_kw,
            "planned_kw": tables.planned_kw[row],
            "increase_kw": tables.increase_kw[row],
            "decrease_kw": tables.decrease_kw[row],
        }

    def slow_readings(self) -> Columns:
        return {}

    @property
    def power_kw(self) -> float:
        return float(self._power_kw.sum())

    @property
    def violations(self) -> int:
        return self._discomforts.count + self._overloads.count

    def figures(self) -> dict[str, float]:
        return {
            "share_of_time_beyond_margin": self._seconds_short / max(self._seconds, 1),
            "guard_overrules": self._overrules.count,
        }

    def _begin_step(self, now_s: float) -> None:
        if self._step_s >= 0:
            temperature_c = self._state[self.stores.thermal]
            self._discomforts.note(
                (temperature_c < self._tables.min_c[self._row]) | (temperature_c > self._tables.max_c[self._row])
            )
        self._step_s, self._state_at_step_start = interval_start_s(now_s), self._state
        self._tables = tables = self.tables_at(now_s)
        self._row = row = tables.row(now_s)
        self._error_kw = tables.sigma_kw[row] * self._rng.standard_normal(self.count)
        self._outdoor_c = tables.outdoor_c[row] + tables.sigma_c[row] * self._rng.standard_normal()
        self._held_kw = {
            side: np.maximum(side * self._by_home(tables.device_kw[side][row] - tables.device_kw[0][row]), 1e-12)
            for side in (-1, 1)
        }

    def _by_home(self, device_kw: Floats) -> Floats:
        return np.asarray(np.bincount(self.stores.owner, device_kw, self.count), float)
