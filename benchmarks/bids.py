"""Times `plan bids` on the IEEE 123-bus feeder, beside its linear programme with the contracts alone."""

import tempfile
import time
from pathlib import Path

from benchmarks.common import DATA, FLEXBSP, measure
from dayahead.bids.contracts import ContractModel
from dayahead.program import Program
from flexbsp.planners.bids.file import BidsFile

_CASE = DATA.parent / "cases" / "bids-ieee123.json"


def run() -> None:
    if not _CASE.exists():
        print(f"  skipped: there is no {_CASE}")
        return
    with tempfile.TemporaryDirectory() as folder:
        cost = measure([*FLEXBSP, "plan", "bids", _CASE, "--out", Path(folder)])
    plain_s = _time_without_the_feeder(BidsFile(_CASE))
    print(f"  the whole command {cost.wall_s:.1f} s, {cost.peak_mb:.0f} MB; the programme alone {plain_s:.2f} s")


def _time_without_the_feeder(inputs: BidsFile) -> float:
    """Return the seconds that it takes to build and solve every scenario's contracts."""
    began_s = time.perf_counter()
    program = Program()
    for price_per_mwh in inputs.prices_per_mwh.values():
        ContractModel(program, inputs.retailer, price_per_mwh - inputs.retailer.retail_per_mwh)
    program.solve()
    return time.perf_counter() - began_s
