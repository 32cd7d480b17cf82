"""Plays one signal to a fresh simulation of the portfolio, and meters it."""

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
from flexbsp.sim.prequalify.model import Signal, Trace
from flexbsp.sim.prequalify.products import ProductUnderTest
from flexbsp.sim.simulation import LEAD_IN_S, Simulation
from loads.field.conditions import IDEAL

_SETTLING_S = 60
"""Between the activation and the signal's start."""
_SHORTEST_LEARNING_S, _LEARNING_LAGS = 300, 5


@dataclass(frozen=True)
class Log:
    """What a meter saw, and what the portfolio had declared."""

    signal: Signal
    start_s: float
    times_s: Floats
    hz: Floats
    power_kw: Floats
    baseline_kw: Floats
    reply: Reply
    violations: int

    def trace(self, product: ProductUnderTest, capacity_kw: float) -> Trace:
        return Trace(self.signal, self.times_s, product.mirror_sign * (self.baseline_kw - self.power_kw) / capacity_kw)


class _Logger(Part):
    name = "logger"

    def __init__(self, rate_hz: int, from_s: float, read: Callable[[float], tuple[float, float]]) -> None:
        self.ticks_per_s = rate_hz
        self.tick_phase_s = 0.01  # After whatever switches on the tick.
        self.rows: list[tuple[float, float]] = []
        self._from_s = from_s
        self._read = read

    def tick(self, now_s: float) -> Effects:
        if now_s >= self._from_s:
            self.rows.append(self._read(now_s))
        return ()


def _learning_s(portfolio: Portfolio) -> int:
    """Return how long the portfolio runs before the test, as a real one would have, to get to know its devices."""
    fields = [kind.field for kind in portfolio.config.aggregators if kind.field != IDEAL]
    lags_s = [field.report_s + field.command_delay_s[1] for field in fields]
    return round(_SHORTEST_LEARNING_S + _LEARNING_LAGS * max(lags_s)) if lags_s else 0


def play(
    portfolio: Portfolio, product: ProductUnderTest, capacity_kw: float, signal: Signal, *, only_ask: bool = False
) -> Log:
    """With `only_ask`, stop as soon as the coordinator has answered."""
    learning_s = _learning_s(portfolio)
    before_s = learning_s + _SETTLING_S
    start_s = portfolio.context.start_s + before_s
    duration_s = int(np.ceil(signal.duration_s))
    times_s = (
        np.arange(
            -(LEAD_IN_S + before_s) * product.procedure.log_rate_hz, (duration_s + 1) * product.procedure.log_rate_hz
        )
        / product.procedure.log_rate_hz
    )
    hz = NOMINAL_HZ + product.mirror_sign * (signal.at(times_s) - NOMINAL_HZ)
    frequency = Series(start_s + times_s, hz.round(6))
    from_s, until_s = portfolio.context.start_s + learning_s, start_s + duration_s + 2
    activation = Activation("test", product.service, to_iso(from_s), to_iso(until_s), capacity_kw=capacity_kw)
    scripted = ScriptedActivation(activation, from_s, from_s, until_s, frequency)
    simulation = Simulation(portfolio.restaged(frequency, [scripted], before_s + (0 if only_ask else duration_s + 1)))
    assembly = simulation.assembly
    logger = _Logger(
        product.procedure.log_rate_hz, start_s, lambda now_s: (assembly.power_kw(), assembly.baseline_kw(now_s))
    )
    simulation.add(logger)
    recording = simulation.run()
    logged = ((times_s >= 0) & (times_s <= duration_s)).nonzero()[0][: len(logger.rows)]
    power_kw, baseline_kw = np.array(logger.rows[: len(logged)]).reshape(-1, 2).T
    reply = recording.reply_to(scripted)
    return Log(
        signal, start_s, times_s[logged], hz[logged], power_kw, baseline_kw, reply, sum(recording.violations.values())
    )
