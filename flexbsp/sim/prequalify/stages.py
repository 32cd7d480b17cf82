"""A stage is one test of a product: the signals to apply, and the findings that the response to them gives."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

from flexbsp.sim.prequalify.signals import AppliedSignal
from flexbsp.sim.prequalify.trace import Trace

_ROUNDING = 1e-9


@dataclass(frozen=True)
class Finding:
    """What was measured for one requirement, beside the limits that it must keep."""

    requirement: str
    """Its name in the report. A Nordic requirement's begins with its number."""
    measured: float
    unit: str
    """C stands for the capacity, so "s C" is an energy in seconds at full capacity."""
    lowest: float | None = None
    highest: float | None = None
    unverified: bool = False
    """The rule, or the limit put on it here, was not confirmed in a regulation or a system operator's text."""
    is_guide: bool = False
    """It is reported, but does not decide the verdict."""
    advice: str = ""
    """What it means to fail this, and what to do about it."""
    passing_share: float = 0.0
    """The share of the capacity at which a failure would likely be mended, or 0 if that is not known."""

    @property
    def passed(self) -> bool:
        lowest = -math.inf if self.lowest is None else self.lowest
        highest = math.inf if self.highest is None else self.highest
        return lowest - _ROUNDING <= self.measured <= highest + _ROUNDING

    @property
    def fails_the_stage(self) -> bool:
        return not (self.passed or self.is_guide)

    @property
    def limit(self) -> str:
        """The limits in words."""
        if self.lowest is None:
            return f"at most {self.highest:g} {self.unit}"
        if self.highest is None:
            return f"at least {self.lowest:g} {self.unit}"
        return f"{self.lowest:g} to {self.highest:g} {self.unit}".strip()


@dataclass(frozen=True)
class Stage:
    """One test. Each signal is applied to a simulation of its own, and `judge` gets their traces in the same order."""

    title: str
    signals: Sequence[AppliedSignal]
    judge: Callable[[Sequence[Trace]], list[Finding]]
    detail: object = None
    """What the report needs for a plot of this stage's own, such as the `SineTest` behind a Nyquist curve."""

    @classmethod
    def of_one_signal(cls, title: str, signal: AppliedSignal, judge: Callable[[Trace], list[Finding]]) -> Self:
        return cls(title, [signal], lambda traces: judge(traces[0]))
