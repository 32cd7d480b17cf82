"""What a reply says about why a request was accepted, cut down or refused."""

from collections.abc import Sequence

from bspcore.messages import LinkQuality
from bspcore.services import Direction
from coordinator.commitment import Commitment
from coordinator.supply import Supply

ACCEPTED = "within the room available"
_LARGE_NOISE_SHARE = 0.1
_MOST_NAMED = 3
_NEARLY_ALL = 0.95


def acceptance(request: Commitment, supply: Supply) -> str:
    return ACCEPTED + noise_warning(request, supply)


def noise_warning(accepted: Commitment, supply: Supply) -> str:
    if supply.noise_kw <= _LARGE_NOISE_SHARE * accepted.size_kw:
        return ""
    return (
        f"; the fleets' own noise is large beside it: their 1-minute means wander by {supply.noise_kw:.2g} kW, "
        f"or {100 * supply.noise_kw / accepted.size_kw:.0f} % of it"
    )


def shortage(cut: Commitment, direction: Direction, held: Sequence[Commitment], supply: Supply) -> str:
    service, responses_s = cut.service, supply.responses_s(cut)
    if responses_s.min() > service.full_activation_s:
        fastest = int(responses_s.argmin())
        return (
            f"{service.name} must be delivered within {service.full_activation_s:g} s, "
            f"and the fastest aggregator needs {responses_s[fastest]:g} s{_because(supply.links[fastest])}"
        )
    reason = (
        f"the aggregators can {direction.name.lower()} by only {cut.size_kw:g} kW within "
        f"{service.full_activation_s:g} s and hold it for {(cut.end_s - cut.start_s) / 60:.0f} min"
    )
    if rivals := _rivals(cut, direction, held):
        reason += f", beside {rivals} accepted earlier for the same time"
    limits = [limit for row in range(len(supply.names)) if (limit := _limit(cut, supply, row))]
    return "; ".join([reason, *limits[:_MOST_NAMED]])


def _rivals(request: Commitment, direction: Direction, held: Sequence[Commitment]) -> int:
    return sum(
        direction in other.directions and other.start_s < request.end_s and request.start_s < other.end_s
        for other in held
    )


def _limit(request: Commitment, supply: Supply, row: int) -> str:
    """Say how its link holds this aggregator back, if it does."""
    name, link, response_s = supply.names[row], supply.links[row], supply.responses_s(request)[row]
    if supply.is_watched[row]:
        return ""
    if link.steerable is None:
        return f"the devices of {name} have yet to show that they obey"
    if link.lag_s and response_s > request.service.full_activation_s:
        return f"{name} is too slow and needs {response_s:g} s{_because(link)}"
    if link.steerable < _NEARLY_ALL:
        return f"{100 * link.steerable:.0f} % of the devices of {name} can be steered"
    return ""


def _because(link: LinkQuality) -> str:
    if not link.lag_s:
        return ""
    return f", since its devices report every {link.report_s:g} s and obey within {link.delay_s:g} s"
