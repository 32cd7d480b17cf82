"""Step tests on a fleet of fridges, and the model and gains that follow from them."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from bspcore.arrays import Floats
from bspcore.equipment import FRIDGE_NORMAL_C, FRIDGE_SHIFT_C
from sea.design import FleetUnderTest, PiDesign, design_pi
from sea.pi import DESIGN_DELAY_SAMPLES
from sea.ter.model import HIGH, LOW, NORMAL, FridgeModel

_STEP_LASTS_S = 3 * 3600
_SAMPLE_S = 120
_RESPONSE_SAMPLES = 10
# Each of these is a gain_per_c and a max_drive.
_FIRST_GUESS = (0.2, 1.5)
_LOWEST_FIT = (0.01, 1.01)
_HIGHEST_FIT = (5, 5)


class _Sample(NamedTuple):
    setpoint: int
    warmth_c: Floats
    power_ratio: float
    """The fleet's power over that at rest."""


def identify(fresh_fleet: Callable[[], FleetUnderTest], count: int) -> tuple[FridgeModel, PiDesign]:
    """Step the whole fleet to each set-point and back, and return the model and the PI that fit.

    The way back is twice as steep, and limits the gains.
    """
    responses = []
    samples = []
    for away in (HIGH, LOW):
        run_second = fresh_fleet()
        rest_kw = float(run_second({"setpoint": np.zeros(count, np.int8)})["power_kw"].sum())
        before_kw = rest_kw
        for before, setpoint in ((NORMAL, away), (away, NORMAL)):
            powers_kw = np.zeros(_STEP_LASTS_S)
            for second in range(_STEP_LASTS_S):
                readings = run_second({"setpoint": np.full(count, setpoint, np.int8)})
                powers_kw[second] = readings["power_kw"].sum()
                if second % _SAMPLE_S == 0:
                    warmth_c = readings["temperature_c"].astype(float) - FRIDGE_NORMAL_C
                    samples.append(_Sample(setpoint, warmth_c, powers_kw[second] / rest_kw))
            responses.append((before_kw - powers_kw[:_RESPONSE_SAMPLES]) / rest_kw / (setpoint - before))
            before_kw = powers_kw[-1]
    return _fit(samples), design_pi(responses, range(DESIGN_DELAY_SAMPLES + 1))


def _fit(samples: list[_Sample]) -> FridgeModel:
    """Fit the model. Offers rest on the leak, so that is read off the settled power, and only the rest is fitted."""
    settled = {sample.setpoint: sample.power_ratio for sample in samples}  # The last sample at each set-point stays.
    leak_per_c = (math.sqrt(settled[LOW]) - math.sqrt(settled[HIGH])) / (2 * FRIDGE_SHIFT_C)

    def model_of(values: Floats) -> FridgeModel:
        gain_per_c, max_drive = values
        return FridgeModel(leak_per_c=round(leak_per_c, 4), gain_per_c=gain_per_c, max_drive=max_drive)

    def misfit(values: Floats) -> list[float]:
        model = model_of(values)
        return [float(model.power_ratio(warmth_c, setpoint).mean()) - ratio for setpoint, warmth_c, ratio in samples]

    fit = least_squares(misfit, _FIRST_GUESS, bounds=(_LOWEST_FIT, _HIGHEST_FIT))
    model = model_of(fit.x.round(3))
    return model.model_copy(update={"time_constant_s": _time_constant_s(model, samples)})


def _time_constant_s(model: FridgeModel, samples: list[_Sample]) -> float:
    """Return the time constant with which the model warms as far as the fridges did just after the first step."""
    first, second = samples[:2]
    midway_c = (first.warmth_c + second.warmth_c) / 2
    modelled_c = model.warmth_after(midway_c, np.full(len(midway_c), first.setpoint), _SAMPLE_S) - midway_c
    measured_c = second.warmth_c - first.warmth_c
    return round(model.time_constant_s * float(modelled_c.mean() / measured_c.mean()), -1)
