"""What the portfolio offers for the coming intervals."""

from collections.abc import Collection, Sequence

from bspcore.messages import Offer, OfferInterval
from bspcore.services import SERVICES, Direction, Service
from bspcore.times import INTERVAL_S, interval_start_s, to_iso
from coordinator.admission import SMALLEST_KW, available_kw, round_down
from coordinator.commitment import Commitment
from coordinator.members import GATE_S, Member, Members
from coordinator.supply import Supply

OFFER_INTERVALS = 4
_DRAINING_S = (OFFER_INTERVALS + 1) * INTERVAL_S
_OFFERED_SHARE = 0.95
"""Room changes a little between the offer and the call."""


def grounds_of(member: Member) -> tuple[object, ...]:
    """Return what makes a new offer and plan worth while when it changes: a new revision, or other services."""
    services = sum(member.outlook.response_s <= service.full_activation_s for service in SERVICES.values())
    return member.outlook.revision, services


def unofferable(*, can_commit: bool, has_frequency: bool) -> set[str]:
    return {name for name, service in SERVICES.items() if not can_commit or (service.droop and not has_frequency)}


def make_offer(members: Members, held: Sequence[Commitment], supply: Supply, barred: Collection[str] = ()) -> Offer:
    """Each figure can be called at any moment of its interval and held for 15 min.

    A reservoir is spread over the whole offer, so successive intervals can all be called.
    The services of one interval share the same room.
    """
    rooms_kw: dict[tuple[Direction, float, bytes], float] = {}

    def offered_kw(service: Service, direction: Direction, start_s: float) -> float:
        if direction not in service.directions or service.name in barred:
            return 0.0
        probe = Commitment("", service, max(start_s, supply.now_s), start_s + 2 * INTERVAL_S, 0.0)
        # Services that can use the same aggregators have the same room.
        key = (direction, start_s, (supply.responses_s(probe) <= service.full_activation_s).tobytes())
        if key not in rooms_kw:
            rooms_kw[key] = available_kw(probe, direction, held, supply, draining_s=_DRAINING_S, starts_now=False)
        power_kw = round_down(_OFFERED_SHARE * rooms_kw[key])
        return power_kw if power_kw >= SMALLEST_KW else 0.0

    first_s = interval_start_s(supply.now_s + GATE_S)
    intervals = [
        OfferInterval(
            to_iso(start_s),
            round(members.total_baseline_kw(start_s), 2),
            {name: offered_kw(service, Direction.INCREASE, start_s) for name, service in SERVICES.items()},
            {name: offered_kw(service, Direction.DECREASE, start_s) for name, service in SERVICES.items()},
        )
        for start_s in range(first_s, first_s + OFFER_INTERVALS * INTERVAL_S, INTERVAL_S)
    ]
    return Offer(to_iso(supply.now_s), intervals, members.simulated, round(supply.noise_kw, 2))
