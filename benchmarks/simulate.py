"""The whole `flexbsp simulate` command on case 2, beside its fleets' physics alone."""

import statistics
import tempfile
import time

from benchmarks.common import FLEXBSP, ROOT, measure
from flexbsp.portfolio import Portfolio

_CASE = ROOT / "configs" / "case-2.yaml"
_RUNS = 3


def run() -> None:
    portfolio = Portfolio(_CASE)
    seconds = round(60 * portfolio.duration_min)
    with tempfile.TemporaryDirectory() as folder:
        costs = [measure([*FLEXBSP, "simulate", _CASE, "--out", folder]) for _ in range(_RUNS)]
    wall_s = statistics.median(cost.wall_s for cost in costs)
    peak_mb = max(cost.peak_mb for cost in costs)
    print(f"  simulate       {wall_s:5.1f} s, {seconds / wall_s:5.0f} times real time, {peak_mb:.0f} MB")
    fleets = [kind.make_fleet(portfolio.context) for kind in portfolio.config.aggregators]
    began_s = time.perf_counter()
    for second in range(seconds):
        for fleet in fleets:
            fleet.advance(portfolio.context.start_s + second)
            fleet.decide(None, portfolio.context.start_s + second)
    physics_s = time.perf_counter() - began_s
    print(f"  physics alone  {physics_s:5.1f} s, {seconds / physics_s:5.0f} times real time")
