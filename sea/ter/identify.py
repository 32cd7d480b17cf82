"""Step tests on a fleet of fridges, and the model and gains that follow from them."""

import math
from collections.abc import Callable

import numpy as np
from scipy.optimize import least_squares

from bspcore.arrays import Floats
from bspcore.equipment import FRIDGE_NORMAL_C, FRIDGE_SHIFT_C
from sea.design import Design, Trial, design_pi
from sea.pi import DESIGN_DELAY_SAMPLES
from sea.ter.controller import HIGH, LOW, NORMAL
from sea.ter.model import FridgeModel

_HOLD_S = 3 * 3600
_RESPONSE_SAMPLES = 10


def identify(fresh_fleet: Callable[[], Trial], count: int) -> tuple[FridgeModel, Design]:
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
                if second % 120 == 0:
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

    return model_of(least_squares(misfit, [0.2, 1.5], bounds=([0.01, 1.01], [5, 5])).x.round(3))
