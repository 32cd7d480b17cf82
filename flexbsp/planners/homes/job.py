"""`plan homes`, from its file to its results."""

from typing import Annotated

import typer

from flexbsp.outputs.folders import prepare_folder
from flexbsp.planners.planner import PlanJob, Planner, PlanSummary

_NOTES_SHOWN = 10
"""How many homes with shortfalls the summary lists."""


def _run(
    job: PlanJob,
    *,
    exact: Annotated[bool, typer.Option("--exact", help="Solve the model as printed, to a gap of 0.1 %.")] = False,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Use this Dask cluster.")] = None,
) -> PlanSummary:
    from flexbsp.planners.homes.file import HomesFile

    homes_file = HomesFile(job.file)
    problems = homes_file.problems()
    warnings = homes_file.warn(problems)
    prepare_folder(job.out)

    from flexbsp.planners.homes.pool import HomesPool
    from flexbsp.planners.homes.report import headline, write_results

    pool = HomesPool(exact=exact, time_limit_s=job.time_limit_s, workers=job.workers, scheduler=scheduler)
    plans = pool.plan(problems.homes, job.progress) or []
    generated = homes_file.keys.count
    notice = f"{generated:,} of these homes are generated, with made-up forecasts." if generated else ""
    total = write_results(problems, plans, job.out, notice, warnings)
    noted = [plan for plan in plans if plan.shortfalls]
    noted.sort(key=lambda plan: plan.status)  # So the infeasible come before the relaxed.
    lines = [f"{plan.home.name} ({plan.status}): {plan.reason}" for plan in noted[:_NOTES_SHOWN]]
    if len(noted) > _NOTES_SHOWN:
        lines.append(f"and {len(noted) - _NOTES_SHOWN} more, in homes.csv")
    lines.append(f"{headline(total)} {notice}".strip())
    return PlanSummary([*lines], has_failed=total["homes"]["infeasible"] > 0)


HOMES = Planner(
    "homes",
    "Plan every home's day with guaranteed reserves. Exit status 1 if a home has no plan.",
    _run,
    time_limit_s=60,
    uses_workers=True,
)
