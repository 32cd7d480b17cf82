"""The chargers' controller: the MPC plans each minute, and the total is shared out again whenever it changes."""

from functools import partial
from zoneinfo import ZoneInfo

import numpy as np

from bspcore.arrays import Bools, Floats, Ints
from bspcore.equipment import NO_LIMIT_KW
from bspcore.errors import MalformedMessageError
from bspcore.messages import Columns, Headroom, Outlook
from bspcore.part import Effects, Solve
from bspcore.times import HOUR_S, INTERVAL_S, OUTLOOK_INTERVALS, Every, interval_start_s
from sea.beliefs.setting import SettingColumn
from sea.controller import FleetController, Goal, Reach, Snapshot
from sea.evcs import mpc, room
from sea.evcs.baseline import Baseline, Prices, interval_edges_s
from sea.evcs.cars import EARLY_S, Cars
from sea.evcs.settings import EvcsSettings
from sea.evcs.shadow import Shadow
from sea.evcs.sharing import share_out

_PERIOD_S = 60.0
_RESPONSE_S = 60.0
_SETTLING_S = 150.0
_SMALLEST_CHANGE_KW = 0.05
_DEAD_BAND_KW = 0.4
"""Unless the link is flawless, no command is spent on a smaller error."""
_KEEP_CHARGING_S = 900.0
"""A car that is charging counts as this much more urgent, so that cars do not swap every minute."""
_OFFERED_SHARE = 0.9
_UNPLANNED_HALF_LIFE_S = 1800.0
"""With `charge_first`, drivers' statements are not trusted, and what can be promised fades with time."""
_METER_SHARE = 0.1
_RAMP_S = 5.0
_SMALLEST_DEBT_KWH = 1.0
_COUNTED_KW = 5.0
"""Moves even an energy register with steps of 0.1 kWh before it is taken to be frozen."""


def _moved_forward(columns: Columns, age_s: Floats) -> Columns:
    """Each car has gone on charging as it was last read, and has stopped if that brought it all that was stated."""
    read_kwh, stated_kwh = columns["delivered_kwh"], columns["stated_kwh"]
    delivered_kwh = read_kwh + columns["power_kw"] * age_s / HOUR_S
    is_full = (read_kwh < stated_kwh) & (delivered_kwh >= stated_kwh)
    return columns | {
        "delivered_kwh": np.where(is_full, stated_kwh, delivered_kwh),
        "wants_energy": (columns["wants_energy"] > 0) & ~is_full,
    }


def _due_now(columns: Columns, is_due: Bools) -> Columns:
    if not is_due.any():
        return columns
    return columns | {"stated_departure_s": np.where(is_due, columns["arrival_s"], columns["stated_departure_s"])}


class EvcsController(FleetController):
    reading_columns = ("arrival_s", "wants_energy", "delivered_kwh", "stated_kwh", "stated_departure_s")
    period_s = 5.0  # What a car is allowed for following a new current limit.
    setting = SettingColumn("limit_kw", NO_LIMIT_KW)

    def __init__(
        self, name: str, site: EvcsSettings, zone: ZoneInfo, prices: Prices, *, expects_cars: bool = True
    ) -> None:
        self._name = name
        self._site = site
        self.keeps_baseline_alone = not site.charge_first
        self.plausible_ranges = {"power_kw": (-1, 10 * site.max_kw), "delivered_kwh": (-1, 10_000)}
        self._mpc = mpc.Mpc(site.count, site.limit_kw)
        self._baseline = Baseline(name, site, zone, prices, expects_cars=expects_cars)
        self._shadow = Shadow(site)
        self._shadow_step = Every(_PERIOD_S)
        self._mpc_step = Every(_PERIOD_S)
        self._visits: Floats = np.zeros(site.count)
        self._outlook: Outlook | None = None
        self._outlook_made_for: tuple[float, int] | None = None
        self._repayment_kw = 0.0
        self.release()

    def release(self) -> None:
        self._goal: Goal | None = None
        self._limits_kw: Floats = np.zeros(self._site.count)
        self._planned_kw: Floats = self._limits_kw
        self._forced_kw = 0.0
        self._mpc_step.make_due()

    def moving_columns(self, snapshot: Snapshot, reach: Reach) -> tuple[str, ...]:
        """A car may draw less than it is allowed, but not all of them nothing."""
        columns = snapshot.columns
        if snapshot.power_kw > 0:
            is_counting = columns["power_kw"] @ (columns["delivered_kwh"] > 0) > _COUNTED_KW
            return (*super().moving_columns(snapshot, reach), *["delivered_kwh"] * bool(is_counting))
        return ("power_kw",) if min(snapshot.goal_kw or 0, reach.max_kw) > self._site.max_kw else ()

    def check_count(self, count: int) -> None:
        if count != self._site.count:
            raise MalformedMessageError(f"{count} chargers report, but {self._site.count} are configured")

    def observe(self, snapshot: Snapshot) -> Reach:
        site, columns, now_s = self._site, snapshot.columns, snapshot.time_s
        self._beliefs = beliefs = snapshot.beliefs
        if not beliefs.reports.all_are_new:
            columns = _moved_forward(columns, beliefs.reports.age_s)
        # A car that cannot be steered charges at once, as one does that is due now. A silent one will be back.
        self._cars = Cars.from_readings(_due_now(columns, ~beliefs.is_steerable), site.max_kw)
        visits = self._cars.arrival_s * (self._cars.needed_kwh > 0)
        if (visits != self._visits).any():
            self._planned_kw = self._planned_kw * (visits == self._visits)
            self._visits = visits
            self._forced_kw = 0.0
        if self._shadow_step.due(now_s):
            shadow_kw = site.limit_kw if site.charge_first else self._baseline.at(now_s - 1)
            self._shadow.advance(now_s, shadow_kw, _due_now(columns, beliefs.is_deaf))
            self._repayment_kw = self._repayment(now_s)
        waiting = visits > 0
        hurried = np.count_nonzero(waiting & (self._cars.slack_s(now_s) <= 0))
        self._max_kw = min(site.max_kw * np.count_nonzero(waiting), site.limit_kw)
        self._min_kw = min(max(site.max_kw * hurried, self._forced_kw), self._max_kw)
        baseline_kw = self._baseline.at(now_s + 1)
        wish_kw = self._max_kw - baseline_kw if site.charge_first else max(self._repayment_kw, -baseline_kw)
        silent_extra_kw = self._believe_powers(snapshot, waiting)
        return Reach(float(self._min_kw), float(self._max_kw), float(wish_kw), silent_extra_kw=silent_extra_kw)

    def decide(self, goal: Goal, now_s: float) -> Columns:
        self._goal = goal
        total_kw = min(max(goal.power_kw, self._min_kw), self._max_kw)
        site = self._site
        # Whoever has run out of slack goes at full power, as the charger would see to anyway.
        planned_kw: Floats = self._planned_kw
        if self._min_kw < site.limit_kw:
            planned_kw = np.where(self._cars.slack_s(now_s) <= 0, site.max_kw, planned_kw)
        if self._beliefs.is_flawless:
            self._limits_kw = share_out(planned_kw, total_kw, self._order(now_s), site.min_kw, site.max_kw)
            self._planned_kw = self._limits_kw
        else:
            self._share_sparingly(planned_kw, total_kw, now_s)
        return {"limit_kw": self._limits_kw}

    def slow_work(self, now_s: float) -> Effects:
        yield from self._baseline.slow_work(now_s, self._shadow.cars)
        if self._goal and self._visits.any() and self._mpc_step.due(now_s):
            case = mpc.MpcCase(now_s, self._cars, self._target_kw(self._goal, now_s), self._order(now_s))
            then = partial(self._take_plan, case, self._visits)
            yield Solve(f"{self._name}: MPC", partial(self._mpc.solve, case), then, mpc.TIME_LIMIT_S)

    def outlook(self, now_s: float) -> Outlook | None:
        if not self._baseline.covers(now_s):
            return None
        made_for = (now_s // _PERIOD_S, self._baseline.version)
        if made_for != self._outlook_made_for:
            self._outlook, self._outlook_made_for = self._make_outlook(now_s), made_for
        return self._outlook

    def _believe_powers(self, snapshot: Snapshot, waiting: Bools) -> float:
        """Settle what each car will draw. Return what the silent ones draw beyond their last readings."""
        beliefs, read_kw = self._beliefs, snapshot.columns["power_kw"]
        self._believed_each_kw: Floats = read_kw
        self.believed_kw = None
        if beliefs.is_flawless:
            return 0.0
        is_silent = beliefs.reports.is_silent
        allowed_kw = np.minimum(np.where(beliefs.is_steerable, beliefs.wanted, beliefs.unsteered), self._site.max_kw)
        allowed_kw *= waiting
        # A car may take less than it is allowed, or more for its deadline. A small difference is the meter's noise.
        is_telling = ~is_silent & ~beliefs.is_on_its_way & (np.abs(read_kw - allowed_kw) > _METER_SHARE * allowed_kw)
        is_telling &= beliefs.has_rested(_RAMP_S + beliefs.delays.longest_s + beliefs.reports.age_s)
        self._believed_each_kw = np.where(is_telling & waiting, read_kw, allowed_kw)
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
        self._limits_kw = np.where(is_free & ~is_close, shared_kw, beliefs.wanted)
        self._planned_kw = np.where(is_free, self._limits_kw, each_kw)
        if self.believed_kw is not None:
            self.believed_kw = min(float(np.where(is_free & ~is_close, shared_kw, each_kw).sum()), site.limit_kw)

    def _order(self, now_s: float) -> Ints:
        """Least slack first. A driver who has overstayed grows no more likely to leave, and gains no more."""
        cars, waiting = self._cars, self._visits.nonzero()[0]
        rank_s = np.maximum(cars.deadline_s + EARLY_S - now_s, 0) - cars.charging_s
        rank_s -= _KEEP_CHARGING_S * (self._limits_kw > 0)
        return waiting[np.lexsort((rank_s[waiting], cars.slack_s(now_s)[waiting] > 0))]

    def _target_kw(self, goal: Goal, now_s: float) -> Floats:
        """Return baseline plus planned request for each step of the MPC."""
        minutes_s = now_s + np.arange(0, mpc.EDGES_S[-1], 60)
        interval = ((minutes_s - interval_start_s(now_s)) // INTERVAL_S).astype(int)
        target_kw = self._baseline.ahead(now_s, present_only=True)[interval]
        if goal.ahead:
            until_s, delta_kw = np.array(sorted(goal.ahead)).T
            target_kw += np.append(delta_kw, 0)[until_s.searchsorted(minutes_s, side="right")]
        target_kw[0] = goal.power_kw
        first_minutes = (mpc.EDGES_S // 60).astype(int)
        means_kw: Floats = np.add.reduceat(target_kw, first_minutes[:-1]) / np.diff(first_minutes)
        return means_kw

    def _take_plan(self, case: mpc.MpcCase, visits: Floats, power_kw: Floats | None, now_s: float) -> Effects:
        # Without a plan, sharing from nothing serves the cars with the least slack first.
        self._planned_kw = np.zeros(len(visits)) if power_kw is None else power_kw * (visits == self._visits)
        planned_kw = float(self._planned_kw.sum())
        self._forced_kw = planned_kw if planned_kw > max(case.target_kw[0], 0) + _SMALLEST_CHANGE_KW else 0.0
        return ()

    def _repayment(self, now_s: float) -> float:
        """Return the steady power that brings the cars level with their shadows in half the time left."""
        needed_kwh = self._cars.needed_kwh + self._shadow.cars.needed_kwh
        debt_kwh = float(self._cars.needed_kwh.sum() - self._shadow.cars.needed_kwh.sum())
        if abs(debt_kwh) < _SMALLEST_DEBT_KWH:
            return 0.0
        left_s = float(np.average(self._cars.deadline_s, weights=needed_kwh)) - now_s
        return debt_kwh * HOUR_S / max(left_s / 2, INTERVAL_S)

    def _make_outlook(self, now_s: float) -> Outlook:
        cars, limit_kw = self._cars, self._site.limit_kw
        start_s = interval_start_s(now_s)
        edges_s = interval_edges_s(now_s)
        edges_s[0] = now_s
        baseline_kw = self._baseline.ahead(now_s)
        # Room is promised only on the cars that are here.
        present_kw = self._baseline.ahead(now_s, present_only=True)
        drift_kw = room.drift_kw(cars, edges_s, present_kw, limit_kw)
        offered = _OFFERED_SHARE * np.ones(OUTLOOK_INTERVALS)
        if self._site.charge_first:
            offered *= 0.5 ** ((edges_s[1:] - now_s) / _UNPLANNED_HALF_LIFE_S)
        increase_kw = room.highest_kw(cars, edges_s, limit_kw) - baseline_kw - drift_kw.clip(0)
        decrease_kw = present_kw + drift_kw.clip(max=0) - room.lowest_kw(cars, edges_s, limit_kw)
        if not self._beliefs.reports.all_are_new:
            decrease_kw -= self._site.max_kw  # A charger may drop out at any time, and its car then takes full power.
        increase, decrease = (Headroom((offered * kw).clip(0).round(2).tolist()) for kw in (increase_kw, decrease_kw))
        return Outlook(
            start_s,
            baseline_kw.tolist(),
            increase,
            decrease,
            _RESPONSE_S,
            _SETTLING_S,
            drift_kw.round(2).tolist(),
            day_ahead_kw=self._baseline.to_the_end_of_tomorrow(now_s),
        )
