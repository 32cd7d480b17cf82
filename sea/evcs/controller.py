"""The chargers' controller: the MPC plans each minute, and the total is shared out again every few seconds."""

from functools import partial
from zoneinfo import ZoneInfo

import numpy as np

from bspcore.arrays import Bools, Floats, Ints
from bspcore.equipment import NO_LIMIT_KW
from bspcore.errors import MalformedMessageError
from bspcore.messages import Columns, Outlook
from bspcore.part import Effects, Solve
from bspcore.times import HOUR_S, INTERVAL_S, Every, interval_start_s
from sea.beliefs.setting import SettingColumn
from sea.controller import FleetController, Goal, Reach, Snapshot
from sea.evcs import mpc
from sea.evcs.baseline import BaselinePlanner, Prices
from sea.evcs.cars import EARLY_S, Cars
from sea.evcs.counterfactual import CounterfactualCars
from sea.evcs.outlook import make_outlook
from sea.evcs.settings import EvcsSettings
from sea.evcs.sharing import share_out

_PLANNING_EVERY_S = 60.0
_SMALLEST_FORCED_KW = 0.05
_DEAD_BAND_KW = 0.4
"""Unless the link is flawless, no command is spent on a smaller change of a car's limit."""
_KEEP_CHARGING_S = 900.0
"""A car that is charging counts as this much more urgent, so that cars do not swap every minute."""
_METER_NOISE_SHARE = 0.1
_RAMP_S = 5.0
_MOVES_REGISTER_KW = 5.0
"""This much power moves even an energy register with steps of 0.1 kWh before it is taken to be frozen."""


class EvcsController(FleetController):
    """Gives each charger a power limit, so that the site draws the goal and every car is charged on time.

    It knows each car only by its meter and by the energy and departure that its driver stated. Solves are slow work, so
    each decision starts from the last plan or the last limits, and moves them as little as it can.
    """

    reading_columns = ("arrival_s", "wants_energy", "delivered_kwh", "stated_kwh", "stated_departure_s")
    period_s = 5.0  # A car is allowed this long to follow a new current limit.
    setting = SettingColumn("limit_kw", own_control=NO_LIMIT_KW)

    def __init__(
        self, name: str, site: EvcsSettings, zone: ZoneInfo, prices: Prices, *, expects_cars: bool = True
    ) -> None:
        self._name = name
        self._site = site
        self.keeps_baseline_alone = not site.charge_first
        self.plausible_ranges = {"power_kw": (-1, 10 * site.max_kw), "delivered_kwh": (-1, 10_000)}
        self._mpc = mpc.Mpc(site.count, site.limit_kw)
        self._mpc_step = Every(_PLANNING_EVERY_S)
        self._baseline = BaselinePlanner(name, site, zone, prices, expects_cars=expects_cars)
        self._counterfactual = CounterfactualCars(site)
        self._counterfactual_step = Every(_PLANNING_EVERY_S)
        self._visits: Floats = np.zeros(site.count)
        """For each charger, the arrival time of a car that needs energy, or else 0. It tells one car from the next."""
        self._outlook: Outlook | None = None
        self._outlook_made_for: tuple[float, int] | None = None
        self._repayment_kw = 0.0
        self.release()

    def release(self) -> None:
        self._goal: Goal | None = None
        self._limits_kw: Floats = np.zeros(self._site.count)
        self._planned_kw: Floats = self._limits_kw
        """Each car's power, from which the next sharing starts."""
        self._forced_kw = 0.0
        """The MPC's total if that is above its target, as it is when deadlines force it, and otherwise 0."""
        self._mpc_step.make_due()

    def moving_columns(self, snapshot: Snapshot, reach: Reach) -> tuple[str, ...]:
        """Add the energy registers while cars charge. While none does, return the power if more than one should."""
        columns = snapshot.columns
        if snapshot.power_kw > 0:
            moving = super().moving_columns(snapshot, reach)
            counted_kw = columns["power_kw"] @ (columns["delivered_kwh"] > 0)
            return (*moving, "delivered_kwh") if counted_kw > _MOVES_REGISTER_KW else moving
        # A car may draw less than it is allowed, but not all of them nothing.
        expected_kw = min(snapshot.goal_kw or 0, reach.max_kw)
        return ("power_kw",) if expected_kw > self._site.max_kw else ()

    def check_count(self, count: int) -> None:
        if count != self._site.count:
            raise MalformedMessageError(f"{count} chargers report, but {self._site.count} are configured")

    def observe(self, snapshot: Snapshot) -> Reach:
        site, columns, now_s = self._site, snapshot.columns, snapshot.time_s
        self._beliefs = beliefs = snapshot.beliefs
        if not beliefs.reports.all_are_new:
            columns = _moved_forward(columns, beliefs.reports.age_s)
        # A car that cannot be steered charges at once, as one does that is due now.
        self._cars = Cars.from_readings(_due_now(columns, ~beliefs.is_steerable), site.max_kw)
        visits = self._cars.arrival_s * (self._cars.needed_kwh > 0)
        if (visits != self._visits).any():
            is_same_car = visits == self._visits
            self._planned_kw = self._planned_kw * is_same_car
            self._visits = visits
            self._forced_kw = 0.0

        if self._counterfactual_step.due(now_s):
            unactivated_kw = site.limit_kw if site.charge_first else self._baseline.at(now_s - 1)
            # Only the deaf are due now here, since a silent charger will be back.
            self._counterfactual.advance(now_s, unactivated_kw, _due_now(columns, beliefs.is_deaf))
            self._repayment_kw = self._counterfactual.repayment_kw(self._cars, now_s)

        is_waiting = visits > 0
        out_of_slack = np.count_nonzero(is_waiting & (self._cars.slack_s(now_s) <= 0))
        self._max_kw = min(site.max_kw * np.count_nonzero(is_waiting), site.limit_kw)
        self._min_kw = min(max(site.max_kw * out_of_slack, self._forced_kw), self._max_kw)
        baseline_kw = self._baseline.at(now_s + 1)
        preferred_kw = self._max_kw - baseline_kw if site.charge_first else max(self._repayment_kw, -baseline_kw)
        silent_extra_kw = self._believe_powers(snapshot, is_waiting)
        return Reach(
            min_kw=float(self._min_kw),
            max_kw=float(self._max_kw),
            preferred_delta_kw=float(preferred_kw),
            silent_extra_kw=silent_extra_kw,
        )

    def decide(self, goal: Goal, now_s: float) -> Columns:
        site = self._site
        self._goal = goal
        total_kw = min(max(goal.power_kw, self._min_kw), self._max_kw)
        planned_kw: Floats = self._planned_kw
        if self._min_kw < site.limit_kw:
            # Whoever has run out of slack goes at full power, as the charger would see to anyway.
            planned_kw = np.where(self._cars.slack_s(now_s) <= 0, site.max_kw, planned_kw)
        if self._beliefs.is_flawless:
            self._limits_kw = share_out(planned_kw, total_kw, self._order(now_s), site.min_kw, site.max_kw)
            self._planned_kw = self._limits_kw
        else:
            self._share_sparingly(planned_kw, total_kw, now_s)
        return {"limit_kw": self._limits_kw}

    def slow_work(self, now_s: float) -> Effects:
        yield from self._baseline.slow_work(now_s, self._counterfactual.cars)
        if self._goal and self._visits.any() and self._mpc_step.due(now_s):
            case = mpc.MpcCase(now_s, self._cars, self._target_kw(self._goal, now_s), self._order(now_s))
            then = partial(self._take_plan, case, self._visits)
            yield Solve(f"{self._name}: MPC", partial(self._mpc.solve, case), then, mpc.TIME_LIMIT_S)

    def outlook(self, now_s: float) -> Outlook | None:
        """Return the outlook, which is made anew only once a minute or when the baseline has been revised."""
        if not self._baseline.covers(now_s):
            return None
        made_for = (now_s // _PLANNING_EVERY_S, self._baseline.version)
        if made_for != self._outlook_made_for:
            has_ages = not self._beliefs.reports.all_are_new
            self._outlook = make_outlook(self._cars, self._baseline, self._site, now_s, may_lose_a_charger=has_ages)
            self._outlook_made_for = made_for
        return self._outlook

    def _believe_powers(self, snapshot: Snapshot, is_waiting: Bools) -> float:
        """Settle what each car will draw. Return what the silent ones draw beyond their last readings."""
        beliefs, read_kw = self._beliefs, snapshot.columns["power_kw"]
        self._believed_each_kw: Floats = read_kw
        self.believed_kw = None
        if beliefs.is_flawless:
            return 0.0
        is_silent = beliefs.reports.is_silent
        allowed_kw = np.minimum(np.where(beliefs.is_steerable, beliefs.wanted, beliefs.unsteered), self._site.max_kw)
        allowed_kw *= is_waiting
        # A car may take less than it is allowed, or more for its deadline. Its reading shows that only if it was taken
        # after the car had followed its limit, and differs by more than the meter's noise.
        has_followed = beliefs.has_rested(_RAMP_S + beliefs.delays.longest_s + beliefs.reports.age_s)
        differs = np.abs(read_kw - allowed_kw) > _METER_NOISE_SHARE * allowed_kw
        goes_by_reading = is_waiting & ~is_silent & ~beliefs.is_on_its_way & has_followed & differs
        self._believed_each_kw = np.where(goes_by_reading, read_kw, allowed_kw)
        if not beliefs.is_prompt:
            self.believed_kw = min(float(self._believed_each_kw.sum()), self._site.limit_kw)
        return float((allowed_kw - read_kw) @ is_silent)

    def _share_sparingly(self, planned_kw: Floats, total_kw: float, now_s: float) -> None:
        """Share among the cars that obey and have no command on its way, and only if that is worth the commands."""
        beliefs, site, each_kw = self._beliefs, self._site, self._believed_each_kw
        is_free = beliefs.is_steerable & beliefs.has_rested(beliefs.link.delay_s)
        order = self._order(now_s)
        order = order[is_free[order]]
        fixed_kw = float(each_kw @ ~is_free)
        shared_kw = share_out(planned_kw, max(total_kw - fixed_kw, 0), order, site.min_kw, site.max_kw)
        is_close = np.abs(shared_kw - beliefs.wanted) <= _DEAD_BAND_KW
        is_changed = is_free & ~is_close
        self._limits_kw = np.where(is_changed, shared_kw, beliefs.wanted)
        self._planned_kw = np.where(is_free, self._limits_kw, each_kw)
        if self.believed_kw is not None:
            self.believed_kw = min(float(np.where(is_changed, shared_kw, each_kw).sum()), site.limit_kw)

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
        has_slack = cars.slack_s(now_s)[waiting] > 0
        return waiting[np.lexsort((rank_s[waiting], has_slack))]

    def _target_kw(self, goal: Goal, now_s: float) -> Floats:
        """Return the mean of baseline plus planned request over each step of the MPC, for the cars that are here."""
        minutes_s = now_s + np.arange(0, mpc.EDGES_S[-1], 60)
        interval = ((minutes_s - interval_start_s(now_s)) // INTERVAL_S).astype(int)
        by_minute_kw = self._baseline.ahead(now_s, present_only=True)[interval]
        if goal.ahead:
            until_s, delta_kw = np.array(sorted(goal.ahead)).T
            by_minute_kw += np.append(delta_kw, 0)[until_s.searchsorted(minutes_s, side="right")]
        by_minute_kw[0] = goal.power_kw
        edge_minutes = (mpc.EDGES_S // 60).astype(int)
        means_kw: Floats = np.add.reduceat(by_minute_kw, edge_minutes[:-1]) / np.diff(edge_minutes)
        return means_kw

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
        return ()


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
