"""For a home with no schedule: what stands in the way, by how much, and the nearest problem that has one."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from bspcore.arrays import Floats, Ints
from dayahead.homes.compact import CompactModel
from dayahead.homes.plan import Schedule, Shortfall
from dayahead.homes.problem import Home
from dayahead.program import Values

# What gives first. The connection cannot give at all, and is in the list only to tell by how much it would have to.
_COSTS = {"margin": 1e1, "soc_end": 1e2, "energy": 1e3, "min_c": 1e3, "max_c": 1e3, "soc_min": 1e4, "soc_max": 1e4}
_CONNECTION_COST = 1e6
_NOTICED = 1e-6
_ROOM = 1e-6
_GAP = 1e-3


@dataclass(frozen=True)
class Relaxation:
    shortfalls: list[Shortfall]
    home: Home | None = None
    """With its limits widened just enough; None if nothing can be widened that would help."""
    schedule: Schedule | None = None
    """One that keeps to them, if not the cheapest."""


class _Elastic(CompactModel):
    def __init__(self, home: Home) -> None:
        self.gives: dict[tuple[str, str], Ints] = {}
        super().__init__(home, with_choices=True)

    def _give(self, device: str, limit: str, count: int, most: Values = math.inf) -> list[Ints]:
        self.gives[device, limit] = self.program.columns(count, 0, most, _COSTS.get(limit, _CONNECTION_COST))
        return [self.gives[device, limit]]


def impossible_runs(home: Home) -> Iterator[Shortfall]:
    """Yield what an appliance asks for that no plan could give."""
    for appliance in home.appliances:
        name = appliance.name
        for number, phase in enumerate(appliance.phases, 1):
            hours = phase.steps * home.step_h
            for limit, off_kwh in (
                ("max_kw", phase.energy_kwh - phase.max_kw * hours),
                ("min_kw", phase.min_kw * hours - phase.energy_kwh),
            ):
                if off_kwh > _NOTICED:
                    message = f"phase {number} cannot use {phase.energy_kwh:g} kWh in {hours:g} h within its {limit}"
                    yield Shortfall(name, limit, off_kwh, "kWh", f"{name}: {message}, by {off_kwh:.3g} kWh")
        if not appliance.starts[0].any():
            needed = sum(phase.steps for phase in appliance.phases)
            longest = int(np.diff(np.nonzero(~np.pad(appliance.allowed, 1))[0]).max()) - 1
            message = f"{name}: it runs for {needed} steps, but the longest window that is allowed has {longest}"
            yield Shortfall(name, "allowed", needed - longest, "steps", message)


def starts_outside(home: Home) -> Iterator[Shortfall]:
    states = [(b.name, "soc_", "", "", b.soc_start, b.soc_min[0], b.soc_max[0]) for b in home.batteries]
    states += [(t.name, "", "_c", "°C", t.start_c, t.min_c[0], t.max_c[0]) for t in home.thermal_loads]
    for name, prefix, suffix, unit, (low, high), lowest, highest in states:
        for side, start, off in (("min", low, lowest - low), ("max", high, high - highest)):
            if off > _NOTICED:
                limit = f"{prefix}{side}{suffix}"
                yield Shortfall(
                    name, limit, off, unit, f"{name}: it starts at {start:g}, which is {off:.3g} beyond {limit}"
                )


def relax(home: Home, time_limit_s: float) -> Relaxation:
    model = _Elastic(home)
    cost, bound = model.program.solve_integer(model.integer_columns(), _GAP, time_limit_s)
    if cost == math.inf:
        if bound < math.inf:
            return Relaxation(
                [Shortfall("solver", "time limit", time_limit_s, "s", "no plan was found in time. Raise --time-limit")]
            )
        off_kw = float(2 * home.margin_kw.max() - home.max_import_kw - home.max_export_kw)
        message = f"connection: the margins for forecast errors alone need {off_kw:.3g} kW more than it has"
        return Relaxation([Shortfall("connection", "max_import_kw", off_kw, "kW", message)])
    x = model.program.x
    given = {key: x[columns] * (x[columns] > _NOTICED) for key, columns in model.gives.items()}
    overloads = [(limit, kw) for (_, limit), kw in given.items() if limit not in _COSTS and kw.any()]
    if overloads:
        schedule = model.schedule(x, -math.inf)
        return Relaxation([_overload(home, schedule, limit, kw) for limit, kw in overloads])
    model.home = _widened(home, {key: values + _ROOM * (values > 0) for key, values in given.items()})
    shortfalls = [_shortfall(home, *key, values) for key, values in given.items() if values.any()]
    return Relaxation(shortfalls, model.home, model.schedule(x, -math.inf))


def _overload(home: Home, schedule: Schedule, limit: str, over_kw: Floats) -> Shortfall:
    step = int(over_kw.argmax())
    if limit == "max_export_kw":
        device, drawn, most_kw = "generators", f"leave {-home.fixed_kw[step]:.3g} kW over", home.max_export_kw
    else:
        powers_kw = {name: plan.power_kw[step] for name, plan in schedule.devices.items()}
        powers_kw["base_load"] = home.fixed_kw[step]
        device = max(powers_kw, key=lambda name: powers_kw[name])
        drawn, most_kw = f"needs {powers_kw[device]:.3g} kW", home.max_import_kw
    message = f"{device} {drawn}, and the home then passes its {limit} of {most_kw:g} by {over_kw[step]:.3g} kW"
    return Shortfall(device, limit, float(over_kw[step]), "kW", f"{message} ({_when(home, over_kw)})")


def _shortfall(home: Home, device: str, limit: str, values: Floats) -> Shortfall:
    amount = float(values.max())
    if limit == "margin":
        message = f"no battery or thermal load can hold {amount:.3g} kW of the margin, so the grid takes that error"
        return Shortfall(device, limit, amount, "kW", f"{device}: {message} ({_when(home, values)})")
    if limit in ("energy", "soc_end"):
        limit = "soc_increase" if limit == "energy" else limit
        return Shortfall(device, limit, amount, "kWh", f"{device}: it ends {amount:.3g} kWh short of {limit}")
    unit = "°C" if limit.endswith("_c") else "kWh"
    return Shortfall(
        device, limit, amount, unit, f"{device}: it is up to {amount:.3g} {unit} beyond {limit} ({_when(home, values)})"
    )


def _when(home: Home, values: Floats) -> str:
    steps = values.nonzero()[0]
    return (
        f"in {len(steps)} steps from {steps[0] * home.step_h:g} h to {(steps[-1] + 1) * home.step_h:g} h into the day"
    )


def _widened(home: Home, given: dict[tuple[str, str], Floats]) -> Home:
    return replace(
        home,
        unheld_kw=np.minimum(home.unheld_kw + given["forecast errors", "margin"], home.margin_kw),
        vehicles=tuple(
            replace(car, energy_kwh=max(car.energy_kwh - given[car.name, "energy"][0], 0)) for car in home.vehicles
        ),
        batteries=tuple(
            replace(
                battery,
                soc_min=battery.soc_min - given[battery.name, "soc_min"] / battery.capacity_kwh,
                soc_max=battery.soc_max + given[battery.name, "soc_max"] / battery.capacity_kwh,
                soc_end=battery.soc_end and battery.soc_end - given[battery.name, "soc_end"][0] / battery.capacity_kwh,
            )
            for battery in home.batteries
        ),
        thermal_loads=tuple(
            replace(load, min_c=load.min_c - given[load.name, "min_c"], max_c=load.max_c + given[load.name, "max_c"])
            for load in home.thermal_loads
        ),
    )
