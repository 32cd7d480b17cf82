"""What one load costs `simulate` for one second, at 1,000,000 loads beside 100,000."""

import tempfile
from pathlib import Path

from benchmarks.common import mixed_fleets, simulate
from flexbsp.sim.simulation import LEAD_IN_S

_MINUTES = (1, 31)
"""The short run is taken from the long one, so that starting up does not flatter the larger fleet."""


def run() -> None:
    for loads in (100_000, 1_000_000):
        shed = {"id": "a", "service": "mfrr", "start_min": 0, "end_min": 30, "delta_kw": -loads / 20}
        with tempfile.TemporaryDirectory() as folder:
            (_, short), (summary, long) = (
                simulate(
                    {"aggregators": mixed_fleets(loads), "duration_min": each, "activations": [shed]}, Path(folder)
                )
                for each in _MINUTES
            )
        load_ns = 1e9 * (long.wall_s - short.wall_s) / (60 * (_MINUTES[1] - _MINUTES[0])) / loads
        whole_ns = 1e9 * long.wall_s / (60 * _MINUTES[1] + LEAD_IN_S) / loads
        (score,) = summary["activations"]
        print(
            f"  {loads:9,} loads  {load_ns:4.0f} ns ({whole_ns:.0f} with start-up), {long.peak_mb:.0f} MB; "
            f"{score['accepted_kw']:.0f} kW delivered with a mean error of {score['mean_error_kw']:.2f} kW"
        )
