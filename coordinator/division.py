"""Divides one second's metered power among the running activations and the aggregators."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from bspcore.services import error_share
from coordinator.commitment import Commitment


class Call(NamedTuple):
    """What one activation asks for in one second."""

    commitment: Commitment
    requested_kw: float
    shares: Mapping[str, float]
    """Who answers for it. They sum to 1."""
    held: float = 1.0
    """The share of the accepted power that the aggregators which are heard could give."""


class Metered(NamedTuple):
    """One aggregator in one second."""

    power_kw: float | None
    """None while it is silent."""
    baseline_kw: float
    is_watched: bool = False
    beyond_belief_kw: float = 0.0
    variance_kw2_s: float = 0.0
    span_kw: float = 0.0
    """While it is silent: how far its loads may have strayed from the baseline."""
    age_s: int = 0
    """Of its report."""
    between_s: int = 0
    """The seconds between two readings of one of its devices."""


@dataclass(slots=True)
class Part:
    """One aggregator's part in one activation in one second. Power counts in the direction that is asked for."""

    share: float
    held: float = 0.0
    delivered_kw: float = 0.0
    unmetered: float = 0.0
    beyond_belief_kw: float = 0.0
    variance_kw2_s: float = 0.0


def divide(calls: Sequence[Call], aggregators: Mapping[str, Metered]) -> list[dict[str, Part]]:
    """Each activation gets its planned share of an aggregator, and a share of that one's error by its size."""
    if not calls:
        return []
    errors_kw = {
        name: 0.0 if its.power_kw is None else its.power_kw - its.baseline_kw for name, its in aggregators.items()
    }
    for call in calls:
        for name, share in call.shares.items():
            errors_kw[name] -= call.requested_kw * share
    weights = error_shares(calls)
    return [_parts(call, aggregators, errors_kw, weights[call.commitment.number]) for call in calls]


def error_shares(calls: Sequence[Call]) -> dict[int, float]:
    """By each activation's number."""
    all_kw = sum(abs(call.requested_kw) for call in calls)
    return {call.commitment.number: error_share(call.requested_kw, all_kw) for call in calls}


def _parts(
    call: Call, aggregators: Mapping[str, Metered], errors_kw: Mapping[str, float], weight: float
) -> dict[str, Part]:
    parts = {name: Part(call.shares.get(name, 0.0)) for name in aggregators}
    heard_share = sum(share for name, share in call.shares.items() if aggregators[name].power_kw is not None)
    # A watched fleet does nothing for the activation. The others answer for its wandering, which they are steered to.
    watched_kw = sum(errors_kw[name] for name, its in aggregators.items() if its.is_watched)
    for name, its in aggregators.items():
        part = parts[name]
        error_kw = watched_kw * part.share + (0.0 if its.is_watched else errors_kw[name])
        part.delivered_kw = abs(call.requested_kw) * part.share + error_kw * weight
        part.beyond_belief_kw = its.beyond_belief_kw * weight
        part.variance_kw2_s = its.variance_kw2_s * weight**2
        if its.power_kw is not None and part.share:
            part.held = part.share * min(call.held / heard_share, 1.0)
    _discount_the_silent(parts, aggregators, abs(weight))
    return parts


def _discount_the_silent(parts: dict[str, Part], aggregators: Mapping[str, Metered], weight: float) -> None:
    """A silent aggregator's loads may be undoing what the others deliver, so they are taken to, as far as they can."""
    spans_kw = {name: its.span_kw for name, its in aggregators.items() if its.span_kw}
    unproven_kw = max(sum(part.delivered_kw for part in parts.values()), 0.0)
    for name, span_kw in sorted(spans_kw.items(), key=lambda each: each[1]):
        parts[name].unmetered = 1 / len(spans_kw)
        if weight:
            undone_kw = min(span_kw * weight, unproven_kw)
            parts[name].delivered_kw -= undone_kw
            unproven_kw -= undone_kw
