import os
from datetime import date
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from bspcore.errors import InputError
from flexbsp.commands.options import Out, Workers
from flexbsp.commands.terminal import print_table, progress_bar
from flexbsp.folders import where_the_report_is
from flexbsp.plans import jobs
from flexbsp.plans.jobs import TIME_LIMITS_S

app = typer.Typer(help="Plan the day ahead.", no_args_is_help=True)

File = Annotated[Path, typer.Argument(help="What to plan.", show_default=False)]
TimeLimit = Annotated[float, typer.Option(metavar="S", min=0.01, max=1e6, help="For each solve.")]
OneCore = Annotated[int | None, typer.Option(min=1, help="Has no effect: this planner uses one core.")]
Backtest = Annotated[
    tuple[str, str] | None, typer.Option(metavar="FROM TO", help="Plan and settle each of these days, both included.")
]
Prices = Annotated[Path | None, typer.Option(metavar="FILE", help="Past prices, in place of those in the file.")]


class Method(StrEnum):
    MILP = "milp"
    DE_RAND = "de-rand"
    DE_BEST = "de-best"
    HYDE = "hyde"
    HYDE_DF = "hyde-df"
    PSO = "pso"
    VORTEX = "vortex"


@app.command()
def homes(
    file: File,
    out: Out,
    exact: Annotated[bool, typer.Option("--exact", help="Solve the model as printed, to a gap of 0.1 %.")] = False,
    time_limit: TimeLimit = TIME_LIMITS_S["homes"],
    workers: Workers = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Use this Dask cluster.")] = None,
) -> None:
    """Plan every home's day with guaranteed reserves. Exit status 1 if a home has no plan."""
    with progress_bar("planning") as advance:
        digest = jobs.homes(file, out, time_limit, workers, advance, exact=exact, scheduler=scheduler)
    _tell(digest, out)


@app.command()
def request(
    file: File,
    out: Out,
    time_limit: TimeLimit = TIME_LIMITS_S["request"],
    workers: OneCore = None,
    method: Annotated[
        Method, typer.Option(case_sensitive=False, help="The searches are for comparison with milp.")
    ] = Method.MILP,
    seed: Annotated[int, typer.Option(min=0, metavar="N", help="For the random choices.")] = 1,
) -> None:
    """Meet a DSO's request at least cost, by shifting and adjusting household appliances."""
    # The matrices are tiny. On a busy machine, BLAS threads that wait for each other slow the bound several times.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    _tell(jobs.request(file, out, time_limit, method.value, seed), out)


@app.command()
def bids(file: File, out: Out, time_limit: TimeLimit = TIME_LIMITS_S["bids"], workers: OneCore = None) -> None:
    """Make a price-volume bid for each step that the feeder can carry; with cleared prices, a schedule too."""
    _tell(jobs.bids(file, out, time_limit), out)


def _add_storage_command(name: jobs.StoragePlanner, purpose: str) -> None:
    @app.command(name, help=purpose)
    def command(
        file: File,
        out: Out,
        backtest: Backtest = None,
        prices: Prices = None,
        time_limit: TimeLimit = TIME_LIMITS_S[name],
        workers: Workers = None,
    ) -> None:
        days = _dates(backtest) if backtest else None
        with progress_bar("backtest" if days else "planning") as advance:
            digest = jobs.storage(name, file, out, time_limit, workers, advance, days=days, prices=prices)
        _tell(digest, out)


_add_storage_command("reserves", "Plan storage heating's energy and FCR-N bids under uncertain prices.")
_add_storage_command("tariff", "Find the day-ahead tariff that costs an aggregator of storage heating the least.")
_add_storage_command("contracts", "Compare four contracts for storage heating, in cost to aggregator and households.")


def _dates(days: tuple[str, str]) -> tuple[date, date]:
    try:
        first, last = map(date.fromisoformat, days)
    except ValueError:
        raise InputError(f"--backtest {' '.join(days)}: write both dates as 2021-01-31.") from None
    if last < first:
        raise InputError(f"--backtest {first} {last}: the first day is after the last. Swap them.")
    return first, last


def _tell(digest: jobs.Digest, out: Path) -> None:
    for item in (*digest.items, where_the_report_is(out)):
        if isinstance(item, str):
            print(item)
        else:
            print_table(item.header, item.rows)
    if digest.has_failed:
        raise typer.Exit(1)
