"""The public functions. Bad input raises InputError, and a planner that finds nothing NoAnswerError."""

import json
import os
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Literal

from bspcore.errors import InputError
from bspcore.settings import suggestion
from flexbsp.folders import prepare_folder
from flexbsp.plans import jobs

FilePath = str | os.PathLike[str]


def simulate(config: FilePath, out: FilePath | None = None, *, workers: int = 1) -> dict[str, Any]:
    """Run a portfolio in virtual time, and return what summary.json holds. With `out`, write the files too."""
    from flexbsp.portfolio import Portfolio
    from flexbsp.report.simulation import write_results
    from flexbsp.scoring import summarise
    from flexbsp.simulation import Simulation

    _require_positive(workers=workers)
    portfolio = Portfolio(Path(config)).with_aggregator_keys("homes", workers=workers)
    simulation = Simulation(portfolio)
    if out is None:
        return summarise(simulation.run())
    prepare_folder(Path(out))
    return write_results(portfolio, simulation.run(), Path(out))


def plan(
    planner: Literal["homes", "request", "bids", "reserves", "tariff", "contracts"],
    file: FilePath,
    out: FilePath | None = None,
    *,
    time_limit_s: float | None = None,
    workers: int = 1,
) -> dict[str, Any]:
    """Run a day-ahead planner, and return what result.json holds. With `out`, keep its files."""
    if planner not in jobs.TIME_LIMITS_S:
        raise InputError(f"there is no planner {planner!r}. {suggestion(planner, list(jobs.TIME_LIMITS_S))}.")
    limit_s = jobs.TIME_LIMITS_S[planner] if time_limit_s is None else time_limit_s
    _require_positive(time_limit_s=limit_s, workers=workers)
    with TemporaryDirectory() as scratch:
        file, out = Path(file), Path(scratch if out is None else out)
        match planner:
            case "homes":
                jobs.homes(file, out, limit_s, workers, lambda share: None)
            case "request":
                jobs.request(file, out, limit_s)
            case "bids":
                jobs.bids(file, out, limit_s)
            case _:
                jobs.storage(planner, file, out, limit_s, workers, lambda share: None)
        result: dict[str, Any] = json.loads((out / "result.json").read_text(encoding="utf-8"))
    return result


def _require_positive(**arguments: float) -> None:
    for name, value in arguments.items():
        if not value > 0:
            raise InputError(f"{name}={value!r} is not allowed. Make it more than 0.")
