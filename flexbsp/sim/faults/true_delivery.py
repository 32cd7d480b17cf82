"""What the devices truly delivered to each activation, to check its settlement against."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

from bspcore.services import error_share
from bspcore.times import HOUR_S
from coordinator.coordinator import Coordinator
from coordinator.division import CalledPower, Metered
from coordinator.journal.journal import Journal
from coordinator.journal.records import Second
from coordinator.settlement import settle
from loads.gateway import Gateway

_MOST_UNMETERED_ACTIVATIONS = 100
"""The journal also has those that were rejected or never ran. A trial makes far fewer than this."""


class TrueDelivery:
    """Meters the devices in each second that the coordinator meters, against the same baseline and requests.

    In each second, in kW, an activation is delivered

        |its request| + its share of (true power - baseline - all requests)

    Nobody can be billed for what was not seen, so a second with a silent aggregator counts as no worse than nothing.
    """

    def __init__(self, gateways: Mapping[str, Gateway]) -> None:
        self._gateways = gateways
        self._delivered_kw: dict[int, dict[int, float]] = defaultdict(dict)
        """By the activation's number, and then by the second."""
        self._coordinator: Coordinator | None = None

    def follow(self, coordinator: Coordinator) -> None:
        """Hook into this coordinator's metering. Each one that a restart brings must be followed anew."""
        self._coordinator = coordinator
        meter = coordinator.ledger.meter

        def meter_too(second: Second, aggregators: Mapping[str, Metered], calls: Sequence[CalledPower]) -> None:
            self._note(second.time_s, aggregators, calls)
            meter(second, aggregators, calls)

        coordinator.ledger.meter = meter_too  # type: ignore[method-assign]

    def overclaim(self, journal: Journal) -> str | None:
        """Describe an activation that is settled for more than it got plus its tolerance, if there is one."""
        if self._coordinator:
            self._coordinator.ledger.flush()
        for entry in journal.latest_entries(len(self._delivered_kw) + _MOST_UNMETERED_ACTIVATIONS):
            settlement = settle(entry, journal.deliveries(entry.owed.number), journal.metered_until_s())
            true_kwh = sum(self._delivered_kw[entry.owed.number].values()) / HOUR_S
            settled_kwh = settlement.total.delivered_kwh
            tolerance_kwh = sum(quarter.tolerance_kwh for quarter in settlement.quarters)
            if settled_kwh > max(true_kwh, 0) + tolerance_kwh:
                return f"{entry.owed.id} is settled at {settled_kwh:.3f} kWh, and got {true_kwh:.3f} kWh"
        return None

    def _note(self, time_s: int, aggregators: Mapping[str, Metered], calls: Sequence[CalledPower]) -> None:
        # A silent aggregator counts too, if the coordinator knows how far its loads could stray.
        known = {name: its for name, its in aggregators.items() if its.power_kw is not None or its.span_kw}
        has_silence = any(its.power_kw is None for its in known.values())
        moved_kw = sum(self._gateways[name].power_kw - its.baseline_kw for name, its in known.items())
        error_kw = moved_kw - sum(call.requested_kw for call in calls)
        all_requested_kw = sum(abs(call.requested_kw) for call in calls)
        for call in calls:
            delivered_kw = abs(call.requested_kw) + error_kw * error_share(call.requested_kw, all_requested_kw)
            if has_silence:
                delivered_kw = max(delivered_kw, 0.0)
            # A clock that was set back passes the same second twice, and only the first time counts.
            self._delivered_kw[call.commitment.number].setdefault(time_s, delivered_kw)
