"""One home and its day, with every quantity given for each step. Limits hold at the end of a step."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bspcore.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Phase:
    energy_kwh: float
    steps: int
    min_kw: float
    max_kw: float
    max_delay_steps: int
    """The longest wait before it."""


@dataclass(frozen=True)
class Appliance:
    name: str
    allowed: Bools
    phases: tuple[Phase, ...]

    @cached_property
    def starts(self) -> list[Bools]:
        """For each phase, the steps at which it starts in at least one whole run."""
        steps = len(self.allowed)
        closed = np.concatenate([[0], (~self.allowed).cumsum()])
        fits = []
        for phase in self.phases:
            fit = np.zeros(steps, bool)
            fit[: max(steps - phase.steps + 1, 0)] = (closed[phase.steps :] == closed[: -phase.steps])[:steps]
            fits.append(fit)
        links = [(j, self.lags(j)) for j in range(1, len(self.phases))]
        for j, lags in links:
            fits[j] &= np.any([_shifted(fits[j - 1], lag) for lag in lags], axis=0)
        for j, lags in reversed(links):
            fits[j - 1] &= np.any([_shifted(fits[j], -lag) for lag in lags], axis=0)
        return fits

    def lags(self, phase: int) -> range:
        """Return how long after the start of the phase before it this one may start."""
        shortest = self.phases[phase - 1].steps
        return range(shortest, shortest + min(self.phases[phase].max_delay_steps, len(self.allowed)) + 1)


def _shifted(values: Bools, by: int) -> Bools:
    source: Ints = np.arange(len(values)) - by
    shifted: Bools = values[source.clip(0, len(values) - 1)] & (source >= 0) & (source < len(values))
    return shifted


@dataclass(frozen=True)
class Vehicle:
    name: str
    allowed: Bools
    max_kw: float
    energy_kwh: float
    """At the meter."""


@dataclass(frozen=True)
class Battery:
    name: str
    capacity_kwh: float
    max_charge_kw: float
    max_discharge_kw: float
    charge_efficiency: float
    discharge_efficiency: float
    soc_min: Floats
    soc_max: Floats
    soc_start: tuple[float, float]
    """The lowest and the highest that it may turn out to be."""
    max_charge_cycles: float
    max_discharge_cycles: float
    soc_end: float | None = None
    """The least that the day without activations leaves in it."""

    def soc_path(self, power_kw: Floats, start: float, step_h: float) -> Floats:
        stored_kw = np.where(power_kw > 0, power_kw * self.charge_efficiency, power_kw / self.discharge_efficiency)
        soc: Floats = start + stored_kw.cumsum() * step_h / self.capacity_kwh
        return soc


@dataclass(frozen=True)
class ThermalLoad:
    name: str
    allowed: Bools
    max_kw: float
    c_per_kw: float
    """How far a steady kilowatt takes it from its surroundings; negative for cooling."""
    time_constant_h: float
    start_c: tuple[float, float]
    min_c: Floats
    max_c: Floats
    inside: str | None = None
    """The thermal load whose room it stands in, which comes before it in the home's list."""

    def kept(self, step_h: float) -> float:
        """The share of its distance from equilibrium that is left after a step."""
        return float(np.exp(-step_h / self.time_constant_h))


@dataclass(frozen=True)
class Home:
    name: str
    step_h: float
    import_price_per_kwh: Floats
    export_price_per_kwh: Floats
    reserve_price_per_kwh: Floats
    symmetric_reserve: bool
    max_import_kw: float
    max_export_kw: float
    fixed_kw: Floats
    """Uncontrolled and scheduled loads, less generation, as forecast."""
    sigma_kw: Floats
    outdoor_c: Floats
    sigma_c: Floats
    safety_factor: float
    """How many standard deviations the margins cover."""
    appliances: tuple[Appliance, ...] = ()
    vehicles: tuple[Vehicle, ...] = ()
    batteries: tuple[Battery, ...] = ()
    thermal_loads: tuple[ThermalLoad, ...] = ()
    unheld_kw: Floats | float = 0.0
    """The part of the margin for forecast errors that no device can hold, and that the grid takes instead."""

    @property
    def steps(self) -> int:
        return len(self.fixed_kw)

    @property
    def margin_kw(self) -> Floats:
        return self.safety_factor * self.sigma_kw

    @property
    def held_margin_kw(self) -> Floats:
        return self.margin_kw - self.unheld_kw

    @property
    def margin_c(self) -> Floats:
        return self.safety_factor * self.sigma_c
