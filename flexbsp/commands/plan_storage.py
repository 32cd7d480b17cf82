from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bspcore.errors import InputError
from flexbsp.commands.options import File, Out, TimeLimit, Workers
from flexbsp.folders import prepare_folder

if TYPE_CHECKING:
    from flexbsp.plans.backtest import Planner
    from flexbsp.plans.storage_file import StorageFile

Days = tuple[str, str] | None
Backtest = Annotated[Days, typer.Option(metavar="FROM TO", help="Plan and settle each of these days, both included.")]
Prices = Annotated[Path | None, typer.Option(metavar="FILE", help="Past prices, in place of those in the file.")]


def reserves(
    file: File,
    out: Out,
    backtest: Backtest = None,
    prices: Prices = None,
    time_limit: TimeLimit = 240,
    workers: Workers = None,
) -> None:
    """Plan storage heating's energy and FCR-N bids under uncertain prices."""
    from flexbsp.plans.reserves_day import plan_reserves
    from flexbsp.plans.storage_file import StorageFile
    from flexbsp.plans.storage_keys import ReserveKeys

    _run("Reserves", plan_reserves, StorageFile(file, ReserveKeys, prices), out, backtest, time_limit, workers)


def tariff(
    file: File,
    out: Out,
    backtest: Backtest = None,
    prices: Prices = None,
    time_limit: TimeLimit = 60,
    workers: Workers = None,
) -> None:
    """Find the day-ahead tariff that costs an aggregator of storage heating the least."""
    from flexbsp.plans.retail_day import plan_tariff
    from flexbsp.plans.storage_file import StorageFile
    from flexbsp.plans.storage_keys import TariffKeys

    _run("Tariff", plan_tariff, StorageFile(file, TariffKeys, prices), out, backtest, time_limit, workers)


def contracts(
    file: File,
    out: Out,
    backtest: Backtest = None,
    prices: Prices = None,
    time_limit: TimeLimit = 240,
    workers: Workers = None,
) -> None:
    """Compare four contracts for storage heating, in cost to the aggregator and to the households."""
    from flexbsp.plans.retail_day import plan_contracts
    from flexbsp.plans.storage_file import StorageFile
    from flexbsp.plans.storage_keys import ContractsKeys

    _run("Contracts", plan_contracts, StorageFile(file, ContractsKeys, prices), out, backtest, time_limit, workers)


def _run(
    title: str,
    planner: "Planner",
    given: "StorageFile[Any]",
    out: Path,
    days: Days,
    limit_s: float,
    workers: int | None,
) -> None:
    from flexbsp.commands.terminal import print_table, progress_bar
    from flexbsp.plans.backtest import backtest
    from flexbsp.plans.storage_day import Effort
    from flexbsp.report.storage import write_backtest, write_day

    if days:
        first, last = _dates(days)
        prepare_folder(out)
        with progress_bar("backtest") as advance:
            results = backtest(planner, given, first, last, Effort(limit_s, advance=advance), workers)
        sections, notices = write_backtest(title, results, list(map(given.day, results)), out), []
    else:
        eve = given.eve(given.day())
        prepare_folder(out)
        with progress_bar("planning") as advance:
            result = planner(given, eve, given.actual(eve), Effort(limit_s, advance=advance))
        sections, notices = write_day(title, eve.day, result, out), result.notices
    for section in sections:
        print(f"{section.title}. {section.note}".strip())
        if section.table:
            print_table(section.table.header, section.table.rows)
    print(*notices, f"The report is {out / 'report.html'}", sep="\n")


def _dates(days: tuple[str, str]) -> tuple[date, date]:
    try:
        first, last = map(date.fromisoformat, days)
    except ValueError:
        raise InputError(f"--backtest {' '.join(days)}: write both dates as 2021-01-31.") from None
    if last < first:
        raise InputError(f"--backtest {first} {last}: the first day is after the last. Swap them.")
    return first, last
