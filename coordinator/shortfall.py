"""Notices when the portfolio is not delivering what it has accepted."""

from collections import deque
from collections.abc import Sequence

from coordinator.commitment import Commitment
from coordinator.members import Member

_MEAN_S = 60
_TOLERANCE_SHARE = 0.1
_GRACE_S = 30.0
NOT_AS_ACCEPTED = "not being delivered as accepted"


class ShortfallWatch:
    """Compares a minute's mean of the power that control goes by with the target.

    That power counts the commands on their way as done, so a slow link delays neither the delivery's alarm nor its
    all-clear. A step is given 30 s to begin, or the fastest fleet's own response time if that is longer.
    """

    def __init__(self) -> None:
        self.problem = ""
        self._running: set[int] = set()
        self._errors_kw: deque[float] = deque(maxlen=_MEAN_S)
        self._grace_s = 0.0

    def observe(self, running: Sequence[Commitment], error_kw: float, members: Sequence[Member]) -> None:
        """Once a second. `error_kw` is power less target."""
        numbers = {commitment.number for commitment in running}
        if numbers != self._running:
            self._running, self.problem = numbers, ""
            self._errors_kw.clear()
            own_responses_s = [member.outlook.response_s - member.outlook.link.lag_s for member in members]
            self._grace_s = max(_GRACE_S, min(own_responses_s, default=0))
        self._grace_s -= 1
        if not running or self._grace_s > 0:
            return
        self._errors_kw.append(error_kw)
        mean_kw = sum(self._errors_kw) / _MEAN_S
        accepted_kw = sum(commitment.size_kw for commitment in running)
        self.problem = ""
        if len(self._errors_kw) == _MEAN_S and abs(mean_kw) > _TOLERANCE_SHARE * accepted_kw:
            names = ", ".join(repr(commitment.id) for commitment in running[:3])
            subject = f"activation {names} is" if len(running) == 1 else f"activations {names} are"
            way = "above" if mean_kw > 0 else "below"
            self.problem = f"{subject} {NOT_AS_ACCEPTED}: power is {abs(mean_kw):.3g} kW {way} the target"
