"""The default solver beside `--exact` on one core, then `plan homes` on 200 and 2,000 homes."""

import json
import tempfile
import time
from pathlib import Path

from benchmarks.common import DATA, FLEXBSP, ROOT, measure
from dayahead.homes.planner import plan_home
from dayahead.homes.problem import Home
from flexbsp.planners.homes.file import HomesFile

_CASE = ROOT / "configs" / "plan-homes-200.yaml"
_HOMES_COMPARED = 6
"""From each file."""


def run() -> None:
    _compare_the_solvers()
    for count in (200, 2000):
        _time_the_command(count)


def _compare_the_solvers() -> None:
    cases = sorted((DATA.parent / "cases").glob("homes-*.json"))
    files = [file for file in cases if not file.name.endswith(".expected.json")] or [_CASE]
    fast_total_s = exact_total_s = 0.0
    for file in files:
        homes = HomesFile(file).problems().homes[:_HOMES_COMPARED]
        fast_s, fast_cost = _mean_time_and_cost(homes, exact=False)
        exact_s, exact_cost = _mean_time_and_cost(homes, exact=True)
        fast_total_s += fast_s
        exact_total_s += exact_s
        print(
            f"  {file.stem:14} {fast_s:.2f} s against {exact_s:5.2f} s a home, "
            f"{exact_s / fast_s:3.0f} times; mean cost {fast_cost:.4f} against {exact_cost:.4f}",
            flush=True,
        )
    print(f"  in all, {exact_total_s / fast_total_s:.0f} times as fast")


def _mean_time_and_cost(homes: list[Home], *, exact: bool) -> tuple[float, float]:
    """Return the processor time in seconds that planning takes, and the plan's cost, each as a mean over the homes."""
    began_s = time.process_time()
    plans = [plan_home(home, exact=exact) for home in homes]
    took_s = time.process_time() - began_s
    cost = sum(plan.schedule.cost for plan in plans if plan.schedule)
    return took_s / len(homes), cost / len(homes)


def _time_the_command(count: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "homes.yaml")
        file.write_text(_CASE.read_text().replace("count: 200", f"count: {count}"))
        usage = measure([*FLEXBSP, "plan", "homes", file, "--out", folder, "--workers", "2"])
        statuses = json.loads(Path(folder, "result.json").read_text())["total"]["homes"]
    print(
        f"  {count:5,} homes: {usage.wall_s:4.0f} s, {usage.wall_s / count:.3f} s a home, "
        f"{usage.peak_mb:.0f} MB in the largest process; {statuses['planned']} planned",
        flush=True,
    )
