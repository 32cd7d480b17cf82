"""What a reply says about why a request was accepted, cut down or refused."""

from collections.abc import Sequence

from bspcore.messages import LinkQuality
from bspcore.services import Direction
from coordinator.capacity import CapacityTable
from coordinator.commitment import Commitment

ACCEPTED = "within the room available"
_LARGE_NOISE_SHARE = 0.1
"""Noise above this share of the accepted power earns a warning."""
_MOST_AGGREGATORS_NAMED = 3
_NEARLY_ALL_STEERABLE = 0.95


def acceptance(request: Commitment, capacity: CapacityTable) -> str:
    return ACCEPTED + noise_warning(request, capacity)


def noise_warning(accepted: Commitment, capacity: CapacityTable) -> str:
    """Return a clause to append if the fleets' own noise is large beside the accepted power, and otherwise nothing."""
    if capacity.noise_kw <= _LARGE_NOISE_SHARE * accepted.size_kw:
        return ""
    return (
        f"; the fleets' own noise is large beside it: their 1-minute means wander by {capacity.noise_kw:.2g} kW, "
        f"or {100 * capacity.noise_kw / accepted.size_kw:.0f} % of it"
    )


def shortage(reduced: Commitment, direction: Direction, earlier: Sequence[Commitment], capacity: CapacityTable) -> str:
    """Say why no more than `reduced` is available: nobody is fast enough, or headroom is short in `direction`."""
    service = reduced.service
    responses_s = capacity.responses_s(reduced)
    if responses_s.min() > service.full_activation_s:
        fastest = int(responses_s.argmin())
        return (
            f"{service.name} must be delivered within {service.full_activation_s:g} s, "
            f"and the fastest aggregator needs {responses_s[fastest]:g} s{_lag_clause(capacity.links[fastest])}"
        )
    reason = (
        f"the aggregators can {direction.name.lower()} by only {reduced.size_kw:g} kW within "
        f"{service.full_activation_s:g} s and hold it for {(reduced.end_s - reduced.start_s) / 60:.0f} min"
    )
    if overlapping := _count_overlapping(reduced, direction, earlier):
        reason += f", beside {overlapping} accepted earlier for the same time"
    limits = [limit for row in range(len(capacity.names)) if (limit := _link_limit(reduced, capacity, row))]
    return "; ".join([reason, *limits[:_MOST_AGGREGATORS_NAMED]])


def _count_overlapping(request: Commitment, direction: Direction, earlier: Sequence[Commitment]) -> int:
    return sum(
        direction in other.directions and other.start_s < request.end_s and request.start_s < other.end_s
        for other in earlier
    )


def _link_limit(request: Commitment, capacity: CapacityTable, row: int) -> str:
    """Say how the link to its devices limits the aggregator in this row, if it does."""
    if capacity.is_watched[row]:
        return ""
    name = capacity.names[row]
    link = capacity.links[row]
    response_s = capacity.responses_s(request)[row]
    if link.steerable is None:
        return f"the devices of {name} have yet to show that they obey"
    if link.lag_s and response_s > request.service.full_activation_s:
        return f"{name} is too slow and needs {response_s:g} s{_lag_clause(link)}"
    if link.steerable < _NEARLY_ALL_STEERABLE:
        return f"{100 * link.steerable:.0f} % of the devices of {name} can be steered"
    return ""


def _lag_clause(link: LinkQuality) -> str:
    if not link.lag_s:
        return ""
    return f", since its devices report every {link.report_s:g} s and obey within {link.delay_s:g} s"
