"""The input of the planner: one home, its devices, and its prices and forecasts for a day.

Every array has a value for each step. Consumption is positive, and limits on a state hold at the end of a step.
`allowed` marks the steps in which the owner lets a device run.
"""

import math
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import cached_property

import numpy as np

from bspcore.arrays import Bools, Floats, Ints

_ROUNDING_STEPS = 1e-5
"""A count of steps that is this near a whole number is that number."""


def split_by_the_days_end(allowed: Bools) -> bool:
    """Tell whether a window lies partly at the end of the day and partly at its start, as a night's does."""
    return bool(allowed[0] and allowed[-1] and not allowed.all())


@dataclass(frozen=True)
class Phase:
    """A part of an appliance's run that cannot be interrupted, such as a washer's heating."""

    energy_kwh: float
    steps: int
    min_kw: float
    max_kw: float
    max_delay_steps: int
    """The longest wait between the phase before and this one."""

    def mean_kw(self, step_h: float) -> float:
        return self.energy_kwh / step_h / self.steps


@dataclass(frozen=True)
class Appliance:
    """A machine that runs once in the day, phase after phase. It can move in time, but gives no reserve."""

    name: str
    allowed: Bools
    phases: tuple[Phase, ...]

    @cached_property
    def starts(self) -> list[Bools]:
        """For each phase, the steps at which it starts in at least one whole run."""
        starts = [self._fits_at(phase) for phase in self.phases]
        later_phases = range(1, len(self.phases))
        # Keep the starts that can follow the phase before, and then those that the next phase can follow.
        for index in later_phases:
            starts[index] &= np.any([_shifted(starts[index - 1], lag) for lag in self.lags(index)], axis=0)
        for index in reversed(later_phases):
            starts[index - 1] &= np.any([_shifted(starts[index], -lag) for lag in self.lags(index)], axis=0)
        return starts

    @property
    def fits_only_across_the_days_end(self) -> bool:
        """Whether it has no run in this day, but would have one in a day that started between its windows."""
        if self.starts[0].any() or not split_by_the_days_end(self.allowed):
            return False
        last_barred = np.flatnonzero(~self.allowed)[-1]
        return bool(replace(self, allowed=np.roll(self.allowed, -last_barred)).starts[0].any())

    def lags(self, phase: int) -> range:
        """Return how many steps after the start of the phase before it this one may start."""
        shortest = self.phases[phase - 1].steps
        longest_wait = min(self.phases[phase].max_delay_steps, len(self.allowed))
        return range(shortest, shortest + longest_wait + 1)

    def _fits_at(self, phase: Phase) -> Bools:
        """Return the starts from which a phase, taken alone, runs in allowed steps only."""
        barred_so_far = np.concatenate([[0], (~self.allowed).cumsum()])
        meets_no_barred_step = barred_so_far[phase.steps :] == barred_so_far[: -phase.steps]
        fits = np.zeros(len(self.allowed), bool)
        fits[: len(meets_no_barred_step)] = meets_no_barred_step
        return fits


def _shifted(values: Bools, by: int) -> Bools:
    """Return the values so many steps later, padded with False."""
    source: Ints = np.arange(len(values)) - by
    is_within_the_day = (source >= 0) & (source < len(values))
    shifted: Bools = values[source.clip(0, len(values) - 1)] & is_within_the_day
    return shifted


@dataclass(frozen=True)
class Vehicle:
    """An electric car that must take a given energy in its allowed steps. It gives no reserve."""

    name: str
    allowed: Bools
    max_kw: float
    energy_kwh: float
    """What it must draw at the meter, so with its charging losses."""
    min_kw: float = 0.0
    """In each step it draws either nothing or at least this."""

    def drawable_energy_kwh(self, step_h: float) -> float:
        """Return the least energy, from `energy_kwh` up, that a whole number of steps at its powers can add up to.

        In n steps it draws from n · min_kw · step_h to n · max_kw · step_h, and these ranges may leave gaps.
        """
        if not self.min_kw:
            return self.energy_kwh
        steps = math.ceil(self.energy_kwh / (self.max_kw * step_h) - _ROUNDING_STEPS)
        if steps > self.allowed.sum():  # It is out of reach, so more would not help.
            return self.energy_kwh
        return min(max(self.energy_kwh, steps * self.min_kw * step_h), steps * self.max_kw * step_h)


@dataclass(frozen=True)
class Battery:
    """A home battery. Its state of charge (SoC) is a share of its capacity, from 0 to 1."""

    name: str
    capacity_kwh: float
    max_charge_kw: float
    max_discharge_kw: float
    charge_efficiency: float
    discharge_efficiency: float
    """At most 1: the inverse of the factor in (21)."""
    soc_min: Floats
    soc_max: Floats
    soc_start: tuple[float, float]
    """The lowest and the highest SoC with which the day may turn out to start."""
    max_charge_cycles: float
    """The most that it may be charged in the day, in multiples of its capacity. The next is for discharging."""
    max_discharge_cycles: float
    soc_end: float | None = None
    """The least SoC that a day without activations must leave in it."""

    def soc_path(self, power_kw: Floats, start: float, step_h: float) -> Floats:
        """Return the SoC at the end of each step, by (21)."""
        stored_kw = np.where(power_kw > 0, power_kw * self.charge_efficiency, power_kw / self.discharge_efficiency)
        soc: Floats = start + stored_kw.cumsum() * step_h / self.capacity_kwh
        return soc


@dataclass(frozen=True)
class ThermalLoad:
    """A heater or a cooler, with the first-order model (38) of the temperature T that it controls.

    With its power p in kW, the temperature of its surroundings in °C, and a = `retention`:

        T[k + 1] = a T[k] + (1 - a) (surroundings[k] + c_per_kw[k] p[k])

    `min_c` and `max_c` hold only in the allowed steps.
    """

    name: str
    allowed: Bools
    max_kw: float
    c_per_kw: Floats
    """How far a steady kilowatt takes it from its surroundings, at each step's efficiency; negative for cooling."""
    time_constant_h: float
    start_c: tuple[float, float]
    """The lowest and the highest temperature with which the day may turn out to start."""
    min_c: Floats
    max_c: Floats
    inside: str | None = None
    """The thermal load in whose room it stands, which comes before it in the home's list. None is outdoors."""

    @property
    def heats(self) -> bool:
        return bool(self.c_per_kw[0] > 0)

    def retention(self, step_h: float) -> float:
        """Return the share of its distance from equilibrium that is left after a step."""
        return float(np.exp(-step_h / self.time_constant_h))


class Curtailment(Enum):
    """How much of its generation a home's plan may throw away."""

    NONE = auto()
    """The paper's model. `planner.plan_home` goes on to SURPLUS if this leaves no schedule."""
    SURPLUS = auto()
    """At most what the fixed load cannot use and the connection cannot export."""
    ANY = auto()
    """Whatever lowers the cost, as it does at a negative price."""


@dataclass(frozen=True)
class Generation:
    """The sum of a home's generators, such as PV, behind an inverter that can curtail them.

    Curtailment is ours; the paper has none. The inverter of a home that curtails holds the export limit by itself, so
    that limit needs no margin. It also cancels forecast errors, by curtailing less or more than planned. In each step,
    in kW, with `inverter margin` for the error that it cancels in either direction:

        0 <= curtailed <= Home.max_curtailed_kw
        0 <= inverter margin <= curtailed                           it can release only what it curtails
        curtailed + inverter margin <= Home.curtailment_reach_kw    it cannot take its output below zero

    It gives no reserve, since that would rest on the forecast.
    """

    forecast_kw: Floats
    sigma_kw: Floats
    """The standard deviation of the error in `forecast_kw`."""
    curtailment: Curtailment = Curtailment.NONE


CURTAILMENT_TIE_BREAK_PER_KWH = 1e-5
"""What the solvers charge for curtailing, so that of two plans with one cost they take the one that wastes less."""


@dataclass(frozen=True)
class Home:
    """One home's planning problem for a day. The paper calls a home a load unit."""

    name: str
    step_h: float
    import_price_per_kwh: Floats
    export_price_per_kwh: Floats
    reserve_price_per_kwh: Floats
    """Paid for each kW of reserve and each hour, in either direction."""
    symmetric_reserve: bool
    """Whether the reserves to increase and to decrease must be equal."""
    max_import_kw: float
    max_export_kw: float
    fixed_kw: Floats
    """Uncontrolled and scheduled loads, less generation, as forecast."""
    sigma_kw: Floats
    """The standard deviation of the error in `fixed_kw`."""
    outdoor_c: Floats
    sigma_c: Floats
    """The standard deviation of the error in `outdoor_c`."""
    safety_factor: float
    """How many standard deviations the margins cover."""
    appliances: tuple[Appliance, ...] = ()
    vehicles: tuple[Vehicle, ...] = ()
    batteries: tuple[Battery, ...] = ()
    thermal_loads: tuple[ThermalLoad, ...] = ()
    generation: Generation | None = None
    """The generators' part of `fixed_kw` and `sigma_kw`. None if the home has no generator."""
    grid_margin_kw: Floats | float = 0.0
    """The part of `margin_kw` that no device can cover, and that the grid takes instead. Only `relax` sets it."""

    @property
    def steps(self) -> int:
        return len(self.fixed_kw)

    @property
    def margin_kw(self) -> Floats:
        """The power set aside in each direction for errors in `fixed_kw`, by (61) and (62)."""
        return self.safety_factor * self.sigma_kw

    @property
    def device_margin_kw(self) -> Floats:
        """The part of `margin_kw` that the batteries, the thermal loads and the inverter cover."""
        return self.margin_kw - self.grid_margin_kw

    @property
    def may_curtail(self) -> bool:
        return self.generation is not None and self.generation.curtailment is not Curtailment.NONE

    @property
    def export_margin_kw(self) -> Floats:
        """How far inside its export limit the home plans to stay, by (64). An inverter that curtails needs none."""
        return np.zeros(self.steps) if self.may_curtail else self.margin_kw

    @property
    def surplus_kw(self) -> Floats:
        """By how much the home would pass its export limit with every device idle. It is negative within the limit."""
        return -self.fixed_kw - self.max_export_kw

    @property
    def max_curtailed_kw(self) -> Floats:
        if self.generation is None or not self.may_curtail:
            return np.zeros(self.steps)
        output_kw = self.generation.forecast_kw.clip(0)
        if self.generation.curtailment is Curtailment.ANY:
            return output_kw
        return self.surplus_kw.clip(0, output_kw)

    @property
    def curtailment_reach_kw(self) -> Floats:
        """The most that the inverter can be asked to curtail, for the plan and for forecast errors together.

        Generation beyond the forecast can always be curtailed, but a fall in the load only while there is output left:

            reach = forecast + margin - the margin that the loads' error alone would need
        """
        if self.generation is None:
            return np.zeros(self.steps)
        load_sigma_kw = np.sqrt((self.sigma_kw**2 - self.generation.sigma_kw**2).clip(0))
        reach_kw: Floats = self.generation.forecast_kw.clip(0) + self.margin_kw - self.safety_factor * load_sigma_kw
        return reach_kw

    def tie_break_allowance(self) -> float:
        """Return the most that the tie-break on curtailment adds to an objective, and so must come off its bound."""
        return CURTAILMENT_TIE_BREAK_PER_KWH * self.step_h * float(self.max_curtailed_kw.sum())

    @property
    def margin_c(self) -> Floats:
        """How far inside its comfort band each temperature is kept, by (47) and (48)."""
        return self.safety_factor * self.sigma_c
