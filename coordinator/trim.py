"""The trim: each second, whatever the slower aggregators leave undone goes to the fastest that can still move.

It is the fastest of the three loops, beneath planning and tuning, and has three parts. `TrackingErrors` measures how
far each aggregator is from its base, which is the set-point that those two loops give it. `cascade` has the faster
aggregators cancel the errors of the slower ones. `EnergyTrim` integrates what the portfolio still misses, and shifts
the cascade's target to make that energy up.

An aggregator's *reach* is the least and the most that it could draw right now, and its *range* is their difference.
Its power here is `Report.dispatched_kw`, which leaves out the frequency response that it delivers by itself.

The trim is our own addition to the loops of Diaz-Londono et al. (2022), which are too slow for the noise of real on/off
loads.
"""

from collections.abc import Mapping, Sequence
from itertools import groupby

from coordinator.members import Member

_KEPT_FREE_SHARE = 0.04
"""A tier calls on the next when it is this share of its range from its limit, so that it can still regulate."""
_SHORTEST_INTEGRAL_TIME_S = 8.0
_INTEGRAL_TIME_PER_LAG = 2
_INTEGRAL_TIME_PER_AGE = 6
_BIAS_LIMIT_SHARE = 0.1
"""Of the range of all aggregators together."""


class TrackingErrors:
    """How far above its base each aggregator draws, as far as the trim can act on that.

    A fleet behind a slow link would answer an error only once it had passed, which adds to it. So the errors are
    smoothed over the lag of the fleet that is to make them up, which is the fastest that can move. Once a second:

        error += (power - base - error) / max(lag in seconds, 1)        kW

    Without a lag that is no smoothing at all. An aggregator's first error is taken as it is.
    """

    def __init__(self) -> None:
        self.kw: dict[str, float] = {}

    def observe(self, members: Sequence[Member], base_kw: Mapping[str, float]) -> None:
        fastest = fastest_that_can_move(members)
        lag_s = fastest.outlook.link.lag_s if fastest else 0
        time_constant_s = max(lag_s, 1)
        smoothed_kw = {}
        for member in members:
            error_kw = member.report.dispatched_kw - base_kw[member.name]
            before_kw = self.kw.get(member.name, error_kw)
            smoothed_kw[member.name] = before_kw + (error_kw - before_kw) / time_constant_s
        self.kw = smoothed_kw


def cascade(
    members: Sequence[Member], base_kw: Mapping[str, float], target_kw: float, errors_kw: Mapping[str, float]
) -> dict[str, float]:
    """Return the set-point of each aggregator, so that together they draw the target.

    `members` come in the order of `Member.settled_after_s`, and equals form a tier. For each tier, in kW:

        to cover  = target - sum of all bases - sum of the errors of the slower tiers
        overflow  = the part of that which the faster tiers cannot cover, moving from their bases to within 4 % of
                    their range from their limits
        set-point = base + overflow, shared within the tier and kept within reach

    So the fastest tier is asked for all of it, and a slower one leaves its base only as the faster ones run out. A tier
    answers only for the errors of slower ones, never for its own or a faster one's, so no loop closes between them. The
    fastest tier's own error is thus left to `EnergyTrim`, which can make up at most 10 % of the portfolio's range, and
    to tuning. An aggregator that is not in `errors_kw` is taken to draw its base.
    """
    tiers = [list(tier) for _, tier in groupby(members, key=lambda member: member.settled_after_s)]
    tier_errors_kw = [sum(errors_kw.get(member.name, 0.0) for member in tier) for tier in tiers]
    gap_kw = target_kw - sum(base_kw.values())
    asked_kw: dict[str, float] = {}
    faster_min_kw = faster_max_kw = 0.0
    for rank, tier in enumerate(tiers):
        to_cover_kw = gap_kw - sum(tier_errors_kw[rank + 1 :])
        covered_by_faster_kw = min(max(to_cover_kw, faster_min_kw), faster_max_kw)
        asked_kw |= _share_within_tier(tier, base_kw, to_cover_kw - covered_by_faster_kw)
        for member in tier:
            report = member.report
            kept_free_kw = _KEPT_FREE_SHARE * (report.max_kw - report.min_kw)
            faster_min_kw += report.min_kw + kept_free_kw - base_kw[member.name]
            faster_max_kw += report.max_kw - kept_free_kw - base_kw[member.name]
    return asked_kw


def _share_within_tier(tier: Sequence[Member], base_kw: Mapping[str, float], extra_kw: float) -> dict[str, float]:
    """Return set-points that add `extra_kw` to the tier's bases, as far as it can reach.

    Each base is first brought within reach, and what that cuts off joins the extra. Then every aggregator goes the same
    share of the way to its limit.
    """
    reachable_kw = {member.name: within_reach(member, base_kw[member.name]) for member in tier}
    extra_kw += sum(base_kw[name] - power_kw for name, power_kw in reachable_kw.items())
    to_limit_kw = {}
    for member in tier:
        limit_kw = member.report.max_kw if extra_kw > 0 else member.report.min_kw
        to_limit_kw[member.name] = limit_kw - reachable_kw[member.name]
    total_kw = sum(to_limit_kw.values())
    used_share = min(extra_kw / total_kw, 1.0) if total_kw else 0.0
    return {name: power_kw + used_share * to_limit_kw[name] for name, power_kw in reachable_kw.items()}


def within_reach(member: Member, power_kw: float) -> float:
    return min(max(power_kw, member.report.min_kw), member.report.max_kw)


class EnergyTrim:
    """Integrates the portfolio's error, so that a slip of a second or two is made up within the same minute.

    Its output is a bias, which is added to the cascade's target. Once a second, with missing = target - power in kW and
    T the integral time in seconds, the first of these rules that fits applies:

        paused, for T seconds after an activation began or ended      bias = 0
        |missing| is under the fastest aggregator's smallest switch   bias -= bias / T
        the fleets can reach what is missing, or it unwinds the bias  bias += missing / T
        otherwise (anti-windup)                                       the bias stays

    The last two rules then keep the bias within 10 % of the portfolio's range.
    """

    def __init__(self) -> None:
        self.bias_kw = 0.0
        self._paused_ticks_left = 0

    def pause(self, members: Sequence[Member]) -> None:
        """Clear the bias and wait. The time that a new request takes is no slip, and making it up would overshoot."""
        self.bias_kw = 0.0
        self._paused_ticks_left = round(_integral_time_s(members, age_s=0))

    def observe(self, missing_kw: float, members: Sequence[Member], age_s: float) -> None:
        """Take one second's error. The gateways sent the oldest batch of readings behind it `age_s` ago."""
        if self._paused_ticks_left:
            self._paused_ticks_left -= 1
            return
        fastest = fastest_that_can_move(members)
        if fastest and abs(missing_kw) < fastest.report.step_kw:
            # Making this up would switch a relay to and fro. Left to last, it goes to a finer fleet by tuning.
            self.bias_kw -= self.bias_kw / _integral_time_s(members, age_s)
            return
        if missing_kw > 0:
            to_limits_kw = sum(member.report.max_kw - member.report.dispatched_kw for member in members)
        else:
            to_limits_kw = sum(member.report.min_kw - member.report.dispatched_kw for member in members)
        can_be_made_up = to_limits_kw * missing_kw > missing_kw**2  # It has the same sign, and is larger.
        unwinds_bias = missing_kw * self.bias_kw < 0
        if can_be_made_up or unwinds_bias:
            self.bias_kw += missing_kw / _integral_time_s(members, age_s)
        limit_kw = _BIAS_LIMIT_SHARE * sum(member.report.max_kw - member.report.min_kw for member in members)
        self.bias_kw = min(max(self.bias_kw, -limit_kw), limit_kw)


def _integral_time_s(members: Sequence[Member], age_s: float) -> float:
    """Return an integral time that is stable behind the fastest aggregator, its link and the network's delay.

    It is the largest of 8 s, that aggregator's response time + 2 x its link's lag, and 6 x the oldest batch's age.
    """
    fastest = fastest_that_can_move(members)
    response_s = fastest.outlook.response_s + _INTEGRAL_TIME_PER_LAG * fastest.outlook.link.lag_s if fastest else 0
    return max(_SHORTEST_INTEGRAL_TIME_S, response_s, _INTEGRAL_TIME_PER_AGE * age_s)


def fastest_that_can_move(members: Sequence[Member]) -> Member | None:
    """Return the aggregator that the trim calls on first."""
    return next((member for member in members if member.report.max_kw > member.report.min_kw), None)
