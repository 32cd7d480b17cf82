"""The same problem as `exact`, in a form whose linear relaxation is small and tight.

- A device's two extreme powers are the variables. Its planned power is any point between them.
- Losses make the stored energy concave in the power, so only the fullest path can gain by charging and
  discharging at once. Only it needs a choice of direction.
- An appliance has a variable for each start of each phase.
"""

import math
from dataclasses import dataclass

import numpy as np

from bspcore.arrays import Floats, Ints
from dayahead.homes.plan import DevicePlan, Schedule
from dayahead.homes.problem import Appliance, Battery, Home, ThermalLoad, Vehicle
from dayahead.program import Program, Term, Values

INF = math.inf


@dataclass(frozen=True)
class Runs:
    """An appliance's columns. For each phase: its possible starts, a choice of each, and the power in each step."""

    appliance: Appliance
    starts: list[Ints]
    choices: list[Ints]
    powers: list[Ints]


@dataclass(frozen=True)
class Either:
    """Pairs of columns of which at most one may be above zero."""

    first: Ints
    second: Ints
    first_most: float
    second_most: float
    choice: Ints | None


@dataclass(frozen=True)
class _Range:
    lowest: list[Term]
    highest: list[Term]
    planned: list[Term] | None = None


class CompactModel:
    """`with_choices` adds the columns that branch and bound needs. A subclass may let limits give."""

    def __init__(self, home: Home, *, with_choices: bool = False) -> None:
        self.home = home
        self.program = Program()
        self.eithers: list[Either] = []
        self._with_choices = with_choices
        self._connection()
        self.runs = [self._appliance(appliance) for appliance in home.appliances]
        self._charging = {vehicle.name: self._vehicle(vehicle) for vehicle in home.vehicles}
        self._ranges = {battery.name: self._battery(battery) for battery in home.batteries}
        self._temperatures: dict[str, list[Ints]] = {}
        self._ranges |= {load.name: self._thermal_load(load) for load in home.thermal_loads}
        for its_range in self._ranges.values():
            for rows, terms in ((self.lowest_balance, its_range.lowest), (self.highest_balance, its_range.highest)):
                for term in terms:
                    self.program.add(rows, *term)
        self._share_out_planned_powers()

    def integer_columns(self) -> Ints:
        choices = [columns for runs in self.runs for columns in runs.choices]
        choices += [either.choice for either in self.eithers if either.choice is not None]
        return np.concatenate([np.zeros(0, int), *choices])

    def schedule(self, x: Floats, bound: float) -> Schedule:
        home = self.home
        devices = {runs.appliance.name: self._appliance_plan(runs, x) for runs in self.runs}
        devices |= {name: DevicePlan(x[columns].clip(0)) for name, columns in self._charging.items()}
        increase_kw, decrease_kw = x[self._increase].clip(0), x[self._decrease].clip(0)
        devices |= self._flexible_plans(x, home.held_margin_kw + decrease_kw)
        power_kw = sum((device.power_kw for device in devices.values()), home.fixed_kw)
        price = np.where(power_kw > 0, home.import_price_per_kwh, home.export_price_per_kwh)
        cost = home.step_h * float(price @ power_kw - home.reserve_price_per_kwh @ (increase_kw + decrease_kw))
        return Schedule(cost, min(bound, cost), power_kw, increase_kw, decrease_kw, devices)

    def _give(self, device: str, limit: str, count: int, most: Values = INF) -> list[Ints]:
        """Return columns by which this limit may be broken: none here."""
        return []

    def _connection(self) -> None:
        home, program, steps = self.home, self.program, self.home.steps
        reward = -home.step_h * home.reserve_price_per_kwh
        self._increase = program.columns(steps, cost=reward * (1 + home.symmetric_reserve))
        self._decrease = self._increase if home.symmetric_reserve else program.columns(steps, cost=reward)
        imported = program.columns(steps, 0, home.max_import_kw, home.step_h * home.import_price_per_kwh)
        exported = program.columns(steps, 0, home.max_export_kw, -home.step_h * home.export_price_per_kwh)
        pays_to_do_both = home.export_price_per_kwh > home.import_price_per_kwh
        self.pays_to_trade = bool(home.max_export_kw and home.max_import_kw and pays_to_do_both.any())
        if self.pays_to_trade:
            self._either(imported[pays_to_do_both], exported[pays_to_do_both], home.max_import_kw, home.max_export_kw)
        over, under = (self._give("connection", limit, steps) for limit in ("max_import_kw", "max_export_kw"))
        unheld = self._give("forecast errors", "margin", steps, home.held_margin_kw)
        drawn = [(imported, -1.0), (exported, 1.0), *((c, -1.0) for c in over), *((c, 1.0) for c in under)]
        highest_kw, lowest_kw = home.held_margin_kw - home.fixed_kw, -home.held_margin_kw - home.fixed_kw
        self.highest_balance = program.rows(
            steps, highest_kw, highest_kw, *drawn, (self._increase, -1.0), *((c, 1.0) for c in unheld)
        )
        self.lowest_balance = program.rows(
            steps, lowest_kw, lowest_kw, *drawn, (self._decrease, 1.0), *((c, -1.0) for c in unheld)
        )
        net = [(imported, 1.0), (exported, -1.0)]
        program.rows(steps, -INF, home.max_import_kw - home.margin_kw, *net, (self._increase, 1.0))
        program.rows(steps, home.margin_kw - home.max_export_kw, INF, *net, (self._decrease, -1.0))

    def _either(self, first: Ints, second: Ints, first_most: float, second_most: float) -> None:
        choice = None
        if self._with_choices:
            choice = self.program.columns(len(first), 0, 1)
            self.program.rows(len(first), -INF, 0, (first, 1.0), (choice, -first_most))
            self.program.rows(len(first), -INF, second_most, (second, 1.0), (choice, second_most))
        self.eithers.append(Either(first, second, first_most, second_most, choice))

    def _draw(self, steps: Ints, columns: Ints, coefficient: float = 1.0) -> None:
        for rows in (self.lowest_balance, self.highest_balance):
            self.program.add(rows[steps], columns, coefficient)

    def _appliance(self, appliance: Appliance) -> Runs:
        program, step_h = self.program, self.home.step_h
        runs = Runs(appliance, [fit.nonzero()[0] for fit in appliance.starts], [], [])
        for phase, starts in zip(appliance.phases, runs.starts, strict=True):
            choice = program.columns(len(starts), 0, 1)
            program.rows(1, 1, 1, (choice, 1.0))
            runs.choices.append(choice)
            steps = starts[:, None] + np.arange(phase.steps)
            mean_kw = phase.energy_kwh / step_h / phase.steps
            if phase.steps == 1 or not phase.min_kw < mean_kw < phase.max_kw:
                self._draw(steps, choice[:, None], mean_kw)
                runs.powers.append(np.zeros((0, 0), int))
                continue
            power = program.columns(steps.size).reshape(steps.shape)
            each_choice = choice.repeat(phase.steps)
            program.rows(steps.size, -INF, 0, (power.ravel(), 1.0), (each_choice, -phase.max_kw))
            if phase.min_kw:
                program.rows(steps.size, 0, INF, (power.ravel(), 1.0), (each_choice, -phase.min_kw))
            program.add(program.rows(len(starts), 0, 0, (choice, -mean_kw * phase.steps))[:, None], power, 1.0)
            self._draw(steps, power)
            runs.powers.append(power)
        for index in range(1, len(appliance.phases)):
            # One unit flows from a start of each phase to a start of the next.
            lags = runs.starts[index] - runs.starts[index - 1][:, None]
            before, after = np.isin(lags, appliance.lags(index)).nonzero()
            flow = program.columns(len(before))
            for choice, ends in ((runs.choices[index - 1], before), (runs.choices[index], after)):
                program.add(program.rows(len(choice), 0, 0, (choice, -1.0))[ends], flow, 1.0)
        return runs

    def _appliance_plan(self, runs: Runs, x: Floats) -> DevicePlan:
        power_kw, phase_starts = np.zeros(self.home.steps), []
        for phase, starts, choice, power in zip(
            runs.appliance.phases, runs.starts, runs.choices, runs.powers, strict=True
        ):
            chosen = int(x[choice].argmax())
            phase_starts.append(start := int(starts[chosen]))
            mean_kw = phase.energy_kwh / self.home.step_h / phase.steps
            power_kw[start : start + phase.steps] = x[power[chosen]].clip(0) if power.size else mean_kw
        return DevicePlan(power_kw, phase_starts=tuple(phase_starts))

    def _vehicle(self, vehicle: Vehicle) -> Ints:
        power = self.program.columns(self.home.steps, 0, vehicle.max_kw * vehicle.allowed)
        short = [(columns, 1.0) for columns in self._give(vehicle.name, "energy", 1)]
        self.program.rows(1, vehicle.energy_kwh, vehicle.energy_kwh, (power, self.home.step_h), *short)
        self._draw(np.arange(self.home.steps), power)
        return power

    def _path(
        self, kept: float, start: float, drive: Values, terms: list[Term], limits: tuple[Values, Values]
    ) -> tuple[Ints, Ints]:
        """Return the columns and rows of a state that keeps a share of itself each step, plus its drive and terms."""
        steps = self.home.steps
        state = self.program.columns(steps, *limits)
        known = drive + kept * start * (np.arange(steps) == 0)
        rows = self.program.rows(steps, known, known, (state, 1.0), *((columns, -gain) for columns, gain in terms))
        self.program.add(rows[1:], state[:-1], -kept)
        return state, rows

    def _limited_path(
        self,
        device: str,
        limit: str,
        side: int,
        bound: Floats,
        kept: float,
        start: float,
        drive: Values,
        terms: list[Term],
    ) -> tuple[Ints, Ints]:
        """The state may not pass `bound` on this side."""
        limits = (bound, INF) if side < 0 else (-INF, bound)
        give = self._give(device, limit, self.home.steps)
        state, rows = self._path(kept, start, drive, terms, (-INF, INF) if give else limits)
        for columns in give:
            self.program.rows(self.home.steps, *limits, (state, 1.0), (columns, -side))
        return state, rows

    def _battery(self, battery: Battery) -> _Range:
        program, steps, step_h = self.program, self.home.steps, self.home.step_h
        gain, loss = step_h * battery.charge_efficiency, step_h / battery.discharge_efficiency
        size_kwh = battery.capacity_kwh

        def charge_and_discharge() -> tuple[Ints, Ints]:
            return program.columns(steps, 0, battery.max_charge_kw), program.columns(steps, 0, battery.max_discharge_kw)

        def keep_in_order(low: tuple[Ints, Ints], high: tuple[Ints, Ints]) -> None:
            program.rows(steps, 0, INF, (high[0], 1.0), (low[0], -1.0))
            program.rows(steps, 0, INF, (low[1], 1.0), (high[1], -1.0))

        low, high = charge_and_discharge(), charge_and_discharge()
        self._either(*high, battery.max_charge_kw, battery.max_discharge_kw)
        for side, limit, soc, start, (charge, discharge) in (
            (-1, "soc_min", battery.soc_min, battery.soc_start[0], low),
            (1, "soc_max", battery.soc_max, battery.soc_start[1], high),
        ):
            self._limited_path(
                battery.name, limit, side, soc * size_kwh, 1, start * size_kwh, 0, [(charge, gain), (discharge, -loss)]
            )
        program.rows(1, -INF, battery.max_charge_cycles * size_kwh, (high[0], gain))
        program.rows(1, -INF, battery.max_discharge_cycles * size_kwh, (low[1], loss))
        if battery.soc_end is None:
            keep_in_order(low, high)
            return _Range(_net(low), _net(high))
        planned = charge_and_discharge()
        keep_in_order(low, planned)
        keep_in_order(planned, high)
        short = [(columns, 1.0) for columns in self._give(battery.name, "soc_end", 1)]
        gained_kwh = (battery.soc_end - sum(battery.soc_start) / 2) * size_kwh
        program.rows(1, gained_kwh, INF, (planned[0], gain), (planned[1], -loss), *short)
        return _Range(_net(low), _net(high), _net(planned))

    def _thermal_load(self, load: ThermalLoad) -> _Range:
        home, program = self.home, self.program
        low, high = (program.columns(home.steps, 0, load.max_kw * load.allowed) for _ in range(2))
        program.rows(int(load.allowed.sum()), 0, INF, (high[load.allowed], 1.0), (low[load.allowed], -1.0))
        kept = load.kept(home.step_h)
        room = next((other for other in home.thermal_loads if other.name == load.inside), None)
        powers = (low, high) if load.c_per_kw > 0 else (high, low)
        self._temperatures[load.name] = []
        for index, (side, limit, limit_c) in enumerate(((-1, "min_c", load.min_c), (1, "max_c", load.max_c))):
            bound_c = np.where(load.allowed, limit_c - side * home.margin_c, side * INF)
            around_c = room.start_c[index] * (np.arange(home.steps) == 0) if room else home.outdoor_c
            heat: list[Term] = [(powers[index], (1 - kept) * load.c_per_kw)]
            state, rows = self._limited_path(
                load.name, limit, side, bound_c, kept, load.start_c[index], (1 - kept) * around_c, heat
            )
            if room:
                program.add(rows[1:], self._temperatures[room.name][index][:-1], kept - 1)
            self._temperatures[load.name].append(state)
        return _Range([(low, 1.0)], [(high, 1.0)])

    def _share_out_planned_powers(self) -> None:
        """Devices whose planned power is a variable may hold no more than the whole home does."""
        fixed = [(its, its.planned) for its in self._ranges.values() if its.planned]
        for side, reserve in ((1, self._increase), (-1, self._decrease)) if fixed else ():
            held = [(c, side * k) for its, _ in fixed for c, k in (its.highest if side > 0 else its.lowest)]
            held += [(c, -side * k) for _, planned in fixed for c, k in planned]
            self.program.rows(self.home.steps, -INF, self.home.held_margin_kw, *held, (reserve, -1.0))

    def _flexible_plans(self, x: Floats, held_below_kw: Floats) -> dict[str, DevicePlan]:
        """The others all stand at the same point of their range, so as to hold what is left."""

        def value(terms: list[Term]) -> Floats:
            return sum((x[columns] * coefficient for columns, coefficient in terms), np.zeros(self.home.steps))

        lowest_kw = {name: value(its.lowest) for name, its in self._ranges.items()}
        widths_kw = {name: (value(its.highest) - lowest_kw[name]).clip(0) for name, its in self._ranges.items()}
        below_kw = {
            name: (value(its.planned) - lowest_kw[name]).clip(0, widths_kw[name])
            for name, its in self._ranges.items()
            if its.planned
        }
        free = [name for name in self._ranges if name not in below_kw]
        point = (held_below_kw - sum(below_kw.values())) / np.maximum(sum(widths_kw[name] for name in free), 1e-12)
        below_kw |= {name: point.clip(0, 1) * widths_kw[name] for name in free}
        return {
            name: DevicePlan(lowest_kw[name] + below_kw[name], widths_kw[name] - below_kw[name], below_kw[name])
            for name in self._ranges
        }


def _net(charge_and_discharge: tuple[Ints, Ints]) -> list[Term]:
    return [(charge_and_discharge[0], 1.0), (charge_and_discharge[1], -1.0)]
