"""`flexbsp plan`, with one command for each registered planner."""

import inspect
import os
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from flexbsp.commands.options import Out, Workers
from flexbsp.commands.series_notes import print_notes, series_notes
from flexbsp.outputs.folders import where_the_report_is
from flexbsp.outputs.terminal import print_table, progress_bar
from flexbsp.planners import PLANNERS
from flexbsp.planners.planner import PlanJob, Planner, PlanSummary

app = typer.Typer(help="Plan the day ahead.", no_args_is_help=True)

File = Annotated[Path, typer.Argument(help="What to plan.", show_default=False)]
TimeLimit = Annotated[float, typer.Option(metavar="S", min=0.01, max=1e6, help="For each solve.")]
OneCore = Annotated[int | None, typer.Option(min=1, help="Has no effect: this planner uses one core.")]


def _add_command(planner: Planner) -> None:
    def command(file: Path, out: Path, time_limit: float, workers: int | None, **own_options: Any) -> None:
        with series_notes() as notes:
            summary = _run(planner, PlanJob(file, out, time_limit, workers), own_options)
        print_notes(notes)
        _print(summary, out)

    # typer reads a command's options from its signature, and from the annotations unless there are none.
    command.__dict__["__signature__"] = _signature(planner)
    command.__annotations__.clear()
    app.command(planner.name, help=planner.purpose)(command)


def _run(planner: Planner, job: PlanJob, own_options: dict[str, Any]) -> PlanSummary:
    if planner.uses_workers:
        with progress_bar("planning") as advance:
            return planner.run(replace(job, progress=advance), **own_options)
    # On a busy machine, BLAS threads that wait for each other make small matrices several times slower.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    return planner.run(replace(job, workers=1), **own_options)


def _signature(planner: Planner) -> inspect.Signature:
    """Return the parameters that every planner takes, followed by this one's own."""
    by_name = inspect.Parameter.KEYWORD_ONLY
    common = [
        inspect.Parameter("file", by_name, annotation=File),
        inspect.Parameter("out", by_name, annotation=Out),
        inspect.Parameter("time_limit", by_name, annotation=TimeLimit, default=planner.time_limit_s),
        inspect.Parameter("workers", by_name, annotation=Workers if planner.uses_workers else OneCore, default=None),
    ]
    own = [parameter for parameter in inspect.signature(planner.run).parameters.values() if parameter.kind is by_name]
    return inspect.Signature([*common, *own])


def _print(summary: PlanSummary, out: Path) -> None:
    for item in summary.items:
        if isinstance(item, str):
            print(item)
        else:
            print_table(item.header, item.rows)
    print(where_the_report_is(out))
    if summary.has_failed:
        raise typer.Exit(1)


for _planner in PLANNERS.values():
    _add_command(_planner)
