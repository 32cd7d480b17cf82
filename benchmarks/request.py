"""`plan request`: every method at equal time, the MILP at each of the paper's penalties, and 2,000 houses."""

import json
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.common import DATA, FLEXBSP, Cost, measure
from flexbsp.planners.request.job import Method

_PAPER_CASE = DATA.parent / "cases" / "lezama-20-houses.json"
_EQUAL_S = 10
_STEPS = 96
_PROGRAMMES_KW = {
    "washer": [0.3, 2.2, 1.6, 0.3, 0.3, 0.5, 0.5, 0.2, 0.1],
    "dryer": [1.2, 2.0, 2.0, 1.8, 1.5, 1.2, 0.8, 0.3],
    "dishwasher": [0.1, 1.8, 0.9, 0.1, 0.1, 0.1, 1.7, 0.5, 0.1, 0.1],
}
_LOADS_KW = {"lights": 1.0, "tv": 0.2, "desktop": 0.12, "cooler": 3.0}


def run() -> None:
    small = json.loads(_PAPER_CASE.read_text()) if _PAPER_CASE.exists() else made_up_houses(20)
    print(f"  20 houses ({'the paper' if _PAPER_CASE.exists() else 'made up'}), {_EQUAL_S} s each")
    for method in Method:
        _show(method, *_plan(small, "--method", method, "--time-limit", str(_EQUAL_S)))
    for penalty in (0.05, 0.1, 0.4, 1.0):
        _show(f"milp at {penalty}", *_plan(small | {"penalty_per_kwh": penalty}, "--time-limit", str(_EQUAL_S)))
    print("  2,000 made-up houses, default options")
    for penalty in (0.2, 1.0):
        _show(f"milp at {penalty}", *_plan(made_up_houses(2000) | {"penalty_per_kwh": penalty}))


def made_up_houses(count: int, seed: int = 1) -> dict[str, Any]:
    """Seven appliances a house, no two alike, and a request in proportion: less in the evening, more before it."""
    rng = np.random.default_rng(seed)
    shiftable, adjustable = [], []

    def usual_start(length: int) -> int:
        hour = rng.normal(*[(7, 2), (12, 1.5), (20, 1.2)][rng.choice(3, p=[0.15, 0.3, 0.55])])
        return int(np.clip(4 * hour, 0, _STEPS - length))

    for house in range(count):
        for name, profile_kw in _PROGRAMMES_KW.items():
            start = usual_start(len(profile_kw))
            before, after = map(int, rng.integers(0, 33, size=2))
            shiftable.append(
                {
                    "name": f"house-{house}/{name}",
                    "profile_kw": (profile_kw * rng.uniform(0.85, 1.15, len(profile_kw))).round(3).tolist(),
                    "start_step": start,
                    "earliest_step": max(start - before, 0),
                    "latest_step": start + after,
                    "payment": round(rng.uniform(0.14, 0.26), 4),
                }
            )
        for name, max_kw in _LOADS_KW.items():
            length, lowest = int(rng.integers(8, 13)), round(rng.uniform(0.6, 0.98), 2)
            adjustable.append(
                {
                    "name": f"house-{house}/{name}",
                    "max_kw": round(max_kw * rng.uniform(0.9, 1.1), 3),
                    "start_step": usual_start(length),
                    "intensity": [round(rng.uniform(lowest, 1), 3)] * length,
                    "min_intensity": lowest,
                    "payment_per_kwh": round(rng.uniform(0.06, 0.12), 5),
                }
            )
    hours = np.arange(_STEPS) / 4
    humps = ((5, 1, 0.15), (11.5, 1, -0.1), (16.5, 1.2, 0.25), (20, 1, -0.45))
    request_kw = count * np.sum([kw * np.exp(-(((hours - at) / wide) ** 2)) for at, wide, kw in humps], axis=0)
    return {
        "penalty_per_kwh": 0.2,
        "request_kw": request_kw.round(3).tolist(),
        "shiftable": shiftable,
        "adjustable": adjustable,
    }


def _plan(keys: dict[str, Any], *options: str) -> tuple[dict[str, Any], Cost]:
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "request.json")
        file.write_text(json.dumps(keys))
        cost = measure([*FLEXBSP, "plan", "request", file, "--out", folder, *options])
        return json.loads(Path(folder, "result.json").read_text()), cost


def _show(label: str, result: dict[str, Any], cost: Cost) -> None:
    print(
        f"    {label:13} cost {result['cost']:9.4f}, bound {result['bound']:9.4f}, gap {100 * result['gap']:5.2f} %; "
        f"{cost.wall_s:4.1f} s, {cost.peak_mb:.0f} MB",
        flush=True,
    )
