"""The testbench's stand-in for the system operator."""

from collections.abc import Callable

import numpy as np

from bspcore.messages import Frequency, Reply
from bspcore.part import Effects, Part, Publish, Route
from bspcore.services import NOMINAL_HZ
from bspcore.times import to_iso
from bspcore.topics import OperatorTopics


class BenchOperator(Part):
    """Publishes the frequency, keeps the coordinator's replies, and records every meter once a second."""

    name = "testbench"

    def __init__(self, site: str) -> None:
        self.topics = OperatorTopics(site)
        self.routes = (Route(self.topics.reply, self._take_reply),)
        self.hz = NOMINAL_HZ
        """The frequency to publish."""
        self.replies: dict[str, Reply] = {}
        """By the activation's id."""
        self.meters: dict[str, Callable[[], float]] = {}
        """What to record, in kW, by the name of the device or fleet."""
        self.times_s: list[float] = []
        self.rows_kw: list[list[float]] = []
        """A row for each of `times_s`, with a column for each of `meters`."""

    def tick(self, now_s: float) -> Effects:
        if self.meters:
            self.times_s.append(now_s)
            self.rows_kw.append([meter() for meter in self.meters.values()])
        return [Publish(self.topics.frequency, Frequency(to_iso(now_s), self.hz))]

    def mean_kw(self, until_s: float, over_s: float) -> dict[str, float]:
        """Return each meter's mean over the `over_s` seconds before `until_s`."""
        from_s = until_s - over_s
        rows = [row for time_s, row in zip(self.times_s, self.rows_kw, strict=True) if from_s <= time_s < until_s]
        return dict(zip(self.meters, np.mean(rows, axis=0).tolist(), strict=True))

    def _take_reply(self, reply: Reply, now_s: float) -> Effects:
        self.replies[reply.id] = reply
        return ()
