"""The reference solver: the model as Conte and others print it, in cvxpy, with its misprints corrected.

It is a mixed-integer linear programme. In each step of Δt hours, the home has these variables, in kW:

    imported, exported    its planned power p = imported - exported; a binary lets only one be above zero
    increase, decrease    the reserves that it declares

    minimise  Δt Σ (import price · imported - export price · exported - reserve price · (increase + decrease))

With `up` and `down` for the summed headroom of its batteries and thermal loads, the constraints are:

    p = fixed load + the planned power of every device                           (51), (65)
    increase + margin <= up,  decrease + margin <= down                          (52) to (62)
    p + up <= max import,  p - down >= -max export                               (63), (64)
    increase = decrease, if the reserve is symmetric                             (69)

Each kind of device adds a family of its own, in one function below. Exports, discharging and decreases count as
positive here, where the paper has them negative. A relaxed home may leave part of its margin to the grid, and that
part then narrows the connection instead.

A home that may curtail has two more variables, with the limits that `Generation` states. The curtailed power adds to
p, and the inverter's margin adds to both `up` and `down`. Its (64) is p - decrease >= -max export.
"""

import math
import warnings
from dataclasses import dataclass, field
from typing import Any

import cvxpy as cp
import numpy as np

from bspcore.arrays import Floats
from dayahead.homes.plan import DevicePlan, Schedule
from dayahead.homes.problem import CURTAILMENT_TIE_BREAK_PER_KWH, Appliance, Battery, Home, ThermalLoad, Vehicle

_ROUNDING_KW = 1e-6
_GAP = 1e-3
"""The relative gap between cost and bound at which the solve stops."""

Expression = Any
Constraints = list[Any]


@dataclass
class _Device:
    """One device's part of the model."""

    power_kw: Expression
    constraints: Constraints
    increase_kw: Expression = None
    """The headroom of a battery or a thermal load, as is the next."""
    decrease_kw: Expression = None
    running: list[Expression] = field(default_factory=list)
    """For each phase of an appliance, the binaries that say in which steps it runs."""


@dataclass(frozen=True)
class _BatteryPath:
    """One way for a battery to go through the day: its two powers, and the SoC that each adds or takes in a step."""

    charge_kw: Expression
    discharge_kw: Expression
    soc_gained: Expression
    soc_lost: Expression
    constraints: Constraints

    @property
    def power_kw(self) -> Expression:
        return self.charge_kw - self.discharge_kw


def solve(home: Home, time_limit_s: float) -> Schedule | None:
    """Return the best schedule found within the time limit, or None if there is none."""
    devices = {appliance.name: _runs_its_phases(appliance, home) for appliance in home.appliances}
    devices |= {vehicle.name: _reaches_its_charge(vehicle, home) for vehicle in home.vehicles}
    devices |= {battery.name: _keeps_its_state_of_charge(battery, home) for battery in home.batteries}
    temperatures_c: dict[str, list[Expression]] = {}
    devices |= {load.name: _keeps_its_temperature(load, home, temperatures_c) for load in home.thermal_loads}

    imported_kw, exported_kw, increase_kw, decrease_kw = (cp.Variable(home.steps, nonneg=True) for _ in range(4))
    importing = cp.Variable(home.steps, boolean=True)
    power_kw = imported_kw - exported_kw
    flexible = [device for device in devices.values() if device.increase_kw is not None]
    curtailed_kw, inverter_margin_kw, constraints = _curtails_within_its_limits(home)
    up_kw = inverter_margin_kw + sum(device.increase_kw for device in flexible)
    down_kw = inverter_margin_kw + sum(device.decrease_kw for device in flexible)
    lowest_kw = power_kw - decrease_kw if home.may_curtail else power_kw - down_kw - home.grid_margin_kw
    constraints += [
        power_kw == home.fixed_kw + curtailed_kw + sum(device.power_kw for device in devices.values()),  # (51), (65)
        increase_kw + home.device_margin_kw <= up_kw,  # (52) to (62)
        decrease_kw + home.device_margin_kw <= down_kw,
        power_kw + up_kw + home.grid_margin_kw <= home.max_import_kw,  # (63)
        lowest_kw >= -home.max_export_kw,  # (64)
        imported_kw <= home.max_import_kw * importing,  # (66)
        exported_kw <= home.max_export_kw * (1 - importing),  # (67)
    ]
    if home.symmetric_reserve:
        constraints.append(increase_kw == decrease_kw)  # (69)
    for device in devices.values():
        constraints += device.constraints
    cost = home.step_h * (
        home.import_price_per_kwh @ imported_kw
        - home.export_price_per_kwh @ exported_kw
        - home.reserve_price_per_kwh @ (increase_kw + decrease_kw)
    )
    tie_break = CURTAILMENT_TIE_BREAK_PER_KWH * home.step_h * cp.sum(curtailed_kw)
    problem = cp.Problem(cp.Minimize(cost + tie_break), constraints)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # cvxpy warns of a plan found at the time limit; the checker decides.
            problem.solve(solver=cp.HIGHS, mip_rel_gap=_GAP, time_limit=time_limit_s)
    except cp.SolverError:
        return None
    report = problem.solver_stats.extra_stats
    if power_kw.value is None or not math.isfinite(report.objective_function_value):
        return None
    wasted_kw = _curtailed_for_nothing_kw(
        home, power_kw.value, decrease_kw.value, curtailed_kw.value - inverter_margin_kw.value
    )
    return Schedule(
        cost=float(cost.value),
        bound=min(report.mip_dual_bound - home.tie_break_allowance(), float(cost.value)),
        power_kw=power_kw.value - wasted_kw,
        reserve_increase_kw=increase_kw.value.clip(0),
        reserve_decrease_kw=decrease_kw.value.clip(0),
        devices={name: _device_plan(device) for name, device in devices.items()},
        curtailed_kw=(curtailed_kw.value - wasted_kw).clip(0),
        inverter_margin_kw=inverter_margin_kw.value.clip(0),
    )


def _curtails_within_its_limits(home: Home) -> tuple[Expression, Expression, Constraints]:
    """Return the curtailed power, the inverter's margin and their limits. Both are 0 if the home may not curtail."""
    if not home.may_curtail:
        zero_kw = cp.Constant(np.zeros(home.steps))
        return zero_kw, zero_kw, []
    curtailed_kw, inverter_margin_kw = (cp.Variable(home.steps, nonneg=True) for _ in range(2))
    constraints = [
        curtailed_kw <= home.max_curtailed_kw,
        inverter_margin_kw <= curtailed_kw,
        inverter_margin_kw <= home.device_margin_kw,
        curtailed_kw + inverter_margin_kw <= home.curtailment_reach_kw,
    ]
    return curtailed_kw, inverter_margin_kw, constraints


def _curtailed_for_nothing_kw(home: Home, power_kw: Floats, decrease_kw: Floats, releasable_kw: Floats) -> Floats:
    """Return the curtailed power that could be exported instead, with no change to the cost or to any device.

    Where exports earn nothing, only the tie-break tells the two apart, and that is far smaller than the gap.
    """
    is_indifferent = (home.export_price_per_kwh == 0) & (power_kw <= _ROUNDING_KW)
    exportable_kw = power_kw - decrease_kw + home.max_export_kw
    return np.where(is_indifferent, np.minimum(releasable_kw, exportable_kw).clip(0), 0.0)


def _runs_its_phases(appliance: Appliance, home: Home) -> _Device:
    """Model an appliance, by (8) to (17): each phase runs once, unbroken, in order and in allowed steps.

    In each step a phase has a power in kW, and binaries for whether it is running and whether it is done. As printed,
    (13) lets a finished phase come undone, nothing keeps it from being done before it has run, and (14) refers to the
    step before where it must mean the phase before.
    """
    device = _Device(power_kw=0, constraints=[])
    previous_done = None
    for phase in appliance.phases:
        power_kw = cp.Variable(home.steps)
        running, done = (cp.Variable(home.steps, boolean=True) for _ in range(2))
        device.constraints += [
            home.step_h * cp.sum(power_kw) == phase.energy_kwh,  # (8)
            cp.sum(running) == phase.steps,  # (9)
            power_kw >= phase.min_kw * running,  # (10)
            power_kw <= phase.max_kw * running,
            running + done <= 1,  # (11)
            running[:-1] - running[1:] <= done[1:],  # (12)
            done[:-1] <= done[1:],  # (13)
            done[1:] <= done[:-1] + running[:-1],  # It is done only once it has run.
            done[0] == 0,
            running <= appliance.allowed,  # (17)
        ]
        if previous_done is not None:
            waiting = previous_done - running - done  # (15)
            device.constraints += [
                running <= previous_done,  # (14)
                cp.sum(waiting) <= phase.max_delay_steps,  # (16)
            ]
        previous_done = done
        device.power_kw += power_kw
        device.running.append(running)
    return device


def _reaches_its_charge(vehicle: Vehicle, home: Home) -> _Device:
    """Model a car, by (18) to (20): it draws its energy in allowed steps, up to its rating. `min_kw` is ours."""
    power_kw = cp.Variable(home.steps, nonneg=True)
    charging = cp.Variable(home.steps, boolean=True)
    constraints = [
        home.step_h * cp.sum(power_kw) == vehicle.energy_kwh,  # (18)
        power_kw <= vehicle.max_kw * charging,  # (19)
        charging <= vehicle.allowed,  # (20)
    ]
    if vehicle.min_kw:
        constraints.append(power_kw >= vehicle.min_kw * charging)
    return _Device(power_kw, constraints)


def _keeps_its_state_of_charge(battery: Battery, home: Home) -> _Device:
    """Model a battery, by (21) to (37), as three paths: the emptiest, the planned and the fullest.

    The outer two keep to the limits on the SoC and on cycles, and so does every activation that lies between them.
    The condition on the SoC at the end of the day is ours.
    """
    emptiest, planned, fullest = (_battery_path(battery, home) for _ in range(3))
    constraints = emptiest.constraints + planned.constraints + fullest.constraints
    for lower, higher in ((emptiest, planned), (planned, fullest)):
        constraints += [lower.charge_kw <= higher.charge_kw, lower.discharge_kw >= higher.discharge_kw]
    lowest_start, highest_start = battery.soc_start
    constraints += [
        lowest_start + cp.cumsum(emptiest.soc_gained - emptiest.soc_lost) >= battery.soc_min,  # (28), (35)
        highest_start + cp.cumsum(fullest.soc_gained - fullest.soc_lost) <= battery.soc_max,  # (27), (35)
        cp.sum(fullest.soc_gained) <= battery.max_charge_cycles,  # (36)
        cp.sum(emptiest.soc_lost) <= battery.max_discharge_cycles,  # (37)
    ]
    if battery.soc_end is not None:
        planned_start = sum(battery.soc_start) / 2
        constraints.append(planned_start + cp.sum(planned.soc_gained - planned.soc_lost) >= battery.soc_end)
    power_kw = planned.power_kw
    increase_kw = fullest.power_kw - power_kw  # (25)
    decrease_kw = power_kw - emptiest.power_kw  # (26)
    return _Device(power_kw, constraints, increase_kw, decrease_kw)


def _battery_path(battery: Battery, home: Home) -> _BatteryPath:
    """Model one path, which either charges or discharges in a step: (22) to (24), (29) to (31) or (32) to (34)."""
    charging, discharging = (cp.Variable(home.steps, boolean=True) for _ in range(2))
    charge_kw, discharge_kw = (cp.Variable(home.steps, nonneg=True) for _ in range(2))
    constraints = [
        charge_kw <= battery.max_charge_kw * charging,
        discharge_kw <= battery.max_discharge_kw * discharging,
        charging + discharging <= 1,
    ]
    soc_per_kw = home.step_h / battery.capacity_kwh
    soc_gained = soc_per_kw * battery.charge_efficiency * charge_kw
    soc_lost = soc_per_kw / battery.discharge_efficiency * discharge_kw
    return _BatteryPath(charge_kw, discharge_kw, soc_gained, soc_lost, constraints)


def _keeps_its_temperature(load: ThermalLoad, home: Home, temperatures_c: dict[str, list[Expression]]) -> _Device:
    """Model a thermal load, by (40) to (48), with a coldest and a warmest path of its temperature in °C.

    Both paths must stay inside the comfort band, less its margins, at the end of each allowed step. The paper bounds
    each on one side only, and for a cooler it is the wrong side. The two paths are added to `temperatures_c`, for the
    loads that stand in this one's room.
    """
    power_kw, increase_kw, decrease_kw = (cp.Variable(home.steps, nonneg=True) for _ in range(3))
    running = cp.Variable(home.steps, boolean=True)
    lowest_kw = power_kw - decrease_kw
    highest_kw = power_kw + increase_kw
    constraints = [
        running <= load.allowed,  # (41)
        highest_kw <= load.max_kw * running,  # (40), (44)
        lowest_kw >= 0,  # (45)
    ]
    coldest_then_warmest_kw = (lowest_kw, highest_kw) if load.heats else (highest_kw, lowest_kw)
    retention = load.retention(home.step_h)
    allowed_steps = np.flatnonzero(load.allowed)
    temperatures_c[load.name] = []
    for extreme, extreme_kw in enumerate(coldest_then_warmest_kw):
        path_c = cp.Variable(home.steps + 1)
        surroundings_c = temperatures_c[load.inside][extreme][:-1] if load.inside else home.outdoor_c
        equilibrium_c = surroundings_c + cp.multiply(load.c_per_kw, extreme_kw)
        constraints += [
            path_c[0] == load.start_c[extreme],
            path_c[1:] == retention * path_c[:-1] + (1 - retention) * equilibrium_c,  # (42), (43)
        ]
        if len(allowed_steps):
            constraints += [
                path_c[1:][allowed_steps] <= (load.max_c - home.margin_c)[allowed_steps],  # (47)
                path_c[1:][allowed_steps] >= (load.min_c + home.margin_c)[allowed_steps],  # (48)
            ]
        temperatures_c[load.name].append(path_c)
    return _Device(power_kw, constraints, increase_kw, decrease_kw)


def _device_plan(device: _Device) -> DevicePlan:
    if device.increase_kw is not None:
        return DevicePlan(device.power_kw.value, device.increase_kw.value.clip(0), device.decrease_kw.value.clip(0))
    phase_starts = tuple(int(np.argmax(running.value > 0.5)) for running in device.running)
    return DevicePlan(device.power_kw.value.clip(0), phase_starts=phase_starts or None)
