"""100,000 loads live for 10 min on Mosquitto, delivering 5 MW, beside 5,000 and 1,000,000 for a minute each."""

import tempfile
import time
import urllib.request
from collections import defaultdict
from pathlib import Path

from prometheus_client.parser import text_string_to_metric_families

from benchmarks.common import FLEXBSP, background, cpu_s, mixed_fleets, mosquitto, resident_mb, write_portfolio
from flexbsp.live.broker import usable_port

_STARTING_S, _SAMPLE_S = 15, 5


def run() -> None:
    for loads, duration_s in ((5000, 60), (100_000, 600), (1_000_000, 60)):
        with tempfile.TemporaryDirectory() as folder, mosquitto(Path(folder)) as url:
            _watch(loads, duration_s, Path(folder), url)


def _watch(loads: int, duration_s: int, folder: Path, url: str | None) -> None:
    """With no Mosquitto, the embedded broker serves."""
    shed = {"id": "a", "service": "mfrr", "start_min": 0, "end_min": 15, "delta_kw": -loads / 20}
    keys = {"aggregators": mixed_fleets(loads), "activations": [shed], "broker": url, "embedded_broker_port": 0}
    port = usable_port(0)
    command = [*FLEXBSP, "run", str(write_portfolio(keys, folder)), "--state", str(folder), "--http", f":{port}"]
    with background([command]) as (daemon,):
        time.sleep(_STARTING_S)
        peak_mb, errors_w = 0.0, []
        for _ in range(duration_s // _SAMPLE_S):
            time.sleep(_SAMPLE_S)
            totals = _scrape(f"http://127.0.0.1:{port}/metrics")
            peak_mb = max(peak_mb, resident_mb(daemon.pid))
            errors_w.append(abs(totals["flexbsp_power_watts"] - totals["flexbsp_target_watts"]))
        print(
            f"  {loads:9,} loads  {totals['flexbsp_ticks_missed_total']:.0f} missed ticks, {peak_mb:.0f} MB, "
            f"{cpu_s(daemon.pid) / (duration_s + _STARTING_S):.0%} of a core; "
            f"{(totals['flexbsp_target_watts'] - totals['flexbsp_baseline_watts']) / 1000:.0f} kW requested, "
            f"mean absolute error {sum(errors_w) / len(errors_w) / 1000:.1f} kW",
            flush=True,
        )


def _scrape(url: str) -> dict[str, float]:
    """Return each metric summed over its labels."""
    totals: dict[str, float] = defaultdict(float)
    with urllib.request.urlopen(url) as response:
        for family in text_string_to_metric_families(response.read().decode()):
            for sample in family.samples:
                totals[sample.name] += sample.value
    return dict(totals)
