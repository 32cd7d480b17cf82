"""A simulated site of car chargers, whose own controller puts the fuse first, then deadlines, then commands.

    P     = min(offered, P_before + ramp dt, unfilled / dt)
    dE/dt = P
    slack = deadline - now - (E_stated - E) / P_max

P is what a car draws (kW), E the energy delivered to it and `unfilled` what it still takes (kWh). Its charger offers
it 0, or between `min_kw` and P_max. `slack` is how long the car can still wait and yet get the energy that its driver
stated by the stated departure, its deadline. A car with no slack left is offered full power whatever the command, and
where the site's limit binds, the cars with the least slack go first.

The site, and flexibility as whatever still leaves each car charged on time, are those of Diaz-Londono et al. (2022),
section 4.1.2. The paper prints no equations for a charger, so these are ours.
"""

import math
from collections.abc import Iterator

import numpy as np
from pydantic import Field

from bspcore.arrays import Bools, Floats, first_come
from bspcore.equipment import NO_LIMIT_KW, ChargingSite
from bspcore.messages import Columns
from bspcore.times import HOUR_S
from loads.connection import SiteConnection
from loads.field.traits import DeviceTraits
from loads.gateway import STEP_S
from loads.population import Breaches
from loads.visits import Visit

_RAMP_UP_KW_PER_S = 4.0
_DEADLINE_MARGIN_S = 10.0
"""With less slack than this, a car charges whatever its command."""
_LONGEST_STEADY_S = 60.0
"""The site decides anew at least this often, even if nothing has changed."""
_FULL_KWH = 1e-6
"""A car that takes no more than this is full."""
_MISSED_BY_KWH = 0.05
"""A deadline counts as missed if the car is short of its promised energy by more than this."""
_BREACH_KW = 1e-3
"""A limit counts as exceeded only by more than this."""
_ROUNDING_KW = 1e-6


class ChargerFleetSettings(ChargingSite):
    """The keys of a charging site, simulated or real."""

    assumed_stay_h: float = Field(1.0, gt=0, le=72)
    """This stay and the energy below are assumed for a driver who states nothing."""
    assumed_energy_kwh: float = Field(6.0, gt=0, le=200)


class ChargerFleet:
    """A `Fleet` of chargers. The command's `limit_kw` is the most that each may offer its car.

    Without a command, every car charges as fast as the site allows. A missed deadline counts as a violation, and so
    does an overload: chargers and building together above the site's limit.
    """

    command_columns: tuple[str, ...] = ("limit_kw",)
    traits = DeviceTraits({"limit_kw": NO_LIMIT_KW})

    def __init__(
        self,
        settings: ChargerFleetSettings,
        visits: Iterator[Visit],
        start_s: float,
        connection: SiteConnection | None = None,
    ) -> None:
        self.count = count = settings.count
        self._site = settings
        self._min_kw, self._max_kw = settings.ratings()
        self._connection = connection or SiteConnection(settings.site_limit_kw)
        self._room_kw = self._connection.limit_kw
        self._visits = visits
        self._next_visit = next(visits, None)
        self._next_departure_s = self._next_deadline_s = math.inf
        self._arrival_s = np.zeros(count)
        """0 where a charger is free."""
        self._departure_s = np.full(count, math.inf)
        self._deadline_s = np.zeros(count)
        self._stated_kwh = np.zeros(count)
        self._promised_kwh = np.zeros(count)
        """What each car must have got by its deadline."""
        self._delivered_kwh = np.zeros(count)
        self._unfilled_kwh = np.zeros(count)
        """What each car truly takes until it is full, which no reading shows."""
        self._power_kw = np.zeros(count)
        self._step_kwh = np.zeros(count)
        """What that power delivers in one step."""
        self._no_limit_kw = np.full(count, NO_LIMIT_KW)
        self._wants_energy = np.zeros(count, bool)
        self._overloads = Breaches()
        self._overrules = Breaches()
        self._missed_deadlines = self._starts = self._sessions = self._turned_away = 0
        self._total_kw = self._shortfall_kwh = self._peak_kw = self._site_peak_kw = 0.0
        self._command: Columns | None = None
        self._decided_s = self._steady_until_s = 0.0
        self._start_with_the_cars_already_there(start_s)

    def advance(self, now_s: float) -> None:
        if self._total_kw:
            self._delivered_kwh += self._step_kwh
            self._unfilled_kwh -= self._step_kwh
        if now_s >= self._next_deadline_s:
            self._check_deadlines(now_s)
        if now_s >= self._next_departure_s:
            self._unplug(now_s)
        while self._next_visit and self._next_visit.arrival_s <= now_s:
            self._plug_in(self._next_visit)
            self._next_visit = next(self._visits, None)

    def decide(self, command: Columns | None, now_s: float) -> None:
        room_kw = self._connection.room_kw(now_s)
        is_as_before = room_kw == self._room_kw and (command is self._command or _are_alike(command, self._command))
        if is_as_before and self._decided_s <= now_s < self._steady_until_s:
            self._command = command
            return
        self._room_kw = room_kw
        waiting = self._unfilled_kwh > _FULL_KWH
        s_per_kwh = HOUR_S / self._max_kw
        slack_s = self._deadline_s - now_s - (self._stated_kwh - self._delivered_kwh) * s_per_kwh
        offered_kw = self._offered_kw(command, waiting, slack_s)
        self._overrules.note(None if command is None else offered_kw > command["limit_kw"] + _BREACH_KW)
        # A car lowers its current at once, takes a moment to raise it, and stops when it is full.
        most_kw = np.minimum(self._power_kw + _RAMP_UP_KW_PER_S * STEP_S, self._unfilled_kwh * (HOUR_S / STEP_S))
        self._starts += int(np.count_nonzero((offered_kw > 0) & (self._power_kw == 0)))
        self._power_kw = np.minimum(offered_kw, np.maximum(most_kw, 0))
        self._step_kwh = self._power_kw * (STEP_S / HOUR_S)
        self._total_kw = float(self._power_kw.sum())
        self._peak_kw = max(self._peak_kw, self._total_kw)
        site_kw = self._total_kw + self._connection.building_kw(now_s)
        self._site_peak_kw = max(self._site_peak_kw, site_kw)
        is_overloaded = site_kw > self._connection.limit_kw + _BREACH_KW
        self._overloads.note(np.ones(1, bool) if is_overloaded else None)
        self._wants_energy = waiting
        self._command = command
        self._decided_s = now_s
        # Deciding again is wasted until a car fills up or runs out of slack.
        full_in_s = self._unfilled_kwh * s_per_kwh
        hurried_in_s = np.where(slack_s < _DEADLINE_MARGIN_S, math.inf, slack_s - _DEADLINE_MARGIN_S)
        steady_s = np.minimum(full_in_s, hurried_in_s).min(where=waiting, initial=_LONGEST_STEADY_S) - STEP_S
        draws_all_offered = self._total_kw == offered_kw.sum()
        self._steady_until_s = now_s + steady_s if draws_all_offered else now_s

    def readings(self) -> Columns:
        """Return what the chargers measure and what the drivers stated. `arrival_s` is 0 where no car is there."""
        return {
            "power_kw": self._power_kw,
            "limit_kw": self._no_limit_kw if self._command is None else self._command["limit_kw"],
            "arrival_s": self._arrival_s,
            "wants_energy": self._wants_energy,
            "delivered_kwh": self._delivered_kwh,
            "stated_kwh": self._stated_kwh,
            "stated_departure_s": self._deadline_s,
        }

    def slow_readings(self) -> Columns:
        return {}

    @property
    def power_kw(self) -> float:
        return self._total_kw

    @property
    def violations(self) -> int:
        return self._missed_deadlines + self._overloads.count

    def figures(self) -> dict[str, float]:
        figures = {
            "sessions": self._sessions,
            "starts": self._starts,
            "turned_away": self._turned_away,
            "shortfall_kwh": self._shortfall_kwh,
            "missed_deadlines": self._missed_deadlines,
            "guard_overrules": self._overrules.count,
            "peak_kw": self._peak_kw,
        }
        if self._connection.is_shared:
            figures["site_peak_kw"] = self._site_peak_kw
        return figures

    def _offered_kw(self, command: Columns | None, waiting: Bools, slack_s: Floats) -> Floats:
        """Return what each charger offers: its command, raised if its car is out of slack, within the site's room."""
        if command is None:
            offered_kw = np.zeros(self.count)
            hurried = waiting
        else:
            offered_kw = np.minimum(command["limit_kw"], self._max_kw, dtype=float) * waiting
            offered_kw[offered_kw < self._min_kw] = 0
            hurried = waiting & (slack_s < _DEADLINE_MARGIN_S)
        spare_kw = self._room_kw - offered_kw.sum()
        if spare_kw < -_ROUNDING_KW:
            return self._grant(np.zeros(self.count), offered_kw, self._room_kw, slack_s)
        if spare_kw > _ROUNDING_KW and hurried.any():
            return self._grant(offered_kw, (self._max_kw - offered_kw) * hurried, spare_kw, slack_s)
        return offered_kw

    def _check_deadlines(self, now_s: float) -> None:
        """Count the cars whose deadline has come before their promised energy, each of them once."""
        due = self._deadline_s <= now_s
        is_short = self._promised_kwh - self._delivered_kwh > _MISSED_BY_KWH
        self._missed_deadlines += int(is_short[due].sum())
        self._promised_kwh[due] = 0
        self._next_deadline_s = float(self._deadline_s.min(where=~due, initial=math.inf))

    def _grant(self, given_kw: Floats, more_kw: Floats, budget_kw: float, slack_s: Floats) -> Floats:
        """Add `more_kw` to `given_kw` in place, the car with the least slack first, until the budget is spent."""
        order = slack_s.argsort(kind="stable")
        can_start = given_kw + budget_kw >= self._min_kw
        given_kw[order] += first_come((more_kw * can_start)[order], budget_kw)
        given_kw[given_kw < self._min_kw] = 0
        return given_kw

    def _start_with_the_cars_already_there(self, start_s: float) -> None:
        """Plug in the cars that came before the start, taking them to have charged evenly since they came."""
        while self._next_visit and self._next_visit.arrival_s <= start_s:
            visit = self._next_visit
            self._next_visit = next(self._visits, None)
            if visit.departure_s > start_s and (charger := self._plug_in(visit)) is not None:
                stay_s = self._deadline_s[charger] - visit.arrival_s
                share = min((start_s - visit.arrival_s) / max(stay_s, 1), 1)
                most_kwh = self._max_kw[charger] * (start_s - visit.arrival_s) / HOUR_S
                self._delivered_kwh[charger] = min(share * visit.energy_kwh, most_kwh)
                self._unfilled_kwh[charger] -= self._delivered_kwh[charger]
                self._power_kw[charger] = self._max_kw[charger]  # Its ramp is long over, whatever it is offered.

    def _plug_in(self, visit: Visit) -> int | None:
        """Give the car the first free charger and return its number, or turn the car away and return None."""
        site = self._site
        charger = int(self._arrival_s.argmin())
        if self._arrival_s[charger]:
            self._turned_away += 1
            self._shortfall_kwh += visit.energy_kwh
            return None
        deadline_s, stated_kwh = visit.stated_departure_s, visit.stated_energy_kwh
        reachable_kwh = self._max_kw[charger] * (deadline_s - visit.arrival_s - _DEADLINE_MARGIN_S) / HOUR_S
        # Nothing is promised to a driver who stated nothing, nor more than the charger can give in time.
        promised_kwh = np.min([stated_kwh, visit.energy_kwh, reachable_kwh])
        self._promised_kwh[charger] = np.nan_to_num(promised_kwh)
        self._deadline_s[charger] = np.nan_to_num(deadline_s, nan=visit.arrival_s + site.assumed_stay_h * HOUR_S)
        self._stated_kwh[charger] = np.nan_to_num(stated_kwh, nan=site.assumed_energy_kwh)
        self._arrival_s[charger] = visit.arrival_s
        self._departure_s[charger] = visit.departure_s
        self._unfilled_kwh[charger] = visit.energy_kwh
        self._next_departure_s = min(self._next_departure_s, visit.departure_s)
        self._next_deadline_s = min(self._next_deadline_s, float(self._deadline_s[charger]))
        self._steady_until_s = 0.0
        self._sessions += 1
        return charger

    def _unplug(self, now_s: float) -> None:
        """Free the chargers whose cars leave now. What a car could still have taken counts as shortfall."""
        leaving = self._departure_s <= now_s
        self._shortfall_kwh += float(self._unfilled_kwh[leaving].clip(0).sum())
        for values in (self._arrival_s, self._deadline_s, self._stated_kwh, self._promised_kwh):
            values[leaving] = 0
        self._delivered_kwh[leaving] = self._unfilled_kwh[leaving] = self._power_kw[leaving] = 0
        self._departure_s[leaving] = math.inf
        self._steady_until_s = 0.0
        self._next_departure_s = float(self._departure_s.min())


def _are_alike(one: Columns | None, other: Columns | None) -> bool:
    """Tell whether two commands give the same limits, as one does that only renews a lease."""
    return one is not None and other is not None and one["limit_kw"].tobytes() == other["limit_kw"].tobytes()
