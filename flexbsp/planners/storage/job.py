"""Runs `plan reserves`, `plan tariff` and `plan contracts`, each for one day or as a backtest over many."""

from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bspcore.errors import InputError
from flexbsp.outputs.folders import prepare_folder
from flexbsp.planners.planner import PlanJob, Planner, PlanSummary

if TYPE_CHECKING:
    from flexbsp.planners.storage.backtest import DayPlanner

Backtest = Annotated[
    tuple[str, str] | None, typer.Option(metavar="FROM TO", help="Plan and settle each of these days, both included.")
]
Prices = Annotated[Path | None, typer.Option(metavar="FILE", help="Past prices, in place of those in the file.")]


def _reserves(job: PlanJob, *, backtest: Backtest = None, prices: Prices = None) -> PlanSummary:
    from flexbsp.planners.storage.keys import ReserveKeys
    from flexbsp.planners.storage.reserves import plan_reserves

    return _run(job, "Reserves", plan_reserves, ReserveKeys, backtest, prices)


def _tariff(job: PlanJob, *, backtest: Backtest = None, prices: Prices = None) -> PlanSummary:
    from flexbsp.planners.storage.keys import TariffKeys
    from flexbsp.planners.storage.retail import plan_tariff

    return _run(job, "Tariff", plan_tariff, TariffKeys, backtest, prices)


def _contracts(job: PlanJob, *, backtest: Backtest = None, prices: Prices = None) -> PlanSummary:
    from flexbsp.planners.storage.keys import ContractComparisonKeys
    from flexbsp.planners.storage.retail import plan_contracts

    return _run(job, "Contracts", plan_contracts, ContractComparisonKeys, backtest, prices)


def _run(
    job: PlanJob,
    title: str,
    plan_day: "DayPlanner",
    keys_type: type[Any],
    backtest_days: tuple[str, str] | None,
    prices: Path | None,
) -> PlanSummary:
    """Plan the file's own day, or with `backtest_days` each day from the first to the last."""
    from flexbsp.planners.storage.backtest import backtest
    from flexbsp.planners.storage.file import StorageFile
    from flexbsp.planners.storage.inputs import SolveOptions
    from flexbsp.planners.storage.report import write_backtest, write_day

    dates = _parse_dates(backtest_days) if backtest_days else None
    file = StorageFile(job.file, keys_type, prices)
    options = SolveOptions(job.time_limit_s, progress=job.progress)
    if dates:
        first, last = dates
        prepare_folder(job.out)
        results = backtest(plan_day, file, first, last, options, job.workers)
        sections = write_backtest(title, results, [file.day(on) for on in results], job.out)
        notices = []
    else:
        inputs = file.inputs(file.day())
        prepare_folder(job.out)
        result = plan_day(file, inputs, file.actual(inputs), options)
        sections = write_day(title, inputs.day, result, job.out)
        notices = result.notices
    summary = PlanSummary([])
    for section in sections:
        summary.items.append(f"{section.title}. {section.note}".strip())
        if section.table:
            summary.items.append(section.table)
    summary.items.extend(notices)
    return summary


def _parse_dates(days: tuple[str, str]) -> tuple[date, date]:
    try:
        first, last = map(date.fromisoformat, days)
    except ValueError:
        raise InputError(f"--backtest {' '.join(days)}: write both dates as 2021-01-31.") from None
    if last < first:
        raise InputError(f"--backtest {first} {last}: the first day is after the last. Swap them.")
    return first, last


RESERVES = Planner(
    "reserves",
    "Plan storage heating's energy and FCR-N bids under uncertain prices.",
    _reserves,
    time_limit_s=240,
    uses_workers=True,
)
TARIFF = Planner(
    "tariff",
    "Find the day-ahead tariff that costs an aggregator of storage heating the least.",
    _tariff,
    time_limit_s=60,
    uses_workers=True,
)
CONTRACTS = Planner(
    "contracts",
    "Compare four contracts for storage heating, in cost to aggregator and households.",
    _contracts,
    time_limit_s=240,
    uses_workers=True,
)
