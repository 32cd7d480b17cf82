"""Keeps a site's chargers under its limit, and sees to it that they stay so if this process dies.

For each connector, `Exposure` says what it might draw if nothing more were sent. Two sums of that are kept:

    near: from now until a loan that is granted now has lapsed    at most the site's present room
    far:  from then on                                             at most what is assured beside the building

Default limits share the second sum, first among the cars that want energy. Leases share the first. A lease above its
connector's default is a *loan*, and is shorter than the leases that make room for it. A limit is lowered at once, and
is raised only into room that the others have been seen to leave.

Two things can still pass the limit for a moment: a metered building's load that rises faster than cars follow, and a
car that takes another's place at a charger that is out of touch, before a loan against the first one has lapsed.
"""

import math
from collections.abc import Mapping, Sequence

from hil.chargers.alarms import LimitAlarms
from hil.chargers.charger import RealCharger
from hil.chargers.connector import Connector
from hil.chargers.exposure import Exposure, near_span_s
from hil.chargers.limits import LeaseLengths
from hil.chargers.sharing import ROUNDING_KW, Shares, share_evenly
from loads.connection import SiteConnection

_SMALLEST_DEFAULT_RISE_KW = 0.3
"""Chargers write a default profile to their flash, which wears out."""


class Fuse:
    """Has the last word on every limit at a site that has one."""

    def __init__(self, chargers: Sequence[RealCharger], connection: SiteConnection, lengths: LeaseLengths) -> None:
        self._chargers = chargers
        self._connection = connection
        self._lengths = lengths
        self._exposures: dict[Connector, Exposure] = {}
        self.room_kw = connection.assured_kw
        self.alarms = LimitAlarms(connection.assured_kw)

    def decide(self, asked_kw: Mapping[Connector, float], now_s: float) -> None:
        """Set each connector's wanted lease and default. One for which nothing is asked gets an even share."""
        exposures = [
            Exposure.of(charger, connector, self._lengths, now_s)
            for charger in self._chargers
            for connector in charger.connectors.values()
        ]
        exposures.sort(key=lambda each: each.queued_s)
        self._exposures = {each.connector: each for each in exposures}
        self.room_kw = self._connection.room_until_kw(now_s, now_s + near_span_s(self._lengths))
        defaults_kw = self._default_shares()
        self._set_leases(self._lease_shares(asked_kw, defaults_kw))
        self._set_defaults(defaults_kw)
        self.alarms.observe(exposures, self.room_kw, now_s)

    def held_back_kw(self, charger: RealCharger) -> float:
        """Return what is set aside for a charger that cannot be steered."""
        exposures = (self._exposures.get(each) for each in charger.connectors.values())
        return sum(
            max(each.reserved_kw, each.connector.wanted_kw or 0.0) for each in exposures if each and not each.is_lent
        )

    def _default_shares(self) -> Shares:
        """Share what is assured among the cars that want energy, and what they leave among the other connectors."""
        exposures = self._exposures.values()
        left_kw = self._connection.assured_kw - sum(each.far_kw for each in exposures if not each.takes_defaults)
        shares: Shares = {}
        for wants_energy in (True, False):
            group = [each for each in exposures if each.takes_defaults and each.wants_energy == wants_energy]
            shares |= share_evenly(left_kw - sum(shares.values()), {each.connector: each.rated_kw for each in group})
        return shares

    def _set_defaults(self, shares: Shares) -> None:
        exposures = self._exposures
        far_spare_kw = self._connection.assured_kw - sum(each.far_kw for each in exposures.values())
        near_spare_kw = self.room_kw - sum(each.near_kw for each in exposures.values())
        for connector, exposure in exposures.items():
            held_kw = connector.limits.default_kw
            share_kw = shares.get(
                connector, 0.0 if exposure.charger.is_answering or exposure.charger.is_wayward else held_kw
            )
            fits_far = share_kw <= exposure.far_kw + far_spare_kw + ROUNDING_KW
            fits_near = exposure.is_leased_throughout or share_kw <= exposure.near_kw + near_spare_kw + ROUNDING_KW
            if share_kw < held_kw - ROUNDING_KW:
                connector.wanted_default_kw = share_kw
            elif share_kw >= held_kw + _SMALLEST_DEFAULT_RISE_KW and fits_far and fits_near:
                connector.wanted_default_kw = share_kw
                far_spare_kw -= max(share_kw - exposure.far_kw, 0.0)
                near_spare_kw -= 0.0 if exposure.is_leased_throughout else max(share_kw - exposure.near_kw, 0.0)
            else:
                connector.wanted_default_kw = held_kw if held_kw < math.inf else None

    def _lease_shares(self, asked_kw: Mapping[Connector, float], defaults_kw: Shares) -> Shares:
        """Return the leases to aim for: what is asked, as far as it fits beside what the others might draw."""
        exposures = self._exposures
        leased = [each for each in exposures.values() if each.takes_lease]
        waiting = [each for each in leased if each.wants_energy]
        others = [each for each in exposures.values() if not each.takes_lease]
        budget_kw = self.room_kw - sum(each.reserved_kw for each in others if not each.gives_way)
        if waiting and budget_kw < min(each.connector.min_kw for each in waiting):
            # No car could charge at all. A charger that is in touch says so when it begins to draw.
            for each in others:
                budget_kw += each.lend()

        even_kw = share_evenly(budget_kw, {each.connector: each.rated_kw for each in waiting})
        shares = share_evenly(budget_kw, {each: asked_kw.get(each, even_kw[each]) for each in even_kw})
        asked_total_kw = sum(shares[each] for each in shares if each in asked_kw)
        shares |= {each.connector: defaults_kw.get(each.connector, 0.0) for each in leased if not each.wants_energy}

        counted_kw = {connector: 0.0 if each.is_lent else each.reserved_kw for connector, each in exposures.items()}
        spare_kw = self.room_kw - sum(counted_kw.values())

        def grant(connector: Connector, wanted_kw: float) -> float:
            nonlocal spare_kw
            spare_kw += counted_kw[connector]
            granted_kw = _chargeable_kw(connector, min(wanted_kw, spare_kw, exposures[connector].highest_lease_kw))
            counted_kw[connector] = max(exposures[connector].reserved_kw, granted_kw)
            spare_kw -= counted_kw[connector]
            return granted_kw

        shares = {connector: grant(connector, share_kw) for connector, share_kw in shares.items()}
        # What one car may not take goes to another, so that the site still draws what is asked of it.
        steered = [each.connector for each in waiting if each.connector in asked_kw]
        for connector in steered:
            missing_kw = asked_total_kw - sum(shares[each] for each in steered)
            if missing_kw > ROUNDING_KW:
                shares[connector] = grant(connector, shares[connector] + missing_kw)
        return shares

    def _set_leases(self, shares: Shares) -> None:
        """Lower leases to their shares, and raise them as far as the others have made room."""
        exposures = self._exposures
        spare_kw = self.room_kw - sum(each.near_kw for each in exposures.values() if not each.is_lent)
        for connector, exposure in exposures.items():
            if connector not in shares:
                # A wayward charger is still sent a stop, in case it has mended its ways.
                connector.wanted_kw = 0.0 if exposure.charger.is_wayward else None
                continue
            share_kw = shares[connector]
            most_kw = max(exposure.kept_kw, exposure.near_kw + spare_kw)
            connector.wanted_kw = wanted_kw = _chargeable_kw(connector, min(share_kw, most_kw))
            if wanted_kw > exposure.near_kw:
                spare_kw -= wanted_kw - exposure.near_kw
                exposure.near_kw = wanted_kw


def _chargeable_kw(connector: Connector, limit_kw: float) -> float:
    return limit_kw if limit_kw >= connector.min_kw - ROUNDING_KW else 0.0
