"""Turns a controller's outlook into the one that the coordinator is sent."""

from msgspec.structs import replace

from bspcore.messages import Headroom, LinkQuality, Outlook, Readings
from sea.controller import Reach
from sea.planned import Planned, around_plan

_SETTLING_LAGS = 2
_REVISED_SHARE = 0.05
"""A change of the steerable share by more than this is worth a new offer."""


class OutlookFinisher:
    """Adds to a controller's outlook what only the aggregator knows: the link, the noise, and how the fleet is used."""

    def __init__(self, planned_kw: Planned | None, *, is_watched: bool) -> None:
        self._planned_kw = planned_kw
        self._is_watched = is_watched
        self._revision = 0
        self._offered_steerable = 1.0

    def finish(self, outlook: Outlook, readings: Readings, link: LinkQuality, noise_kw: float, reach: Reach) -> Outlook:
        outlook = _with_link(outlook, link, noise_kw, reach)
        if self._is_watched:
            outlook = replace(_without_headroom(outlook), is_watched=True, follows_frequency=False)
        if self._planned_kw:
            outlook = around_plan(outlook, self._planned_kw)
        # The offer is made anew when a good part of the fleet is found deaf, falls silent or comes back.
        steerable = link.steerable or 0.0
        if abs(steerable - self._offered_steerable) > _REVISED_SHARE:
            self._revision += 1
            self._offered_steerable = steerable
        revision = outlook.revision + self._revision
        return replace(outlook, revision=revision, simulated=readings.simulated, time_s=readings.time_s)


def _with_link(outlook: Outlook, link: LinkQuality, noise_kw: float, reach: Reach) -> Outlook:
    """Add the link's lag to the fleet's own response and settling times. Until it is measured, nothing is offered."""
    baseline_kw = outlook.baseline_kw[0]
    measured = replace(
        outlook,
        response_s=outlook.response_s + link.lag_s,
        settling_s=outlook.settling_s + _SETTLING_LAGS * link.lag_s,
        link=link,
        noise_kw=round(noise_kw, 3),
        span_kw=max(outlook.span_kw, abs(baseline_kw), reach.max_kw - baseline_kw, baseline_kw - reach.min_kw),
    )
    return _without_headroom(measured) if link.steerable is None else measured


def _without_headroom(outlook: Outlook) -> Outlook:
    nothing = Headroom([0.0] * len(outlook.baseline_kw))
    return replace(outlook, increase=nothing, decrease=nothing)
