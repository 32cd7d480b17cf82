"""A daemon's parts over 7 simulated days, with an activation every 2 h and a journal on disk, day by day."""

import gc
import os
import tempfile
from contextlib import closing
from pathlib import Path

from benchmarks.common import resident_mb, write_portfolio
from bspcore.bus import MemoryBus
from bspcore.clock import VirtualClock
from bspcore.shell import Shell
from bspcore.solving import InlineSolver
from bspcore.times import DAY_S, from_iso
from coordinator.journal.journal import Journal
from flexbsp.assembly import Assembly
from flexbsp.portfolio import Portfolio

_DAYS = 7
_FLEETS = {"ter": 400, "wbps": 200, "heaters": 20, "evcs": 5}


def run() -> None:
    activations = [
        {"id": str(n), "service": "mfrr", "start_min": 120 * n, "end_min": 120 * n + 30, "delta_kw": (-8, 4)[n % 2]}
        for n in range(12 * _DAYS)
    ]
    aggregators = [{"name": kind, "kind": kind, "count": count} for kind, count in _FLEETS.items()]
    keys = {"aggregators": aggregators, "activations": activations, "coordinator": {"keep_days": 3}}
    clock = VirtualClock(from_iso("2026-01-12T00:00Z"))
    with tempfile.TemporaryDirectory() as name, closing(Journal(folder := Path(name), "main")) as journal:
        portfolio = Portfolio(write_portfolio(keys, folder), live_from_s=clock.now_s(), state=folder)
        bus = MemoryBus(clock, portfolio.config.network, 1)
        for part in Assembly(portfolio, journal=journal).parts:
            clock.repeat(part.ticks_per_s, part.tick_phase_s, Shell(part, bus, clock, InlineSolver(clock)).tick)
        for day in range(1, _DAYS + 1):
            clock.advance(DAY_S)
            gc.collect()
            disk_mb = sum(path.stat().st_size for path in folder.glob("journal*")) / 1e6
            print(
                f"  day {day}  {resident_mb(os.getpid()):5.1f} MB, {len(gc.get_objects()):,} objects; "
                f"the journal, kept for 3 days, {disk_mb:4.1f} MB",
                flush=True,
            )
