"""What a planner is given, what it returns, and how it describes itself."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from flexbsp.outputs.page import Table


@dataclass(frozen=True)
class PlanJob:
    """One run of a planner, from an input file to a folder of results."""

    file: Path
    out: Path
    time_limit_s: float
    """For each solve."""
    workers: int | None
    """How many processes it may use. None is one for each core."""
    progress: Callable[[float], None] = lambda share: None
    """Is told the share of the work that is done."""


@dataclass(frozen=True)
class PlanSummary:
    """The lines and tables that the command line prints after a run."""

    items: "list[str | Table]"
    has_failed: bool = False


@dataclass(frozen=True)
class Planner:
    """A day-ahead planner, as `flexbsp plan NAME` and `flexbsp.plan(NAME, ...)` offer it."""

    name: str
    purpose: str
    """Its line in the command's help."""
    run: Callable[..., PlanSummary]
    """Takes a `PlanJob`, and writes result.json and report.html into the job's folder.

    Its keyword-only parameters, annotated as typer's options, become options of the command. It imports its solvers
    only once the file has been read, so that help is quick and a mistake in the file is answered at once.
    """
    time_limit_s: float
    """The default for each solve."""
    uses_workers: bool = False
    """It spreads its work over processes, and reports its progress."""
