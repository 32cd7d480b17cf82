"""What the devices truly delivered to each activation, to hold its settlement against."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

from bspcore.services import error_share
from bspcore.times import HOUR_S
from coordinator.coordinator import Coordinator
from coordinator.division import Call, Metered
from coordinator.journal.journal import Journal
from coordinator.journal.records import Second
from coordinator.settlement import settle
from loads.gateway import Gateway


class TrueDelivery:
    """It meters the devices in each second that the coordinator books, against the same baseline and requests.

    Nobody can be billed for what was not seen, so a second with a silent aggregator counts as no worse than nothing.
    """

    def __init__(self, gateways: Mapping[str, Gateway]) -> None:
        self._gateways = gateways
        self._delivered_kw: dict[int, dict[int, float]] = defaultdict(dict)
        """By activation and second."""
        self._coordinator: Coordinator | None = None

    def follow(self, coordinator: Coordinator) -> None:
        self._coordinator = coordinator
        open_commitments = coordinator.ledger.meter

        def meter_too(second: Second, aggregators: Mapping[str, Metered], calls: Sequence[Call]) -> None:
            self._note(second.time_s, aggregators, calls)
            open_commitments(second, aggregators, calls)

        coordinator.ledger.meter = meter_too  # type: ignore[method-assign]

    def overclaim(self, journal: Journal) -> str:
        """Describe the first activation that is settled for more than it got plus its tolerance, if there is one."""
        if self._coordinator:
            self._coordinator.ledger.flush()
        for entry in journal.latest_entries(len(self._delivered_kw) + 100):
            settlement = settle(entry, journal.deliveries(entry.owed.number), journal.metered_until_s())
            true_kwh = sum(self._delivered_kw[entry.owed.number].values()) / HOUR_S
            settled_kwh = settlement.total.delivered_kwh
            if settled_kwh > max(true_kwh, 0) + sum(quarter.tolerance_kwh for quarter in settlement.quarters):
                return f"{entry.owed.id} is settled at {settled_kwh:.3f} kWh, and got {true_kwh:.3f} kWh"
        return ""

    def _note(self, time_s: int, aggregators: Mapping[str, Metered], calls: Sequence[Call]) -> None:
        known = {name: its for name, its in aggregators.items() if its.power_kw is not None or its.span_kw}
        moved_kw = sum(self._gateways[name].power_kw - its.baseline_kw for name, its in known.items())
        error_kw = moved_kw - sum(call.requested_kw for call in calls)
        all_kw = sum(abs(call.requested_kw) for call in calls)
        is_unmetered = any(its.power_kw is None for its in known.values())
        for call in calls:
            delivered_kw = abs(call.requested_kw) + error_kw * error_share(call.requested_kw, all_kw)
            # A clock that was set back brings a second round again, and it is booked only once.
            booked = self._delivered_kw[call.commitment.number]
            booked.setdefault(time_s, max(delivered_kw, 0.0) if is_unmetered else delivered_kw)
