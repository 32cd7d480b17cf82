"""Times `plan reserves` on many houses with 10 scenarios, and ADMM alone beside the central solve."""

import json
import tempfile
import time
from pathlib import Path

from ruamel.yaml import YAML

from benchmarks.common import FLEXBSP, ROOT, measure
from dayahead.storage.admm import solve_by_admm
from dayahead.storage.central import solve_centrally
from flexbsp.planners.storage.file import StorageFile
from flexbsp.planners.storage.keys import ReserveKeys

_EXAMPLE = ROOT / "configs" / "plan-reserves.yaml"
_HOUSE_COUNTS = (1000, 500, 250, 50)
_CENTRAL_HOUSE_COUNTS = (1000, 50)
_SCENARIOS = 10
_IMBALANCE_PER_MWH = 10
_ADMM_LIMIT_S = 300
_CENTRAL_LIMIT_S = 60


def run() -> None:
    keys = YAML(typ="safe").load(_EXAMPLE) | {"start": "2026-01-12T00:00:00Z"}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "plan.json")
        for count in _HOUSE_COUNTS:
            path.write_text(json.dumps(keys | {"houses": {"count": count}}))
            if count == 1000:  # First, since a child's peak memory counts this process's too.
                cost = measure([*FLEXBSP, "plan", "reserves", path, "--out", folder])
                print(f"  the whole command on 1,000 houses: {cost.wall_s:.0f} s, {cost.peak_mb:.0f} MB", flush=True)
            solvers = _time_solvers(StorageFile(path, ReserveKeys), centrally_too=count in _CENTRAL_HOUSE_COUNTS)
            print(f"  {count:5,} houses: {solvers}", flush=True)


def _time_solvers(file: StorageFile[ReserveKeys], *, centrally_too: bool) -> str:
    """Return a line with the time that each solver takes over the file's day, and the cost that it reaches."""
    inputs = file.inputs(file.day())
    scenarios = inputs.planning_scenarios(_SCENARIOS)
    began_s = time.perf_counter()
    plan, rounds = solve_by_admm(inputs.houses, scenarios, file.keys.activation, _ADMM_LIMIT_S)
    line = (
        f"ADMM {time.perf_counter() - began_s:.1f} s, {rounds} rounds, "
        f"cost {plan.cost(scenarios, _IMBALANCE_PER_MWH):.2f}, coupling {plan.coupling_error:.2%}"
    )
    if centrally_too:
        began_s = time.perf_counter()
        central = solve_centrally(inputs.houses, scenarios, file.keys.activation, _CENTRAL_LIMIT_S)
        answer = f"cost {central.cost(scenarios, _IMBALANCE_PER_MWH):.2f}" if central else "no answer"
        line += f"; central {time.perf_counter() - began_s:.0f} s, {answer}"
    return line
