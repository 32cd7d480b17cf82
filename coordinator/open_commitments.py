"""The commitments that are open, and what they ask for at any moment."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from bspcore.times import DAY_S
from coordinator.commitment import Commitment
from coordinator.settings import CoordinatorSettings
from coordinator.signals import Sample, Signal

_READY_BEFORE_S = 180.0
"""The fleets are called back to their baseline this long before a commitment starts."""


class OpenCommitments:
    """The commitments that are to come, running or ramping down, with the signals that they follow.

    A commitment stays open for `ramp_down_s` after its end, and there is at most one for each id.
    """

    def __init__(self, settings: CoordinatorSettings) -> None:
        self.frequency = Signal(settings.signal_timeout_s, settings.frozen_after_s)
        self._settings = settings
        self._commitments: dict[str, Commitment] = {}
        self._setpoints: dict[str, Signal] = {}
        self._last_end_s = -float(DAY_S)

    def __iter__(self) -> Iterator[Commitment]:
        return iter(self._commitments.values())

    def __len__(self) -> int:
        return len(self._commitments)

    def add(self, commitment: Commitment) -> None:
        self._commitments[commitment.id] = commitment
        self._setpoints[commitment.id] = Signal(self._settings.signal_timeout_s)

    def restore(self, commitments: Iterable[Commitment], cancelled: Iterable[Commitment], now_s: float) -> None:
        """Take up the journal's commitments, of which the newest under each id wins, and leave out the `cancelled`."""
        for commitment in commitments:
            current = self._commitments.get(commitment.id)
            if current is None or current.number < commitment.number:
                self.add(commitment)
        for commitment in cancelled:
            current = self._commitments.get(commitment.id)
            if current and current.number == commitment.number:
                self._remove(current)
        self.drop_finished(now_s)

    def unfinished(self, activation_id: str, now_s: float) -> Commitment | None:
        """Return the commitment with this id, if it is to come or running."""
        commitment = self._commitments.get(activation_id)
        return commitment if commitment and commitment.end_s > now_s else None

    def cancel(self, commitment: Commitment, now_s: float) -> None:
        """End a running commitment now, so that it still ramps down. Forget one that has not begun."""
        if commitment.start_s < now_s:
            self._commitments[commitment.id] = replace(commitment, end_s=now_s)
        else:
            self._remove(commitment)

    def drop_finished(self, now_s: float) -> None:
        for commitment in list(self._commitments.values()):
            if now_s >= commitment.end_s + self._settings.ramp_down_s:
                self._remove(commitment)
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
        """Return what each running commitment calls for, by its id. Without its signal, that is 0."""
        return {commitment.id: self.called_kw(commitment, time_s) or 0.0 for commitment in self.running(time_s)}

    def called_kw(self, commitment: Commitment, time_s: float) -> float | None:
        """Return the change of consumption that a running commitment calls for, or None if its signal is missing."""
        if commitment.step:
            return commitment.signed_kw
        signal = self.frequency if commitment.service.droop else self._setpoints[commitment.id]
        value = signal.value(time_s)
        if value is None:
            return None
        return commitment.size_kw * commitment.service.share_of_capacity(value)

    def ramping_kw(self, time_s: float) -> dict[str, float]:
        """Return what is left of each step that has just ended, on a straight ramp to 0 over `ramp_down_s`.

        While another activation runs there is no ramp, since it would be an error in that one.
        """
        ramp_s = self._settings.ramp_down_s
        commitments = self._commitments.values()
        ramping_kw = {}
        for ended in commitments:
            if not (ended.step and ended.end_s <= time_s < ended.end_s + ramp_s):
                continue
            is_outlasted = any(other.start_s <= time_s and other.end_s > ended.end_s for other in commitments)
            if not is_outlasted:
                ramping_kw[ended.id] = ended.signed_kw * (1 - (time_s - ended.end_s) / ramp_s)
        return ramping_kw

    def is_idle(self, now_s: float) -> bool:
        """Return whether the fleets may leave their baseline for their users' sake.

        They may if nothing runs, is about to, or ended so lately that leaving the baseline would be a rebound.
        """
        ended_lately = 0 <= now_s - self._last_end_s < 60 * self._settings.rest_min
        if ended_lately:
            return False
        return all(commitment.start_s > now_s + _READY_BEFORE_S for commitment in self._commitments.values())

    def problems(self, now_s: float) -> list[str]:
        problems = ["the frequency is frozen"] if self.frequency.is_frozen(now_s) else []
        for commitment in self.running(now_s):
            if self.called_kw(commitment, now_s) is None:
                signal = "frequency" if commitment.service.droop else "set-point"
                problems.append(f"activation {commitment.id!r} has no fresh {signal}")
        return problems

    def _remove(self, commitment: Commitment) -> None:
        del self._commitments[commitment.id]
        del self._setpoints[commitment.id]
