"""acnportal's least-laxity-first on recorded sessions, as a peer for the chargers' aggregator."""

import warnings
from datetime import UTC, datetime

import numpy as np

from bspcore.sessions import Sessions
from loads.chargers import ChargerFleetSettings

VOLTS = 208
MAX_KW = 32 * VOLTS / 1000
MIN_KW = 6 * VOLTS / 1000
_ROUNDING_KWH = 1e-3
_BEYOND_STATED_KWH = 1


def delivered_kwh(sessions: Sessions, start_s: float, end_s: float, limit_kw: float, *, knows_need: bool) -> float:
    """Return the energy that acnportal's scheduler delivers to these sessions behind this site limit.

    It decides each minute, on chargers with no minimum current, which can only help it. Like flexbsp it sees what
    drivers stated, the same assumptions for those who stated nothing, and when a car has stopped by itself. With
    `knows_need` it is also told each car's true need, as acnportal usually is.
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        from acnportal import acnsim, algorithms

    class Car(acnsim.EV):  # type: ignore[misc]
        """A car that shows the scheduler only as much of its need as flexbsp would know."""

        need_kwh = 0.0
        stated_kwh = 0.0

        @property
        def requested_energy(self) -> float:
            if knows_need or self.energy_delivered >= self.need_kwh - _ROUNDING_KWH:
                return self.need_kwh
            if self.stated_kwh > self.energy_delivered + _ROUNDING_KWH:
                return self.stated_kwh
            return float(self.energy_delivered + _BEYOND_STATED_KWH)

    def minute(time_s: float) -> int:
        return round((time_s - start_s) / 60)

    assumed = ChargerFleetSettings()
    stated_s = np.fmax(sessions.stated_departure_s, 0)
    stated_s = np.where(stated_s > 0, stated_s, sessions.arrival_s + 3600 * assumed.assumed_stay_h)
    stated_kwh = np.nan_to_num(sessions.stated_energy_kwh, nan=assumed.assumed_energy_kwh)
    free_from: list[int] = []  # For each charger, the minute in which its last car leaves.
    cars = []
    for row in range(len(sessions)):
        arrival = minute(sessions.arrival_s[row])
        departure = minute(min(sessions.departure_s[row], end_s))
        if departure <= arrival:
            continue
        charger = next((index for index, free in enumerate(free_from) if free <= arrival), len(free_from))
        if charger == len(free_from):
            free_from.append(departure)
        else:
            free_from[charger] = departure
        need_kwh = float(sessions.energy_kwh[row])
        battery = acnsim.Battery(need_kwh, 0, MAX_KW)
        stated_departure = max(minute(stated_s[row]), arrival + 1)
        car = Car(arrival, departure, need_kwh, str(charger), str(row), battery, stated_departure)
        car.need_kwh = need_kwh
        car.stated_kwh = float(stated_kwh[row])
        cars.append(car)
    network = acnsim.sites.simple_acn([str(index) for index in range(len(free_from))], "BASIC", VOLTS, limit_kw)
    events = acnsim.EventQueue([acnsim.PluginEvent(car.arrival, car) for car in cars])
    scheduler = algorithms.SortedSchedulingAlgo(algorithms.least_laxity_first)
    acnsim.Simulator(network, scheduler, events, datetime.fromtimestamp(start_s, UTC), period=1, verbose=False).run()
    return float(sum(car.energy_delivered for car in cars))
