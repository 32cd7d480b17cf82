"""Sends one charger the limits that are wanted of it, in whatever form it takes, and notes what it then holds."""

import logging
import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from bspcore.clock import Clock
from bspcore.times import is_recent
from hil.chargers import profiles
from hil.chargers.charger import RealCharger
from hil.chargers.connector import Connector, Session
from hil.chargers.limits import HeldLease, LeaseLengths
from hil.chargers.profiles import Form, LeaseTimes
from hil.chargers.rpc import Payload, Rpc
from hil.chargers.sharing import ROUNDING_KW
from hil.quirks import ChargerQuirk
from hil.supervisor import RENEWALS_PER_LEASE

log = logging.getLogger(__name__)

_SMALLEST_RISE_KW = 0.1
_AFTER_REFUSAL_S = 60.0
"""A charger that has refused every form is asked again after this long."""


class _NoAnswerError(Exception):
    """The charger may or may not have taken the profile."""


class _SentLease(NamedTuple):
    limit_kw: float
    sent_s: float
    terms: tuple[object, ...]
    """What else it depended on. If any of that changes, it is sent again."""


class Limiter:
    """The limits that go over one connection. `remember` is called before a charger can act on a higher one."""

    def __init__(
        self, charger: RealCharger, rpc: Rpc, clock: Clock, lengths: LeaseLengths, remember: Callable[[], None]
    ) -> None:
        self.is_sending = False
        """Whether a profile is waiting for its answer."""
        self._charger = charger
        self._rpc = rpc
        self._clock = clock
        self._lengths = lengths
        self._remember = remember
        self._defaults: dict[int, tuple[float, float]] = {}
        """By connector: the default limit that was last taken, and the charger's last failure by then."""
        self._leases: dict[int, _SentLease] = {}
        self._default_refused_s = -math.inf
        self._refusing_session: Session | None = None

    async def send_what_is_due(self) -> None:
        """Send each limit that has changed or needs renewing."""
        charger = self._charger
        for connector in list(charger.connectors.values()):
            if self._default_is_due(connector) and not charger.unanswered:
                await self._send_default(connector)
            if charger.unanswered:
                return  # The driver first finds out whether it is still there.
            if charger.is_under_test:
                self._leases.clear()
            elif connector.session is None:
                charger.refuses_leases &= any(each.session for each in charger.connectors.values())
            elif connector.wanted_kw is None:
                if self._may_hold_lease(connector) and not self._lengths.is_behind_fuse:
                    await self.clear(connector)
            elif self._lease_is_due(connector, connector.wanted_kw):
                await self.lease(connector, connector.wanted_kw, self._lease_s(connector, connector.wanted_kw))

    async def lease(self, connector: Connector, limit_kw: float, for_s: float) -> bool:
        """Limit the running session for this long, and return whether the charger accepted."""
        charger, limits, session = self._charger, connector.limits, connector.session
        if session is None:
            return False
        now_s = self._clock.now_s()
        before = limits.lease
        terms = self._terms(connector, limit_kw)

        def request(form: Form) -> Payload | None:
            is_endless = self._is_endless(form, session)
            if connector.session is not session or (is_endless and limit_kw > limits.default_kw + ROUNDING_KW):
                return None
            end_s = math.inf if is_endless else now_s + for_s
            limits.lease = before.either(HeldLease.until(limit_kw, end_s), now_s)
            self._remember()
            theirs_s = charger.clock.theirs_s
            start_s = None if session.start_s is None else theirs_s(session.start_s)
            times = LeaseTimes(theirs_s(now_s), theirs_s(end_s), start_s)
            phases = charger.settings.phases
            return profiles.lease_request(form, connector.number, limit_kw, phases, session.transaction_id, times)

        forms = list(charger.dialect.lease_forms(has_one_connector=len(charger.connectors) == 1))
        if charger.dialect.lease in forms and self._refusing_session is session:
            forms.sort(key=lambda form: form != charger.dialect.lease)
        try:
            form = await self._first_taken(forms, request)
        except _NoAnswerError:
            return False
        if connector.session is not session:
            return False
        charger.refuses_leases = form is None
        if form is None:
            limits.lease = before
            charger.balked_s = now_s
            charger.quirks.add(ChargerQuirk.REFUSES_LIMITS)
            return False
        limits.lease = HeldLease.until(limit_kw, math.inf if self._is_endless(form, session) else now_s + for_s)
        connector.lease_ends_with_session = form.purpose == "TxProfile"
        self._refusing_session = None if form.purpose == "TxProfile" else session
        self._leases[connector.number] = _SentLease(limit_kw, now_s, terms)
        self._learn_lease(form)
        return True

    async def try_relative(self, connector: Connector, for_s: float) -> None:
        """Stop a car by a `Relative` lease if the charger takes one, only so that the testbench can say if it does."""
        charger = self._charger
        kind = charger.dialect.kind
        charger.dialect = replace(charger.dialect, kind="Relative")
        await self.lease(connector, 0, for_s)
        charger.dialect = replace(charger.dialect, kind=kind)

    async def clear(self, connector: Connector) -> bool:
        """Lift a session's lease, and return whether the charger answered."""
        connector.limits.lease = connector.limits.lease._replace(soonest_end_s=-math.inf)
        if await self._rpc.call("ClearChargingProfile", {"id": profiles.lease_id(connector.number)}) is None:
            self._charger.unanswered += 1
            return False
        connector.limits.lease = HeldLease()
        self._leases.pop(connector.number, None)
        return True

    def _may_hold_lease(self, connector: Connector) -> bool:
        return self._clock.now_s() < connector.limits.lease.latest_end_s

    def _default_is_due(self, connector: Connector) -> bool:
        if connector.wanted_default_kw is None:
            # The site has no limit any more.
            return not self._lengths.is_behind_fuse and connector.limits.default_kw < math.inf
        wanted = (connector.wanted_default_kw, self._charger.obedience.failed_s)
        is_sent = self._defaults.get(connector.number) == wanted
        return not is_sent and not is_recent(self._default_refused_s, self._clock.now_s(), _AFTER_REFUSAL_S)

    async def _send_default(self, connector: Connector) -> None:
        charger, limits, limit_kw = self._charger, connector.limits, connector.wanted_default_kw
        if limit_kw is None:
            if await self._rpc.call("ClearChargingProfile", {"id": profiles.default_id(connector.number)}) is not None:
                limits.default_kw = math.inf
            return
        now_s, failed_s = self._clock.now_s(), charger.obedience.failed_s
        before_kw = limits.default_kw
        limits.default_kw = max(before_kw, limit_kw)
        self._remember()
        self._defaults.pop(connector.number, None)
        request = partial(
            profiles.default_request,
            connector=connector.number,
            limit_kw=limit_kw,
            phases=charger.settings.phases,
            now_s=charger.clock.theirs_s(now_s),
        )
        forms = charger.dialect.default_forms(has_one_connector=len(charger.connectors) == 1)
        try:
            form = await self._first_taken(forms, request)
        except _NoAnswerError:
            return
        charger.refuses_defaults = form is None
        if form is None:
            limits.default_kw = before_kw
            self._default_refused_s = now_s
            charger.quirks.add(ChargerQuirk.NO_DEFAULT_PROFILE)
            return
        limits.default_kw = limit_kw
        self._defaults[connector.number] = (limit_kw, failed_s)
        self._note_quirks(form)
        charger.dialect = replace(charger.dialect, default=form, kind=form.kind, unit=form.unit)

    def _lease_is_due(self, connector: Connector, limit_kw: float) -> bool:
        now_s = self._clock.now_s()
        if self._charger.refuses_leases and is_recent(self._charger.balked_s, now_s, _AFTER_REFUSAL_S):
            return False
        sent = self._leases.get(connector.number)
        if sent is None or sent.terms != self._terms(connector, limit_kw):
            return True
        if not -ROUNDING_KW < limit_kw - sent.limit_kw < _SMALLEST_RISE_KW:
            return True
        return not is_recent(sent.sent_s, now_s, self._lease_s(connector, limit_kw) / RENEWALS_PER_LEASE)

    def _terms(self, connector: Connector, limit_kw: float) -> tuple[object, ...]:
        charger = self._charger
        lease_s = self._lease_s(connector, limit_kw)
        return repr(connector.session), lease_s, charger.obedience.failed_s, charger.clock.behind_s

    def _lease_s(self, connector: Connector, limit_kw: float) -> float:
        is_loan = limit_kw > connector.limits.default_kw + ROUNDING_KW
        return self._lengths.loan_s if is_loan else self._lengths.lease_s

    def _is_endless(self, form: Form, session: Session) -> bool:
        """Return whether a lease in this form must last for the whole session."""
        if form.purpose != "TxProfile":
            return False
        has_nothing_to_lapse_to = self._lengths.is_behind_fuse and self._charger.refuses_defaults
        return has_nothing_to_lapse_to or (form.kind == "Relative" and session.start_s is None)

    async def _first_taken(self, forms: Iterable[Form], request: Callable[[Form], Payload | None]) -> Form | None:
        """Offer a profile in each form for which there is a request, and return the first that is accepted."""
        charger = self._charger
        for form in forms:
            if payload := request(form):
                self.is_sending = True
                answer = await self._rpc.call("SetChargingProfile", payload)
                self.is_sending = False
                if answer is None:
                    self._note_silence()
                    raise _NoAnswerError
                charger.unanswered = charger.dropped_profiles = 0
                if answer.get("status") == "Accepted":
                    return form
        return None

    def _note_silence(self) -> None:
        """Count an unanswered profile. A charger that answers all but those may be choking on their kind."""
        charger = self._charger
        charger.unanswered += 1
        charger.dropped_profiles += 1
        if charger.drops_profiles:
            charger.balked_s = self._clock.now_s()
            charger.dialect = charger.dialect.in_other_kind()

    def _learn_lease(self, form: Form) -> None:
        charger, dialect = self._charger, self._charger.dialect
        self._note_quirks(form)
        if form.purpose != "TxProfile":
            charger.quirks.add(ChargerQuirk.NO_SESSION_PROFILE)
        if form.level < dialect.level:
            charger.quirks.add(ChargerQuirk.LOW_STACK_LEVEL)
        if form != dialect.lease:
            log.info("%s takes its limits as %s %s in %s", charger.name, form.kind, form.purpose, form.unit)
        charger.dialect = replace(dialect, lease=form, kind=form.kind, unit=form.unit, level=form.level)

    def _note_quirks(self, form: Form) -> None:
        charger = self._charger
        if form.unit == "W":
            charger.quirks.add(ChargerQuirk.WATTS_ONLY)
        if form.kind != charger.dialect.kind:
            charger.quirks.add(ChargerQuirk.RELATIVE_ONLY if form.kind == "Relative" else ChargerQuirk.ABSOLUTE_ONLY)
