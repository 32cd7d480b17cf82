"""Step tests on a fleet of fridges, and the model and gains that follow from them."""

import math
from collections.abc import Callable

import numpy as np
from scipy.optimize import least_squares

from bspcore.arrays import Floats
from bspcore.equipment import FRIDGE_NORMAL_C, FRIDGE_SHIFT_C
from sea.design import FleetUnderTest, PiDesign, design_pi
from sea.pi import DESIGN_DELAY_SAMPLES
from sea.ter.model import HIGH, LOW, NORMAL, FridgeModel

_HOLD_S = 3 * 3600
_SAMPLE_S = 120
_RESPONSE_SAMPLES = 10


def identify(fresh_fleet: Callable[[], FleetUnderTest], count: int) -> tuple[FridgeModel, PiDesign]:
    """Step the whole fleet to each set-point and back. The way back is twice as steep, and limits the gains."""
    responses = []
    samples: list[tuple[int, Floats, float]] = []
    for away in (HIGH, LOW):
        trial = fresh_fleet()
        before = NORMAL
        before_kw = rest_kw = float(trial({"setpoint": np.zeros(count, np.int8)})["power_kw"].sum())
        for setpoint in (away, NORMAL):
            powers_kw = np.zeros(_HOLD_S)
            for second in range(_HOLD_S):
                readings = trial({"setpoint": np.full(count, setpoint, np.int8)})
                powers_kw[second] = readings["power_kw"].sum()
                if second % _SAMPLE_S == 0:
                    warmth_c = readings["temperature_c"].astype(float) - FRIDGE_NORMAL_C
                    samples.append((setpoint, warmth_c, powers_kw[second] / rest_kw))
            responses.append((before_kw - powers_kw[:_RESPONSE_SAMPLES]) / rest_kw / (setpoint - before))
            before, before_kw = setpoint, powers_kw[-1]
    return _fit(samples), design_pi(responses, range(DESIGN_DELAY_SAMPLES + 1))


def _fit(samples: list[tuple[int, Floats, float]]) -> FridgeModel:
    """Offers rest on the leak, so it is read off the settled power, and only the rest is fitted."""
    settled = {setpoint: ratio for setpoint, _, ratio in samples}
    leak_per_c = (math.sqrt(settled[LOW]) - math.sqrt(settled[HIGH])) / (2 * FRIDGE_SHIFT_C)

    def model_of(values: Floats) -> FridgeModel:
        return FridgeModel(leak_per_c=round(leak_per_c, 4), gain_per_c=values[0], max_drive=values[1])

    def misfit(values: Floats) -> list[float]:
        model = model_of(values)
        return [float(model.power_ratio(warmth_c, setpoint).mean()) - ratio for setpoint, warmth_c, ratio in samples]

    model = model_of(least_squares(misfit, [0.2, 1.5], bounds=([0.01, 1.01], [5, 5])).x.round(3))
    return model.model_copy(update={"time_constant_s": _time_constant_s(model, samples)})


def _time_constant_s(model: FridgeModel, samples: list[tuple[int, Floats, float]]) -> float:
    """Compare how far the fridges warmed after the first step with how far the model would have them warm."""
    (setpoint, before_c, _), (_, after_c, _) = samples[:2]
    midway_c = (before_c + after_c) / 2
    modelled_c = model.warmth_after(midway_c, np.full(len(midway_c), setpoint), _SAMPLE_S) - midway_c
    return round(model.time_constant_s * float(modelled_c.mean() / (after_c - before_c).mean()), -1)
