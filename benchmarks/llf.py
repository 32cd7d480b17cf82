"""acnportal's least-laxity-first on recorded sessions, as a peer for the chargers' aggregator."""

import warnings
from datetime import UTC, datetime

import numpy as np

from bspcore.sessions import Sessions
from loads.chargers import ChargerFleetSettings

VOLTS = 208
MAX_KW = 32 * VOLTS / 1000
MIN_KW = 6 * VOLTS / 1000


def delivered_kwh(sessions: Sessions, start_s: float, end_s: float, limit_kw: float, *, knows_need: bool) -> float:
    """It decides each minute, on chargers with no minimum current, which can only help it.

    Like flexbsp it sees what drivers stated, the same assumptions for those who stated nothing, and when a
    car has stopped by itself. With `knows_need` it is also told each car's true need, as acnportal usually is.
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        from acnportal import acnsim, algorithms

    class Car(acnsim.EV):  # type: ignore[misc]
        need_kwh = 0.0
        stated_kwh = 0.0

        @property
        def requested_energy(self) -> float:
            if knows_need or self.energy_delivered >= self.need_kwh - 1e-3:
                return self.need_kwh
            return float(
                self.stated_kwh if self.stated_kwh > self.energy_delivered + 1e-3 else self.energy_delivered + 1
            )

    def minute(time_s: float) -> int:
        return round((time_s - start_s) / 60)

    assumed = ChargerFleetSettings()
    stated_s = np.fmax(sessions.stated_departure_s, 0)
    stated_s = np.where(stated_s > 0, stated_s, sessions.arrival_s + 3600 * assumed.assumed_stay_h)
    stated_kwh = np.nan_to_num(sessions.stated_energy_kwh, nan=assumed.assumed_energy_kwh)
    free_from: list[int] = []
    cars = []
    for row in range(len(sessions)):
        arrival, departure = minute(sessions.arrival_s[row]), minute(min(sessions.departure_s[row], end_s))
        if departure <= arrival:
            continue
        charger = next((index for index, free in enumerate(free_from) if free <= arrival), len(free_from))
        free_from[charger : charger + 1] = [departure]
        need_kwh = float(sessions.energy_kwh[row])
        battery = acnsim.Battery(need_kwh, 0, MAX_KW)
        car = Car(
            arrival, departure, need_kwh, str(charger), str(row), battery, max(minute(stated_s[row]), arrival + 1)
        )
        car.need_kwh, car.stated_kwh = need_kwh, float(stated_kwh[row])
        cars.append(car)
    network = acnsim.sites.simple_acn([str(index) for index in range(len(free_from))], "BASIC", VOLTS, limit_kw)
    events = acnsim.EventQueue([acnsim.PluginEvent(car.arrival, car) for car in cars])
    scheduler = algorithms.SortedSchedulingAlgo(algorithms.least_laxity_first)
    acnsim.Simulator(network, scheduler, events, datetime.fromtimestamp(start_s, UTC), period=1, verbose=False).run()
    return float(sum(car.energy_delivered for car in cars))
