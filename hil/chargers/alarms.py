"""Says when a site's limit may not be holding, or would not hold if this process died."""

import math
from collections.abc import Sequence

from bspcore.times import is_recent
from hil.chargers.exposure import Exposure

_TOLERATED_KW = 0.05
_PROBLEM_AFTER_S = 15.0
"""Lowering a limit, or proving a charger, takes some seconds."""
_OVERLOAD_SHOWN_S = 30.0
_MOST_NAMES = 5


class LimitAlarms:
    """Watches the two sums that `hil.chargers.fuse` keeps, and the meters."""

    def __init__(self, assured_kw: float) -> None:
        self.problems: list[str] = []
        self._assured_kw = assured_kw
        self._now_fitted_s: float | None = None
        self._far_fitted_s: float | None = None
        self._now_overflowed_s = self._overloaded_s = -math.inf

    def observe(self, exposures: Sequence[Exposure], room_kw: float, now_s: float) -> None:
        now_kw = sum(each.now_kw for each in exposures if not each.is_lent)
        far_kw = sum(each.far_kw for each in exposures)
        fits_now = now_kw <= room_kw + _TOLERATED_KW
        if self._now_fitted_s is None or fits_now:
            self._now_fitted_s = now_s
        if self._far_fitted_s is None or far_kw <= self._assured_kw + _TOLERATED_KW:
            self._far_fitted_s = now_s
        if not fits_now:
            self._now_overflowed_s = now_s
        has_exceeded = any(each.charger.obedience.exceeded_s == now_s for each in exposures)
        if has_exceeded and is_recent(self._now_overflowed_s, now_s, _OVERLOAD_SHOWN_S):
            self._overloaded_s = now_s

        self.problems = []
        if not is_recent(self._now_fitted_s, now_s, _PROBLEM_AFTER_S):
            self.problems.append(
                f"the site's limit cannot be kept: its chargers might draw {now_kw:.1f} kW, "
                f"and there is room for {room_kw:.1f} kW"
            )
        elif is_recent(self._overloaded_s, now_s, _OVERLOAD_SHOWN_S):
            self.problems.append("the site's limit may just have been passed, by a charger that ignored its own")
        if not is_recent(self._far_fitted_s, now_s, _PROBLEM_AFTER_S):
            self.problems.append(
                f"the site's limit would not survive the agent's death: its chargers might then draw {far_kw:.1f} kW "
                f"of {self._assured_kw:.1f}{_culprits(exposures)}"
            )


def _culprits(exposures: Sequence[Exposure]) -> str:
    names = sorted({each.charger.name for each in exposures if not each.takes_defaults})
    if not names:
        return ""
    others = " and others" if len(names) > _MOST_NAMES else ""
    return f", since no default limit can be set on {', '.join(names[:_MOST_NAMES])}{others}"
