"""PI design from measured step responses, with python-control. Slow to import, so only tuning loads it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import control
import numpy as np

from bspcore.arrays import Floats
from bspcore.messages import Columns
from sea.pi import Gains

Trial = Callable[[Columns], Columns]
"""Sends a command to a fleet, lets one second pass, and returns its readings."""

PEAK_SENSITIVITY = 1.4
"""Implies a gain margin of 3.5 or more and a phase margin of 42 degrees or more."""

_RADIANS_PER_SAMPLE = np.geomspace(1e-3, np.pi, 400)


@dataclass(frozen=True)
class Margins:
    gain: float
    phase_deg: float
    stable: bool


@dataclass(frozen=True)
class Design:
    gains: Gains
    plants: Sequence[Any]

    def margins(self, gains: Gains | None = None) -> Margins:
        """Return the worst margins over all plants, for these gains or the designed ones."""
        loops = [_pi(gains or self.gains) * plant for plant in self.plants]
        found = [control.stability_margins(control.frd(loop, _RADIANS_PER_SAMPLE)) for loop in loops]
        stable = all(np.abs(control.feedback(loop).poles()).max() < 1 for loop in loops)
        return Margins(float(min(m[0] for m in found)), float(min(m[1] for m in found)), stable)


def design_pi(step_responses: Sequence[Floats], delays_samples: Sequence[int] = (0,)) -> Design:
    """Find the PI with the most integral action that keeps every loop within `PEAK_SENSITIVITY`.

    A response starts with the first sample after the step, and is taken to hold its last value.
    """
    plants = [_plant(response, delay) for response in step_responses for delay in delays_samples]
    z = np.exp(1j * _RADIANS_PER_SAMPLE)
    responses = np.array([plant(z) for plant in plants])
    best = (0.0, 0.0)
    scale = 1 / np.abs(responses).max()
    for kp in np.linspace(0, 0.3, 31) * scale:
        # Raising ki from nearly zero, no loop can turn unstable without first breaking the bound.
        for ki in np.arange(1, 201) * 0.004 * scale:
            if np.abs(1 + (kp + ki * z / (z - 1)) * responses).min() < 1 / PEAK_SENSITIVITY:
                break
            best = max(best, (ki, kp))
    ki, kp = (float(f"{gain:.3g}") for gain in best)
    return Design(Gains(kp=kp, ki=ki), plants)


def _plant(step_response: Floats, delay_samples: int) -> Any:
    impulse_response = np.diff(step_response, prepend=0)
    return control.tf(impulse_response, [1] + [0] * (len(impulse_response) + delay_samples), dt=1)


def _pi(gains: Gains) -> Any:
    return control.tf([gains.kp + gains.ki, -gains.kp], [1, -1], dt=1)
