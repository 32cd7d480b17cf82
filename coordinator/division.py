"""Divides one second's metered power among the running activations and the aggregators."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from bspcore.services import error_share
from coordinator.commitment import Commitment


class CalledPower(NamedTuple):
    """The power that one activation calls for in one second, and who answers for it."""

    commitment: Commitment
    requested_kw: float
    """As a change of consumption, so negative to shed."""
    shares: Mapping[str, float]
    """The share that each aggregator answers for. They sum to 1."""
    available_share: float = 1.0
    """The share of the accepted power that the aggregators which are heard could give."""


class Metered(NamedTuple):
    """What one aggregator drew in one second, and how sure that is."""

    power_kw: float | None
    """None while it is silent."""
    baseline_kw: float
    is_watched: bool = False
    """Its fleet is only metered, and takes no part in any delivery."""
    beyond_belief_kw: float = 0.0
    """Over a slow link: how much more its meters show than the aggregator itself believes that it draws."""
    variance_kw2_s: float = 0.0
    """What this second adds to the variance of its metered energy, in (kW s) squared."""
    span_kw: float = 0.0
    """While it is silent: how far its loads may have strayed from the baseline."""
    age_s: int = 0
    """The age of its report, plus any time for which its readings may have been frozen."""
    between_readings_s: int = 0
    """The seconds without a reading between two readings of one of its devices."""


@dataclass(slots=True)
class Contribution:
    """One aggregator's part in one activation in one second. Power counts in the direction that is asked for."""

    share: float
    """The share of the activation that it answers for."""
    available_share: float = 0.0
    """As much of `share` as was backed by capacity."""
    delivered_kw: float = 0.0
    unmetered_s: float = 0.0
    """Its part of this second if it is silent. Several that are silent split the second evenly."""
    beyond_belief_kw: float = 0.0
    variance_kw2_s: float = 0.0


def divide(calls: Sequence[CalledPower], aggregators: Mapping[str, Metered]) -> list[dict[str, Contribution]]:
    """Return each aggregator's contribution to each activation, in the order of `calls`.

    An activation is credited with what it asked of an aggregator, and with a part of that one's error by its size. For
    activation a and aggregator i, with power in kW:

        error[i]        = power[i] - baseline[i] - sum over a of requested[a] x share[a, i]
        weight[a]       = requested[a] / sum over a of |requested[a]|
        delivered[a, i] = |requested[a]| x share[a, i] + weight[a] x error[i]

    The weight's sign turns an error into the direction that is asked for. For a lone activation, the aggregators'
    deliveries so add up to the portfolio's departure from its baseline. The doubts about the meters are weighted
    likewise, and the variance by the weight's square.

    A watched fleet is credited with nothing: its error is added to those of the others by their shares. A silent
    aggregator is first taken to be at its baseline, and then charged for what it may be undoing (`_charge_the_silent`).
    The available share goes to the aggregators that are heard, in proportion to their shares and at most up to them.
    """
    if not calls:
        return []
    errors_kw = {
        name: 0.0 if metered.power_kw is None else metered.power_kw - metered.baseline_kw
        for name, metered in aggregators.items()
    }
    for call in calls:
        for name, share in call.shares.items():
            errors_kw[name] -= call.requested_kw * share
    weights = error_weights(calls)
    return [_contributions(call, aggregators, errors_kw, weights[call.commitment.number]) for call in calls]


def error_weights(calls: Sequence[CalledPower]) -> dict[int, float]:
    """Return the `weight` of `divide` for each activation, by its number in the journal."""
    total_kw = sum(abs(call.requested_kw) for call in calls)
    return {call.commitment.number: error_share(call.requested_kw, total_kw) for call in calls}


def _contributions(
    call: CalledPower, aggregators: Mapping[str, Metered], errors_kw: Mapping[str, float], weight: float
) -> dict[str, Contribution]:
    contributions = {name: Contribution(call.shares.get(name, 0.0)) for name in aggregators}
    heard_share = sum(share for name, share in call.shares.items() if aggregators[name].power_kw is not None)
    # A watched fleet does nothing for the activation. The others are steered to cancel its wandering, so answer for it.
    watched_error_kw = sum(errors_kw[name] for name, metered in aggregators.items() if metered.is_watched)
    for name, metered in aggregators.items():
        contribution = contributions[name]
        own_error_kw = 0.0 if metered.is_watched else errors_kw[name]
        error_kw = watched_error_kw * contribution.share + own_error_kw
        contribution.delivered_kw = abs(call.requested_kw) * contribution.share + error_kw * weight
        contribution.beyond_belief_kw = metered.beyond_belief_kw * weight
        contribution.variance_kw2_s = metered.variance_kw2_s * weight**2
        if metered.power_kw is not None and contribution.share:
            contribution.available_share = contribution.share * min(call.available_share / heard_share, 1.0)
    _charge_the_silent(contributions, aggregators, abs(weight))
    return contributions


def _charge_the_silent(
    contributions: dict[str, Contribution], aggregators: Mapping[str, Metered], weight: float
) -> None:
    """Assume that the loads of each silent aggregator undo what the others deliver, since nobody can show otherwise.

    Each loses up to its span times the activation's weight, the smallest span first, until the activation's delivery is
    down to 0.
    """
    spans_kw = {name: metered.span_kw for name, metered in aggregators.items() if metered.span_kw}
    unproven_kw = max(sum(contribution.delivered_kw for contribution in contributions.values()), 0.0)
    for name, span_kw in sorted(spans_kw.items(), key=lambda item: item[1]):
        contributions[name].unmetered_s = 1 / len(spans_kw)
        if weight:
            undone_kw = min(span_kw * weight, unproven_kw)
            contributions[name].delivered_kw -= undone_kw
            unproven_kw -= undone_kw
