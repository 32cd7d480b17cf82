"""`flexbsp --help`, beside Python doing nothing. The median of 9."""

import statistics
import sys

from benchmarks.common import FLEXBSP, measure


def run() -> None:
    for name, command in (("flexbsp --help", [*FLEXBSP, "--help"]), ("python -c pass", [sys.executable, "-c", "pass"])):
        print(f"  {name}  {statistics.median(measure(command).wall_s for _ in range(9)):.2f} s")
