"""For a home with no schedule: what stands in the way, by how much, and the nearest problem that has one.

The method is ours. `relax` solves the compact model with a slack variable on each limit, and adds to the
objective a penalty on the slack that is meant to outweigh any price.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from bspcore.arrays import Floats, Ints
from dayahead.homes.compact.model import CompactModel
from dayahead.homes.compact.program import HomeProgram
from dayahead.homes.plan import Schedule, Shortfall
from dayahead.homes.problem import Appliance, Battery, Home, ThermalLoad, Vehicle, split_by_the_days_end
from dayahead.program import Values

_PENALTIES = {
    "margin": 1e1,
    "soc_end": 1e2,
    "energy": 1e3,
    "min_c": 1e3,
    "max_c": 1e3,
    "soc_min": 1e4,
    "soc_max": 1e4,
}
"""The cost of each kW, kWh or °C of slack, for the limits that may be widened. The cheapest gives way first."""
_CONNECTION_PENALTY = 1e6
"""The connection cannot be widened. It has slack only so as to tell by how much it would be overloaded."""
_NEGLIGIBLE = 1e-6
"""A limit that is missed by no more than this, in its own unit, counts as met."""
_EXTRA_WIDTH = 1e-6
"""A limit is widened by this much more than its slack, so that rounding cannot leave the next solve infeasible."""
_GAP = 1e-3

_Slacks = dict[tuple[str, str], Floats]
"""By how much each limit is broken, by the names of the device and of the limit."""


@dataclass(frozen=True)
class Relaxation:
    """The limits that a home cannot meet, and the home with those limits widened."""

    shortfalls: list[Shortfall]
    home: Home | None = None
    """The home with its limits widened just enough; None if nothing can be widened that would help."""
    schedule: Schedule | None = None
    """A schedule that keeps to the wider limits, though it may not be the cheapest."""


class _ElasticProgram(HomeProgram):
    """A home's programme in which limits may be broken, at a penalty."""

    def __init__(self) -> None:
        super().__init__(with_binaries=True)
        self._slack_columns: dict[tuple[str, str], Ints] = {}

    def slack(self, device: str, limit: str, count: int, highest: Values = math.inf) -> Ints:
        columns = self.columns(count, 0, highest, cost=_PENALTIES.get(limit, _CONNECTION_PENALTY))
        self._slack_columns[device, limit] = columns
        return columns

    def slacks(self) -> _Slacks:
        """Return the slack in the last solution, with zero for whatever is negligible."""
        return {
            key: np.where(self.x[columns] > _NEGLIGIBLE, self.x[columns], 0.0)
            for key, columns in self._slack_columns.items()
        }


def impossible_runs(home: Home) -> Iterator[Shortfall]:
    """Yield what an appliance asks for that no plan could give: energy beyond its power, or time beyond its windows."""
    for appliance in home.appliances:
        name = appliance.name
        for number, phase in enumerate(appliance.phases, 1):
            hours = phase.steps * home.step_h
            for limit, excess_kwh in (
                ("max_kw", phase.energy_kwh - phase.max_kw * hours),
                ("min_kw", phase.min_kw * hours - phase.energy_kwh),
            ):
                if excess_kwh > _NEGLIGIBLE:
                    message = f"phase {number} cannot use {phase.energy_kwh:g} kWh in {hours:g} h within its {limit}"
                    yield Shortfall(name, limit, excess_kwh, "kWh", f"{name}: {message}, by {excess_kwh:.3g} kWh")
        if not appliance.starts[0].any():
            yield _windows_too_short(appliance)


def starts_outside_limits(home: Home) -> Iterator[Shortfall]:
    """Yield each state of charge and temperature that may start the day outside the limits of the first step."""
    for battery in home.batteries:
        lowest, highest = battery.soc_start
        yield from _start_beyond(battery.name, "soc_min", lowest, battery.soc_min[0] - lowest, unit="")
        yield from _start_beyond(battery.name, "soc_max", highest, highest - battery.soc_max[0], unit="")
    for load in home.thermal_loads:
        lowest_c, highest_c = load.start_c
        yield from _start_beyond(load.name, "min_c", lowest_c, load.min_c[0] - lowest_c, unit="°C")
        yield from _start_beyond(load.name, "max_c", highest_c, highest_c - load.max_c[0], unit="°C")


def with_drawable_energies(home: Home) -> tuple[Home, list[Shortfall]]:
    """Return the home with each car's energy raised to one that its `min_kw` allows, and what was raised."""
    vehicles = []
    shortfalls = []
    for car in home.vehicles:
        drawable_kwh = car.drawable_energy_kwh(home.step_h)
        vehicles.append(replace(car, energy_kwh=drawable_kwh))
        if (extra_kwh := drawable_kwh - car.energy_kwh) > _NEGLIGIBLE:
            message = f"it draws {extra_kwh:.3g} kWh more than soc_increase needs, to keep min_kw for whole steps"
            shortfalls.append(Shortfall(car.name, "min_kw", extra_kwh, "kWh", f"{car.name}: {message}"))
    return replace(home, vehicles=tuple(vehicles)), shortfalls


def relax(home: Home, time_limit_s: float) -> Relaxation:
    """Find the least widening of a home's limits, weighted by their penalties, that gives it a schedule."""
    program = _ElasticProgram()
    model = CompactModel(home, program)
    cost, bound = program.solve_integer(model.integer_columns(), _GAP, time_limit_s)
    if bound == math.inf and cost == math.inf:
        return Relaxation([_margins_too_wide(home)])
    if cost == math.inf:
        message = "no plan was found in time. Raise --time-limit"
        return Relaxation([Shortfall("solver", "time limit", time_limit_s, "s", message)])

    slacks = program.slacks()
    broken = {key: slack for key, slack in slacks.items() if slack.any()}
    overloads_kw = {limit: slack for (_, limit), slack in broken.items() if limit not in _PENALTIES}
    if overloads_kw:
        schedule = model.schedule(program.x, bound=-math.inf)
        return Relaxation([_overload(home, schedule, limit, excess_kw) for limit, excess_kw in overloads_kw.items()])

    shortfalls = [_shortfall(home, device, limit, slack) for (device, limit), slack in broken.items()]
    widened = _widened(home, {key: np.where(slack > 0, slack + _EXTRA_WIDTH, 0.0) for key, slack in slacks.items()})
    model.home = widened  # The schedule must be read with the margin that is left to the devices.
    return Relaxation(shortfalls, widened, model.schedule(program.x, bound=-math.inf))


def _windows_too_short(appliance: Appliance) -> Shortfall:
    """Explain an appliance that fits in none of its windows, or in one only if the day's end did not cut it."""
    needed = sum(phase.steps for phase in appliance.phases)
    barred_steps = np.flatnonzero(~np.pad(appliance.allowed, 1))  # With one beyond each end of the day.
    lengths = (np.diff(barred_steps) - 1).tolist()
    if appliance.fits_only_across_the_days_end:
        parts = f"{lengths[0]} at the start of the day and {lengths[-1]} at the end"
        cause = (
            f"the day's end cuts its window in two, with {parts}. It needs a day whose `start` is outside the window"
        )
    else:
        whole = lengths[0] + lengths[-1] if split_by_the_days_end(appliance.allowed) else 0
        cause = f"the longest window that is allowed has {max(*lengths, whole)}"
    message = f"{appliance.name}: it runs for {needed} steps, but {cause}"
    return Shortfall(appliance.name, "allowed", needed - max(lengths), "steps", message)


def _start_beyond(device: str, limit: str, start: float, excess: float, unit: str) -> Iterator[Shortfall]:
    if excess > _NEGLIGIBLE:
        message = f"{device}: it starts at {start:g}, which is {excess:.3g} beyond {limit}"
        yield Shortfall(device, limit, excess, unit, message)


def _margins_too_wide(home: Home) -> Shortfall:
    """Explain a home that no slack can help: the margins in both directions do not fit within its connection."""
    excess_kw = float((home.margin_kw + home.export_margin_kw).max() - home.max_import_kw - home.max_export_kw)
    message = f"connection: the margins for forecast errors alone need {excess_kw:.3g} kW more than it has"
    return Shortfall("connection", "max_import_kw", excess_kw, "kW", message)


def _overload(home: Home, schedule: Schedule, limit: str, excess_kw: Floats) -> Shortfall:
    """Explain an overloaded connection by its worst step, and name the surplus, the margin or the largest load."""
    step = int(excess_kw.argmax())
    if limit == "max_export_kw":
        # A generator's surplus would have been curtailed, so the cause is one of these two.
        if home.surplus_kw[step] > 0:
            device = "base_load"
            cause = f"feeds in {-home.fixed_kw[step] - schedule.curtailed_kw[step]:.3g} kW that cannot be curtailed"
        else:
            device = "forecast errors"
            cause = f"need a margin of {home.margin_kw[step]:.3g} kW"
        limit_kw = home.max_export_kw
    else:
        powers_kw = {name: plan.power_kw[step] for name, plan in schedule.devices.items()}
        powers_kw["base_load"] = home.fixed_kw[step]
        device = max(powers_kw, key=lambda name: powers_kw[name])
        cause = f"needs {powers_kw[device]:.3g} kW"
        limit_kw = home.max_import_kw
    message = f"{device} {cause}, and the home then passes its {limit} of {limit_kw:g} by {excess_kw[step]:.3g} kW"
    return Shortfall(device, limit, float(excess_kw[step]), "kW", f"{message} ({_when(home, excess_kw)})")


def _shortfall(home: Home, device: str, limit: str, slack: Floats) -> Shortfall:
    """Explain a limit that has to be widened."""
    amount = float(slack.max())
    if limit == "margin":
        message = f"no battery or thermal load can hold {amount:.3g} kW of the margin, so the grid takes that error"
        return Shortfall(device, limit, amount, "kW", f"{device}: {message} ({_when(home, slack)})")
    if limit in ("energy", "soc_end"):
        key = "soc_increase" if limit == "energy" else limit  # A car's energy is given by that key in the file.
        return Shortfall(device, key, amount, "kWh", f"{device}: it ends {amount:.3g} kWh short of {key}")
    unit = "°C" if limit.endswith("_c") else "kWh"
    message = f"it is up to {amount:.3g} {unit} beyond {limit}"
    return Shortfall(device, limit, amount, unit, f"{device}: {message} ({_when(home, slack)})")


def _when(home: Home, slack: Floats) -> str:
    steps = np.flatnonzero(slack)
    from_h = steps[0] * home.step_h
    until_h = (steps[-1] + 1) * home.step_h
    return f"in {len(steps)} steps from {from_h:g} h to {until_h:g} h into the day"


def _widened(home: Home, slacks: _Slacks) -> Home:
    return replace(
        home,
        grid_margin_kw=np.minimum(home.grid_margin_kw + slacks["forecast errors", "margin"], home.margin_kw),
        vehicles=tuple(_widened_vehicle(vehicle, slacks, home.step_h) for vehicle in home.vehicles),
        batteries=tuple(_widened_battery(battery, slacks) for battery in home.batteries),
        thermal_loads=tuple(_widened_thermal_load(load, slacks) for load in home.thermal_loads),
    )


def _widened_vehicle(vehicle: Vehicle, slacks: _Slacks, step_h: float) -> Vehicle:
    (short_kwh,) = slacks[vehicle.name, "energy"]
    widened = replace(vehicle, energy_kwh=max(vehicle.energy_kwh - short_kwh, 0))
    # The extra width may have taken it just below what its steps at `min_kw` add up to.
    return replace(widened, energy_kwh=widened.drawable_energy_kwh(step_h))


def _widened_battery(battery: Battery, slacks: _Slacks) -> Battery:
    soc_end = battery.soc_end
    if soc_end:
        (short_kwh,) = slacks[battery.name, "soc_end"]
        soc_end -= short_kwh / battery.capacity_kwh
    return replace(
        battery,
        soc_min=battery.soc_min - slacks[battery.name, "soc_min"] / battery.capacity_kwh,
        soc_max=battery.soc_max + slacks[battery.name, "soc_max"] / battery.capacity_kwh,
        soc_end=soc_end,
    )


def _widened_thermal_load(load: ThermalLoad, slacks: _Slacks) -> ThermalLoad:
    return replace(load, min_c=load.min_c - slacks[load.name, "min_c"], max_c=load.max_c + slacks[load.name, "max_c"])
