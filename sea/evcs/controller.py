"""The chargers' controller: the MPC plans each minute, and the total is shared out again every few seconds."""

from collections.abc import Mapping
from functools import partial
from zoneinfo import ZoneInfo

import numpy as np

from bspcore.arrays import Bools, Floats, Ints
from bspcore.equipment import LARGEST_CHARGER_KW, NO_LIMIT_KW
from bspcore.errors import MalformedMessageError
from bspcore.messages import Columns, Outlook
from bspcore.part import Effects, Solve
from bspcore.times import HOUR_S, INTERVAL_S, Every, interval_start_s
from sea.beliefs.setting import SettingColumn
from sea.controller import FleetController, Goal, Reach, Snapshot
from sea.evcs import mpc
from sea.evcs.baseline import BaselinePlanner, Prices, interval_edges_s
from sea.evcs.cars import EARLY_S, Cars
from sea.evcs.counterfactual import CounterfactualCars
from sea.evcs.outlook import make_outlook
from sea.evcs.room import Room
from sea.evcs.settings import EvcsSettings
from sea.evcs.sharing import share_out
from sea.evcs.steady import SteadySpell

_PLANNING_EVERY_S = 60.0
_SMALLEST_FORCED_KW = 0.05
_DEAD_BAND_KW = 0.4
"""Unless the link is flawless, no command is spent on a smaller change of a car's limit."""
_KEEP_CHARGING_S = 900.0
"""A car that is charging counts as this much more urgent, so that cars do not swap every minute."""
_KEEP_POWER_S = 450.0
"""Where hand-overs are slow, and so lose power, a car counts as more urgent by this times its share of its rating."""
_METER_NOISE_SHARE = 0.1
_RAMP_S = 5.0
_MOVES_REGISTER_KW = 5.0
"""This much power moves even an energy register with steps of 0.1 kWh before it is taken to be frozen."""
_PLAUSIBLE_RATINGS = 10
"""A power of more than this many times the largest charger's rating is a broken reading."""
_RATING_RANGE_KW = (0, _PLAUSIBLE_RATINGS * LARGEST_CHARGER_KW)
_ROUNDING_KW = 1e-6


class EvcsController(FleetController):
    """Gives each charger a power limit, so that the site draws the goal and every car is charged on time.

    It knows each car only by its meter and by the energy and departure that its driver stated. Solves are slow work, so
    each decision starts from the last plan or the last limits, and moves them as little as it can.

    A charger's rating is what the columns `max_kw` and `min_kw` say now, and without them what the keys say. The
    column `unseen_kw` is what a car may be drawing beyond its reading, because its meter has lapsed. That is believed,
    so that it neither passes for delivery nor frees the other cars.
    """

    reading_columns = ("arrival_s", "wants_energy", "delivered_kwh", "stated_kwh", "stated_departure_s")
    optional_columns = ("max_kw", "min_kw", "unseen_kw")
    period_s = 5.0  # A car is allowed this long to follow a new current limit.
    setting = SettingColumn("limit_kw", own_control=NO_LIMIT_KW)

    def __init__(
        self,
        name: str,
        site: EvcsSettings,
        zone: ZoneInfo,
        prices: Prices,
        *,
        expects_cars: bool = True,
        hands_over_slowly: bool = False,
    ) -> None:
        self._name = name
        self._site = site
        self._hands_over_slowly = hands_over_slowly
        self.keeps_baseline_alone = not site.charge_first
        self._ratings = self._ratings_by_keys = site.ratings()
        self._largest_kw = float(self._ratings.max_kw.max())
        self.plausible_ranges = {"power_kw": (-1, _PLAUSIBLE_RATINGS * self._largest_kw), "delivered_kwh": (-1, 10_000)}
        self._room = Room(site.site_limit_kw, zone)
        self._steady = SteadySpell()
        self._mpc_step = Every(_PLANNING_EVERY_S)
        self._baseline = BaselinePlanner(name, site, zone, prices, self._room, expects_cars=expects_cars)
        self._counterfactual = CounterfactualCars(self._ratings.max_kw)
        self._counterfactual_step = Every(_PLANNING_EVERY_S)
        self._visits: Floats = np.zeros(site.count)
        """For each charger, the arrival time of a car that needs energy, or else 0. It tells one car from the next."""
        self._wanted_kw = 0.0
        """What those cars would draw together at full power."""
        self._outlook: Outlook | None = None
        self._outlook_made_for: tuple[float, int, bytes] | None = None
        self._repayment_kw = 0.0
        self.release()

    def release(self) -> None:
        self._goal: Goal | None = None
        self._limits_kw: Floats = np.zeros(self._site.count)
        self._planned_kw: Floats = self._limits_kw
        """Each car's power, from which the next sharing starts."""
        self._forced_kw = 0.0
        """The MPC's total if that is above its target, as it is when deadlines force it, and otherwise 0."""
        self._shared_kw: float | None = None
        """The total that the limits were shared from, if nothing has happened since that would change them."""
        self._mpc_step.make_due()
        self._steady.end()

    def moving_columns(self, snapshot: Snapshot, reach: Reach) -> tuple[str, ...]:
        """Add the energy registers while cars charge. While none does, return the power if more than one should."""
        columns = snapshot.columns
        if snapshot.power_kw > 0:
            moving = super().moving_columns(snapshot, reach)
            counted_kw = columns["power_kw"].dot(columns["delivered_kwh"] > 0)
            return (*moving, "delivered_kwh") if counted_kw > _MOVES_REGISTER_KW else moving
        # A car may draw less than it is allowed, but not all of them nothing.
        expected_kw = min(snapshot.goal_kw or 0, reach.max_kw)
        return ("power_kw",) if expected_kw > self._largest_kw else ()

    def plausible_ranges_for(self, columns: Columns) -> Mapping[str, tuple[float, float]]:
        if "max_kw" not in columns and "min_kw" not in columns:
            return self.plausible_ranges
        lowest_kw, highest_kw = self.plausible_ranges["power_kw"]
        if "max_kw" in columns:
            highest_kw = max(highest_kw, _PLAUSIBLE_RATINGS * float(columns["max_kw"].max()))
        ratings = dict.fromkeys(self.optional_columns, _RATING_RANGE_KW)
        return {**self.plausible_ranges, "power_kw": (lowest_kw, highest_kw), **ratings}

    def check_count(self, count: int) -> None:
        if count != self._site.count:
            raise MalformedMessageError(f"{count} chargers report, but {self._site.count} are configured")

    def observe(self, snapshot: Snapshot) -> Reach:
        columns, now_s = snapshot.columns, snapshot.time_s
        self._beliefs = beliefs = snapshot.beliefs
        self._room.observe(snapshot.room_kw, now_s)
        if not beliefs.reports.all_are_new:
            columns = _moved_forward(columns, beliefs.reports.age_s)
        self._columns = columns
        self._cars_as_read: Cars | None = None
        baseline_kw = self._baseline.at(now_s + 1)
        if not self._steady.lasts(snapshot, baseline_kw):
            self._reach = self._find_reach(snapshot, baseline_kw)
            self._shared_kw = None
            next_minute_s = (now_s // _PLANNING_EVERY_S + 1) * _PLANNING_EVERY_S
            self._steady.begin(snapshot, self._cars, baseline_kw, next_minute_s)
        return self._reach

    def decide(self, goal: Goal, now_s: float) -> Columns:
        self._goal = goal
        total_kw = min(max(goal.power_kw, self._reach.min_kw), self._reach.max_kw)
        is_flawless = self._beliefs.is_flawless
        if is_flawless and total_kw == self._shared_kw:
            return {"limit_kw": self._limits_kw}
        planned_kw: Floats = self._planned_kw
        if self._reach.min_kw < self._room.now_kw:
            # Whoever has run out of slack goes at full power, as the charger would see to anyway.
            planned_kw = np.where(self._cars.slack_s(now_s) <= 0, self._ratings.max_kw, planned_kw)
        if is_flawless:
            self._limits_kw = share_out(planned_kw, total_kw, self._order(now_s), self._ratings)
            self._planned_kw = self._limits_kw
            self._shared_kw = total_kw
        else:
            self._share_sparingly(planned_kw, total_kw, now_s)
            self._shared_kw = None
        return {"limit_kw": self._limits_kw}

    def slow_work(self, now_s: float) -> Effects:
        yield from self._baseline.slow_work(now_s, self._counterfactual.cars)
        if not (self._goal and self._wanted_kw and self._mpc_step.due(now_s)):
            return
        if min(self._goal.power_kw, self._room.now_kw) >= self._wanted_kw - _ROUNDING_KW:
            # Every car gets full power, so there is nothing to plan.
            if self._forced_kw:
                self._forced_kw = 0.0
                self._steady.end()
        else:
            case = self._mpc_case(self._goal, now_s)
            then = partial(self._take_plan, case, self._visits)
            yield Solve(f"{self._name}: MPC", partial(mpc.first_minute_kw, case), then, mpc.TIME_LIMIT_S)

    def outlook(self, now_s: float) -> Outlook | None:
        """Return the outlook. It is made anew after each revision or change of rating, and each minute unless idle."""
        if not self._baseline.covers(now_s):
            return None
        is_idle = not self._wanted_kw and not self._baseline.at(now_s)
        period_s = INTERVAL_S if is_idle else _PLANNING_EVERY_S
        made_for = (now_s // period_s, self._baseline.version, self._ratings.min_kw.tobytes())
        if made_for != self._outlook_made_for:
            has_ages = not self._beliefs.reports.all_are_new
            self._outlook = make_outlook(
                self._cars, self._baseline, self._room, self._site, now_s, may_lose_a_charger=has_ages
            )
            self._outlook_made_for = made_for
        return self._outlook

    @property
    def _cars(self) -> Cars:
        """The cars as last observed. One that cannot be steered charges at once, as one does that is due now."""
        if self._cars_as_read is None:
            columns = _due_now(self._columns, ~self._beliefs.is_steerable)
            self._cars_as_read = Cars.from_readings(columns, self._ratings.max_kw)
        return self._cars_as_read

    def _find_reach(self, snapshot: Snapshot, baseline_kw: float) -> Reach:
        """Follow the chargers and their cars up to this snapshot, and return what they could draw."""
        now_s, room_kw = snapshot.time_s, self._room.now_kw
        self._ratings = self._ratings_by_keys.as_reported(self._columns)
        max_kw = self._ratings.max_kw
        self._largest_kw = float(max_kw.max())
        cars = self._cars
        visits = cars.arrival_s * (cars.needed_kwh > 0)
        if (visits != self._visits).any():
            is_same_car = visits == self._visits
            self._planned_kw = self._planned_kw * is_same_car
            self._visits = visits
            self._forced_kw = 0.0

        if self._counterfactual_step.due(now_s):
            unactivated_kw = room_kw if self._site.charge_first else min(self._baseline.at(now_s - 1), room_kw)
            # Only the deaf are due now here, since a silent charger will be back.
            columns = _due_now(self._columns, snapshot.beliefs.is_deaf)
            self._counterfactual.advance(now_s, min(unactivated_kw, float(max_kw.sum())), columns, max_kw)
            self._repayment_kw = self._counterfactual.repayment_kw(cars, now_s)

        is_waiting = visits > 0
        self._wanted_kw = float(max_kw @ is_waiting)
        hurried_kw = float(max_kw @ (is_waiting & (cars.slack_s(now_s) <= 0)))
        highest_kw = min(self._wanted_kw, room_kw)
        preferred_kw = highest_kw - baseline_kw if self._site.charge_first else max(self._repayment_kw, -baseline_kw)
        return Reach(
            min_kw=min(max(hurried_kw, self._forced_kw), highest_kw),
            max_kw=highest_kw,
            preferred_delta_kw=float(preferred_kw),
            silent_extra_kw=self._believe_powers(snapshot, is_waiting),
        )

    def _believe_powers(self, snapshot: Snapshot, is_waiting: Bools) -> float:
        """Settle what each car will draw. Return what the silent ones draw beyond their last readings."""
        beliefs, read_kw = self._beliefs, snapshot.columns["power_kw"]
        self._believed_each_kw: Floats = read_kw
        self.believed_kw = None
        if beliefs.is_flawless:
            return 0.0
        read_kw = read_kw + snapshot.columns.get("unseen_kw", 0.0)
        is_silent = beliefs.reports.is_silent
        limits_kw = np.where(beliefs.is_steerable, beliefs.wanted, beliefs.unsteered)
        allowed_kw = np.minimum(limits_kw, self._ratings.max_kw) * is_waiting
        # A car may take less than it is allowed, or more for its deadline. Its reading shows that only if it was taken
        # after the car had followed its limit, and differs by more than the meter's noise.
        delay_s = max(beliefs.delays.longest_s, beliefs.link.delay_s)
        has_followed = beliefs.has_rested(_RAMP_S + delay_s + beliefs.reports.age_s)
        differs = np.abs(read_kw - allowed_kw) > _METER_NOISE_SHARE * allowed_kw
        goes_by_reading = is_waiting & ~is_silent & ~beliefs.is_on_its_way & has_followed & differs
        self._believed_each_kw = np.where(goes_by_reading, read_kw, allowed_kw)
        if not beliefs.is_prompt:
            self.believed_kw = min(float(self._believed_each_kw.sum()), self._room.now_kw)
        return float((allowed_kw - read_kw) @ is_silent)

    def _share_sparingly(self, planned_kw: Floats, total_kw: float, now_s: float) -> None:
        """Share among the cars that obey and have no command on its way, and only if that is worth the commands."""
        beliefs, each_kw = self._beliefs, self._believed_each_kw
        is_free = beliefs.is_steerable & beliefs.has_rested(beliefs.link.delay_s)
        order = self._order(now_s)
        order = order[is_free[order]]
        fixed_kw = float(each_kw @ ~is_free)
        shared_kw = share_out(planned_kw, max(total_kw - fixed_kw, 0), order, self._ratings)
        is_close = np.abs(shared_kw - beliefs.wanted) <= _DEAD_BAND_KW
        is_changed = is_free & ~is_close
        self._limits_kw = np.where(is_changed, shared_kw, beliefs.wanted)
        self._planned_kw = np.where(is_free, self._limits_kw, each_kw)
        if self.believed_kw is not None:
            self.believed_kw = min(float(np.where(is_changed, shared_kw, each_kw).sum()), self._room.now_kw)

    def _order(self, now_s: float) -> Ints:
        """Return the cars that need energy: first those that are out of slack, and within each group the most urgent.

        Urgency is the slack until the stated departure. A driver who has overstayed grows no more likely to leave, and
        gains no more.
        """
        cars = self._cars
        waiting = self._visits.nonzero()[0]
        rank_s = np.maximum(cars.deadline_s + EARLY_S - now_s, 0) - cars.charging_s
        is_charging = self._limits_kw > 0
        rank_s -= _KEEP_CHARGING_S * is_charging
        if self._hands_over_slowly:
            rank_s -= _KEEP_POWER_S * (self._limits_kw / cars.max_kw).clip(max=1)
        has_slack = cars.slack_s(now_s)[waiting] > 0
        return waiting[np.lexsort((rank_s[waiting], has_slack))]

    def _mpc_case(self, goal: Goal, now_s: float) -> mpc.MpcCase:
        """Return the MPC's data. Its target is baseline plus planned request, for the cars that are here."""
        minutes_s = now_s + np.arange(0, mpc.EDGES_S[-1], 60)
        interval = ((minutes_s - interval_start_s(now_s)) // INTERVAL_S).astype(int)
        target_kw = self._baseline.ahead(now_s, present_only=True)[interval]
        if goal.ahead:
            until_s, delta_kw = np.array(sorted(goal.ahead)).T
            target_kw += np.append(delta_kw, 0)[until_s.searchsorted(minutes_s, side="right")]
        target_kw[0] = goal.power_kw
        room_kw = self._room.expected_kw(interval_edges_s(now_s)[:-1])[interval]
        room_kw[0] = self._room.now_kw
        return mpc.MpcCase(now_s, self._cars, _by_mpc_step(target_kw), _by_mpc_step(room_kw), self._order(now_s))

    def _take_plan(self, case: mpc.MpcCase, visits: Floats, power_kw: Floats | None, now_s: float) -> Effects:
        """Take the MPC's answer, for those cars that are still the ones that it was solved for."""
        if power_kw is None:
            # Without a plan, sharing from nothing serves the cars with the least slack first.
            self._planned_kw = np.zeros(len(visits))
        else:
            is_same_car = visits == self._visits
            self._planned_kw = power_kw * is_same_car
        planned_kw = float(self._planned_kw.sum())
        is_forced = planned_kw > max(case.target_kw[0], 0) + _SMALLEST_FORCED_KW
        self._forced_kw = planned_kw if is_forced else 0.0
        self._shared_kw = None
        self._steady.end()
        return ()


def _by_mpc_step(by_minute_kw: Floats) -> Floats:
    """Return the mean over each step of the MPC."""
    edge_minutes = (mpc.EDGES_S // 60).astype(int)
    means_kw: Floats = np.add.reduceat(by_minute_kw, edge_minutes[:-1]) / np.diff(edge_minutes)
    return means_kw


def _moved_forward(columns: Columns, age_s: Floats) -> Columns:
    """Return old readings as they would be now.

    Each car has gone on charging as it was last read, and has stopped if that brought it all that was stated.
    """
    read_kwh, stated_kwh = columns["delivered_kwh"], columns["stated_kwh"]
    delivered_kwh = read_kwh + columns["power_kw"] * age_s / HOUR_S
    is_full = (read_kwh < stated_kwh) & (delivered_kwh >= stated_kwh)
    return columns | {
        "delivered_kwh": np.where(is_full, stated_kwh, delivered_kwh),
        "wants_energy": (columns["wants_energy"] > 0) & ~is_full,
    }


def _due_now(columns: Columns, is_due: Bools) -> Columns:
    """Return the readings with these cars' stated departures in the past, so that they are planned at full power."""
    if not is_due.any():
        return columns
    return columns | {"stated_departure_s": np.where(is_due, columns["arrival_s"], columns["stated_departure_s"])}
