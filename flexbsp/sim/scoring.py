"""Scores each activation from what the devices drew."""

from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from bspcore.arrays import Floats
from bspcore.services import ACTIVATED_SHARE, ACTIVATION_MEAN_S, error_share
from bspcore.times import HOUR_S
from flexbsp.feeds.script import ScriptedActivation
from flexbsp.sim.recording import Recording

_AFTERMATH_S = 1800


@dataclass(frozen=True)
class Score:
    """An error is power minus target. A figure that there is nothing to compute from is None."""

    id: str
    service: str
    status: str
    reason: str
    requested_kw: float
    accepted_kw: float
    activation_time_s: float | None = None
    mean_error_kw: float | None = None
    std_error_kw: float | None = None
    rms_error_10s_kw: float | None = None
    rms_error_1min_kw: float | None = None
    requested_kwh: float | None = None
    """Counts both directions as positive, as does the next where it goes the way that was asked."""
    delivered_kwh: float | None = None
    rebound_kw: float | None = None
    """The furthest that a 1-minute mean goes past the target, against the request, in its aftermath."""


def block_means(values: Floats, length: int) -> Floats:
    means: Floats = values[: len(values) // length * length].reshape(-1, length).mean(axis=1)
    return means


def score(scripted: ScriptedActivation, recording: Recording) -> Score:
    activation, reply = scripted.activation, recording.reply_to(scripted)
    asked_kw = activation.delta_kw or activation.capacity_kw or 0.0
    answer = Score(activation.id, activation.service, reply.status, reply.reason, asked_kw, reply.accepted_kw)
    first, last = recording.times_s.searchsorted([scripted.start_s, scripted.end_s]).tolist()
    if reply.status == "rejected" or first == last:
        return answer
    requested_kw = recording.requested_kw[activation.id]
    error_kw = (recording.power_kw - recording.target_kw) * _share_of_the_error(activation.id, recording, first, last)
    delivered_kw = requested_kw + error_kw
    direction = np.sign(requested_kw[first:last])
    activated = _first_activated(delivered_kw, requested_kw, first, last)
    from_minute = -(-(first if activated is None else activated) // 60) * 60
    minutes_kw = block_means(error_kw[from_minute:last], 60)
    rebound_sign = -np.sign(activation.delta_kw or np.nan)
    aftermath_kw = rebound_sign * block_means(error_kw[last : _end_of_aftermath(scripted, recording)], 60)
    figures: dict[str, Any] = {
        "activation_time_s": None if activated is None else activated - first - int((direction != 0).argmax()),
        "mean_error_kw": minutes_kw.mean() if len(minutes_kw) else None,
        "std_error_kw": minutes_kw.std() if len(minutes_kw) else None,
        "rms_error_10s_kw": _rms(block_means(error_kw[first:last], 10)),
        "rms_error_1min_kw": _rms(block_means(error_kw[first:last], 60)),
        "requested_kwh": direction @ requested_kw[first:last] / HOUR_S,
        "delivered_kwh": direction @ delivered_kw[first:last] / HOUR_S,
        "rebound_kw": max(aftermath_kw.max(), 0) if activation.delta_kw and len(aftermath_kw) else None,
    }
    rounded: dict[str, Any] = {name: round(float(value), 4) for name, value in figures.items() if value is not None}
    return replace(answer, **rounded)


def summarise(recording: Recording) -> dict[str, Any]:
    grid: dict[str, Any] = {}
    if hz := recording.grid_frequency:
        grid = {"grid": {"lowest_hz": round(float(hz.values.min()), 4), "highest_hz": round(float(hz.values.max()), 4)}}
    return grid | {
        "simulated": True,
        "activations": [asdict(score(scripted, recording)) for scripted in recording.script],
        "fields": recording.fields,
        "violations": recording.violations,
        "aggregators": {
            name: {
                "energy_kwh": round(float(power_kw.sum()) / HOUR_S, 3),
                "baseline_kwh": round(float(recording.baselines_kw[name].sum()) / HOUR_S, 3),
                **{figure: round(float(value), 3) for figure, value in recording.figures[name].items()},
            }
            for name, power_kw in recording.powers_kw.items()
        },
    }


def _share_of_the_error(activation_id: str, recording: Recording, first: int, last: int) -> Floats:
    """While it runs it shares the error with the others, as in settlement. If nobody asks for anything, it has all."""
    all_kw = sum((np.abs(kw) for kw in recording.requested_kw.values()), np.zeros(len(recording.times_s)))
    shares = np.abs(error_share(recording.requested_kw[activation_id], all_kw))
    shares[all_kw == 0] = shares[:first] = shares[last:] = 1
    return shares


def _end_of_aftermath(scripted: ScriptedActivation, recording: Recording) -> int:
    """Return its row. The lag and the ramp of another step are no rebound of this one."""
    steps = (each for each in recording.script if each.activation.delta_kw and recording.reply_to(each).accepted_kw)
    edges_s = [
        step.start_s if step.start_s >= scripted.end_s else step.end_s for step in steps if step.end_s > scripted.end_s
    ]
    return int(recording.times_s.searchsorted(min([scripted.end_s + _AFTERMATH_S, *edges_s])))


def _first_activated(delivered_kw: Floats, requested_kw: Floats, first: int, last: int) -> int | None:
    """Return the row at which the mean of the last five seconds first reaches 95 % of the request."""
    trailing_kw = np.convolve(delivered_kw, np.ones(ACTIVATION_MEAN_S))[first:last] / ACTIVATION_MEAN_S
    wanted_kw = requested_kw[first:last]
    reached = (wanted_kw != 0) & (np.sign(wanted_kw) * trailing_kw >= ACTIVATED_SHARE * np.abs(wanted_kw))
    return first + int(reached.argmax()) if reached.any() else None


def _rms(values: Floats) -> float | None:
    return float(np.sqrt(np.mean(values**2))) if len(values) else None
