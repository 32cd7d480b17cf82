"""Works out how far a charger's clock is from ours, so that its timestamps and our profiles mean the same moments."""

_AGREEMENT_S = 2.0
"""Timestamps may have whole seconds, and a message takes a moment to arrive."""
_STEADY_FOR_S = 5.0


class ChargerClock:
    """A charger's clock, which is taken to be right until its messages show otherwise.

        lag = when a message came - its timestamp

    No message comes before it was stamped, so a lag below `behind_s` is adopted at once. A longer one may be that of a
    message that was queued in an outage. It is adopted only once it has held steady, since a queue catches up.
    """

    def __init__(self) -> None:
        self.behind_s = 0.0
        self._lag_s = 0.0
        self._lag_since_s = float("inf")

    def ours_s(self, stamp_s: float | None, now_s: float) -> float:
        """Learn from a timestamp that has just come, and return its moment on our clock. With none, that is now."""
        if stamp_s is None:
            return now_s
        lag_s = now_s - stamp_s
        if abs(lag_s - self._lag_s) > _AGREEMENT_S or now_s < self._lag_since_s:
            self._lag_s = lag_s
            self._lag_since_s = now_s
        is_ahead = lag_s < self.behind_s - _AGREEMENT_S
        is_behind = lag_s > self.behind_s + _AGREEMENT_S and now_s - self._lag_since_s >= _STEADY_FOR_S
        if is_ahead or is_behind:
            self.behind_s = lag_s if abs(lag_s) > _AGREEMENT_S else 0.0
        return min(stamp_s + self.behind_s, now_s)

    @property
    def is_in_doubt(self) -> bool:
        """Whether the last timestamp was older than it should be, so that another would be of use."""
        return self._lag_s > self.behind_s + _AGREEMENT_S

    def theirs_s(self, time_s: float) -> float:
        return time_s - self.behind_s
