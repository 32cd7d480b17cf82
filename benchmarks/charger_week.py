"""A week of Caltech sessions behind a site limit, beside acnportal's least-laxity-first."""

import math
import os
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

from benchmarks import llf
from benchmarks.common import DATA, simulate
from bspcore.files.sessions import read_sessions
from bspcore.sessions import Sessions
from bspcore.times import from_iso, to_iso

_FILE = DATA / "ev" / "acn_caltech_2019-09_2019-12.csv.gz"
_START_S = from_iso(os.environ.get("WEEK", "2019-09-09") + "T00:00-07:00")
_END_S = _START_S + 7 * 86_400
_LIMITS_KW = (30, 50)


def run() -> None:
    if not _FILE.exists():
        print(f"  skipped: {_FILE} is not there; set FLEXBSP_DATA")
        return
    everything = read_sessions(_FILE)
    inside = (everything.arrival_s >= _START_S) & (everything.arrival_s < _END_S)
    week = Sessions(*(values[inside] for values in vars(everything).values()))
    print(f"  {len(week)} sessions from {to_iso(_START_S)} need {week.energy_kwh.sum():.1f} kWh", flush=True)
    with ProcessPoolExecutor(2) as pool:
        for lines in pool.map(partial(_compare, week), _LIMITS_KW):
            print(lines)


def _compare(week: Sessions, limit_kw: float) -> str:
    """Return a line for flexbsp and two for acnportal: the energy delivered, its share of the need, and the time."""
    with tempfile.TemporaryDirectory() as folder:
        _write(week, Path(folder, "week.csv"))
        site = {"max_kw": llf.MAX_KW, "min_kw": llf.MIN_KW, "site_limit_kw": limit_kw, "sessions": {"file": "week.csv"}}
        portfolio = {
            "start": to_iso(_START_S),
            "duration_min": 7 * 1440,
            "aggregators": [{"name": "cars", "kind": "evcs"} | site],
        }
        summary, cost = simulate(portfolio, Path(folder))
    results = [("flexbsp", summary["aggregators"]["cars"]["energy_kwh"], cost.wall_s)]
    for name, knows_need in (("acnportal, same knowledge", False), ("acnportal, told true needs", True)):
        began_s = time.perf_counter()
        energy_kwh = llf.delivered_kwh(week, _START_S, _END_S, limit_kw, knows_need=knows_need)
        results.append((name, energy_kwh, time.perf_counter() - began_s))
    return "\n".join(
        f"  {limit_kw} kW, {name:27} {kwh:7.1f} kWh, {kwh / week.energy_kwh.sum():7.2%}, {wall_s:4.0f} s"
        for name, kwh, wall_s in results
    )


def _write(week: Sessions, path: Path) -> None:
    """Write the sessions as the CSV file that a portfolio's `sessions` key reads."""
    lines = ["arrival,departure,energy_kwh,stated_departure,stated_energy_kwh"]
    for arrival_s, departure_s, kwh, stated_s, stated_kwh in zip(*vars(week).values(), strict=True):
        stated = "" if math.isnan(stated_s) else to_iso(stated_s)
        lines.append(f"{to_iso(arrival_s)},{to_iso(departure_s)},{kwh},{stated},{stated_kwh}")
    path.write_text("\n".join(lines))
