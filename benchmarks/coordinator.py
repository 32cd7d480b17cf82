"""The coordinator's work for 200 aggregators under four overlapping activations, beside that for 20."""

import tempfile
from pathlib import Path

from benchmarks.common import write_portfolio
from bspcore.clock import stopwatch_s
from flexbsp.portfolio import Portfolio
from flexbsp.sim.simulation import Simulation

_KINDS = ({"kind": "ter", "count": 400}, {"kind": "wbps", "count": 500}, {"kind": "heaters", "count": 20})
_CHARGERS = {"kind": "evcs", "count": 5}
_ACTIVATIONS = (("mfrr", 0, 120, -1.5), ("rr", 15, 180, -1.0), ("afrr", 0, 60, 0.5), ("fcr", 1, 30, -0.3))
"""Service, start and end in minutes, and kW for each aggregator."""


def _aggregator(index: int) -> dict[str, object]:
    """Return an aggregator's keys. Every tenth has chargers, and the other kinds take turns."""
    kind = _CHARGERS if index % 10 == 0 else _KINDS[index % len(_KINDS)]
    return kind | {"name": f"a{index}"}


def run() -> None:
    for count in (20, 200):
        aggregators = [_aggregator(index) for index in range(count)]
        activations = [
            {"id": name, "service": name, "start_min": start, "end_min": end, "delta_kw": kw * count, "notice_min": 60}
            for name, start, end, kw in _ACTIVATIONS
        ]
        with tempfile.TemporaryDirectory() as folder:
            keys = {"aggregators": aggregators, "activations": activations}
            simulation = Simulation(Portfolio(write_portfolio(keys, Path(folder))))
        simulation.clock.advance(180)
        shell = next(shell for shell in simulation.shells if shell.part is simulation.assembly.coordinator)
        counts = shell.counts
        recording = simulation.recorder.recording()
        # The next tick is made to do everything: dispatch, the offer and, in virtual time, the solve too.
        coordinator = simulation.assembly.coordinator
        assert coordinator
        coordinator.reconsider()
        began_s = stopwatch_s()
        shell.tick(simulation.clock.now_s() + coordinator.tick_phase_s)
        planning_s = stopwatch_s() - began_s
        accepted = sum(reply.status == "accepted" for reply in recording.replies.values())
        print(
            f"  {count:3} aggregators  a tick with a new offer and plan {1000 * planning_s:4.0f} ms, "
            f"the mean tick {1000 * counts.tick_s / counts.ticks:4.1f} ms; "
            f"{accepted} accepted, {counts.fallbacks.total()} fallbacks, "
            f"error {(recording.power_kw - recording.target_kw)[-30:].mean():.2f} kW"
        )
