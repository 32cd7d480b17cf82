"""The circumstances of one run."""

import zlib
from dataclasses import dataclass
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np


@dataclass(frozen=True)
class RunContext:
    """When and where a portfolio runs, and with which seed. Each kind builds its parts from this."""

    zone: ZoneInfo
    seed: int
    start_s: float
    end_s: float | None
    """None for a daemon, which runs in the present until it is stopped."""
    emulates: bool = False
    """Real devices give way to emulators, as they always do in a simulation."""
    state: Path | None = None
    """The folder for what must outlast a restart."""
    lead_in_s: float = 0.0
    """How much of the beginning is only for the parts to find each other."""

    def rng(self, name: str) -> np.random.Generator:
        """Return the random numbers for this name. Each fleet has its own, so adding one does not change another."""
        return np.random.default_rng([self.seed, zlib.crc32(name.encode())])

    def state_file(self, name: str) -> Path | None:
        """Return where to keep what is known of real devices, or None if they are emulated."""
        return None if self.emulates or self.state is None else self.state / name
