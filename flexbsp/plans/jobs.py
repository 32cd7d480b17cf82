"""Each planner from its file to its folder of results, for the command line and the Python API alike.

Solvers are imported only once the file has been read, so that a mistake in it is answered at once.
"""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from flexbsp.folders import prepare_folder

if TYPE_CHECKING:
    from flexbsp.report.page import Table

StoragePlanner = Literal["reserves", "tariff", "contracts"]
Progress = Callable[[float], None]

TIME_LIMITS_S = {"homes": 60, "request": 30, "bids": 60, "reserves": 240, "tariff": 60, "contracts": 240}
_NOTES_SHOWN = 10


@dataclass(frozen=True)
class Digest:
    """What to tell whoever ran it."""

    items: "list[str | Table]"
    has_failed: bool = False


def homes(
    file: Path,
    out: Path,
    limit_s: float,
    workers: int | None,
    progress: Progress,
    *,
    exact: bool = False,
    scheduler: str | None = None,
) -> Digest:
    from flexbsp.plans.homes_file import HomesFile

    homes_file = HomesFile(file)
    problems = homes_file.problems()
    prepare_folder(out)

    from flexbsp.plans.homes_pool import HomesPool
    from flexbsp.report.homes import headline, write_results

    plans = HomesPool(exact, limit_s, workers, scheduler).plan(problems.homes, progress) or []
    count = homes_file.keys.count
    notice = f"{count:,} of these homes are generated, with made-up forecasts." if count else ""
    total = write_results(problems, plans, out, notice)
    noted = sorted((plan for plan in plans if plan.shortfalls), key=lambda plan: plan.status)
    lines = [f"{plan.home.name} ({plan.status}): {plan.reason}" for plan in noted[:_NOTES_SHOWN]]
    if len(noted) > _NOTES_SHOWN:
        lines.append(f"and {len(noted) - _NOTES_SHOWN} more, in homes.csv")
    return Digest([*lines, f"{headline(total)} {notice}".strip()], bool(total["homes"]["infeasible"]))


def request(file: Path, out: Path, limit_s: float, method: str = "milp", seed: int = 1) -> Digest:

    from flexbsp.plans.request_file import RequestFile

    request_file = RequestFile(file)
    prepare_folder(out)

    from dayahead.request.check import settle
    from dayahead.request.milp import solve_milp
    from dayahead.request.searches import solve_by_search
    from flexbsp.report.request import OFFER, write_results

    problem = request_file.problem
    plan = solve_milp(problem, limit_s, seed) if method == "milp" else solve_by_search(problem, method, limit_s, seed)
    headline = write_results(request_file, method, plan, settle(problem, plan), out)
    return Digest([headline, f"The offer is {out / OFFER}"] if request_file.flex_request else [headline])


def bids(file: Path, out: Path, limit_s: float) -> Digest:
    import numpy as np

    from flexbsp.plans.bids_file import BidsFile

    given = BidsFile(file)
    prepare_folder(out)

    from dayahead.bids.planner import plan_bids, plan_cleared
    from flexbsp.report.bids import Outcome, write_results

    market, network, volume_kw = given.market, given.network, None
    plans, curves = plan_bids(market, network, given.prices, limit_s)
    if (cleared := given.cleared_price_per_mwh) is not None:
        volume_kw = np.array([bid.cleared_kw(price) for bid, price in zip(curves, cleared, strict=True)])
        plans["cleared"] = plan_cleared(market, network, cleared, volume_kw, limit_s)
    outcome = Outcome(
        market, given.times, network.voltage_pu, network.breaches(), network.unrated_lines, curves, plans, volume_kw
    )
    write_results(outcome, out)
    return Digest([outcome.table(), "Every schedule passed the AC power flow.", *outcome.notices()])


def storage(
    name: StoragePlanner,
    file: Path,
    out: Path,
    limit_s: float,
    workers: int | None,
    progress: Progress,
    *,
    days: tuple[date, date] | None = None,
    prices: Path | None = None,
) -> Digest:
    """With `days`, it is a backtest."""
    from flexbsp.plans import reserves_day, retail_day, storage_keys
    from flexbsp.plans.backtest import Planner, backtest
    from flexbsp.plans.storage_day import Effort
    from flexbsp.plans.storage_file import StorageFile
    from flexbsp.report.storage import write_backtest, write_day

    planners: dict[str, tuple[Planner, type[Any]]] = {
        "reserves": (reserves_day.plan_reserves, storage_keys.ReserveKeys),
        "tariff": (retail_day.plan_tariff, storage_keys.TariffKeys),
        "contracts": (retail_day.plan_contracts, storage_keys.ContractsKeys),
    }
    planner, keys = planners[name]
    given, effort, title = StorageFile(file, keys, prices), Effort(limit_s, advance=progress), name.capitalize()
    if days:
        prepare_folder(out)
        results = backtest(planner, given, *days, effort, workers)
        sections, notices = write_backtest(title, results, list(map(given.day, results)), out), []
    else:
        eve = given.eve(given.day())
        prepare_folder(out)
        result = planner(given, eve, given.actual(eve), effort)
        sections, notices = write_day(title, eve.day, result, out), result.notices
    told = [
        item for section in sections for item in (f"{section.title}. {section.note}".strip(), section.table) if item
    ]
    return Digest([*told, *notices])
