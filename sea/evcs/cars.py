"""The cars as the aggregator knows them: what their drivers stated, and what the meters counted."""

from dataclasses import dataclass

import numpy as np

from bspcore.arrays import Floats, Ints
from bspcore.messages import Columns
from bspcore.times import HOUR_S

EARLY_S = 2400.0
"""Drivers do leave before they said, so plans finish this much sooner."""
_BEYOND_STATED_KWH = 1.0


@dataclass(frozen=True)
class Cars:
    """What some cars still need, and by when, with one element for each charger or expected visit.

    A car that is full or absent needs nothing. Methods that take the `edges_s` of some steps take the first to be now.
    """

    arrival_s: Floats
    deadline_s: Floats
    needed_kwh: Floats
    max_kw: Floats

    @classmethod
    def from_readings(cls, columns: Columns, max_kw: Floats) -> "Cars":
        owed_kwh = columns["stated_kwh"] - columns["delivered_kwh"]
        # A car that goes on past what its driver stated is given a little more, again and again.
        wants_energy = columns["wants_energy"] > 0
        needed_kwh = np.where(owed_kwh > 0, owed_kwh, _BEYOND_STATED_KWH) * wants_energy
        return cls(columns["arrival_s"], columns["stated_departure_s"] - EARLY_S, needed_kwh, max_kw)

    def joined(self, others: "Cars") -> "Cars":
        return Cars(
            np.concatenate([self.arrival_s, others.arrival_s]),
            np.concatenate([self.deadline_s, others.deadline_s]),
            np.concatenate([self.needed_kwh, others.needed_kwh]),
            np.concatenate([self.max_kw, others.max_kw]),
        )

    def only(self, cars: Ints) -> "Cars":
        return Cars(self.arrival_s[cars], self.deadline_s[cars], self.needed_kwh[cars], self.max_kw[cars])

    def waiting(self) -> "Cars":
        """Return those that need energy."""
        return self.only(self.needed_kwh.nonzero()[0])

    @property
    def charging_s(self) -> Floats:
        """How long each car still needs at full power."""
        return self.needed_kwh * (HOUR_S / self.max_kw)

    def slack_s(self, now_s: float) -> Floats:
        """Return how long each car can wait and still be charged on time."""
        return self.deadline_s - now_s - self.charging_s

    def windows_s(self, now_s: float) -> tuple[Floats, Floats]:
        """Return from and until when each car can charge. One that cannot be on time is to be done when it can."""
        from_s = np.maximum(self.arrival_s, now_s)
        return from_s, np.maximum(self.deadline_s, from_s + self.charging_s)

    def most_kw(self, edges_s: Floats) -> Floats:
        """Return the highest mean power of each car in each step."""
        from_s, until_s = self.windows_s(edges_s[0])
        inside_s = np.diff(edges_s.clip(from_s[:, None], until_s[:, None]), axis=1)
        full_kw = self.max_kw * (self.needed_kwh > 0)
        return full_kw[:, None] * inside_s / np.diff(edges_s)

    def due_kwh(self, edges_s: Floats) -> Floats:
        """Return the energy that each car must have been given by each edge, if it gets full power from then on."""
        _, until_s = self.windows_s(edges_s[0])
        later_kwh = (until_s[:, None] - edges_s).clip(0) * (self.max_kw[:, None] / HOUR_S)
        due_kwh: Floats = (self.needed_kwh[:, None] - later_kwh).clip(0)
        return due_kwh

    def due_by_the_end_kwh(self, edges_s: Floats) -> Floats:
        return self.due_kwh(edges_s[[0, -1]])[:, -1]
