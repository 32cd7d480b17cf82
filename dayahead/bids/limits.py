"""The feeder's voltage and current limits as linear rows, and the AC check behind them.

With x the customers' changes of power in one step, in kW, and the equation numbers of Ostadijafari et al.:

    voltage(x) = base voltage + voltage slopes @ x     pu, by node
    current(x) = base current + current slopes @ x     A, complex, by conductor

    lowest <= voltage(x) <= highest                                        (9)
    current(x) lies in a hexagon with the area of the rating's circle      (11), (12)

The paper has a lossless linear power flow of its own, (6) to (8), and limits squared voltages and apparent power. Here
each step is linearised around its own AC solution with no contract in use, called its base, so taps, capacitors,
transformers, delta loads and losses are those of OpenDSS. A limit that the base already breaks is moved out to it.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bspcore.arrays import Floats
from dayahead.bids.feeder import ControlPositions, Feeder, NoPowerFlowError, PowerFlow
from dayahead.bids.problem import Customers

# How much further a limit that is broken already may be passed, since every load moves every voltage a little.
# Half of it is the margin that cuts keep from a voltage limit or a line's circle, lest the AC check fail by a hair.
_TOLERANCE_PU = 1e-4
_TOLERANCE_OF_RATING = 1e-3

_UNRATED_A = 1e9
"""Stands in for an infinite rating, so that the arithmetic stays finite."""

_HEXAGON_NORMALS = np.exp(1j * np.radians(np.arange(30, 360, 60)))
"""The directions in which the six sides face. Two corners lie on the axis of active current."""
_HEXAGON_RADIUS = math.sqrt(math.pi / 3 / math.sin(math.pi / 3))
"""As a share of the rating, from (12)."""
_HEXAGON_APOTHEM = _HEXAGON_RADIUS * math.cos(math.pi / 6)

_SLOPE_BANDS_PER_LEVEL = 4
"""Steps share their slopes if their loads, and their generation, round to the same quarter of the model's loads."""
_NUDGE_OF_MEAN_LOAD = 0.01
_SMALLEST_NUDGE_KW = 0.1

_CUTS_AT_ONCE = 4
_SOLVER_NOISE = 1e-6
"""In pu, or as a share of a rating."""
_OVERCORRECTION = 1.1
"""A cut from the AC check takes back a little more than the excess, as the slopes are not exact."""


class Cut(NamedTuple):
    """A linear limit on the customers' changes of power in one step: weights @ change_kw <= most_kw."""

    weights: Floats
    most_kw: float


@dataclass(frozen=True)
class BrokenLimit:
    """A limit that the feeder breaks with no contract in use. The field names are keys of result.json."""

    step: int
    what: str
    """`voltage_pu` or `current_a`, which also gives the unit of `value` and `limit`."""
    place: str
    """The name of the node or the conductor."""
    value: float
    limit: float


@dataclass(frozen=True)
class AcCheck:
    """How one step of a schedule fares in the AC power flow. Its figures are NaN if that did not converge."""

    passed: bool
    cuts: list[Cut]
    """The rows that should mend a failure. There are none for a failure that the linear model cannot explain."""
    lowest_pu: float = math.nan
    highest_pu: float = math.nan
    loading: float = math.nan
    """The current in the fullest line, as a share of its rating."""
    linear_error_pu: float = math.nan
    """The largest difference between a linear voltage and the AC one, with the controls fixed."""


@dataclass(frozen=True)
class _LinearStep:
    """One step's linear model, and its limits by node and by conductor."""

    controls: ControlPositions
    """Where the controls have settled in the base."""
    base: PowerFlow
    per_kw: PowerFlow
    """The slopes, with a column for each customer."""
    lowest_pu: Floats
    highest_pu: Floats
    most_a: Floats


class FeederLimits:
    """Tells, for each step of a day, whether the feeder can carry the customers' changes of power.

    Where it cannot, the answer comes with cuts to add to the programme. `rating_a` is by conductor.
    """

    def __init__(self, feeder: Feeder, customers: Customers, voltage_pu: tuple[float, float], rating_a: Floats) -> None:
        self.voltage_pu = voltage_pu
        unrated = {line for line, amperes in zip(feeder.conductor_lines, rating_a, strict=True) if amperes == math.inf}
        self.unrated_line_count = len(unrated)
        self._feeder = feeder
        self._customers = customers
        self._rating_a = np.minimum(rating_a, _UNRATED_A)
        self._slopes_by_band: dict[tuple[int, int], PowerFlow] = {}
        self._steps: list[_LinearStep] = []
        for step in range(len(feeder.day.levels)):
            try:
                self._steps.append(self._linearise(step))
            except NoPowerFlowError:
                raise feeder.divergence_error(step) from None

    def already_broken(self) -> list[BrokenLimit]:
        """Return the limits that are broken with no contract in use."""
        low_pu, high_pu = self.voltage_pu
        broken = []
        for step, model in enumerate(self._steps):
            for node, voltage_pu in zip(self._feeder.node_names, model.base.voltage_pu.tolist(), strict=True):
                if not low_pu <= voltage_pu <= high_pu:
                    limit_pu = low_pu if voltage_pu < low_pu else high_pu
                    broken.append(BrokenLimit(step, "voltage_pu", node, voltage_pu, limit_pu))
            amperes = abs(model.base.current_a)
            for index in np.flatnonzero(amperes > self._rating_a):
                conductor = self._feeder.conductor_names[index]
                broken.append(BrokenLimit(step, "current_a", conductor, amperes[index], self._rating_a[index]))
        return broken

    def linear_cuts(self, step: int, change_kw: Floats) -> list[Cut]:
        """Return the voltage limits and hexagon sides that this change is furthest beyond in the linear model."""
        model = self._steps[step]
        rise_headroom_pu = model.highest_pu - model.base.voltage_pu - _TOLERANCE_PU / 2
        fall_headroom_pu = model.base.voltage_pu - model.lowest_pu - _TOLERANCE_PU / 2

        # A current times the conjugate of a normal has, as its real part, the current's reach towards that side.
        towards_sides = _HEXAGON_NORMALS.conj()[:, None]
        base_loading = (towards_sides * model.base.current_a).real / model.most_a
        # The base may lie within the circle yet outside the hexagon, and doing nothing must stay allowed.
        side_headroom = np.maximum(_HEXAGON_APOTHEM - base_loading, _TOLERANCE_OF_RATING / 2)
        loading_per_kw = model.per_kw.current_a / model.most_a[:, None]
        side_slopes = (towards_sides[:, :, None] * loading_per_kw).real.reshape(-1, len(change_kw))

        slopes = np.concatenate([model.per_kw.voltage_pu, -model.per_kw.voltage_pu, side_slopes])
        headroom = np.concatenate([rise_headroom_pu, fall_headroom_pu, side_headroom.ravel()])
        return _worst_cuts(slopes, headroom, excess=slopes @ change_kw - headroom - _SOLVER_NOISE)

    def check_in_ac(self, step: int, change_kw: Floats) -> AcCheck:
        """Solve a step in AC with the controls fixed as in its base, and again after they have moved. Both count."""
        model = self._steps[step]
        try:
            fixed = self._solve(step, change_kw, model.controls, settle=False)
            settled = self._solve(step, change_kw, model.controls, settle=True)
        except NoPowerFlowError:
            return AcCheck(passed=False, cuts=[])
        voltage_pu = np.array([fixed.voltage_pu, settled.voltage_pu])
        current_a = np.where(abs(fixed.current_a) > abs(settled.current_a), fixed.current_a, settled.current_a)
        overload = abs(current_a) / model.most_a - 1
        is_within_voltage = (model.lowest_pu <= voltage_pu) & (voltage_pu <= model.highest_pu)
        linear_voltage_pu = model.base.voltage_pu + model.per_kw.voltage_pu @ change_kw
        return AcCheck(
            passed=bool(is_within_voltage.all() and (overload <= 0).all()),
            cuts=_cuts_from_ac(model, change_kw, fixed.voltage_pu, np.angle(current_a), overload),
            lowest_pu=float(voltage_pu.min()),
            highest_pu=float(voltage_pu.max()),
            loading=float((abs(current_a) / self._rating_a).max(initial=0)),
            linear_error_pu=float(abs(linear_voltage_pu - fixed.voltage_pu).max()),
        )

    def _solve(self, step: int, change_kw: Floats, controls: ControlPositions | None, *, settle: bool) -> PowerFlow:
        """Solve the feeder for changes that are by customer, not by load."""
        by_load_kw = np.zeros(len(self._feeder.load_kw))
        by_load_kw[self._customers.load_indices] = change_kw
        return self._feeder.solve(step, by_load_kw, controls, settle=settle)

    def _linearise(self, step: int) -> _LinearStep:
        no_change_kw = np.zeros(len(self._customers.names))
        base = self._solve(step, no_change_kw, controls=None, settle=True)
        controls = self._feeder.controls()
        # Slopes take a power flow for each customer and change little with the load, so like steps share them.
        band = self._slope_band(step)
        if band not in self._slopes_by_band:
            self._slopes_by_band[band] = self._measure_slopes(step, base, controls)
        low_pu, high_pu = self.voltage_pu
        return _LinearStep(
            controls=controls,
            base=base,
            per_kw=self._slopes_by_band[band],
            lowest_pu=np.minimum(low_pu, base.voltage_pu - _TOLERANCE_PU),
            highest_pu=np.maximum(high_pu, base.voltage_pu + _TOLERANCE_PU),
            most_a=np.maximum(self._rating_a, abs(base.current_a) + _TOLERANCE_OF_RATING * self._rating_a),
        )

    def _slope_band(self, step: int) -> tuple[int, int]:
        """Return the bands of load and of generation that a step falls in. It must have just been solved."""
        feeder = self._feeder
        generation_level = feeder.generation_kw() / (abs(feeder.load_kw).sum() or 1)
        return round(feeder.day.levels[step] * _SLOPE_BANDS_PER_LEVEL), round(generation_level * _SLOPE_BANDS_PER_LEVEL)

    def _measure_slopes(self, step: int, base: PowerFlow, controls: ControlPositions) -> PowerFlow:
        """Return the change in voltages and currents per kW, from raising each customer's power in turn."""
        least_nudge_kw = _NUDGE_OF_MEAN_LOAD * abs(self._feeder.load_kw).mean() + _SMALLEST_NUDGE_KW
        nudge_kw = np.maximum(self._customers.battery_max_kw / 2, least_nudge_kw)
        nudged = [self._solve(step, change_kw, controls, settle=False) for change_kw in np.diag(nudge_kw)]
        return PowerFlow(
            voltage_pu=np.array([flow.voltage_pu - base.voltage_pu for flow in nudged]).T / nudge_kw,
            current_a=np.array([flow.current_a - base.current_a for flow in nudged]).T / nudge_kw,
        )


def _cuts_from_ac(
    model: _LinearStep, change_kw: Floats, voltage_pu: Floats, current_angle: Floats, overload: Floats
) -> list[Cut]:
    """Return cuts that take a change back, along the linear model's slopes, by what it exceeded the limits in AC."""
    voltage_slopes = model.per_kw.voltage_pu
    # In place of a hexagon's side, a line gets the tangent to its true circle where the current crossed it.
    along_current = np.exp(-1j * current_angle) / model.most_a
    loading_slopes = (model.per_kw.current_a * along_current[:, None]).real

    slopes = np.concatenate([voltage_slopes, -voltage_slopes, loading_slopes])
    excess = np.concatenate([voltage_pu - model.highest_pu, model.lowest_pu - voltage_pu, overload])
    voltage_margin_pu = np.full(2 * len(voltage_slopes), _TOLERANCE_PU / 2)
    loading_margin = np.full(len(loading_slopes), _TOLERANCE_OF_RATING / 2)
    headroom = slopes @ change_kw - _OVERCORRECTION * excess - np.concatenate([voltage_margin_pu, loading_margin])
    allows_doing_nothing = headroom >= 0
    return _worst_cuts(slopes, headroom, excess=np.where(allows_doing_nothing, excess, 0))


def _worst_cuts(slopes: Floats, headroom: Floats, excess: Floats) -> list[Cut]:
    """Of the limits slopes @ change_kw <= headroom, return the few with the greatest excess above 0.

    Each is scaled to kW, which suits the solver's tolerances.
    """
    cuts = []
    for row in np.argsort(-excess)[:_CUTS_AT_ONCE]:
        if excess[row] > 0 and slopes[row].any():
            steepest = abs(slopes[row]).max()
            cuts.append(Cut(slopes[row] / steepest, float(headroom[row] / steepest)))
    return cuts
