"""The commitments that are open, and what they ask for at any moment."""

from collections.abc import Iterable
from dataclasses import replace

from bspcore.times import DAY_S
from coordinator.commitment import Commitment
from coordinator.settings import CoordinatorSettings
from coordinator.signals import Sample, Signal

_READY_BEFORE_S = 180.0


class OpenCommitments:
    def __init__(self, settings: CoordinatorSettings) -> None:
        self.frequency = Signal(settings.signal_timeout_s, settings.frozen_after_s)
        self._settings = settings
        self._commitments: dict[str, Commitment] = {}
        self._setpoints: dict[str, Signal] = {}
        self._last_end_s = -float(DAY_S)

    @property
    def commitments(self) -> list[Commitment]:
        """Those to come, running or ramping down."""
        return list(self._commitments.values())

    def hold(self, commitment: Commitment) -> None:
        self._commitments[commitment.id] = commitment
        self._setpoints[commitment.id] = Signal(self._settings.signal_timeout_s)

    def restore(self, commitments: Iterable[Commitment], void: Iterable[Commitment], now_s: float) -> None:
        for commitment in commitments:
            held = self._commitments.get(commitment.id)
            if held is None or held.number < commitment.number:
                self.hold(commitment)
        for commitment in void:
            if (held := self._commitments.get(commitment.id)) and held.number == commitment.number:
                del self._commitments[held.id], self._setpoints[held.id]
        self.drop_finished(now_s)

    def open_named(self, activation_id: str, now_s: float) -> Commitment | None:
        commitment = self._commitments.get(activation_id)
        return commitment if commitment and commitment.end_s > now_s else None

    def end(self, commitment: Commitment, now_s: float) -> None:
        if commitment.start_s < now_s:
            self._commitments[commitment.id] = replace(commitment, end_s=now_s)
        else:
            del self._commitments[commitment.id], self._setpoints[commitment.id]

    def drop_finished(self, now_s: float) -> None:
        for commitment in self.commitments:
            if now_s >= commitment.end_s + self._settings.ramp_down_s:
                del self._commitments[commitment.id], self._setpoints[commitment.id]
                self._last_end_s = max(self._last_end_s, commitment.end_s)

    def forget_signals(self) -> None:
        for signal in (self.frequency, *self._setpoints.values()):
            signal.expire()

    def take_setpoint(self, activation_id: str, sample: Sample, now_s: float) -> None:
        if setpoint := self._setpoints.get(activation_id):
            setpoint.take(sample, now_s)

    def running(self, time_s: float) -> list[Commitment]:
        return [commitment for commitment in self._commitments.values() if commitment.is_running(time_s)]

    def requested_kw(self, time_s: float) -> dict[str, float]:
        """Return what each running activation asks for."""
        return {commitment.id: self.asks_kw(commitment, time_s) or 0.0 for commitment in self.running(time_s)}

    def asks_kw(self, commitment: Commitment, time_s: float) -> float | None:
        """Return None if its signal is missing."""
        if commitment.step:
            return commitment.signed_kw
        value = (self.frequency if commitment.service.droop else self._setpoints[commitment.id]).value(time_s)
        return None if value is None else commitment.size_kw * commitment.service.share_of_capacity(value)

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
        frozen = ["the frequency is frozen"] if self.frequency.is_frozen(now_s) else []
        unsignalled = (c for c in self.running(now_s) if self.asks_kw(c, now_s) is None)
        return frozen + [
            f"activation {c.id!r} has no fresh {'frequency' if c.service.droop else 'set-point'}" for c in unsignalled
        ]
