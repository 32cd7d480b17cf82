"""The homes' controller. It sees their power and their declared reserves, and splits requests in proportion."""

from types import MappingProxyType

import numpy as np

from bspcore.arrays import Floats
from bspcore.messages import Columns, Headroom, Outlook, Profiles
from bspcore.times import INTERVAL_S
from sea.beliefs.setting import SettingColumn
from sea.controller import FleetController, Goal, Reach, Snapshot

_RESPONSE_S = 10.0
_SETTLING_S = 20.0
_PROBE_KW = 0.001
_OFFERED_SHARE = 0.9
"""Once some homes do not obey, this share of the others' reserves is offered, since they may drop out too."""
_DEAD_BAND_SHARE = 0.02
"""Unless the link is flawless, no commands are spent on an error under this share of the request."""


class HomesController(FleetController):
    """Shares a request among homes that each plan their own day, and declare a reserve in each direction.

        delta[i] = reserve[i] x clip((goal - sum of the plans) / sum of the reserves that obey, -1, 1)

    A home's own controller keeps it at its plan plus `delta_kw`, so no other model is needed.
    """

    reading_columns = ("planned_kw", "increase_kw", "decrease_kw")
    plausible_ranges = MappingProxyType(dict.fromkeys(("power_kw", *reading_columns), (-10_000, 10_000)))
    setting = SettingColumn("delta_kw", own_control=0.0)

    def __init__(self) -> None:
        self._profiles: Profiles | None = None

    def observe(self, snapshot: Snapshot) -> Reach:
        self._columns = columns = snapshot.columns
        self._beliefs = beliefs = snapshot.beliefs
        self._profiles = profiles = snapshot.profiles
        self._planned_kw = read_plans_kw = float(columns["planned_kw"].sum())
        silent_extra_kw = 0.0
        if profiles and not beliefs.reports.all_are_new:
            # Old readings may be of the interval before, but the gateway knows the sum of the plans.
            interval = int((snapshot.time_s + 1 - profiles.start_s) // INTERVAL_S)
            self._planned_kw = profiles.power_kw[min(max(interval, 0), len(profiles.power_kw) - 1)]
            silent_extra_kw = float((columns["planned_kw"] - columns["power_kw"]) @ beliefs.reports.is_silent)
            if beliefs.is_prompt:  # Then only the silent can have an old plan in their readings.
                silent_extra_kw += self._planned_kw - read_plans_kw
        self.believed_kw = None if beliefs.is_prompt else self._planned_kw + self._delivered_kw(beliefs.wanted)
        min_kw = self._planned_kw - float(columns["decrease_kw"] @ beliefs.obeys)
        max_kw = self._planned_kw + float(columns["increase_kw"] @ beliefs.obeys)
        return Reach(min_kw, max_kw, silent_extra_kw=silent_extra_kw)

    def decide(self, goal: Goal, now_s: float) -> Columns:
        beliefs = self._beliefs
        asked_kw = goal.power_kw - self._planned_kw
        reserves_kw = self._columns["increase_kw" if asked_kw > 0 else "decrease_kw"]
        obeying_kw = max(float(reserves_kw @ beliefs.obeys), 1e-9)
        delta_kw = reserves_kw * np.clip(asked_kw / obeying_kw, -1, 1)
        if not beliefs.is_flawless:
            # A request counts as a tenth of the reserves at least, so that a small one has a dead band too.
            dead_band_kw = _DEAD_BAND_SHARE * max(abs(asked_kw), float(reserves_kw.sum()) / 10)
            if abs(asked_kw) <= dead_band_kw:
                delta_kw = np.zeros(beliefs.count)
            elif abs(self._delivered_kw(beliefs.wanted) - asked_kw) <= dead_band_kw:
                return {"delta_kw": beliefs.wanted}
        if self.believed_kw is not None:
            self.believed_kw = self._planned_kw + self._delivered_kw(delta_kw)
        probed = beliefs.to_probe(delta_kw == 0)
        idle_probed = probed[delta_kw[probed] == 0]
        delta_kw[idle_probed] = _PROBE_KW
        return {"delta_kw": delta_kw}

    def outlook(self, now_s: float) -> Outlook | None:
        profiles = self._profiles
        if profiles is None:
            return None
        # One more interval, with no headroom, promises nothing beyond the plans.
        return Outlook(
            start_s=profiles.start_s,
            baseline_kw=[*profiles.power_kw, profiles.power_kw[-1]],
            increase=Headroom([*self._offered_kw(profiles.increase_kw, "increase_kw"), 0.0]),
            decrease=Headroom([*self._offered_kw(profiles.decrease_kw, "decrease_kw"), 0.0]),
            response_s=_RESPONSE_S,
            settling_s=_SETTLING_S,
            rebounds=False,
            revision=profiles.revision,
            plan_due_s=profiles.plan_due_s,
        )

    def _delivered_kw(self, delta_kw: Floats) -> float:
        """Return the change of power to expect from these commands, given each home's reserves and obedience."""
        columns = self._columns
        return float(delta_kw.clip(-columns["decrease_kw"], columns["increase_kw"]) @ self._beliefs.obeys)

    def _offered_kw(self, declared_kw: list[float], column: str) -> list[float]:
        """Scale the declared reserves by the share that obeys, by number or by present reserve, whichever is less."""
        beliefs, reserves_kw = self._beliefs, self._columns[column]
        share = float(beliefs.obeys.mean())
        if not beliefs.all_obey and reserves_kw.any():
            share_of_reserves = float(reserves_kw @ beliefs.obeys / reserves_kw.sum())
            share = _OFFERED_SHARE * min(share, share_of_reserves)
        return [kw * share for kw in declared_kw]
