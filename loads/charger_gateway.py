"""The gateway of a charging site, which keeps to the site's baseline when its aggregator is gone."""

import numpy as np

from bspcore.arrays import Floats, first_come
from bspcore.equipment import ChargingSite, Ratings
from bspcore.messages import Columns, Command, Fallback
from bspcore.part import Effects
from bspcore.times import HOUR_S, INTERVAL_S, Every
from bspcore.topics import AggregatorTopics
from loads.connection import SiteConnection
from loads.gateway import Fleet, Gateway

_SHARE_AGAIN_S = 60.0
"""How often the baseline is shared among the cars anew."""
_EARLY_S = 1800.0
"""Drivers may leave before they said, so the cars are to be full this much sooner."""
_KEEP_CHARGING_S = 900.0
"""A car that is charging counts as this much more urgent, so that cars do not swap every minute."""
_TIGHT_SHARE = 0.8
"""A deadline is tight if the energy due by then needs more than this share of the site's room."""
_ROUNDING_KW = 1e-6


class ChargerGateway(Gateway):
    """A gateway that shares the site's last baseline among the cars once its commands have lapsed.

    Left to themselves, all waiting cars would jump to full power, far above the baseline that was declared.
    """

    def __init__(
        self,
        name: str,
        topics: AggregatorTopics,
        fleet: Fleet,
        site: ChargingSite,
        connection: SiteConnection | None = None,
    ) -> None:
        super().__init__(name, topics, fleet)
        self.connection = connection or SiteConnection(site.site_limit_kw)
        self.routes = (*self.routes, *self.connection.routes)
        self._ratings = site.ratings()
        self._fallback: Fallback | None = None
        self._limits: Columns | None = None
        self._shared_kw = 0.0
        """What those limits add up to."""
        self._sharing = Every(_SHARE_AGAIN_S)

    def problems(self, now_s: float) -> list[str]:
        return self.connection.problems(now_s)

    def forget(self) -> None:
        super().forget()
        self._fallback = None

    def _take_command(self, command: Command, now_s: float) -> Effects:
        yield from super()._take_command(command, now_s)
        if not command.is_release:
            self._fallback = command.fallback
            self._sharing.make_due()

    def _room_kw(self, now_s: float) -> float | None:
        return self.connection.room_kw(now_s) if self.connection.is_shared else None

    def _unattended(self, now_s: float) -> Columns | None:
        fallback = self._fallback
        if fallback is None or not self.last_readings:
            return None
        interval = int((now_s - fallback.start_s) // INTERVAL_S)
        if not 0 <= interval < len(fallback.power_kw):
            return None
        room_kw = self.connection.room_kw(now_s)
        if self._sharing.due(now_s) or self._shared_kw > room_kw + _ROUNDING_KW:
            ratings = self._ratings.as_reported(self.last_readings)
            limits_kw = baseline_limits_kw(fallback.power_kw[interval], room_kw, self.last_readings, ratings, now_s)
            self._limits = {"limit_kw": limits_kw}
            self._shared_kw = float(limits_kw.sum())
        return self._limits


def baseline_limits_kw(baseline_kw: float, room_kw: float, readings: Columns, ratings: Ratings, now_s: float) -> Floats:
    """Return limits that add up to the baseline, the least slack first, or to more where deadlines demand it.

    A car with no slack left gets full power. So does the whole site once the energy that is due by any deadline
    needs nearly all that the site's present room would let through until then.
    """
    is_waiting = readings["wants_energy"] > 0
    needed_kwh = (readings["stated_kwh"] - readings["delivered_kwh"]).clip(0) * is_waiting
    left_h = (readings["stated_departure_s"] - _EARLY_S - now_s) / HOUR_S
    slack_s = (left_h - needed_kwh / ratings.max_kw) * HOUR_S
    is_hurried = is_waiting & (slack_s <= 0)
    total_kw = max(baseline_kw, float(ratings.max_kw @ is_hurried))
    by_deadline = left_h.argsort()
    due_kwh = needed_kwh[by_deadline].cumsum()
    room_binds = room_kw < ratings.max_kw @ is_waiting
    if room_binds and (due_kwh > _TIGHT_SHARE * room_kw * left_h[by_deadline].clip(0)).any():
        total_kw = room_kw
    ranked_slack_s = np.where(readings["power_kw"] > 0, slack_s - _KEEP_CHARGING_S, slack_s)
    order = np.lexsort((ranked_slack_s, ~is_hurried))  # The hurried cars first, then by slack.
    limits_kw = np.zeros(len(order))
    total_kw = min(total_kw, room_kw)
    can_start = is_waiting & (ratings.min_kw <= total_kw)
    limits_kw[order] = first_come((ratings.max_kw * can_start)[order], total_kw)
    limits_kw[limits_kw < ratings.min_kw] = 0
    return limits_kw
