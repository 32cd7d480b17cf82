"""Runs under field conditions, scored on what the devices truly drew."""

import functools
import json
import tempfile
from pathlib import Path

from tests.support.portfolios import CHARGERS, FRIDGES, PUMPS, Bench, step, write_portfolio

HEATERS = {"name": "heating", "kind": "heaters"}
HOMES = {"name": "street", "kind": "homes", "count": 30, "workers": 1}
FLEETS = {"fridges": FRIDGES, "chargers": CHARGERS, "pumps": PUMPS, "heating": HEATERS, "street": HOMES}
UNRELIABLE = {"deaf": 0.1, "offline": 0.02, "power_noise": 0.02, "temperature_noise_c": 0.1}
CLOUD = {"report_s": 60, "command_delay_s": [5, 30]} | UNRELIABLE


def run_in_the_field(names, field, seed, end_min, delta_kw=None, start_min=30, control=True):
    """Return the bench, its recording, and the status of each recorded second."""
    aggregators = [FLEETS[name] | {"field": field, "control": control} for name in names]
    activations = [step(delta_kw, start_min, end_min)] if delta_kw else []
    with tempfile.TemporaryDirectory() as folder:
        keys = {"start": "2026-01-12T09:00:00+01:00", "duration_min": end_min, "seed": seed}
        bench = Bench(write_portfolio(Path(folder), aggregators=aggregators, activations=activations, **keys))
    recording = bench.run(60 * end_min)
    return bench, recording, bench.operator.heard["status"][-60 * end_min :]


def left_alone(name, field, seed, end_min):
    return _left_alone(name, json.dumps(field), seed, end_min)


@functools.cache
def _left_alone(name, field, seed, end_min):
    return run_in_the_field([name], json.loads(field), seed, end_min, control=False)[1]
