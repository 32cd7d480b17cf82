"""What one connector behind a site limit might draw, as of one moment."""

import math
from dataclasses import dataclass

from hil.chargers.charger import RealCharger
from hil.chargers.connector import Connector
from hil.chargers.limits import CLOCK_ERROR_S, LeaseLengths
from hil.chargers.obedience import SETTLING_S, tolerated_kw

_TRIAL_SHARE = 0.7
"""A charger that has yet to prove itself gets at most this share of its rating, so that its meter can tell."""
_SENDING_S = 1.0
"""A lease that is decided now is sent within this."""


def near_span_s(lengths: LeaseLengths) -> float:
    """Return how long it is until a car has left a loan that is decided now."""
    return _SENDING_S + lengths.loan_s + CLOCK_ERROR_S + SETTLING_S


@dataclass
class Exposure:
    """One connector as the fuse sees it. `hil.chargers.fuse` says what *near* and *far* are.

    Its limits count only as far as they can be believed. A charger that has ignored one might draw its rating, and so
    might one that is charging and has yet to prove itself. One whose meter cannot be seen is taken at its word.
    """

    charger: RealCharger
    connector: Connector
    rated_kw: float
    now_kw: float
    """What it might draw now."""
    near_kw: float
    """What it might draw in the near span, counting a car that has yet to follow a lower limit."""
    far_kw: float
    reserved_kw: float
    """What it might draw in the near span, whatever lease it is sent now."""
    kept_kw: float
    """What it is allowed already, and so needs no room to be made for."""
    highest_lease_kw: float
    is_leased_throughout: bool
    """Whether its present lease can be believed, and outlasts the near span."""
    wants_energy: bool
    takes_lease: bool
    takes_defaults: bool
    is_lent: bool = False
    """Whether others use what is reserved for it."""

    @classmethod
    def of(cls, charger: RealCharger, connector: Connector, lengths: LeaseLengths, now_s: float) -> "Exposure":
        limits, session, obedience = connector.limits, connector.session, charger.obedience
        rated_kw = connector.rated_kw
        drawn_kw = charger.drawn_kw(connector, now_s)
        unlimited_kw = max(rated_kw, drawn_kw)
        near_end_s = now_s + near_span_s(lengths)

        wants_energy = connector.wants_energy(now_s) or connector.is_about_to_start(now_s)
        is_on_trial = wants_energy and not (obedience.is_proven or charger.is_blind(connector, now_s))
        is_doubted = obedience.failures > 0 or is_on_trial

        def believed_kw(allowed_kw: float) -> float:
            return unlimited_kw if is_doubted else min(allowed_kw, unlimited_kw)

        # Out of touch, its car may be replaced by one that has no lease.
        lapsed_kw = 0.0 if charger.is_answering else limits.default_kw
        leased_kw = min(limits.most_kw(now_s, now_s), rated_kw)
        standing_kw = believed_kw(max(limits.most_kw(now_s, near_end_s), lapsed_kw))
        settling_kw = believed_kw(limits.most_since_kw(now_s - SETTLING_S)) if session else 0.0
        excess_kw = drawn_kw if drawn_kw > tolerated_kw(leased_kw) else 0.0

        takes_lease = session is not None and charger.takes_leases
        end_s = limits.lease.soonest_end_s
        is_leased_throughout = (end_s == math.inf or (end_s > near_end_s and lengths.can_lend)) and not is_doubted
        reserved_kw = standing_kw
        if takes_lease:
            reserved_kw = believed_kw(0.0 if is_leased_throughout else limits.default_kw)

        lease_is_endless = session is not None and charger.dialect.kind == "Relative" and session.start_s is None
        can_borrow = charger.dialect.lease_overrides_default and not lease_is_endless
        highest_lease_kw = rated_kw if can_borrow else min(limits.default_kw, rated_kw)
        if is_on_trial:
            highest_lease_kw = min(highest_lease_kw, _TRIAL_SHARE * rated_kw)
        return cls(
            charger,
            connector,
            rated_kw,
            now_kw=believed_kw(max(leased_kw, lapsed_kw)),
            near_kw=max(standing_kw, settling_kw, excess_kw),
            far_kw=unlimited_kw if obedience.failures else min(limits.most_kw(near_end_s, math.inf), unlimited_kw),
            reserved_kw=reserved_kw,
            kept_kw=min(limits.least_kw(now_s), rated_kw),
            highest_lease_kw=highest_lease_kw,
            is_leased_throughout=is_leased_throughout,
            wants_energy=wants_energy,
            takes_lease=takes_lease,
            takes_defaults=charger.is_answering and not (charger.refuses_defaults or obedience.is_given_up),
        )

    @property
    def queued_s(self) -> float:
        """Its place in the queue for power. Cars are served in the order in which they came."""
        return self.connector.session.arrival_s if self.connector.session else math.inf

    @property
    def gives_way(self) -> bool:
        """Whether it has no car, and a default limit that is lowered for those that have."""
        return self.connector.session is None and self.takes_defaults and not self.wants_energy

    def lend(self) -> float:
        """Give up what is reserved for it if it is in touch and has no car that wants energy. Return that."""
        self.is_lent = self.charger.is_answering and not (self.wants_energy or self.takes_defaults)
        return self.reserved_kw if self.is_lent else 0.0
