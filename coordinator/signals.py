"""The frequency and the set-points that activations follow. One that is stale or frozen counts as missing."""

import math

from msgspec import Struct

from bspcore.errors import MalformedMessageError
from bspcore.times import from_iso, is_recent


class Sample(Struct, frozen=True):
    time_s: float
    value: float

    @classmethod
    def at(cls, time: str, value: float) -> "Sample":
        try:
            return cls(from_iso(time), value)
        except ValueError as error:
            raise MalformedMessageError(str(error)) from error


class Signal:
    def __init__(self, timeout_s: float, frozen_after_s: float = math.inf) -> None:
        self._timeout_s = timeout_s
        self._frozen_after_s = frozen_after_s
        self._sample: Sample | None = None
        self._still_s = 0.0

    def take(self, sample: Sample, now_s: float) -> None:
        held = self._sample
        if not is_recent(sample.time_s, now_s, self._timeout_s) or (held and sample.time_s < held.time_s <= now_s):
            return
        if held and held.value == sample.value:
            self._still_s += min(max(sample.time_s - held.time_s, 0), self._timeout_s)
        else:
            self._still_s = 0.0
        self._sample = sample

    def expire(self) -> None:
        self._sample = self._sample and Sample(-math.inf, self._sample.value)

    def value(self, now_s: float) -> float | None:
        return None if self._sample is None or self.has_failed(now_s) else self._sample.value

    def is_frozen(self, now_s: float) -> bool:
        return self._still_s >= self._frozen_after_s and not self._is_stale(now_s)

    def has_failed(self, now_s: float) -> bool:
        """One that never came has not: an operator may send it only once it is to be followed."""
        return self._is_stale(now_s) or self.is_frozen(now_s)

    def _is_stale(self, now_s: float) -> bool:
        return self._sample is not None and not is_recent(self._sample.time_s, now_s, self._timeout_s)
