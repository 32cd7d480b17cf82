"""`plan reserves` on many houses with 10 scenarios, and ADMM alone beside the central solve."""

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
_CENTRAL_LIMIT_S = 60


def run() -> None:
    keys = YAML(typ="safe").load(_EXAMPLE) | {"start": "2026-01-12T00:00:00Z"}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "plan.json")
        for count in (1000, 500, 250, 50):
            path.write_text(json.dumps(keys | {"houses": {"count": count}}))
            if count == 1000:  # First, since a child's peak memory counts this process's too.
                cost = measure([*FLEXBSP, "plan", "reserves", path, "--out", folder])
                print(f"  the whole command on 1,000 houses: {cost.wall_s:.0f} s, {cost.peak_mb:.0f} MB", flush=True)
            given = StorageFile(path, ReserveKeys)
            eve = given.eve(given.day())
            problem = (eve.houses, eve.planning(10), given.keys.activation)
            began_s = time.perf_counter()
            plan, rounds = solve_by_admm(*problem, 300)
            line = (
                f"  {count:5,} houses: ADMM {time.perf_counter() - began_s:.1f} s, {rounds} rounds, "
                f"cost {plan.cost(problem[1], 10):.2f}, coupling {plan.coupling_error:.2%}"
            )
            if count in (50, 1000):
                began_s = time.perf_counter()
                central = solve_centrally(*problem, _CENTRAL_LIMIT_S)
                answer = f"cost {central.cost(problem[1], 10):.2f}" if central else "no answer"
                line += f"; central {time.perf_counter() - began_s:.0f} s, {answer}"
            print(line, flush=True)
