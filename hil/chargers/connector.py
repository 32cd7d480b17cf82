"""One connector of a charger: its status, its session, what it draws, and the limits that it holds and should hold."""

import math
from collections import deque
from dataclasses import dataclass

from hil.chargers.limits import HeldLease, Limits
from hil.chargers.meter import Meter
from hil.chargers.samples import MeterSample
from hil.meters import IDLE_KW

PREPARING = "Preparing"
_CHARGING = "Charging"
_STOPPED_BY_CAR = "SuspendedEV"
_STOPPED_BY_CHARGER = "SuspendedEVSE"
_SUSPENDED = (_STOPPED_BY_CAR, _STOPPED_BY_CHARGER)
_FINISHING = "Finishing"
_NO_SESSION = ("Available", _FINISHING, "Unavailable", "Faulted", "Reserved")

_LATE_SAMPLES_S = 10.0
"""Samples that are stamped up to this long after a session's end still belong to it."""
_FULL_AFTER_S = 20.0
"""Many cars pause for a moment as they begin."""
_ASK_AGAIN_S = 900.0
"""Once a full car is given nothing, its charger cannot tell whether it wants more. It gets another try after this."""
_STARTING_S = 120.0
"""For this long after it is plugged in, a car is expected to begin a session."""


@dataclass
class Session:
    """One car's charging transaction. We may have joined it late, and then know less of it."""

    arrival_s: float
    transaction_id: int | None = None
    start_s: float | None = None
    """When the transaction began, from which a `Relative` profile counts."""


class Connector:
    """What is known of one connector. `min_kw` is the least that a car can charge at there."""

    def __init__(self, number: int, min_kw: float, rated_kw: float) -> None:
        self.number = number
        self.min_kw = min_kw
        self.rated_kw = rated_kw
        self.meter = Meter(rated_kw)
        self.limits = Limits()
        self.wanted_kw: float | None = None
        """The lease that its session should have, or None for none."""
        self.wanted_default_kw: float | None = None
        self.status = ""
        self.status_since_s = -math.inf
        self.session: Session | None = None
        self.session_known_s = -math.inf
        """When we learned of the session."""
        self.remembered_session: Session | None = None
        """The one that an earlier agent knew, until the charger shows whether it is still running."""
        self.was_in_sight = False
        """Whether its session has been reported as one that is metered, so that a baseline may count on it."""
        self.lease_ends_with_session = True
        self._counted_at_start_kwh = 0.0
        self._ended_s = -math.inf
        self._ended_ids: deque[int] = deque(maxlen=8)
        self._full_span_s = (math.inf, math.inf)

    @property
    def delivered_kwh(self) -> float:
        return self.meter.counted_kwh - self._counted_at_start_kwh if self.session else 0.0

    @property
    def is_stopped_by_car(self) -> bool:
        return self.status == _STOPPED_BY_CAR

    @property
    def is_held_back(self) -> bool:
        return self.session is not None and self.wanted_kw is not None and self.wanted_kw < self.rated_kw

    def is_full(self, now_s: float) -> bool:
        return self._full_span_s[0] <= now_s < self._full_span_s[1]

    def wants_energy(self, now_s: float) -> bool:
        return self.session is not None and not self.is_full(now_s)

    def is_about_to_start(self, now_s: float) -> bool:
        return self.session is None and self.status == PREPARING and now_s - self.status_since_s < _STARTING_S

    def is_left_waiting(self, now_s: float) -> bool:
        return self.session is None and self.status == PREPARING and not self.is_about_to_start(now_s)

    def has_ended(self, transaction_id: int | None) -> bool:
        return transaction_id in self._ended_ids

    def note_status(self, status: str, now_s: float) -> None:
        if status == self.status or status not in (PREPARING, _CHARGING, *_SUSPENDED, *_NO_SESSION):
            return
        was_full = self.is_full(now_s)
        self.status = status
        self.status_since_s = now_s
        if status in _NO_SESSION:
            self._end_session(now_s)
        elif status != PREPARING and self.session is None:
            self._join_session(None, now_s)
        if status in _SUSPENDED:
            self.meter.note_standstill(now_s)

        if status == _STOPPED_BY_CAR:
            self._full_span_s = (now_s if was_full else now_s + _FULL_AFTER_S, math.inf)
        elif status == _STOPPED_BY_CHARGER and was_full:
            self._full_span_s = (now_s, now_s + _ASK_AGAIN_S)
        else:
            self._full_span_s = (math.inf, math.inf)

    def note_still_heard(self, now_s: float) -> None:
        """Take a suspended session's status as its meter, since many chargers then send no samples."""
        if self.status in _SUSPENDED and not self.meter.power_kw:
            self.meter.time_s = now_s

    def note_start(self, transaction_id: int, start_s: float, now_s: float) -> None:
        if self.session is None or self.session.transaction_id is not None:
            self._forget_lease()
            self.meter.power_kw = 0.0
            self._begin(Session(start_s), now_s)
        self.session = Session(start_s, transaction_id, start_s)

    def note_stop(self, transaction_id: int | None, time_s: float) -> None:
        """End the session if it is the one that is named."""
        session = self.session or self.remembered_session
        if session and transaction_id is not None and session.transaction_id == transaction_id:
            self._end_session(time_s)

    def note_sample(self, sample: MeterSample, transaction_id: int | None, time_s: float, now_s: float) -> None:
        """Record a sample, which may be our first word of a session that began without us."""
        if self.has_ended(transaction_id) or (self.session is None and time_s < self._ended_s + _LATE_SAMPLES_S):
            return
        self.meter.note(sample, time_s)
        session = self.session
        if session is None:
            is_named = transaction_id is not None and self.status not in _NO_SESSION
            is_remembered = self.remembered_session is not None and not self.status
            if is_named or is_remembered or (self.meter.time_s == time_s and self.meter.power_kw > IDLE_KW):
                self._join_session(transaction_id, now_s)
        elif session.transaction_id is None:
            session.transaction_id = transaction_id
        elif transaction_id not in (None, session.transaction_id):
            self._forget_lease()
            self._join_session(transaction_id, now_s)

    def _join_session(self, transaction_id: int | None, now_s: float) -> None:
        remembered = self.remembered_session
        if remembered and transaction_id in (None, remembered.transaction_id):
            self._begin(remembered, now_s)
        else:
            self._begin(Session(now_s, transaction_id), now_s)

    def _begin(self, session: Session, now_s: float) -> None:
        self.session = session
        self.session_known_s = now_s
        self.remembered_session = None
        self._counted_at_start_kwh = self.meter.counted_kwh

    def _end_session(self, time_s: float) -> None:
        session = self.session or self.remembered_session
        if session is None:
            return
        if session.transaction_id is not None:
            self._ended_ids.append(session.transaction_id)
        self.session = self.remembered_session = None
        self._ended_s = time_s
        self.meter.power_kw = 0.0
        self._forget_lease()

    def _forget_lease(self) -> None:
        lease = self.limits.lease
        self.limits.lease = HeldLease() if self.lease_ends_with_session else lease._replace(soonest_end_s=-math.inf)
