"""A stand-in for the system operator: sends a portfolio's activations and signals, each when its time comes."""

import bisect
from dataclasses import dataclass

import msgspec
import numpy as np

from bspcore.arrays import Floats
from bspcore.messages import Activation, Frequency, Reply, Setpoint
from bspcore.part import Effects, Part, Publish, Route
from bspcore.series import Series
from bspcore.services import SERVICES
from bspcore.times import to_iso
from bspcore.topics import OperatorTopics
from flexbsp.frequency import Signal, signal_of


@dataclass(frozen=True)
class Cue:
    activation: Activation
    send_s: float
    start_s: float
    end_s: float
    signal: Series | None
    """The frequency that it follows, or its set-point from -1 to 1."""

    @property
    def follows_frequency(self) -> bool:
        return self.activation.delta_kw is None and SERVICES[self.activation.service].droop is not None

    def requested_kw(self, accepted_kw: float, times_s: Floats) -> Floats:
        """Return what is owed at each time, going by the true signal. Nothing is owed in its gaps."""
        running = (self.start_s <= times_s) & (times_s < self.end_s)
        if self.activation.delta_kw is not None or self.signal is None:
            return running * (accepted_kw if self.activation.delta_kw else 0.0)
        share_of_capacity = np.vectorize(SERVICES[self.activation.service].share_of_capacity, otypes=[float])
        signal = self.signal.at(times_s)
        known = running & ~np.isnan(signal)
        requested_kw = np.zeros(len(times_s))
        requested_kw[known] = accepted_kw * share_of_capacity(signal[known])
        return requested_kw


class ScriptedOperator(Part):
    name = "operator"

    def __init__(self, site: str, cues: list[Cue], frequency: Signal | None) -> None:
        self.cues = list(cues)
        self._frequency = frequency
        self.replies: dict[str, Reply] = {}
        self._topics = OperatorTopics(site)
        self._unsent = sorted(cues, key=lambda cue: cue.send_s)
        self._with_setpoints = [
            (cue, signal_of(cue.signal)) for cue in cues if cue.signal and not cue.follows_frequency
        ]
        self.routes = (Route(self._topics.reply, self._take_reply),)

    def add(self, cue: Cue) -> None:
        """For one that follows the frequency."""
        self.cues.append(cue)
        bisect.insort(self._unsent, cue, key=lambda each: each.send_s)

    def tick(self, now_s: float) -> Effects:
        second = round(now_s)
        while self._unsent and self._unsent[0].send_s <= second:
            yield Publish(self._topics.activation, msgspec.to_builtins(self._unsent.pop(0).activation))
        if self._frequency and (hz := self._frequency(second)) is not None:
            yield Publish(self._topics.frequency, Frequency(to_iso(second), hz))
        for cue, signal in self._with_setpoints:
            if cue.start_s <= second < cue.end_s and (value := signal(second)) is not None:
                yield Publish(self._topics.setpoint, Setpoint(to_iso(second), cue.activation.id, value))

    def _take_reply(self, reply: Reply, now_s: float) -> Effects:
        if any(cue.activation.id == reply.id for cue in self.cues):
            self.replies.setdefault(reply.id, reply)
        return ()
