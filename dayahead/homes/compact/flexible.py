"""Batteries and thermal loads in the compact model: the flexible devices, which give the reserves.

Each has a lowest and a highest power in each step, and a state that follows from each. If those two states keep to
their limits, so does the state under any activation.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bspcore.arrays import Floats, Ints
from dayahead.homes.compact.program import HomeProgram
from dayahead.homes.plan import DevicePlan
from dayahead.homes.problem import Battery, Home, ThermalLoad
from dayahead.program import Term, Values

_NO_WIDTH_KW = 1e-12
"""Stands in for a range of no width, so that nothing is divided by zero."""


@dataclass(frozen=True)
class PowerRange:
    """A flexible device's power in kW, each as a sum of terms."""

    lowest: list[Term]
    highest: list[Term]
    planned: list[Term] | None = None
    """Only a battery with a `soc_end` has its planned power among the variables."""


@dataclass(frozen=True)
class _Limit:
    """A device's limit on a state, under the name by which a shortfall reports it."""

    device: str
    name: str
    values: Floats
    is_upper: bool


class _BatteryPath(NamedTuple):
    """The columns of a battery's two powers, in kW, on one way through the day."""

    charge: Ints
    discharge: Ints

    @property
    def power(self) -> list[Term]:
        return [(self.charge, 1.0), (self.discharge, -1.0)]


def add_battery(program: HomeProgram, battery: Battery, home: Home) -> PowerRange:
    """Add a battery's emptiest and fullest path, and a planned one between them if it has a `soc_end`.

    On each path, with powers in kW, the stored energy E in kWh and steps of Δt hours:

        E[k] = E[k - 1] + Δt (charge_efficiency · charge[k] - discharge[k] / discharge_efficiency)   (27), (28)
        emptiest E >= soc_min · capacity,  fullest E <= soc_max · capacity                           (35)
        all that the fullest path stores <= max_charge_cycles · capacity                             (36)
        all that the emptiest path takes out <= max_discharge_cycles · capacity                      (37)
        planned E at the end of the day >= soc_end · capacity                                        ours
    """
    steps = home.steps
    capacity_kwh = battery.capacity_kwh
    stored_kwh_per_kw = home.step_h * battery.charge_efficiency
    taken_kwh_per_kw = home.step_h / battery.discharge_efficiency

    def add_path() -> _BatteryPath:
        charge = program.columns(steps, 0, battery.max_charge_kw)
        discharge = program.columns(steps, 0, battery.max_discharge_kw)
        return _BatteryPath(charge, discharge)

    def energy_change(path: _BatteryPath) -> list[Term]:
        return [(path.charge, stored_kwh_per_kw), (path.discharge, -taken_kwh_per_kw)]

    def keep_in_order(lower: _BatteryPath, higher: _BatteryPath) -> None:
        program.rows(steps, 0, math.inf, (higher.charge, 1.0), (lower.charge, -1.0))
        program.rows(steps, 0, math.inf, (lower.discharge, 1.0), (higher.discharge, -1.0))

    emptiest = add_path()
    fullest = add_path()
    program.exclude(fullest.charge, fullest.discharge, battery.max_charge_kw, battery.max_discharge_kw)
    limits = (
        _Limit(battery.name, "soc_min", battery.soc_min * capacity_kwh, is_upper=False),
        _Limit(battery.name, "soc_max", battery.soc_max * capacity_kwh, is_upper=True),
    )
    for path, limit, soc_start in zip((emptiest, fullest), limits, battery.soc_start, strict=True):
        _add_state(program, limit, start=soc_start * capacity_kwh, retention=1, drive=0, terms=energy_change(path))
    program.rows(1, -math.inf, battery.max_charge_cycles * capacity_kwh, (fullest.charge, stored_kwh_per_kw))
    program.rows(1, -math.inf, battery.max_discharge_cycles * capacity_kwh, (emptiest.discharge, taken_kwh_per_kw))
    if battery.soc_end is None:
        keep_in_order(emptiest, fullest)
        return PowerRange(emptiest.power, fullest.power)

    planned = add_path()
    keep_in_order(emptiest, planned)
    keep_in_order(planned, fullest)
    needed_kwh = (battery.soc_end - sum(battery.soc_start) / 2) * capacity_kwh
    end_row = program.rows(1, needed_kwh, math.inf, *energy_change(planned))
    if (short := program.slack(battery.name, "soc_end", 1)) is not None:
        program.add(end_row, short, 1.0)
    return PowerRange(emptiest.power, fullest.power, planned.power)


def add_thermal_load(
    program: HomeProgram, load: ThermalLoad, home: Home, temperatures: dict[str, list[Ints]]
) -> PowerRange:
    """Add a thermal load's lowest and highest power, and its coldest and warmest temperature.

    With powers in kW and temperatures in °C:

        0 <= lowest <= highest <= max_kw in allowed steps, and 0 in the others       (40), (41), (44), (45)
        each temperature follows the model in `ThermalLoad`, at its own power        (42), (43)
        coldest >= min_c + margin,  warmest <= max_c - margin, in allowed steps      (47), (48)

    The columns of the two temperatures are added to `temperatures`, for the loads that stand in this one's room.
    """
    lowest = program.columns(home.steps, 0, load.max_kw * load.allowed)
    highest = program.columns(home.steps, 0, load.max_kw * load.allowed)
    program.rows(int(load.allowed.sum()), 0, math.inf, (highest[load.allowed], 1.0), (lowest[load.allowed], -1.0))
    powers = (lowest, highest) if load.heats else (highest, lowest)
    limits = (
        _Limit(load.name, "min_c", np.where(load.allowed, load.min_c + home.margin_c, -math.inf), is_upper=False),
        _Limit(load.name, "max_c", np.where(load.allowed, load.max_c - home.margin_c, math.inf), is_upper=True),
    )
    retention = load.retention(home.step_h)
    room = next((other for other in home.thermal_loads if other.name == load.inside), None)
    temperatures[load.name] = []
    for extreme, (power, limit) in enumerate(zip(powers, limits, strict=True)):  # The coldest, then the warmest.
        known_surroundings_c = home.outdoor_c
        if room:  # A room's temperature is known in the first step only. After that it is a variable.
            known_surroundings_c = _in_the_first_step(room.start_c[extreme], home.steps)
        temperature, rows = _add_state(
            program,
            limit,
            start=load.start_c[extreme],
            retention=retention,
            drive=(1 - retention) * known_surroundings_c,
            terms=[(power, (1 - retention) * load.c_per_kw)],
        )
        if room:
            program.add(rows[1:], temperatures[room.name][extreme][:-1], retention - 1)
        temperatures[load.name].append(temperature)
    return PowerRange([(lowest, 1.0)], [(highest, 1.0)])


def flexible_plans(ranges: dict[str, PowerRange], x: Floats, home_below_kw: Floats) -> dict[str, DevicePlan]:
    """Read each device's range from the solution `x`, and place its planned power within it.

    Together the devices must stand `home_below_kw` above their lowest powers. Those whose planned power is a variable
    have their place already. The others all stand at the same share of their range, so as to make up the rest.
    """

    def value_kw(terms: list[Term]) -> Floats:
        return sum((x[columns] * coefficient for columns, coefficient in terms), np.zeros(len(home_below_kw)))

    lowest_kw: dict[str, Floats] = {}
    width_kw: dict[str, Floats] = {}
    below_kw: dict[str, Floats] = {}
    for name, power in ranges.items():
        lowest_kw[name] = value_kw(power.lowest)
        width_kw[name] = (value_kw(power.highest) - lowest_kw[name]).clip(0)
        if power.planned:
            below_kw[name] = (value_kw(power.planned) - lowest_kw[name]).clip(0, width_kw[name])
    unplaced = [name for name in ranges if name not in below_kw]
    rest_kw = home_below_kw - sum(below_kw.values())
    unplaced_width_kw = np.maximum(sum(width_kw[name] for name in unplaced), _NO_WIDTH_KW)
    share = (rest_kw / unplaced_width_kw).clip(0, 1)
    below_kw |= {name: share * width_kw[name] for name in unplaced}
    return {
        name: DevicePlan(
            power_kw=lowest_kw[name] + below_kw[name],
            increase_kw=width_kw[name] - below_kw[name],
            decrease_kw=below_kw[name],
        )
        for name in ranges
    }


def _add_state(
    program: HomeProgram, limit: _Limit, *, start: float, retention: float, drive: Values, terms: list[Term]
) -> tuple[Ints, Ints]:
    """Add a state that keeps to a limit, and return its columns and the rows that define it.

    At the end of step k, from `start` at the beginning of the day:

        state[k] = retention · state[k - 1] + drive[k] + terms[k]
    """
    steps = len(limit.values)
    bounds = (-math.inf, limit.values) if limit.is_upper else (limit.values, math.inf)
    excess = program.slack(limit.device, limit.name, steps)
    # A limit that must hold is a bound on the columns. One that may be broken needs rows of its own.
    state = program.columns(steps, *bounds) if excess is None else program.columns(steps, -math.inf, math.inf)
    known = drive + _in_the_first_step(retention * start, steps)
    rows = program.rows(steps, known, known, (state, 1.0))
    for columns, coefficient in terms:
        program.add(rows, columns, -coefficient)
    program.add(rows[1:], state[:-1], -retention)
    if excess is not None:
        program.rows(steps, *bounds, (state, 1.0), (excess, -1 if limit.is_upper else 1))
    return state, rows


def _in_the_first_step(value: float, steps: int) -> Floats:
    """Return a profile that has this value in its first step, and zero in the others."""
    profile = np.zeros(steps)
    profile[:1] = value
    return profile
