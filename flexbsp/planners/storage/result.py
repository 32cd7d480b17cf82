"""What every storage-heating planner returns for one day."""

from dataclasses import dataclass, field
from typing import Any

from bspcore.arrays import Floats

MethodFigures = dict[str, dict[str, float]]
"""Figures by method, such as `admm`, and then by name, such as `cost`."""


@dataclass
class DayResult:
    """Each method's plan for a day, and how it fared. The keys of the three dictionaries are keys of result.json."""

    costs: dict[str, MethodFigures]
    """By the prices that the plans were tried on: the `planning` scenarios, `fresh` ones, or the `actual` prices."""
    hourly: dict[str, dict[str, Floats]]
    """By quantity, such as `energy_kw`, and then by method or kind of price. All of it is planned the day before."""
    details: dict[str, Any] = field(default_factory=dict)
    """Whatever else this planner reports."""
    notices: list[str] = field(default_factory=list)
