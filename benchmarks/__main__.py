"""`python -m benchmarks [NAME...]` runs the named benchmarks, or all of them."""

import importlib
import os
import platform
import sys

NAMES = (
    *("simulate", "field", "mpc", "thresholds", "latency", "agent", "homes", "bids", "request", "reserves"),
    *("charger_week", "files", "start", "scale", "coordinator", "live", "week", "kills", "faults"),
)


def main(names: list[str]) -> None:
    if unknown := set(names) - set(NAMES):
        sys.exit(f"no benchmark named {', '.join(unknown)}. Choose from {', '.join(NAMES)}.")
    print(f"Python {platform.python_version()} on {platform.machine()}, {os.cpu_count()} cores")
    for name in names or NAMES:
        benchmark = importlib.import_module(f"benchmarks.{name}")
        print(f"\n{name}: {benchmark.__doc__}", flush=True)
        benchmark.run()


if __name__ == "__main__":
    main(sys.argv[1:])
