"""What the portfolio offers the system operator for the coming intervals."""

from collections.abc import Collection, Sequence

from bspcore.messages import Offer, OfferInterval
from bspcore.services import SERVICES, Direction, Service
from bspcore.times import INTERVAL_S, interval_start_s, to_iso
from coordinator.admission import SMALLEST_KW, available_kw, round_down
from coordinator.capacity import CapacityTable
from coordinator.commitment import Commitment
from coordinator.members import GATE_CLOSURE_S, Member, Members

OFFER_INTERVALS = 4
_DRAINING_S = (OFFER_INTERVALS + 1) * INTERVAL_S
"""How long a reservoir must last: through the whole offer, and a call that comes at its very end."""
_OFFERED_SHARE = 0.95
"""The rest is a margin, since headroom changes a little between the offer and the call."""


def offer_fingerprint(member: Member) -> tuple[int, int]:
    """Return its outlook's revision and how many services it is fast enough for. A change is worth a new offer."""
    service_count = sum(member.outlook.response_s <= service.full_activation_s for service in SERVICES.values())
    return member.outlook.revision, service_count


def suspended_services(*, can_commit: bool, has_frequency: bool) -> set[str]:
    """Return the names of the services that must not be offered now, whatever the headroom."""
    if not can_commit:
        return set(SERVICES)
    if not has_frequency:
        return {name for name, service in SERVICES.items() if service.droop}
    return set()


def make_offer(
    members: Members, commitments: Sequence[Commitment], capacity: CapacityTable, suspended: Collection[str] = ()
) -> Offer:
    """Return, for each coming interval, service and direction, 95 % of what admission would accept ahead of time.

    Each figure can be called at any moment of its interval and kept up for 15 min, so it is worked out for a trial
    request over two intervals. A reservoir is spread over the whole offer, so successive intervals can all be called.
    The services of one interval share the same headroom, so their figures do not add up.
    """
    cache_kw: dict[tuple[Direction, float, bytes], float] = {}

    def offered_kw(service: Service, direction: Direction, start_s: float) -> float:
        if direction not in service.directions or service.name in suspended:
            return 0.0
        trial = Commitment("", service, max(start_s, capacity.now_s), start_s + 2 * INTERVAL_S, size_kw=0.0)
        # Services that can use the same aggregators have the same headroom.
        is_fast_enough = capacity.responses_s(trial) <= service.full_activation_s
        key = (direction, start_s, is_fast_enough.tobytes())
        if key not in cache_kw:
            cache_kw[key] = available_kw(
                trial, direction, commitments, capacity, draining_s=_DRAINING_S, starts_now=False
            )
        power_kw = round_down(_OFFERED_SHARE * cache_kw[key])
        return power_kw if power_kw >= SMALLEST_KW else 0.0

    first_s = interval_start_s(capacity.now_s + GATE_CLOSURE_S)
    intervals = [
        OfferInterval(
            start=to_iso(start_s),
            baseline_kw=round(members.total_baseline_kw(start_s), 2),
            increase_kw={name: offered_kw(service, Direction.INCREASE, start_s) for name, service in SERVICES.items()},
            decrease_kw={name: offered_kw(service, Direction.DECREASE, start_s) for name, service in SERVICES.items()},
        )
        for start_s in range(first_s, first_s + OFFER_INTERVALS * INTERVAL_S, INTERVAL_S)
    ]
    return Offer(to_iso(capacity.now_s), intervals, members.simulated, round(capacity.noise_kw, 2))
