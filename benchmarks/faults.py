"""1,000 seeds of faults."""

import subprocess
import time

from benchmarks.common import FLEXBSP, ROOT


def run() -> None:
    began_s = time.perf_counter()
    command = [*FLEXBSP, "faults", str(ROOT / "configs" / "faults.yaml"), "--seeds", "1000"]
    result = subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True)
    print(*(f"  {line}" for line in result.stdout.splitlines()), f"  {time.perf_counter() - began_s:.0f} s", sep="\n")
