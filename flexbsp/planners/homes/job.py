"""`plan homes`, from its file to its results."""

from typing import Annotated

import typer

from flexbsp.outputs.folders import prepare_folder
from flexbsp.planners.planner import PlanJob, Planner, PlanSummary

_NOTES_SHOWN = 10


def _run(
    job: PlanJob,
    *,
    exact: Annotated[bool, typer.Option("--exact", help="Solve the model as printed, to a gap of 0.1 %.")] = False,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Use this Dask cluster.")] = None,
) -> PlanSummary:
    from flexbsp.planners.homes.file import HomesFile

    homes_file = HomesFile(job.file)
    problems = homes_file.problems()
    prepare_folder(job.out)

    from flexbsp.planners.homes.pool import HomesPool
    from flexbsp.planners.homes.report import headline, write_results

    plans = HomesPool(exact, job.time_limit_s, job.workers, scheduler).plan(problems.homes, job.progress) or []
    count = homes_file.keys.count
    notice = f"{count:,} of these homes are generated, with made-up forecasts." if count else ""
    total = write_results(problems, plans, job.out, notice)
    noted = sorted((plan for plan in plans if plan.shortfalls), key=lambda plan: plan.status)
    lines = [f"{plan.home.name} ({plan.status}): {plan.reason}" for plan in noted[:_NOTES_SHOWN]]
    if len(noted) > _NOTES_SHOWN:
        lines.append(f"and {len(noted) - _NOTES_SHOWN} more, in homes.csv")
    return PlanSummary([*lines, f"{headline(total)} {notice}".strip()], has_failed=bool(total["homes"]["infeasible"]))


HOMES = Planner(
    "homes",
    "Plan every home's day with guaranteed reserves. Exit status 1 if a home has no plan.",
    _run,
    time_limit_s=60,
    uses_workers=True,
)
