"""PI design from measured step responses, with python-control. That is slow to import, so only tuning loads this."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import control
import numpy as np

from bspcore.arrays import Floats
from bspcore.messages import Columns
from sea.pi import Gains

FleetUnderTest = Callable[[Columns], Columns]
"""A function that sends a command to a fleet, lets one second pass, and returns its readings."""

PEAK_SENSITIVITY = 1.4
"""It implies a gain margin of 3.5 or more and a phase margin of 42 degrees or more."""

_RADIANS_PER_SAMPLE = np.geomspace(1e-3, np.pi, 400)
_KP_GRID = np.linspace(0, 0.3, 31)
_KI_GRID = np.arange(1, 201) * 0.004
"""Both are for plants whose peak gain is 1."""


@dataclass(frozen=True)
class Margins:
    """A loop's stability margins. `gain` is a factor, and not in dB."""

    gain: float
    phase_deg: float
    stable: bool


@dataclass(frozen=True)
class PiDesign:
    """Designed gains, with the plants that they were designed for as discrete transfer functions."""

    gains: Gains
    plants: Sequence[Any]

    def margins(self, gains: Gains | None = None) -> Margins:
        """Return the worst margins over all plants, for these gains or the designed ones."""
        loops = [_pi(gains or self.gains) * plant for plant in self.plants]
        gain_margins, phase_margins_deg = [], []
        for loop in loops:
            gain_margin, phase_margin_deg, *_ = control.stability_margins(control.frd(loop, _RADIANS_PER_SAMPLE))
            gain_margins.append(gain_margin)
            phase_margins_deg.append(phase_margin_deg)
        stable = all(np.abs(control.feedback(loop).poles()).max() < 1 for loop in loops)
        return Margins(float(min(gain_margins)), float(min(phase_margins_deg)), stable)


def design_pi(step_responses: Sequence[Floats], delays_samples: Sequence[int] = (0,)) -> PiDesign:
    """Find the PI with the most integral action that keeps every loop within `PEAK_SENSITIVITY`.

    There is a plant G for each step response behind each extra delay. A grid is searched to

        maximise ki, and then kp
        so that  |1 + (kp + ki z / (z - 1)) G(z)| >= 1 / PEAK_SENSITIVITY,  for each G and z on the unit circle

    A response starts with the first sample after the step, and is taken to hold its last value.
    """
    plants = [_plant(response, delay) for response in step_responses for delay in delays_samples]
    z = np.exp(1j * _RADIANS_PER_SAMPLE)
    frequency_responses = np.array([plant(z) for plant in plants])
    scale = 1 / np.abs(frequency_responses).max()
    best = (0.0, 0.0)
    for kp in _KP_GRID * scale:
        # Raising ki from nearly zero, no loop can turn unstable without first breaking the bound.
        for ki in _KI_GRID * scale:
            if np.abs(1 + (kp + ki * z / (z - 1)) * frequency_responses).min() < 1 / PEAK_SENSITIVITY:
                break
            best = max(best, (ki, kp))
    ki, kp = (float(f"{gain:.3g}") for gain in best)
    return PiDesign(Gains(kp=kp, ki=ki), plants)


def _plant(step_response: Floats, delay_samples: int) -> Any:
    """Return the finite impulse response model that has this step response, after this many samples more."""
    impulse_response = np.diff(step_response, prepend=0)
    return control.tf(impulse_response, [1] + [0] * (len(impulse_response) + delay_samples), dt=1)


def _pi(gains: Gains) -> Any:
    return control.tf([gains.kp + gains.ki, -gains.kp], [1, -1], dt=1)
