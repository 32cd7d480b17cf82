"""Scores each activation from what the devices drew."""

import math
from dataclasses import asdict, dataclass, replace
from typing import Any, SupportsFloat

import numpy as np

from bspcore.arrays import Floats
from bspcore.services import ACTIVATED_SHARE, ACTIVATION_MEAN_S, error_share
from bspcore.times import HOUR_S
from flexbsp.feeds.script import ScriptedActivation
from flexbsp.sim.recording import Recording

_MINUTE_S = 60
_AFTERMATH_S = 1800
"""For how long after a step its rebound is looked for."""


@dataclass(frozen=True)
class Score:
    """How well one activation was delivered. A figure that there is nothing to compute from is None.

    In each second, in kW:

        error     = (power - target) x this activation's share of all that is requested
        delivered = requested + error
    """

    id: str
    service: str
    status: str
    reason: str
    requested_kw: float
    accepted_kw: float
    activation_time_s: float | None = None
    """From the first second that asks for anything, until the 5 s mean of delivery reaches 95 % of the request."""
    mean_error_kw: float | None = None
    """This and the next are of 1-minute means, from the first whole minute after the request was reached."""
    std_error_kw: float | None = None
    rms_error_10s_kw: float | None = None
    """This and the next are over the whole activation, its ramp included."""
    rms_error_1min_kw: float | None = None
    requested_kwh: float | None = None
    """Both directions count as positive."""
    delivered_kwh: float | None = None
    """Energy counts as positive where it goes the way that was asked."""
    rebound_kw: float | None = None
    """After a step: the furthest that a 1-minute mean goes past the target, against the step's direction."""


def block_means(values: Floats, length: int) -> Floats:
    """Return the mean of each whole block of this length. What is left over at the end is dropped."""
    means: Floats = values[: len(values) // length * length].reshape(-1, length).mean(axis=1)
    return means


def score(scripted: ScriptedActivation, recording: Recording) -> Score:
    activation = scripted.activation
    reply = recording.reply_to(scripted)
    asked_kw = activation.delta_kw or activation.capacity_kw or 0.0
    unscored = Score(activation.id, activation.service, reply.status, reply.reason, asked_kw, reply.accepted_kw)
    first, end = recording.times_s.searchsorted([scripted.start_s, scripted.end_s]).tolist()
    if reply.status == "rejected" or first == end:
        return unscored
    running = slice(first, end)
    requested_kw = recording.requested_kw[activation.id]
    error_kw = (recording.power_kw - recording.target_kw) * _share_of_the_error(activation.id, recording, running)
    delivered_kw = requested_kw + error_kw
    direction = np.sign(requested_kw[running])

    reached = _row_reached(delivered_kw, requested_kw, running)
    if reached is None:
        activation_time_s = None
        steady_from = first
    else:
        first_asked = first + int((direction != 0).argmax())
        activation_time_s = reached - first_asked
        steady_from = reached
    first_whole_minute = math.ceil(steady_from / _MINUTE_S) * _MINUTE_S
    minutes_kw = block_means(error_kw[first_whole_minute:end], _MINUTE_S)
    aftermath_kw = error_kw[end : _end_of_aftermath(scripted, recording)]
    return replace(
        unscored,
        activation_time_s=_rounded(activation_time_s),
        mean_error_kw=_rounded(minutes_kw.mean()) if len(minutes_kw) else None,
        std_error_kw=_rounded(minutes_kw.std()) if len(minutes_kw) else None,
        rms_error_10s_kw=_rounded(_rms(block_means(error_kw[running], 10))),
        rms_error_1min_kw=_rounded(_rms(block_means(error_kw[running], _MINUTE_S))),
        requested_kwh=_rounded(direction @ requested_kw[running] / HOUR_S),
        delivered_kwh=_rounded(direction @ delivered_kw[running] / HOUR_S),
        rebound_kw=_rounded(_rebound_kw(activation.delta_kw, aftermath_kw)),
    )


def summarise(recording: Recording) -> dict[str, Any]:
    """Return the contents of summary.json."""
    summary: dict[str, Any] = {}
    if recording.grid_frequency:
        hz = recording.grid_frequency.values
        summary["grid"] = {"lowest_hz": _rounded(hz.min()), "highest_hz": _rounded(hz.max())}
    return summary | {
        "simulated": True,
        "activations": [asdict(score(scripted, recording)) for scripted in recording.script],
        "fields": recording.fields,
        "violations": recording.violations,
        "aggregators": {name: _aggregator_figures(name, recording) for name in recording.powers_kw},
    }


def _aggregator_figures(name: str, recording: Recording) -> dict[str, float]:
    figures = {
        "energy_kwh": recording.powers_kw[name].sum() / HOUR_S,
        "baseline_kwh": recording.baselines_kw[name].sum() / HOUR_S,
        **recording.figures[name],
    }
    return {figure: round(float(value), 3) for figure, value in figures.items()}


def _share_of_the_error(activation_id: str, recording: Recording, running: slice) -> Floats:
    """Return the share of the portfolio's error that counts against this activation, in each second.

    While it runs, it shares the error with the others by size, as in settlement. It has all of the error before and
    after that, and whenever nobody asks for anything.
    """
    all_kw = sum((np.abs(kw) for kw in recording.requested_kw.values()), np.zeros(len(recording.times_s)))
    shares = np.ones(len(all_kw))
    shares[running] = np.abs(error_share(recording.requested_kw[activation_id][running], all_kw[running]))
    shares[all_kw == 0] = 1
    return shares


def _end_of_aftermath(scripted: ScriptedActivation, recording: Recording) -> int:
    """Return the row at which the search for a rebound ends.

    It ends early where another step begins or ends, since that one's lag and ramp are no rebound of this one.
    """
    until_s = scripted.end_s + _AFTERMATH_S
    for other in recording.script:
        is_accepted_step = other.activation.delta_kw and recording.reply_to(other).accepted_kw
        if is_accepted_step and other.end_s > scripted.end_s:
            next_edge_s = other.start_s if other.start_s >= scripted.end_s else other.end_s
            until_s = min(until_s, next_edge_s)
    return int(recording.times_s.searchsorted(until_s))


def _rebound_kw(step_kw: float | None, aftermath_error_kw: Floats) -> float | None:
    minutes_kw = block_means(aftermath_error_kw, _MINUTE_S)
    if not step_kw or not len(minutes_kw):
        return None
    against_the_step_kw = -np.sign(step_kw) * minutes_kw
    return float(max(against_the_step_kw.max(), 0))


def _row_reached(delivered_kw: Floats, requested_kw: Floats, running: slice) -> int | None:
    """Return the row at which the mean of the last five seconds first reaches 95 % of the request."""
    trailing_kw = np.convolve(delivered_kw, np.ones(ACTIVATION_MEAN_S))[running] / ACTIVATION_MEAN_S
    wanted_kw = requested_kw[running]
    reached = (wanted_kw != 0) & (np.sign(wanted_kw) * trailing_kw >= ACTIVATED_SHARE * np.abs(wanted_kw))
    return int(running.start + reached.argmax()) if reached.any() else None


def _rms(values: Floats) -> float | None:
    return float(np.sqrt(np.mean(values**2))) if len(values) else None


def _rounded(value: SupportsFloat | None) -> float | None:
    return None if value is None else round(float(value), 4)
