"""Turns a controller's outlook into the one that the coordinator is sent."""

from msgspec.structs import replace

from bspcore.messages import Headroom, LinkQuality, Outlook
from sea.controller import Reach

_SETTLING_LAGS = 2


def as_measured(outlook: Outlook, link: LinkQuality, noise_kw: float, reach: Reach) -> Outlook:
    """A controller states its fleet's own response. The link's lag comes on top, and nothing unmeasured is offered."""
    baseline_kw = outlook.baseline_kw[0]
    measured = replace(
        outlook,
        response_s=outlook.response_s + link.lag_s,
        settling_s=outlook.settling_s + _SETTLING_LAGS * link.lag_s,
        link=link,
        noise_kw=round(noise_kw, 3),
        span_kw=max(outlook.span_kw, abs(baseline_kw), reach.max_kw - baseline_kw, baseline_kw - reach.min_kw),
    )
    return _without_room(measured) if link.steerable is None else measured


def as_watched(outlook: Outlook) -> Outlook:
    return replace(_without_room(outlook), is_watched=True, follows_frequency=False)


def _without_room(outlook: Outlook) -> Outlook:
    no_room = Headroom([0.0] * len(outlook.baseline_kw))
    return replace(outlook, increase=no_room, decrease=no_room)
