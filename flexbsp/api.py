"""The public functions.

Bad input raises InputError, a planner that finds nothing NoAnswerError, and a simulation whose journal fails RunError.
"""

import json
import os
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from bspcore.errors import InputError
from bspcore.settings import suggestion
from flexbsp.outputs.folders import prepare_folder
from flexbsp.planners import PLANNERS
from flexbsp.planners.planner import PlanJob

FilePath = str | os.PathLike[str]


def simulate(config: FilePath, out: FilePath | None = None, *, workers: int = 1) -> dict[str, Any]:
    """Run a portfolio in virtual time, and return what summary.json holds. With `out`, write the files too."""
    from flexbsp.portfolio import Portfolio
    from flexbsp.sim.report import write_results
    from flexbsp.sim.scoring import summarise
    from flexbsp.sim.simulation import Simulation

    _require_positive(workers=workers)
    portfolio = Portfolio(Path(config)).with_aggregator_keys("homes", workers=workers)
    simulation = Simulation(portfolio)
    if out is None:
        return summarise(simulation.run())
    prepare_folder(Path(out))
    return write_results(portfolio, simulation.run(), Path(out))


def plan(
    planner: str,
    file: FilePath,
    out: FilePath | None = None,
    *,
    time_limit_s: float | None = None,
    workers: int = 1,
) -> dict[str, Any]:
    """Run a day-ahead planner, and return what result.json holds. With `out`, keep its files."""
    if planner not in PLANNERS:
        raise InputError(f"there is no planner {planner!r}. {suggestion(planner, list(PLANNERS))}.")
    if time_limit_s is None:
        time_limit_s = PLANNERS[planner].time_limit_s
    _require_positive(time_limit_s=time_limit_s, workers=workers)
    with TemporaryDirectory() as scratch:
        out = Path(scratch if out is None else out)
        PLANNERS[planner].run(PlanJob(Path(file), out, time_limit_s, workers))
        result: dict[str, Any] = json.loads((out / "result.json").read_text(encoding="utf-8"))
    return result


def _require_positive(**arguments: float) -> None:
    for name, value in arguments.items():
        if not value > 0:
            raise InputError(f"{name}={value!r} is not allowed. Make it more than 0.")
