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
"""The time limit at which the methods are compared."""
_STEPS = 96
_PROGRAMMES_KW = {
    "washer": [0.3, 2.2, 1.6, 0.3, 0.3, 0.5, 0.5, 0.2, 0.1],
    "dryer": [1.2, 2.0, 2.0, 1.8, 1.5, 1.2, 0.8, 0.3],
    "dishwasher": [0.1, 1.8, 0.9, 0.1, 0.1, 0.1, 1.7, 0.5, 0.1, 0.1],
}
_LOADS_KW = {"lights": 1.0, "tv": 0.2, "desktop": 0.12, "cooler": 3.0}
_BUSY_HOURS = ((7, 2), (12, 1.5), (20, 1.2))
"""The mean and standard deviation of the usual start, in the morning, at noon and in the evening."""
_BUSY_SHARES = (0.15, 0.3, 0.55)
_REQUEST_PEAKS = ((5, 1, 0.15), (11.5, 1, -0.1), (16.5, 1.2, 0.25), (20, 1, -0.45))
"""The hour of each, its width in hours, and its kW for each house."""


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
    """Return the keys of a file with seven appliances a house, no two alike.

    The request grows with the houses, and mainly asks for less in the evening and more before it.
    """
    rng = np.random.default_rng(seed)
    shiftable, adjustable = [], []

    def usual_start(length: int) -> int:
        mean_h, sigma_h = _BUSY_HOURS[rng.choice(len(_BUSY_HOURS), p=_BUSY_SHARES)]
        hour = rng.normal(mean_h, sigma_h)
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
            length = int(rng.integers(8, 13))
            lowest = round(rng.uniform(0.6, 0.98), 2)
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
    peaks_kw = [kw * np.exp(-(((hours - at_h) / width_h) ** 2)) for at_h, width_h, kw in _REQUEST_PEAKS]
    request_kw = count * np.sum(peaks_kw, axis=0)
    return {
        "penalty_per_kwh": 0.2,
        "request_kw": request_kw.round(3).tolist(),
        "shiftable": shiftable,
        "adjustable": adjustable,
    }


def _plan(keys: dict[str, Any], *options: str) -> tuple[dict[str, Any], Cost]:
    """Run the command on these keys. Return its result.json, and the time and memory that it took."""
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "request.json")
        file.write_text(json.dumps(keys))
        usage = measure([*FLEXBSP, "plan", "request", file, "--out", folder, *options])
        return json.loads(Path(folder, "result.json").read_text()), usage


def _show(label: str, result: dict[str, Any], usage: Cost) -> None:
    print(
        f"    {label:13} cost {result['cost']:9.4f}, bound {result['bound']:9.4f}, gap {100 * result['gap']:5.2f} %; "
        f"{usage.wall_s:4.1f} s, {usage.peak_mb:.0f} MB",
        flush=True,
    )
