"""What every storage-heating planner gives for one day."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from bspcore.arrays import Floats

Figures = dict[str, dict[str, float]]
"""By method and name."""


@dataclass(frozen=True)
class Effort:
    time_limit_s: float
    is_backtest: bool = False
    """Only the plans, and how they fared on the prices that came, are wanted."""
    advance: Callable[[float], None] = lambda share: None


@dataclass
class DayResult:
    judged: dict[str, Figures]
    """On the `planning` scenarios, on `fresh` ones, and on the `actual` prices."""
    hourly: dict[str, dict[str, Floats]]
    """By quantity and method. All of it is planned the day before."""
    more: dict[str, Any] = field(default_factory=dict)
    notices: list[str] = field(default_factory=list)
