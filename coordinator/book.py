"""The activations that were answered, the signals that they follow, and what they ask for at any moment."""

from msgspec import Struct

from bspcore.messages import Reply
from bspcore.times import DAY_S, is_recent
from coordinator.commitment import Commitment
from coordinator.settings import CoordinatorSettings

_ANSWERS_KEPT = 10_000
_READY_BEFORE_S = 180.0


class Sample(Struct, frozen=True):
    time_s: float
    value: float

    def replaces(self, held: "Sample | None", now_s: float, timeout_s: float) -> bool:
        if not is_recent(self.time_s, now_s, timeout_s):
            return False
        return held is None or self.time_s >= held.time_s or held.time_s > now_s


class Book:
    def __init__(self, settings: CoordinatorSettings) -> None:
        self._settings = settings
        self._commitments: dict[str, Commitment] = {}
        self._answers: dict[str, tuple[Commitment, Reply]] = {}
        self._frequency: Sample | None = None
        self._setpoints: dict[str, Sample] = {}
        self._last_end_s = -float(DAY_S)

    @property
    def commitments(self) -> list[Commitment]:
        """Those to come, running or ramping down."""
        return list(self._commitments.values())

    def answer_to(self, activation_id: str) -> tuple[Commitment, Reply] | None:
        return self._answers.get(activation_id)

    def enter(self, request: Commitment, reply: Reply, commitment: Commitment | None) -> None:
        if commitment:
            self._commitments[commitment.id] = commitment
        self._answers[request.id] = (request, reply)
        if len(self._answers) > _ANSWERS_KEPT:
            del self._answers[next(old for old in self._answers if old not in self._commitments)]

    def drop_finished(self, now_s: float) -> None:
        for commitment in self.commitments:
            if now_s >= commitment.end_s + self._settings.ramp_down_s:
                del self._commitments[commitment.id]
                self._setpoints.pop(commitment.id, None)
                self._last_end_s = max(self._last_end_s, commitment.end_s)

    def take_frequency(self, sample: Sample, now_s: float) -> None:
        if sample.replaces(self._frequency, now_s, self._settings.signal_timeout_s):
            self._frequency = sample

    def take_setpoint(self, activation_id: str, sample: Sample, now_s: float) -> None:
        held = self._setpoints.get(activation_id)
        if activation_id in self._commitments and sample.replaces(held, now_s, self._settings.signal_timeout_s):
            self._setpoints[activation_id] = sample

    def running(self, time_s: float) -> list[Commitment]:
        return [commitment for commitment in self._commitments.values() if commitment.is_running(time_s)]

    def requested_kw(self, time_s: float) -> dict[str, float]:
        """Return what each running activation asks for."""
        return {commitment.id: self._asks_kw(commitment, time_s) for commitment in self.running(time_s)}

    def ramping_kw(self, time_s: float) -> dict[str, float]:
        """Return what is left of each step that has just ended.

        While another activation runs there is no ramp, since it would be an error in that one.
        """
        ramp_s = self._settings.ramp_down_s
        ended = [c for c in self._commitments.values() if c.step and c.end_s <= time_s < c.end_s + ramp_s]
        return {
            step.id: step.signed_kw * (1 - (time_s - step.end_s) / ramp_s)
            for step in ended
            if not any(other.start_s <= time_s and other.end_s > step.end_s for other in self._commitments.values())
        }

    def is_at_leisure(self, now_s: float) -> bool:
        """Nothing runs, is about to, or ended so lately that leaving the baseline would be a rebound."""
        rested = not 0 <= now_s - self._last_end_s < 60 * self._settings.rest_min
        return rested and all(c.start_s > now_s + _READY_BEFORE_S for c in self._commitments.values())

    def problems(self, now_s: float) -> list[str]:
        unsignalled = (c for c in self.running(now_s) if not c.step and self._signal(c, now_s) is None)
        return [
            f"activation {c.id!r} has no fresh {'frequency' if c.service.droop else 'set-point'}" for c in unsignalled
        ]

    def _asks_kw(self, commitment: Commitment, time_s: float) -> float:
        if commitment.step:
            return commitment.signed_kw
        signal = self._signal(commitment, time_s)
        return 0.0 if signal is None else commitment.size_kw * commitment.service.share_of_capacity(signal)

    def _signal(self, commitment: Commitment, now_s: float) -> float | None:
        sample = self._frequency if commitment.service.droop else self._setpoints.get(commitment.id)
        return sample.value if sample and is_recent(sample.time_s, now_s, self._settings.signal_timeout_s) else None
