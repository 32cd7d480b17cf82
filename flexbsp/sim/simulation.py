"""Runs a portfolio in virtual time, on a bus in memory."""

import gc
from collections.abc import Callable

from bspcore.bus import MemoryBus
from bspcore.clock import VirtualClock
from bspcore.part import Part
from bspcore.shell import Shell
from bspcore.solving import InlineSolver
from coordinator.journal.journal import Journal
from flexbsp.assembly import Assembly
from flexbsp.portfolio import Portfolio
from flexbsp.sim.recording import Recorder, Recording

LEAD_IN_S = 60.0
"""The parts find each other and take control before the first row is recorded."""
_PROGRESS_EVERY_S = 30.0


class Simulation:
    """A portfolio's parts, a recorder, and the virtual clock and the bus that they share.

    The clock jumps from one event to the next, so a run takes only as long as its computing does.
    """

    def __init__(self, portfolio: Portfolio, journal: Journal | None = None) -> None:
        portfolio.require_simulable()
        context = portfolio.context
        if context.end_s is None:
            raise ValueError("a live portfolio has no end to simulate to")
        self._journal = journal or Journal(None, portfolio.config.site)
        self.assembly = Assembly(portfolio, lead_in_s=LEAD_IN_S, journal=self._journal)
        self.recorder = Recorder(self.assembly, context.start_s, context.end_s)
        self.clock = VirtualClock(context.start_s - LEAD_IN_S)
        self.bus = MemoryBus(self.clock, portfolio.config.network, context.seed)
        self.shells: list[Shell] = []
        for part in (*self.assembly.parts, self.recorder):
            self.add(part)

    def add(self, part: Part) -> None:
        """Put another part on the bus, to listen, to meter or to play the system operator."""
        shell = Shell(part, self.bus, self.clock, InlineSolver(self.clock))
        self.clock.repeat(part.ticks_per_s, part.tick_phase_s, shell.tick)
        self.shells.append(shell)

    def run(self, on_progress: Callable[[float], None] = lambda share: None) -> Recording:
        """Run to the portfolio's end, and return what was recorded. Raise RunError if the journal fails."""
        # The garbage collector would otherwise comb through the solver libraries' objects again and again.
        gc.freeze()
        try:
            while self.recorder.progress < 1:
                self.clock.advance(min(_PROGRESS_EVERY_S, self.recorder.seconds_left))
                self._journal.require_no_fault()
                on_progress(self.recorder.progress)
        finally:
            gc.unfreeze()
        if self.assembly.coordinator:
            self.assembly.coordinator.ledger.flush()
        self._journal.require_no_fault()
        return self.recorder.recording()
