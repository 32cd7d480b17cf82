"""One MPC solve with every charger occupied, building the programme included."""

import statistics
import time

import numpy as np

from sea.evcs.cars import Cars
from sea.evcs.mpc import EDGES_S, MpcCase, first_minute_kw

_SOLVES = 15
_LIMIT_KW_PER_CAR = 4.5
_TARGET_KW_PER_CAR = 2.5


def run() -> None:
    rng = np.random.default_rng(1)
    for count in (25, 250):
        room_kw = np.full(len(EDGES_S) - 1, _LIMIT_KW_PER_CAR * count)
        target_kw = np.full(len(EDGES_S) - 1, _TARGET_KW_PER_CAR * count)
        solves_s = []
        for _ in range(_SOLVES):
            cars = Cars(
                arrival_s=np.zeros(count),
                deadline_s=rng.uniform(1, 9, count) * 3600,
                needed_kwh=rng.uniform(5, 35, count),
                max_kw=np.full(count, 8.0),
            )
            solves_s.append(_solve_s(MpcCase(0, cars, target_kw, room_kw, order=cars.slack_s(0).argsort())))
        print(f"  {count:3} chargers: median {1e3 * statistics.median(solves_s):4.0f} ms")


def _solve_s(case: MpcCase) -> float:
    began_s = time.perf_counter()
    if first_minute_kw(case) is None:
        raise RuntimeError("the MPC found no plan")
    return time.perf_counter() - began_s
