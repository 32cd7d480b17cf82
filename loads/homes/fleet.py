"""Simulated homes that follow their day-ahead plans, in weather and with habits that differ from the forecast.

In each second, a home moves its batteries and thermal loads (see `stores`) so as to deliver the requested change
and to cancel its forecast error. All in kW:

    needed = clip(delta, -decrease, increase) - error
    share  = min(|needed| / sum |extreme_i - planned_i|, 1)
    P_i    = planned_i + share (extreme_i - planned_i)
    P_home = planned + error + sum (P_i - planned_i)

`increase` and `decrease` are the home's declared reserves, and extreme_i is the highest or lowest power that the plan
allows device i, in the direction needed. The errors of the home's power and of the outdoor temperature are normal, as
in Conte, Saviozzi and Grillo, equations (39), (49) and (50), and are drawn once for each interval. Sharing the change
among the devices in proportion is our own rule.

The planned power is what is left after curtailment. A home that curtails first cancels its error with its inverter, up
to the margin that the plan gives that, and `error` is the rest.
"""

from collections.abc import Sequence

import numpy as np

from bspcore.arrays import Floats
from bspcore.messages import Columns
from bspcore.times import HOUR_S, INTERVAL_S, interval_start_s
from dayahead.homes.intraday import idle_schedule
from dayahead.homes.problem import Home
from loads.field.traits import DeviceTraits
from loads.gateway import STEP_S
from loads.homes.stores import EnergyStores
from loads.homes.tables import HIGHEST, LOWEST, PLANNED, DayTables
from loads.population import Breaches

_STEP_H = STEP_S / HOUR_S
_FUSE_SHARE = 1.01
"""A home counts as overloaded above this share of its import limit."""
_ROUNDING_KW = 1e-3
_ROUNDING_SHARE = 1e-6
_LEAST_FLEXIBILITY_KW = 1e-12
"""Stands for none, so that it can be divided by."""
_NOT_BEGUN = -1
"""The start of the present interval, before the first has begun."""


class HomeFleet:
    """A `Fleet` of homes. The command's `delta_kw` is how far each is to depart from its plan.

    A temperature that ends an interval outside its comfort band counts as a violation, and so does an overloaded
    connection.
    """

    command_columns: tuple[str, ...] = ("delta_kw",)
    traits = DeviceTraits({"delta_kw": 0.0})

    def __init__(self, homes: Sequence[Home], day_start_s: float, rng: np.random.Generator) -> None:
        self.count = len(homes)
        self.stores = EnergyStores(homes)
        self._rng = rng
        self._default = self._tables = DayTables.of(day_start_s, homes, [idle_schedule(home) for home in homes])
        self._plans: list[tuple[float, DayTables]] = []
        """Each plan with the time from which it applies, the newest last."""
        self._state = self._state_at_interval_start = self.stores.start
        self._max_import_kw = np.array([home.max_import_kw for home in homes], float)
        self._max_export_kw = np.array([home.max_export_kw for home in homes], float)
        self._interval_start_s = _NOT_BEGUN
        self._row = 0
        self._now_s = 0.0
        self._device_kw: Floats = np.zeros(len(self._state))
        self._power_kw: Floats = np.zeros(self.count)
        self._error_kw: Floats = np.zeros(self.count)
        self._flexibility_kw: dict[int, Floats] = {}
        """How far each home's devices can move towards LOWEST and towards HIGHEST in the present interval."""
        self._outdoor_c: Floats | float = 0.0
        self._c_per_kw: Floats | None = None
        self._delta_kw = self._no_delta_kw = np.zeros(self.count)
        self._discomforts = Breaches()
        self._overloads = Breaches()
        self._overrules = Breaches()
        self._seconds = self._seconds_short = 0
        """Summed over the homes: all seconds, and those in which a home needed more than its devices could move."""

    def follow(self, tables: DayTables, from_s: float) -> None:
        """Put a new plan in force from `from_s` until its end."""
        unfinished = [(since_s, plan) for since_s, plan in self._plans if plan.end_s > self._now_s]
        self._plans = [*unfinished, (from_s, tables)]

    def resume(self, state: Floats, since_s: float, now_s: float) -> None:
        """After a restart, put the stores where the plan would have taken them from `state` at `since_s`.

        Their simulated state was lost with the process.
        """
        self._state_at_interval_start = state
        self._interval_start_s = round(since_s)
        self._state = self.state_at(interval_start_s(now_s), PLANNED)
        self._interval_start_s = _NOT_BEGUN

    def tables_at(self, time_s: float) -> DayTables:
        """Return the newest plan for this time, or else the default, in which the homes idle and promise nothing."""
        for since_s, plan in reversed(self._plans):
            if since_s <= time_s < plan.end_s:
                return plan
        return self._default

    def state_at(self, time_s: float, side: int) -> Floats:
        """Return the LOWEST, PLANNED or HIGHEST state that each store can have at the start of a later interval."""
        state = self._state_at_interval_start
        for start_s in range(self._interval_start_s, round(time_s), INTERVAL_S):
            tables = self.tables_at(start_s)
            row = tables.row(start_s)
            # A load that cools reaches its highest state at its lowest power.
            power_kw = np.where(self.stores.rises_with_power, tables.device_kw[side][row], tables.device_kw[-side][row])
            outdoor_c, c_per_kw = tables.outdoor_c[row], tables.c_per_kw_in(row)
            state = self.stores.after(state, power_kw, outdoor_c, INTERVAL_S / HOUR_S, c_per_kw)
        return state

    def advance(self, now_s: float) -> None:
        self._state = self.stores.after(self._state, self._device_kw, self._outdoor_c, _STEP_H, self._c_per_kw)

    def decide(self, command: Columns | None, now_s: float) -> None:
        self._now_s = now_s
        if interval_start_s(now_s) != self._interval_start_s:
            self._begin_interval(now_s)
        tables, row, stores = self._tables, self._row, self.stores
        needed_kw = -self._error_kw
        self._delta_kw = self._no_delta_kw if command is None else command["delta_kw"]
        if command is not None:
            needed_kw = needed_kw + command["delta_kw"].clip(-tables.decrease_kw[row], tables.increase_kw[row])
        rises = needed_kw > 0
        share = np.abs(needed_kw) / np.where(rises, self._flexibility_kw[HIGHEST], self._flexibility_kw[LOWEST])
        planned_kw = tables.device_kw[PLANNED][row]
        extreme_kw = np.where(rises[stores.owner], tables.device_kw[HIGHEST][row], tables.device_kw[LOWEST][row])
        wanted_kw = planned_kw + np.minimum(share, 1)[stores.owner] * (extreme_kw - planned_kw)
        self._device_kw = stores.allowed_kw(self._state, wanted_kw, _STEP_H)
        self._overrules.note(None if command is None else np.abs(self._device_kw - wanted_kw) > _ROUNDING_KW)
        drawn_kw = tables.planned_kw[row] + self._error_kw + self._by_home(self._device_kw - planned_kw)
        # The inverter curtails what may not be exported.
        self._power_kw = np.maximum(drawn_kw, -self._max_export_kw)
        self._overloads.note(self._power_kw > self._max_import_kw * _FUSE_SHARE)
        self._seconds += self.count
        self._seconds_short += int(np.count_nonzero(share > 1 + _ROUNDING_SHARE))

    def readings(self) -> Columns:
        """Return power and reserves, which are all that leaves a home. Declared values are for the coming second."""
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

    def _begin_interval(self, now_s: float) -> None:
        """Check the comfort of the interval that has ended, then take the new one's plan and draw its errors."""
        if self._interval_start_s != _NOT_BEGUN:
            temperature_c = self._state[self.stores.thermal]
            too_cold = temperature_c < self._tables.min_c[self._row]
            too_warm = temperature_c > self._tables.max_c[self._row]
            self._discomforts.note(too_cold | too_warm)
        self._interval_start_s = interval_start_s(now_s)
        self._state_at_interval_start = self._state
        self._tables = tables = self.tables_at(now_s)
        self._row = row = tables.row(now_s)
        error_kw = tables.sigma_kw[row] * self._rng.standard_normal(self.count)
        self._error_kw = tables.error_past_the_inverters_kw(row, error_kw)
        self._c_per_kw = tables.c_per_kw_in(row)
        self._outdoor_c = tables.outdoor_c[row] + tables.sigma_c[row] * self._rng.standard_normal()
        for side in (LOWEST, HIGHEST):
            moved_kw = self._by_home(tables.device_kw[side][row] - tables.device_kw[PLANNED][row])
            self._flexibility_kw[side] = np.maximum(side * moved_kw, _LEAST_FLEXIBILITY_KW)

    def _by_home(self, device_kw: Floats) -> Floats:
        """Return the sum over each home's devices."""
        return np.asarray(np.bincount(self.stores.owner, device_kw, self.count), float)
