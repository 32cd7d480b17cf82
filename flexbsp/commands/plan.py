from typing import Annotated

import typer

from flexbsp.commands.options import File, Out, TimeLimit, Workers
from flexbsp.commands.plan_bids import bids
from flexbsp.commands.plan_request import request
from flexbsp.commands.plan_storage import contracts, reserves, tariff
from flexbsp.folders import prepare_folder

app = typer.Typer(help="Plan the day ahead.", no_args_is_help=True)

_NOTES_SHOWN = 10


@app.command()
def homes(
    file: File,
    out: Out,
    exact: Annotated[bool, typer.Option("--exact", help="Solve the model as printed, to a gap of 0.1 %.")] = False,
    time_limit: TimeLimit = 60,
    workers: Workers = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Use this Dask cluster.")] = None,
) -> None:
    """Plan every home's day with guaranteed reserves. Exit status 1 if a home has no plan."""
    from flexbsp.plans.homes_file import HomesFile

    homes_file = HomesFile(file)
    problems = homes_file.problems()
    prepare_folder(out)

    from flexbsp.commands.terminal import progress_bar
    from flexbsp.plans.homes_pool import HomesPool
    from flexbsp.report.homes import headline, write_results

    with progress_bar("planning") as advance:
        plans = HomesPool(exact, time_limit, workers, scheduler).plan(problems.homes, advance) or []
    count = homes_file.keys.count
    notice = f"{count:,} of these homes are generated, with made-up forecasts." if count else ""
    total = write_results(problems, plans, out, notice)
    noted = sorted((plan for plan in plans if plan.shortfalls), key=lambda plan: plan.status)
    for plan in noted[:_NOTES_SHOWN]:
        print(f"{plan.home.name} ({plan.status}): {plan.reason}")
    if len(noted) > _NOTES_SHOWN:
        print(f"and {len(noted) - _NOTES_SHOWN} more, in homes.csv")
    print(f"{headline(total)} {notice}".strip())
    print(f"The report is {out / 'report.html'}")
    if total["homes"]["infeasible"]:
        raise typer.Exit(1)


for command in (request, bids, reserves, tariff, contracts):
    app.command()(command)
