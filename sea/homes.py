"""The homes' aggregator. It sees their power and their declared reserves, and splits requests in proportion."""

from types import MappingProxyType

import numpy as np

from bspcore.messages import Columns, Outlook, Profiles, Room
from sea.controller import Controller, Goal, Reach, Snapshot

_RESPONSE_S = 10.0
_SETTLING_S = 20.0


class HomesController(Controller):
    reading_columns = ("planned_kw", "increase_kw", "decrease_kw")
    plausible_ranges = MappingProxyType(dict.fromkeys(("power_kw", *reading_columns), (-10_000, 10_000)))

    def __init__(self) -> None:
        self._profiles: Profiles | None = None

    def observe(self, snapshot: Snapshot) -> Reach:
        self._columns = columns = snapshot.columns
        self._profiles = snapshot.profiles or self._profiles
        self._planned_kw = planned_kw = float(columns["planned_kw"].sum())
        return Reach(planned_kw - float(columns["decrease_kw"].sum()), planned_kw + float(columns["increase_kw"].sum()))

    def decide(self, goal: Goal, now_s: float) -> Columns:
        delta_kw = goal.power_kw - self._planned_kw
        reserves_kw = self._columns["increase_kw" if delta_kw > 0 else "decrease_kw"]
        return {"delta_kw": reserves_kw * np.clip(delta_kw / max(float(reserves_kw.sum()), 1e-9), -1, 1)}

    def outlook(self, now_s: float) -> Outlook | None:
        if (profiles := self._profiles) is None:
            return None
        # The zero at the end promises nothing beyond the plans.
        increase, decrease = Room([*profiles.increase_kw, 0.0]), Room([*profiles.decrease_kw, 0.0])
        baseline_kw = [*profiles.power_kw, profiles.power_kw[-1]]
        return Outlook(
            profiles.start_s,
            baseline_kw,
            increase,
            decrease,
            _RESPONSE_S,
            _SETTLING_S,
            rebounds=False,
            revision=profiles.revision,
            plan_due_s=profiles.plan_due_s,
        )
