"""The frequency and the set-points that activations follow. One that is stale or frozen counts as missing."""

import math

from msgspec import Struct

from bspcore.errors import MalformedMessageError
from bspcore.times import from_iso, is_recent


class Sample(Struct, frozen=True):
    """One value of a signal, with the time that its sender gave it."""

    time_s: float
    value: float

    @classmethod
    def at(cls, time: str, value: float) -> "Sample":
        """Make a sample from an ISO 8601 time, or raise MalformedMessageError."""
        try:
            return cls(from_iso(time), value)
        except ValueError as error:
            raise MalformedMessageError(str(error)) from error


class Signal:
    """The latest sample of the frequency or of one set-point, and whether it can be followed.

    state     when                                                  value    has failed
    absent    no sample has ever come                               None     no
    live      the latest is within `timeout_s` of now               its own  no
    frozen    the same, but none has differed for `frozen_after_s`  None     yes
    stale     the latest is further from now                        None     yes
    """

    def __init__(self, timeout_s: float, frozen_after_s: float = math.inf) -> None:
        self._timeout_s = timeout_s
        self._frozen_after_s = frozen_after_s
        self._sample: Sample | None = None
        self._unchanged_s = 0.0

    def take(self, sample: Sample, now_s: float) -> None:
        """Keep a sample, unless it is stale or has been overtaken by a newer one."""
        latest = self._sample
        is_overtaken = latest and sample.time_s < latest.time_s <= now_s
        if is_overtaken or not is_recent(sample.time_s, now_s, self._timeout_s):
            return
        if latest and latest.value == sample.value:
            self._unchanged_s += min(max(sample.time_s - latest.time_s, 0), self._timeout_s)
        else:
            self._unchanged_s = 0.0
        self._sample = sample

    def expire(self) -> None:
        """Make the latest sample stale for good, whatever the clock says."""
        if self._sample is not None:
            self._sample = Sample(-math.inf, self._sample.value)

    def value(self, now_s: float) -> float | None:
        return None if self._sample is None or self.has_failed(now_s) else self._sample.value

    def is_frozen(self, now_s: float) -> bool:
        return self._unchanged_s >= self._frozen_after_s and not self._is_stale(now_s)

    def has_failed(self, now_s: float) -> bool:
        """Return whether it is stale or frozen. An absent one is neither: an operator may send it only when needed."""
        return self._is_stale(now_s) or self.is_frozen(now_s)

    def _is_stale(self, now_s: float) -> bool:
        return self._sample is not None and not is_recent(self._sample.time_s, now_s, self._timeout_s)
