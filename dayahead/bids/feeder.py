"""A radial feeder in OpenDSS, and its AC power flow.

As in OpenDSS, a node is one terminal point of a bus, named like `farm.1`. A conductor is one phase of a line.
"""

import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import opendssdirect
from numpy.typing import NDArray

from bspcore.arrays import Floats
from bspcore.errors import InputError
from dayahead.bids.elements import enabled_elements, output_kva, property_of
from dayahead.bids.ratings import stated_ratings_a
from dayahead.bids.replay import Replay
from dayahead.bids.shapes import DailyShapes, FeederDay
from dayahead.bids.topology import PHASES, bus_of, loop_closing_element

# OpenDSS's control modes.
_CONTROLS_OFF = -1
_CONTROLS_STATIC = 0

_ENERGISED_PU = 0.3
"""A node below this voltage is taken to be in a dead section."""
_ENERGISED_V = 1
"""The same for a node that has no base voltage."""
_LONGEST_ERROR_CHARACTERS = 400


class NoPowerFlowError(Exception):
    """The power flow, or the feeder's controls, did not settle."""


class ControlPositions(NamedTuple):
    """Where the feeder's voltage controls stand."""

    regulator_taps: tuple[int, ...]
    capacitor_states: tuple[tuple[int, ...], ...]
    """For each capacitor, whether each of its steps is switched in."""


@dataclass(frozen=True)
class PowerFlow:
    """The voltages and currents of one AC solution."""

    voltage_pu: Floats
    """The magnitude, by node."""
    current_a: NDArray[np.complex128]
    """By conductor. The real part is the active current, and the imaginary part the reactive one."""


class _Load(NamedTuple):
    name: str
    kw: float
    kvar: float
    number: int
    """What OpenDSS selects it by."""


class _Conductor(NamedTuple):
    line: str
    phase: int
    current_index: int
    """Its place among all the currents that OpenDSS reports."""
    node_index: int
    """The place of its first end among all the voltages that OpenDSS reports."""


class Feeder:
    """An OpenDSS model that is radial, has loads and converges. Any step of its day can be solved, in any order.

    Arrays by load are in the order of `load_names`, by node in that of `node_names`, and by conductor in that of
    `conductor_names`.
    """

    def __init__(self, path: Path, day: FeederDay) -> None:
        self.path = path
        self.day = day
        self._dss = opendssdirect.NewContext()
        self._load_model()
        if element := loop_closing_element(self._dss):
            raise InputError(f"{path}: the feeder is meshed, as {element} closes a loop. Open or disable a line of it.")
        self._refuse_grid_forming_inverters()
        self._index_loads()
        # NaN equals nothing, so the first solve writes every load.
        self._written_kw: Floats = np.full(len(self.load_names), np.nan)
        self._written_kvar: Floats = np.full(len(self.load_names), np.nan)
        self._dss.Commands("set mode=snapshot loadmult=1 tolerance=1e-7 maxiterations=100 maxcontroliter=100")
        self._model_controls = self.controls()
        self._shapes = DailyShapes(self._dss, day)
        self._replay = Replay(self._dss)
        self.notices = [*self._shapes.notices, *self._replay.notices, *self._growth_notices()]
        """Warnings of where the power flow departs from the model."""
        if self._replay.elements:
            self._record_the_day()
        self._generators = enabled_elements(self._dss, "generator", "pvsystem")
        self._played_step: int | None = None
        self._dss.Command("set mode=snapshot")
        try:
            self._run_power_flow(_CONTROLS_STATIC)
        except NoPowerFlowError:
            raise InputError(f"{path}: its power flow does not converge. Solve it in OpenDSS first.") from None
        self._index_nodes()
        self._index_conductors()
        self._enter_daily_mode()

    def controls(self) -> ControlPositions:
        """Return where the regulators and capacitors stand now."""
        return ControlPositions(
            regulator_taps=tuple(regulator.TapNumber() for regulator in self._dss.RegControls),
            capacitor_states=tuple(tuple(capacitor.States()) for capacitor in self._dss.Capacitors),
        )

    def generation_kw(self) -> float:
        """Return what generators, PV systems and storage feed in, in the last solution."""
        return sum(output_kva(self._dss, name).real for name in self._generators)

    def divergence_error(self, step: int) -> InputError:
        """Return the error for a step that cannot be solved even with no contract in use."""
        return InputError(
            f"{self.path}: the power flow does not converge in step {step}, at {self.day.levels[step]:g} times its "
            "loads. Lower load_shape or the contracts' power, or check that the model's controls settle."
        )

    def solve(
        self, step: int, change_kw: Floats, controls: ControlPositions | None = None, *, settle: bool
    ) -> PowerFlow:
        """Return a step's power flow, when each load draws the step's share of its power, plus its `change_kw`.

        Regulators and capacitors start from `controls`, or as the model has them, and move only with `settle`.
        """
        self._set_controls(controls or self._model_controls)
        self._set_loads(step, change_kw)
        self._dss.Solution.DblHour(self._shapes.hours[step])
        if step != self._played_step:
            self._replay.play(step)
            self._played_step = step
        self._run_power_flow(_CONTROLS_STATIC if settle else _CONTROLS_OFF)
        volts = np.asarray(self._dss.Circuit.AllBusVolts(), float).view(complex)
        amperes = np.asarray(self._dss.PDElements.AllCurrents(), float).view(complex)[self._current_indices]
        voltage_direction = np.exp(1j * np.angle(volts[self._conductor_nodes]))
        return PowerFlow(
            voltage_pu=abs(volts[self._nodes]) / self._base_v,
            current_a=amperes.conj() * voltage_direction,
        )

    def _load_model(self) -> None:
        dss = self._dss
        if not self.path.is_file():
            raise InputError(f"{self.path}: there is no such file. Check the path.")
        dss.Basic.AllowChangeDir(False)
        dss.Basic.AllowEditor(False)
        dss.Basic.AllowDOScmd(False)
        # What the model shows or exports is not left beside it.
        with tempfile.TemporaryDirectory() as scratch:
            dss.Basic.DataPath(scratch)
            try:
                dss.Command(f'redirect "{self.path.resolve()}"')
                dss.Circuit.Name()  # Raises if the script defined no circuit.
            except opendssdirect.DSSException as error:
                problem = " ".join(str(error).split())[:_LONGEST_ERROR_CHARACTERS]
                raise InputError(f"{self.path}: OpenDSS cannot load it: {problem}. Correct the model.") from None

    def _refuse_grid_forming_inverters(self) -> None:
        for element in enabled_elements(self._dss, "pvsystem", "storage"):
            if property_of(self._dss, element, "controlmode") == "GFM":
                raise InputError(
                    f"{self.path}: {element} forms a grid of its own, which cannot be planned for. "
                    "Give it ControlMode=GFL, or disable it."
                )

    def _growth_notices(self) -> list[str]:
        if year := self._dss.Solution.Year():
            return [f"The loads grow to year {year} in the power flow, but not in the bids. Remove `Set Year`."]
        return []

    def _enter_daily_mode(self) -> None:
        # Meters that write a file for each interval would look for the scratch folder, which is gone.
        self._dss.Commands(f"set demandinterval=false mode=daily number=1 stepsize={self.day.step_h}h")

    def _record_the_day(self) -> None:
        """Run through the day in order with no contract in use, and have the elements with a memory replay that."""
        self._enter_daily_mode()
        for step, end_h in enumerate(self._shapes.hours):
            self._set_controls(self._model_controls)
            self._set_loads(step, np.zeros(len(self.load_kw)))
            self._dss.Solution.DblHour(end_h - self.day.step_h)
            try:
                self._run_power_flow(_CONTROLS_STATIC, lets_time_pass=True)
            except NoPowerFlowError:
                raise self.divergence_error(step) from None
            self._replay.record()
        self._replay.substitute()

    def _run_power_flow(self, control_mode: int, *, lets_time_pass: bool = False) -> None:
        """Solve at the time on OpenDSS's clock, or else a step later, and then charge the batteries for that step."""
        solution = self._dss.Solution
        solution.ControlMode(control_mode)
        try:
            if lets_time_pass:
                solution.Solve()
            else:
                solution.SolveSnap()
        except opendssdirect.DSSException as error:
            raise NoPowerFlowError from error
        if not solution.Converged():
            self._dss.YMatrix.SolutionInitialized(False)  # Or the next solve would start from the diverged voltages.
            raise NoPowerFlowError

    def _set_controls(self, controls: ControlPositions) -> None:
        for regulator, tap in zip(self._dss.RegControls, controls.regulator_taps, strict=True):
            if regulator.TapNumber() != tap:
                regulator.TapNumber(tap)
        for capacitor, states in zip(self._dss.Capacitors, controls.capacitor_states, strict=True):
            if tuple(capacitor.States()) != states:
                capacitor.States(list(states))

    def _set_loads(self, step: int, change_kw: Floats) -> None:
        """Write the loads that differ from the last solve's into OpenDSS."""
        kw = self.day.levels[step] * self.load_kw + change_kw
        kvar = self.day.levels[step] * self._load_kvar
        loads = self._dss.Loads
        has_changed = (kw != self._written_kw) | (kvar != self._written_kvar)
        for index in np.flatnonzero(has_changed).tolist():
            loads.Idx(self._load_numbers[index])
            loads.kW(kw[index])
            loads.kvar(kvar[index])  # Second, since setting the power keeps the power factor.
        self._written_kw = kw
        self._written_kvar = kvar

    def _index_loads(self) -> None:
        """List the loads, with the model's own load multiplier taken into their power."""
        loads = [_Load(load.Name(), load.kW(), load.kvar(), load.Idx()) for load in self._dss.Loads]
        if not loads:
            raise InputError(f"{self.path}: the feeder has no loads. Name the master file that brings them in.")
        multiplier = self._dss.Solution.LoadMult()
        self.load_names: list[str] = [load.name for load in loads]
        self.load_kw: Floats = multiplier * np.array([load.kw for load in loads])
        self._load_kvar: Floats = multiplier * np.array([load.kvar for load in loads])
        self._load_numbers = [load.number for load in loads]

    def _index_nodes(self) -> None:
        """List the nodes that have voltage limits, which neutrals and dead sections do not."""
        names = self._dss.Circuit.AllNodeNames()
        base_v = np.array([self._base_volts(bus_of(name)) for name in names])
        is_phase = np.array([int(name.rpartition(".")[2]) in PHASES for name in names])
        volts = np.asarray(self._dss.Circuit.AllBusVMag())
        lacks_a_base = is_phase & (base_v == 0) & (volts > _ENERGISED_V)
        if lacks_a_base.any():
            raise InputError(
                f"{self.path}: bus {bus_of(names[lacks_a_base.argmax()])} has no base voltage. "
                "End the model with `Set VoltageBases=[...]` and `CalcVoltageBases`."
            )
        is_energised = (base_v > 0) & (volts > _ENERGISED_PU * base_v)
        self._nodes = np.flatnonzero(is_phase & is_energised)
        self._base_v = base_v[self._nodes]
        self.node_names: list[str] = [names[node] for node in self._nodes]

    def _base_volts(self, bus: str) -> float:
        self._dss.Circuit.SetActiveBus(bus)
        return 1000 * float(self._dss.Bus.kVBase())

    def _index_conductors(self) -> None:
        conductors = self._find_conductors()
        line_ratings_a = stated_ratings_a(self._dss)
        self.conductor_lines = [conductor.line for conductor in conductors]
        self.conductor_names = [f"{conductor.line}.{conductor.phase}" for conductor in conductors]
        self.rating_a: Floats = np.array([line_ratings_a[line] for line in self.conductor_lines], float)
        self._current_indices = np.array([conductor.current_index for conductor in conductors], int)
        self._conductor_nodes = np.array([conductor.node_index for conductor in conductors], int)

    def _find_conductors(self) -> list[_Conductor]:
        """Return each phase of each line, measured at the line's first end."""
        dss = self._dss
        # OpenDSS reports all currents in one array: element by element, and within each terminal by terminal.
        current_counts = np.multiply(dss.PDElements.AllNumTerminals(), dss.PDElements.AllNumConductors())
        element_names = [name.lower() for name in dss.PDElements.AllNames()]
        first_currents = dict(zip(element_names, current_counts.cumsum() - current_counts, strict=True))
        node_indices = {name: index for index, name in enumerate(dss.Circuit.AllNodeNames())}
        conductors = []
        for line in dss.Lines:
            for offset, phase in enumerate(dss.CktElement.NodeOrder()[: line.Phases()]):
                if phase in PHASES:
                    current_index = first_currents[f"line.{line.Name()}"] + offset
                    node_index = node_indices[f"{bus_of(line.Bus1())}.{phase}"]
                    conductors.append(_Conductor(line.Name(), phase, current_index, node_index))
        return conductors
