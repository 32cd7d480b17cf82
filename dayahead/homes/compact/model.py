"""The compact model of a whole home: its objective, its connection, and the balances that join its devices."""

import math

import numpy as np

from bspcore.arrays import Floats, Ints
from dayahead.homes.compact.appliances import add_appliance, appliance_plan
from dayahead.homes.compact.flexible import add_battery, add_thermal_load, flexible_plans
from dayahead.homes.compact.program import HomeProgram
from dayahead.homes.plan import DevicePlan, Schedule
from dayahead.homes.problem import CURTAILMENT_TIE_BREAK_PER_KWH, Home, Vehicle
from dayahead.program import Term


class CompactModel:
    """Builds a home's problem in an empty programme, and reads a schedule from a solution of it.

    In each step of Δt hours the home has four variables in kW: imported, exported, and the reserves increase and
    decrease, which are one variable if they must be equal (69). With the planned power p = imported - exported:

        minimise  Δt Σ (import price · imported - export price · exported - reserve price · (increase + decrease))

        fixed load + every device at its highest power = p + increase + margin      (51) to (62)
        fixed load + every device at its lowest power  = p - decrease - margin
        p + increase + margin <= max import                                         (63)
        p - decrease - export margin >= -max export                                 (64)

    An appliance or a car has one power, which counts in both balances, and so does curtailed generation. The balances
    take only that part of the margin for forecast errors which is left to the batteries and thermal loads, by the
    inverter and in a relaxed home by the grid. The connection takes all of it, but see `Generation` for exports.
    """

    def __init__(self, home: Home, program: HomeProgram) -> None:
        self.home = home
        self.program = program
        export_pays_more = home.export_price_per_kwh > home.import_price_per_kwh
        self.rewards_two_way_flow = bool(home.max_export_kw and home.max_import_kw and export_pays_more.any())
        """Whether it would pay in some step to import and export at once, which must then be ruled out."""
        self._increase, self._decrease = self._add_reserves()
        imported, exported = self._add_exchange()
        if self.rewards_two_way_flow:  # (66), (67)
            program.exclude(
                imported[export_pays_more], exported[export_pays_more], home.max_import_kw, home.max_export_kw
            )
        self._curtailed: Ints | None = None
        self._inverter_margin: Ints | None = None
        if home.may_curtail:
            self._curtailed, self._inverter_margin = self._add_curtailment()
        self._margin_held_elsewhere = self._add_margin_held_elsewhere()
        self._lowest_balance, self._highest_balance = self._add_balances(imported, exported)
        self._limit_the_connection(imported, exported)
        if self._curtailed is not None:
            self._add_load(np.arange(home.steps), self._curtailed, 1.0)

        self.appliances = {
            appliance.name: add_appliance(program, appliance, home.step_h, self._add_load)
            for appliance in home.appliances
        }
        self._vehicles = {vehicle.name: self._add_vehicle(vehicle) for vehicle in home.vehicles}
        self._ranges = {battery.name: add_battery(program, battery, home) for battery in home.batteries}
        temperatures: dict[str, list[Ints]] = {}
        self._ranges |= {load.name: add_thermal_load(program, load, home, temperatures) for load in home.thermal_loads}
        self._balance_flexible_devices()
        self._limit_planned_headroom()

    def integer_columns(self) -> Ints:
        starts = [phase.chosen for phases in self.appliances.values() for phase in phases]
        directions = [pairs.binaries for pairs in self.program.exclusive_pairs if pairs.binaries is not None]
        switches = [switched.binaries for switched in self.program.switched_columns if switched.binaries is not None]
        return np.concatenate([np.zeros(0, int), *starts, *directions, *switches])

    def schedule(self, x: Floats, bound: float) -> Schedule:
        """Return the schedule of the solution `x`. Its power and cost are worked out anew from its devices."""
        home = self.home
        increase_kw = x[self._increase].clip(0)
        decrease_kw = x[self._decrease].clip(0)
        devices = {name: appliance_plan(phases, x, home) for name, phases in self.appliances.items()}
        devices |= {name: DevicePlan(x[power].clip(0)) for name, power in self._vehicles.items()}
        curtailed_kw, inverter_margin_kw = (
            np.zeros(home.steps) if columns is None else x[columns].clip(0)
            for columns in (self._curtailed, self._inverter_margin)
        )
        devices |= flexible_plans(self._ranges, x, home.device_margin_kw - inverter_margin_kw + decrease_kw)
        power_kw = sum((device.power_kw for device in devices.values()), home.fixed_kw + curtailed_kw)
        price_per_kwh = np.where(power_kw > 0, home.import_price_per_kwh, home.export_price_per_kwh)
        cost = home.step_h * float(price_per_kwh @ power_kw - home.reserve_price_per_kwh @ (increase_kw + decrease_kw))
        bound = min(bound - home.tie_break_allowance(), cost)
        return Schedule(cost, bound, power_kw, increase_kw, decrease_kw, devices, curtailed_kw, inverter_margin_kw)

    def _add_reserves(self) -> tuple[Ints, Ints]:
        """Return the columns of the reserves to increase and to decrease."""
        home, program = self.home, self.program
        cost_per_kw = -home.step_h * home.reserve_price_per_kwh
        if home.symmetric_reserve:
            both = program.columns(home.steps, cost=2 * cost_per_kw)
            return both, both
        return program.columns(home.steps, cost=cost_per_kw), program.columns(home.steps, cost=cost_per_kw)

    def _add_exchange(self) -> tuple[Ints, Ints]:
        """Return the columns of the imported and the exported power."""
        home, program = self.home, self.program
        imported = program.columns(home.steps, 0, home.max_import_kw, cost=home.step_h * home.import_price_per_kwh)
        exported = program.columns(home.steps, 0, home.max_export_kw, cost=-home.step_h * home.export_price_per_kwh)
        return imported, exported

    def _add_curtailment(self) -> tuple[Ints, Ints]:
        """Return the columns of the curtailed power and of the inverter's margin, which keep to `Generation`."""
        home, program = self.home, self.program
        cost_per_kw = home.step_h * CURTAILMENT_TIE_BREAK_PER_KWH
        curtailed = program.columns(home.steps, 0, home.max_curtailed_kw, cost=cost_per_kw)
        inverter_margin = program.columns(home.steps, 0, home.device_margin_kw)
        program.rows(home.steps, 0, math.inf, (curtailed, 1.0), (inverter_margin, -1.0))
        program.rows(home.steps, -math.inf, home.curtailment_reach_kw, (curtailed, 1.0), (inverter_margin, 1.0))
        return curtailed, inverter_margin

    def _add_margin_held_elsewhere(self) -> list[Term]:
        """Return the parts of the devices' margin that no battery or thermal load has to hold.

        They are the inverter's, and the slack that a relaxation leaves to the grid. Every row that has the devices'
        margin in it must take these off.
        """
        home, program = self.home, self.program
        uncovered = program.slack("forecast errors", "margin", home.steps, home.device_margin_kw)
        parts: list[Term] = [(columns, 1.0) for columns in (self._inverter_margin, uncovered) if columns is not None]
        if len(parts) > 1:  # Beyond the margin, they would be sold as reserve.
            program.rows(home.steps, -math.inf, home.device_margin_kw, *parts)
        return parts

    def _add_balances(self, imported: Ints, exported: Ints) -> tuple[Ints, Ints]:
        """Return the rows of the lowest and the highest balance, to which the devices have yet to be added."""
        home, program = self.home, self.program
        from_grid: list[Term] = [(imported, -1.0), (exported, 1.0)]
        if (excess_import := program.slack("connection", "max_import_kw", home.steps)) is not None:
            from_grid.append((excess_import, -1.0))
        if (excess_export := program.slack("connection", "max_export_kw", home.steps)) is not None:
            from_grid.append((excess_export, 1.0))
        highest_kw = home.device_margin_kw - home.fixed_kw
        lowest_kw = -home.device_margin_kw - home.fixed_kw
        upward: list[Term] = [(self._increase, -1.0), *self._margin_held_elsewhere]
        downward: list[Term] = [(self._decrease, 1.0), *_negated(self._margin_held_elsewhere)]
        highest_balance = program.rows(home.steps, highest_kw, highest_kw, *from_grid, *upward)
        lowest_balance = program.rows(home.steps, lowest_kw, lowest_kw, *from_grid, *downward)
        return lowest_balance, highest_balance

    def _limit_the_connection(self, imported: Ints, exported: Ints) -> None:
        home, program = self.home, self.program
        planned = [(imported, 1.0), (exported, -1.0)]
        program.rows(home.steps, -math.inf, home.max_import_kw - home.margin_kw, *planned, (self._increase, 1.0))
        program.rows(home.steps, home.export_margin_kw - home.max_export_kw, math.inf, *planned, (self._decrease, -1.0))

    def _add_load(self, steps: Ints, columns: Ints, kw_per_unit: float) -> None:
        """Count a power that gives no reserve in both balances."""
        self.program.add(self._lowest_balance[steps], columns, kw_per_unit)
        self.program.add(self._highest_balance[steps], columns, kw_per_unit)

    def _add_vehicle(self, vehicle: Vehicle) -> Ints:
        """Return the columns of a car's power, which must add up to its energy: (18) to (20).

        Only a car with a `min_kw` needs a choice between on and off.
        """
        home, program = self.home, self.program
        power = program.columns(home.steps, 0, vehicle.max_kw * vehicle.allowed)
        if vehicle.min_kw and vehicle.allowed.any():
            program.switch(power[vehicle.allowed], vehicle.min_kw, vehicle.max_kw)
        energy_row = program.rows(1, vehicle.energy_kwh, vehicle.energy_kwh, (power, home.step_h))
        if (short := program.slack(vehicle.name, "energy", 1)) is not None:
            program.add(energy_row, short, 1.0)
        self._add_load(np.arange(home.steps), power, 1.0)
        return power

    def _balance_flexible_devices(self) -> None:
        for power in self._ranges.values():
            for term in power.lowest:
                self.program.add(self._lowest_balance, *term)
            for term in power.highest:
                self.program.add(self._highest_balance, *term)

    def _limit_planned_headroom(self) -> None:
        """Give the devices whose planned power is a variable no more headroom than the whole home has.

        Otherwise the remaining devices could not be placed so as to make up the home's planned power.

            Σ (highest - planned) <= increase + margin,  Σ (planned - lowest) <= decrease + margin

        As in the balances, the margin is only that part which is left to the batteries and thermal loads.
        """
        upward: list[Term] = []
        downward: list[Term] = []
        for power in self._ranges.values():
            if power.planned:
                upward += power.highest + _negated(power.planned)
                downward += power.planned + _negated(power.lowest)
        if not upward:
            return
        for headroom, reserve in ((upward, self._increase), (downward, self._decrease)):
            terms = [*headroom, (reserve, -1.0), *self._margin_held_elsewhere]
            self.program.rows(self.home.steps, -math.inf, self.home.device_margin_kw, *terms)


def _negated(terms: list[Term]) -> list[Term]:
    return [(columns, -coefficient) for columns, coefficient in terms]
