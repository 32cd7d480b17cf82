"""Plays one signal to a fresh simulation of the portfolio, and meters the response.

The simulation runs through these phases in turn:

    lead-in    the parts find each other, as in every simulation
    learning   only under field conditions: the aggregators measure how their devices report and obey
    settling   the activation is sent and begins, with the frequency at the signal's first value
    signal     the frequency follows the signal, and power is logged
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bspcore.arrays import Floats
from bspcore.messages import Activation, Reply
from bspcore.part import Effects, Part
from bspcore.series import Series
from bspcore.services import NOMINAL_HZ
from bspcore.times import to_iso
from flexbsp.feeds.script import ScriptedActivation
from flexbsp.portfolio import Portfolio
from flexbsp.sim.prequalify.products import ProductUnderTest
from flexbsp.sim.prequalify.signals import AppliedSignal
from flexbsp.sim.prequalify.trace import Trace
from flexbsp.sim.simulation import LEAD_IN_S, Simulation
from loads.field.conditions import IDEAL

_SETTLING_S = 60
_SHORTEST_LEARNING_S = 300
_LEARNING_LAGS = 5
"""Learning lasts longer by this many times the slowest fleet's lag."""


@dataclass(frozen=True)
class MeterLog:
    """What a meter saw while one signal was played, beside the baseline that the portfolio had declared."""

    signal: AppliedSignal
    start_s: float
    """When the signal began. `times_s` count from then."""
    times_s: Floats
    hz: Floats
    """The frequency that the loads were given, after any mirroring."""
    power_kw: Floats
    baseline_kw: Floats
    reply: Reply
    """The coordinator's answer to the test's activation."""
    violations: int
    """How often a comfort limit was broken."""

    def trace(self, product: ProductUnderTest, capacity_kw: float) -> Trace:
        shed_kw = self.baseline_kw - self.power_kw
        return Trace(self.signal, self.times_s, product.mirror_sign * shed_kw / capacity_kw)


class _Logger(Part):
    """Samples the portfolio's true power and its baseline, from `from_s` on."""

    name = "logger"
    tick_phase_s = 0.01  # After whatever switches on the tick.

    def __init__(self, rate_hz: int, from_s: float, read: Callable[[float], tuple[float, float]]) -> None:
        self.ticks_per_s = rate_hz
        self.rows: list[tuple[float, float]] = []
        self._from_s = from_s
        self._read = read

    def tick(self, now_s: float) -> Effects:
        if now_s >= self._from_s:
            self.rows.append(self._read(now_s))
        return ()


def play(
    portfolio: Portfolio,
    product: ProductUnderTest,
    capacity_kw: float,
    signal: AppliedSignal,
    *,
    only_ask: bool = False,
) -> MeterLog:
    """Activate the product and apply the signal. With `only_ask`, stop before the signal: only the reply counts."""
    rate_hz = product.log_rate_hz(signal)
    learning_s = _learning_s(portfolio)
    before_s = learning_s + _SETTLING_S
    start_s = portfolio.context.start_s + before_s
    duration_s = math.ceil(signal.duration_s)
    played_s = duration_s + 1  # One second more, so that the signal's last instant is logged too.

    times_s = np.arange(-(LEAD_IN_S + before_s) * rate_hz, played_s * rate_hz) / rate_hz
    hz = NOMINAL_HZ + product.mirror_sign * (signal.at(times_s) - NOMINAL_HZ)
    frequency = Series(start_s + times_s, hz.round(6))

    from_s = portfolio.context.start_s + learning_s
    until_s = start_s + played_s + 1  # The activation outlasts the simulation.
    activation = Activation("test", product.service, to_iso(from_s), to_iso(until_s), capacity_kw=capacity_kw)
    scripted = ScriptedActivation(activation, send_s=from_s, start_s=from_s, end_s=until_s, signal=frequency)

    simulated_s = before_s if only_ask else before_s + played_s
    simulation = Simulation(portfolio.restaged(frequency, [scripted], simulated_s))
    assembly = simulation.assembly
    logger = _Logger(rate_hz, start_s, lambda now_s: (assembly.power_kw(), assembly.baseline_kw(now_s)))
    simulation.add(logger)
    recording = simulation.run()

    logged = np.flatnonzero((times_s >= 0) & (times_s <= duration_s))[: len(logger.rows)]
    power_kw, baseline_kw = np.array(logger.rows[: len(logged)]).reshape(-1, 2).T
    return MeterLog(
        signal=signal,
        start_s=start_s,
        times_s=times_s[logged],
        hz=hz[logged],
        power_kw=power_kw,
        baseline_kw=baseline_kw,
        reply=recording.reply_to(scripted),
        violations=sum(recording.violations.values()),
    )


def _learning_s(portfolio: Portfolio) -> int:
    """Return how long the portfolio runs before the test, as a real one would have, to get to know its devices."""
    lags_s = []
    for kind in portfolio.config.aggregators:
        if kind.field != IDEAL:
            _, longest_delay_s = kind.field.command_delay_s
            lags_s.append(kind.field.report_s + longest_delay_s)
    if not lags_s:
        return 0
    return round(_SHORTEST_LEARNING_S + _LEARNING_LAGS * max(lags_s))
