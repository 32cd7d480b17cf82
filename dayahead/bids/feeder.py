"""A radial feeder in OpenDSS, and its AC power flow."""

import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import opendssdirect
from numpy.typing import NDArray

from bspcore.arrays import Floats
from bspcore.errors import InputError
from dayahead.bids.ratings import stated_ratings_a
from dayahead.bids.topology import PHASES, bus_of, closing_element

_HELD, _SETTLING = -1, 0
_ENERGISED_PU = 0.3

Controls = tuple[tuple[int, ...], tuple[tuple[int, ...], ...]]
"""Each regulator's tap, and the states of each capacitor's steps."""


class NoPowerFlowError(Exception):
    """The power flow, or the feeder's controls, did not settle."""


@dataclass(frozen=True)
class Flow:
    voltage_pu: Floats
    """By node."""
    current_a: NDArray[np.complex128]
    """By conductor: its active part, and its reactive part as the imaginary one."""


class Feeder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._dss = dss = opendssdirect.NewContext()
        self._load_model()
        if element := closing_element(dss):
            raise InputError(f"{path}: the feeder is meshed, as {element} closes a loop. Open or disable a line of it.")
        loads = [(each.Name(), each.kW(), each.kvar(), each.Idx()) for each in dss.Loads]
        if not loads:
            raise InputError(f"{path}: the feeder has no loads. Name the master file that brings them in.")
        self.load_names: list[str] = [load[0] for load in loads]
        self.load_kw, self._load_kvar = dss.Solution.LoadMult() * np.array([load[1:3] for load in loads]).T
        self._load_numbers = [load[3] for load in loads]
        self._set_kw = self._set_kvar = np.full(len(loads), np.nan)
        dss.Commands("set mode=snapshot loadmult=1 tolerance=1e-7 maxiterations=100 maxcontroliter=100")
        self._own_controls = self.controls()
        try:
            self._run(_SETTLING)
        except NoPowerFlowError:
            raise InputError(f"{path}: its power flow does not converge. Solve it in OpenDSS first.") from None
        self._index_nodes()
        self._index_conductors()

    def controls(self) -> Controls:
        dss = self._dss
        return tuple(each.TapNumber() for each in dss.RegControls), tuple(
            tuple(each.States()) for each in dss.Capacitors
        )

    def solve(self, level: float, change_kw: Floats, controls: Controls | None = None, *, settle: bool) -> Flow:
        """Each load draws `level` times its own power, plus its change.

        Regulators and capacitors start from `controls`, or as the model has them, and move only with `settle`.
        """
        dss = self._dss
        self._put_controls(controls or self._own_controls)
        kw, kvar = level * self.load_kw + change_kw, level * self._load_kvar
        for index in ((kw != self._set_kw) | (kvar != self._set_kvar)).nonzero()[0].tolist():
            dss.Loads.Idx(self._load_numbers[index])
            dss.Loads.kW(kw[index])
            dss.Loads.kvar(kvar[index])  # Second, since setting the power keeps the power factor.
        self._set_kw, self._set_kvar = kw, kvar
        self._run(_SETTLING if settle else _HELD)
        volts = np.asarray(dss.Circuit.AllBusVolts(), float).view(complex)
        amperes = np.asarray(dss.PDElements.AllCurrents(), float).view(complex)[self._conductors]
        return Flow(
            abs(volts[self._nodes]) / self._base_v,
            amperes.conj() * np.exp(1j * np.angle(volts[self._conductor_nodes])),
        )

    def _load_model(self) -> None:
        dss, path = self._dss, self.path
        if not path.is_file():
            raise InputError(f"{path}: there is no such file. Check the path.")
        dss.Basic.AllowChangeDir(False)
        dss.Basic.AllowEditor(False)
        dss.Basic.AllowDOScmd(False)
        # What the model shows or exports is not left beside it.
        with tempfile.TemporaryDirectory() as scratch:
            dss.Basic.DataPath(scratch)
            try:
                dss.Command(f'redirect "{path.resolve()}"')
                dss.Circuit.Name()
            except opendssdirect.DSSException as error:
                problem = " ".join(str(error).split())[:400]
                raise InputError(f"{path}: OpenDSS cannot load it: {problem}. Correct the model.") from None

    def _run(self, control_mode: int) -> None:
        solution = self._dss.Solution
        solution.ControlMode(control_mode)
        try:
            solution.Solve()
        except opendssdirect.DSSException as error:
            raise NoPowerFlowError from error
        if not solution.Converged():
            self._dss.YMatrix.SolutionInitialized(False)  # Or the next solve would start from the wreck.
            raise NoPowerFlowError

    def _put_controls(self, controls: Controls) -> None:
        for regulator, tap in zip(self._dss.RegControls, controls[0], strict=True):
            if regulator.TapNumber() != tap:
                regulator.TapNumber(tap)
        for capacitor, states in zip(self._dss.Capacitors, controls[1], strict=True):
            if tuple(capacitor.States()) != states:
                capacitor.States(list(states))

    def _index_nodes(self) -> None:
        """Neutrals and dead sections have no limits."""
        dss = self._dss
        names = dss.Circuit.AllNodeNames()
        base_v = np.array([self._base_volts(bus_of(name)) for name in names])
        is_phase = np.array([int(name.rpartition(".")[2]) in PHASES for name in names])
        volts = np.asarray(dss.Circuit.AllBusVMag())
        if (unknown := is_phase & (base_v == 0) & (volts > 1)).any():
            raise InputError(
                f"{self.path}: bus {bus_of(names[unknown.argmax()])} has no base voltage. "
                "End the model with `Set VoltageBases=[...]` and `CalcVoltageBases`."
            )
        self._nodes = (is_phase & (base_v > 0) & (volts > _ENERGISED_PU * base_v)).nonzero()[0]
        self._base_v = base_v[self._nodes]
        self.node_names: list[str] = [names[node] for node in self._nodes]

    def _base_volts(self, bus: str) -> float:
        self._dss.Circuit.SetActiveBus(bus)
        return 1000 * float(self._dss.Bus.kVBase())

    def _index_conductors(self) -> None:
        """Each phase of each line, at its first end."""
        dss = self._dss
        sizes = np.multiply(dss.PDElements.AllNumTerminals(), dss.PDElements.AllNumConductors())
        first = dict(zip(map(str.lower, dss.PDElements.AllNames()), sizes.cumsum() - sizes, strict=True))
        node_at = {name: index for index, name in enumerate(dss.Circuit.AllNodeNames())}
        found: list[Any] = [
            (line.Name(), node, first[f"line.{line.Name()}"] + place, f"{bus_of(line.Bus1())}.{node}")
            for line in dss.Lines
            for place, node in enumerate(dss.CktElement.NodeOrder()[: line.Phases()])
            if node in PHASES
        ]
        self.conductor_lines: list[str] = [each[0] for each in found]
        self.conductor_names = [f"{each[0]}.{each[1]}" for each in found]
        ratings_a = stated_ratings_a(dss)
        self.rating_a: Floats = np.array([ratings_a[line] for line in self.conductor_lines], float)
        self._conductors = np.array([each[2] for each in found], int)
        self._conductor_nodes = np.array([node_at[each[3]] for each in found], int)
