"""One MPC solve with every charger occupied, beside building the problem anew each time."""

import statistics
import time

import numpy as np

from sea.evcs.cars import Cars
from sea.evcs.mpc import EDGES_S, Mpc, MpcCase

_SOLVES = 15
_LIMIT_KW_PER_CAR = 4.5
_TARGET_KW_PER_CAR = 2.5


def run() -> None:
    rng = np.random.default_rng(1)
    for count in (25, 250):
        limit_kw = _LIMIT_KW_PER_CAR * count
        target_kw = np.full(len(EDGES_S) - 1, _TARGET_KW_PER_CAR * count)
        kept = Mpc(count, limit_kw)
        kept_s, anew_s = [], []
        for _ in range(_SOLVES):
            cars = Cars(
                arrival_s=np.zeros(count),
                deadline_s=rng.uniform(1, 9, count) * 3600,
                needed_kwh=rng.uniform(5, 35, count),
                max_kw=8.0,
            )
            case = MpcCase(now_s=0, cars=cars, target_kw=target_kw, order=cars.slack_s(0).argsort())
            kept_s.append(_solve_s(kept, case))
            anew_s.append(_solve_s(Mpc(count, limit_kw), case))
        print(
            f"  {count:3} chargers: median {1e3 * statistics.median(kept_s):4.0f} ms, "
            f"first {1e3 * kept_s[0]:4.0f} ms; built anew {1e3 * statistics.median(anew_s):4.0f} ms"
        )


def _solve_s(mpc: Mpc, case: MpcCase) -> float:
    began_s = time.perf_counter()
    if mpc.solve(case) is None:
        raise RuntimeError("the MPC found no plan")
    return time.perf_counter() - began_s
