"""A stand-in for the system operator: sends a portfolio's activations and signals, each when its time comes."""

import math
from dataclasses import dataclass

import msgspec
import numpy as np

from bspcore.arrays import Floats
from bspcore.messages import Activation, Frequency, Reply, Setpoint
from bspcore.part import Effects, Part, Publish, Route
from bspcore.series import Series
from bspcore.services import SERVICES
from bspcore.times import is_recent, to_iso
from bspcore.topics import OperatorTopics
from flexbsp.feeds.frequency import Sampler, sampler_of

_ASK_AGAIN_S = 5.0


@dataclass(frozen=True)
class ScriptedActivation:
    """An activation of a portfolio's script, placed in time, with the moment at which it is to be sent."""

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
        if self.activation.delta_kw is not None:
            return running * accepted_kw
        if self.signal is None:
            return np.zeros(len(times_s))
        share_of_capacity = np.vectorize(SERVICES[self.activation.service].share_of_capacity, otypes=[float])
        signal = self.signal.at(times_s)
        known = running & ~np.isnan(signal)
        requested_kw = np.zeros(len(times_s))
        requested_kw[known] = accepted_kw * share_of_capacity(signal[known])
        return requested_kw


class ScriptedOperator(Part):
    """Sends each scripted activation until it has a final reply, and publishes the signals that they follow.

    If it `remembers`, as a simulation needs for scoring, it keeps `script` and `replies`. A daemon's must not grow.
    """

    name = "operator"

    def __init__(
        self, site: str, script: list[ScriptedActivation], frequency: Sampler | None, *, remembers: bool
    ) -> None:
        self.script: list[ScriptedActivation] = []
        self.replies: dict[str, Reply] = {}
        self._remembers = remembers
        self._frequency = frequency
        self._topics = OperatorTopics(site)
        self._unanswered: dict[str, tuple[ScriptedActivation, float]] = {}
        """Each with when it was last sent."""
        self._with_setpoints: list[tuple[ScriptedActivation, Sampler]] = []
        self.routes = (Route(self._topics.reply, self._take_reply),)
        for scripted in script:
            self.add(scripted)

    def add(self, scripted: ScriptedActivation) -> None:
        if self._remembers:
            self.script.append(scripted)
        self._unanswered[scripted.activation.id] = (scripted, -math.inf)
        if scripted.signal and not scripted.follows_frequency:
            self._with_setpoints.append((scripted, sampler_of(scripted.signal)))

    def tick(self, now_s: float) -> Effects:
        second = round(now_s)
        due = [
            scripted
            for scripted, sent_s in self._unanswered.values()
            if scripted.send_s <= second and not is_recent(sent_s, second, _ASK_AGAIN_S)
        ]
        for scripted in sorted(due, key=lambda scripted: scripted.send_s):
            self._unanswered[scripted.activation.id] = (scripted, second)
            yield Publish(self._topics.activation, msgspec.to_builtins(scripted.activation))
        if self._frequency and (hz := self._frequency(second)) is not None:
            yield Publish(self._topics.frequency, Frequency(to_iso(second), hz))
        for scripted, signal in self._with_setpoints:
            if scripted.start_s <= second < scripted.end_s and (value := signal(second)) is not None:
                yield Publish(self._topics.setpoint, Setpoint(to_iso(second), scripted.activation.id, value))

    def _take_reply(self, reply: Reply, now_s: float) -> Effects:
        if reply.id in self._unanswered and self._remembers:
            self.replies[reply.id] = reply
        if not reply.retry:
            self._unanswered.pop(reply.id, None)
        return ()
