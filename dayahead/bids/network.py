"""The feeder's limits as linear rows, and the AC check behind them.

Each step is linearised around its own AC solution with no contract in use, so taps, capacitors, transformers, delta
loads and losses are those of OpenDSS. A limit that is broken there already is moved out to that solution.
"""

import math
from dataclasses import dataclass

import numpy as np

from bspcore.arrays import Floats
from bspcore.errors import InputError
from dayahead.bids.feeder import Controls, Feeder, Flow, NoPowerFlowError
from dayahead.bids.problem import Customers

TOLERANCE_PU = 1e-4
TOLERANCE_OF_RATING = 1e-3
"""How much further a limit that is broken already may be passed, since every load moves every voltage a little."""
_LEVELS_PER_RATING = 4
_FACES = np.exp(1j * np.radians(np.arange(30, 360, 60)))
_APOTHEM = math.sqrt(math.pi / 3 / math.sin(math.pi / 3)) * math.cos(math.pi / 6)
"""Of the hexagon with the area of the unit circle, whose corners lie on the axis of active power."""
_CUTS_AT_ONCE = 4

Cut = tuple[Floats, float]
"""Weights for the customers' changes of power, and the most that their sum may be."""


@dataclass(frozen=True)
class Breach:
    step: int
    what: str
    place: str
    value: float
    limit: float


@dataclass(frozen=True)
class Check:
    """One step of a schedule in the AC power flow, with the regulators as they were and after they have moved."""

    passed: bool
    cuts: list[Cut]
    """Empty for a failure that the linear model cannot explain."""
    lowest_pu: float = math.nan
    highest_pu: float = math.nan
    loading: float = math.nan
    """Of the fullest line, as a share of its rating."""
    linear_error_pu: float = math.nan


@dataclass(frozen=True)
class _Step:
    level: float
    controls: Controls
    base: Flow
    per_kw: Flow
    """With a column for each customer."""
    lowest_pu: Floats
    highest_pu: Floats
    most_a: Floats


class Network:
    def __init__(
        self, feeder: Feeder, levels: Floats, customers: Customers, voltage_pu: tuple[float, float], rating_a: Floats
    ) -> None:
        self.voltage_pu = voltage_pu
        self.unrated_lines = len(
            {line for line, a in zip(feeder.conductor_lines, rating_a, strict=True) if a == math.inf}
        )
        self._feeder = feeder
        self._customers = customers
        self._rating_a = np.minimum(rating_a, 1e9)
        self._slopes: dict[int, Flow] = {}
        self._steps = []
        for step, level in enumerate(levels.tolist()):
            try:
                self._steps.append(self._linearise(level))
            except NoPowerFlowError:
                raise InputError(
                    f"{feeder.path}: the power flow does not converge in step {step}, at {level:g} times its loads. "
                    "Lower load_shape, or the contracts' power."
                ) from None

    def breaches(self) -> list[Breach]:
        """Return the limits that are broken with no contract in use."""
        low_pu, high_pu = self.voltage_pu
        found = []
        for step, at in enumerate(self._steps):
            for name, pu in zip(self._feeder.node_names, at.base.voltage_pu.tolist(), strict=True):
                if not low_pu <= pu <= high_pu:
                    found.append(Breach(step, "voltage_pu", name, pu, low_pu if pu < low_pu else high_pu))
            amperes = abs(at.base.current_a)
            for index in (amperes > self._rating_a).nonzero()[0]:
                name = self._feeder.conductor_names[index]
                found.append(Breach(step, "current_a", name, amperes[index], self._rating_a[index]))
        return found

    def linear_cuts(self, step: int, change_kw: Floats) -> list[Cut]:
        """Return the voltage limits and faces of the hexagons that this change is furthest beyond."""
        at = self._steps[step]
        volts, slopes = at.base.voltage_pu, at.per_kw.voltage_pu
        faces = _FACES.conj()[:, None]
        rooms = (
            at.highest_pu - volts - TOLERANCE_PU / 2,
            volts - at.lowest_pu - TOLERANCE_PU / 2,
            np.maximum(_APOTHEM - (faces * at.base.current_a).real / at.most_a, TOLERANCE_OF_RATING / 2).ravel(),
        )
        loading = (faces[:, :, None] * (at.per_kw.current_a / at.most_a[:, None])).real.reshape(-1, len(change_kw))
        rows, room = np.concatenate([slopes, -slopes, loading]), np.concatenate(rooms)
        return _worst(rows, room, rows @ change_kw - room - 1e-6)

    def check(self, step: int, change_kw: Floats) -> Check:
        at = self._steps[step]
        try:
            held, settled = (self._solve(at.level, change_kw, at.controls, settle=settle) for settle in (False, True))
        except NoPowerFlowError:
            return Check(False, [])
        volts = np.array([held.voltage_pu, settled.voltage_pu])
        current_a = np.where(abs(held.current_a) > abs(settled.current_a), held.current_a, settled.current_a)
        slopes = at.per_kw.voltage_pu
        # The tangent to a line's true circle, where the current crossed it.
        tangents = (at.per_kw.current_a * (np.exp(-1j * np.angle(current_a)) / at.most_a)[:, None]).real
        rows = np.concatenate([slopes, -slopes, tangents])
        overload = abs(current_a) / at.most_a - 1
        excess = np.concatenate([held.voltage_pu - at.highest_pu, at.lowest_pu - held.voltage_pu, overload])
        margin = np.repeat([TOLERANCE_PU / 2, TOLERANCE_OF_RATING / 2], [2 * len(slopes), len(tangents)])
        room = rows @ change_kw - 1.1 * excess - margin
        return Check(
            passed=bool(((at.lowest_pu <= volts) & (volts <= at.highest_pu)).all() and (overload <= 0).all()),
            cuts=_worst(rows, room, excess * (room >= 0)),
            lowest_pu=float(volts.min()),
            highest_pu=float(volts.max()),
            loading=float((abs(current_a) / self._rating_a).max(initial=0)),
            linear_error_pu=float(abs(at.base.voltage_pu + slopes @ change_kw - held.voltage_pu).max()),
        )

    def _solve(self, level: float, change_kw: Floats, controls: Controls | None, *, settle: bool) -> Flow:
        by_load_kw = np.zeros(len(self._feeder.load_kw))
        by_load_kw[self._customers.loads] = change_kw
        return self._feeder.solve(level, by_load_kw, controls, settle=settle)

    def _linearise(self, level: float) -> _Step:
        customers = self._customers
        base = self._solve(level, np.zeros(len(customers.names)), None, settle=True)
        controls = self._feeder.controls()
        # Slopes take a power flow for each customer and change little with the load, so like steps share them.
        if (band := round(level * _LEVELS_PER_RATING)) not in self._slopes:
            nudge_kw = np.maximum(customers.battery_max_kw / 2, 0.01 * abs(self._feeder.load_kw).mean() + 0.1)
            nudged = [self._solve(level, change_kw, controls, settle=False) for change_kw in np.diag(nudge_kw)]
            self._slopes[band] = Flow(
                np.array([flow.voltage_pu - base.voltage_pu for flow in nudged]).T / nudge_kw,
                np.array([flow.current_a - base.current_a for flow in nudged]).T / nudge_kw,
            )
        return _Step(
            level,
            controls,
            base,
            self._slopes[band],
            np.minimum(self.voltage_pu[0], base.voltage_pu - TOLERANCE_PU),
            np.maximum(self.voltage_pu[1], base.voltage_pu + TOLERANCE_PU),
            np.maximum(self._rating_a, abs(base.current_a) + TOLERANCE_OF_RATING * self._rating_a),
        )


def _worst(rows: Floats, room: Floats, excess: Floats) -> list[Cut]:
    """Scaled to kW, which the solver's tolerances suit."""
    worst = [row for row in np.argsort(-excess)[:_CUTS_AT_ONCE] if excess[row] > 0 and rows[row].any()]
    return [(rows[row] / abs(rows[row]).max(), float(room[row] / abs(rows[row]).max())) for row in worst]
