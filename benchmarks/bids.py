"""`plan bids` on the IEEE 123-bus feeder, beside the same programme with no feeder."""

import tempfile
import time
from pathlib import Path

from benchmarks.common import DATA, FLEXBSP, measure
from dayahead.bids.contracts import Contracts
from dayahead.program import Program
from flexbsp.planners.bids.file import BidsFile

_CASE = DATA.parent / "cases" / "bids-ieee123.json"


def run() -> None:
    if not _CASE.exists():
        print(f"  skipped: there is no {_CASE}")
        return
    with tempfile.TemporaryDirectory() as folder:
        cost = measure([*FLEXBSP, "plan", "bids", _CASE, "--out", Path(folder)])
    given = BidsFile(_CASE)
    began_s = time.perf_counter()
    program = Program()
    for price in given.prices.values():
        Contracts(program, given.market, price - given.market.retail_per_mwh)
    program.solve()
    plain_s = time.perf_counter() - began_s
    print(f"  the whole command {cost.wall_s:.1f} s, {cost.peak_mb:.0f} MB; the programme alone {plain_s:.2f} s")
