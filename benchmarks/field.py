"""The whole `flexbsp simulate` command on case 2 under each field, beside the same on ideal devices."""

import statistics
import tempfile
from pathlib import Path

from benchmarks.common import FLEXBSP, ROOT, measure

_CASE = ROOT / "configs" / "case-2.yaml"
_FIELDS = ("ideal", "local", "cloud")
_RUNS = 3


def run() -> None:
    walls_s: dict[str, list[float]] = {field: [] for field in _FIELDS}
    with tempfile.TemporaryDirectory() as folder:
        for _ in range(_RUNS):  # In turns, so that a slow spell of the machine strikes them all.
            for field in _FIELDS:
                path = Path(folder, f"{field}.yaml")
                path.write_text(_CASE.read_text().replace(", kind:", f", field: {field}, kind:"))
                walls_s[field].append(measure([*FLEXBSP, "simulate", path, "--out", folder]).wall_s)
    ideal_s = statistics.median(walls_s["ideal"])
    for field, its_walls_s in walls_s.items():
        wall_s = statistics.median(its_walls_s)
        print(f"  {field:6} {wall_s:5.1f} s, {wall_s / ideal_s:.2f} times ideal")
