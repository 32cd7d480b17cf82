"""Thresholds for 1,000,000 loads, beside numpy sorting as many numbers."""

import timeit

import numpy as np

from bspcore.messages import Band
from bspcore.services import Direction
from sea.droop.allocation import allocate, droop_line
from sea.droop.response import DroopResponse, DroopSettings

_LOADS = 1_000_000


def run() -> None:
    rng = np.random.default_rng(1)
    rated_kw = rng.uniform(5, 7, _LOADS).astype(np.float32)
    on, may_switch, numbers = rng.random(_LOADS) < 0.42, rng.random(_LOADS) < 0.97, rng.random(_LOADS)
    turn = rng.integers(0, 2**30, _LOADS, np.int32)
    band = Band("fcr-d-up", 0, 0.8 * _LOADS, 1e10)
    response, seconds = DroopResponse(DroopSettings(), _LOADS), iter(range(0, 10**6, 60))
    trials = {
        "numpy.sort": lambda: np.sort(numbers),
        "allocation": lambda: allocate(droop_line([band], Direction.DECREASE), rated_kw * on, turn, may_switch),
        "with turns and timers": lambda: response.renew([band], rated_kw, on, may_switch, next(seconds)),
    }
    times_s = {name: float(np.median(timeit.repeat(trial, number=1, repeat=9))) for name, trial in trials.items()}
    for name, time_s in times_s.items():
        print(f"  {name:22} {1e3 * time_s:5.1f} ms, {time_s / times_s['numpy.sort']:4.1f} times the sort")
