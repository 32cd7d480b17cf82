"""The default solver beside `--exact` on one core, then `plan homes` on 200 and 2,000 homes."""

import json
import tempfile
import time
from pathlib import Path

from benchmarks.common import DATA, FLEXBSP, ROOT, measure
from dayahead.homes.planner import plan_home
from flexbsp.planners.homes.file import HomesFile

_CASE = ROOT / "configs" / "plan-homes-200.yaml"


def run() -> None:
    files = sorted((DATA.parent / "cases").glob("homes-*[!d].json")) or [_CASE]
    totals_s = [0.0, 0.0]
    for file in files:
        homes = HomesFile(file).problems().homes[:6]
        times_s, costs = [], []
        for exact in (False, True):
            began_s = time.process_time()
            plans = [plan_home(home, exact=exact) for home in homes]
            times_s.append((time.process_time() - began_s) / len(homes))
            costs.append(sum(plan.schedule.cost for plan in plans if plan.schedule) / len(homes))
            totals_s[exact] += times_s[-1]
        print(
            f"  {file.stem:14} {times_s[0]:.2f} s against {times_s[1]:5.2f} s a home, "
            f"{times_s[1] / times_s[0]:3.0f} times; mean cost {costs[0]:.4f} against {costs[1]:.4f}",
            flush=True,
        )
    print(f"  in all, {totals_s[1] / totals_s[0]:.0f} times as fast")
    for count in (200, 2000):
        with tempfile.TemporaryDirectory() as folder:
            file = Path(folder, "homes.yaml")
            file.write_text(_CASE.read_text().replace("count: 200", f"count: {count}"))
            cost = measure([*FLEXBSP, "plan", "homes", file, "--out", folder, "--workers", "2"])
            statuses = json.loads(Path(folder, "result.json").read_text())["total"]["homes"]
        print(
            f"  {count:5,} homes: {cost.wall_s:4.0f} s, {cost.wall_s / count:.3f} s a home, "
            f"{cost.peak_mb:.0f} MB in the largest process; {statuses['planned']} planned",
            flush=True,
        )
