"""Notices when the portfolio is not delivering what it has accepted."""

from collections import deque
from collections.abc import Sequence

from coordinator.commitment import Commitment
from coordinator.members import Member

_MEAN_S = 60
_TOLERANCE_SHARE = 0.1
"""Of the accepted power of all running commitments."""
_GRACE_S = 30.0
_MOST_ACTIVATIONS_NAMED = 3
NOT_AS_ACCEPTED = "not being delivered as accepted"


class ShortfallWatch:
    """Reports a problem while the last minute's mean power is off the target by over 10 % of what was accepted.

    It goes by the same power as control, which counts the commands on their way as done, so a slow link delays neither
    the alarm nor the all-clear. Whenever an activation begins or ends it starts afresh, after a grace of 30 s, or of
    the fastest fleet's own response time if that is longer. It only warns, and changes neither control nor settlement.
    """

    def __init__(self) -> None:
        self.problem = ""
        self._running_numbers: set[int] = set()
        self._errors_kw: deque[float] = deque(maxlen=_MEAN_S)
        self._grace_left_s = 0.0

    def observe(self, running: Sequence[Commitment], error_kw: float, members: Sequence[Member]) -> None:
        """Take one second's error, which is power less target, and update `problem`."""
        numbers = {commitment.number for commitment in running}
        if numbers != self._running_numbers:
            self._running_numbers = numbers
            self.problem = ""
            self._errors_kw.clear()
            own_responses_s = [member.outlook.response_s - member.outlook.link.lag_s for member in members]
            self._grace_left_s = max(_GRACE_S, min(own_responses_s, default=0))
        self._grace_left_s -= 1
        if not running or self._grace_left_s > 0:
            return
        self._errors_kw.append(error_kw)
        mean_kw = sum(self._errors_kw) / _MEAN_S
        accepted_kw = sum(commitment.size_kw for commitment in running)
        self.problem = ""
        if len(self._errors_kw) == _MEAN_S and abs(mean_kw) > _TOLERANCE_SHARE * accepted_kw:
            names = ", ".join(repr(commitment.id) for commitment in running[:_MOST_ACTIVATIONS_NAMED])
            subject = f"activation {names} is" if len(running) == 1 else f"activations {names} are"
            side = "above" if mean_kw > 0 else "below"
            self.problem = f"{subject} {NOT_AS_ACCEPTED}: power is {abs(mean_kw):.3g} kW {side} the target"
