"""What each fridge draws at rest and what its thermometer then shows, learned from fridges that are left alone."""

import numpy as np

from bspcore.arrays import Bools, Floats
from bspcore.equipment import FRIDGE_NORMAL_C
from bspcore.messages import Columns
from sea.ter.model import NORMAL, FridgeModel

_RECOVERED_AFTER_S = 2 * 3600.0
_MEMORY_S = 600.0
_SHORTEST_MEMORY_SAMPLES = 3
_LARGEST_OFFSET_C = 2.5
"""A fleet that starts further than this from the normal temperature is not at rest, whatever its thermometers' bias."""
_ALIKE_C = 0.5
_DRIFT_WATCHED_FOR_S = 600.0
_DRIFT_SIGMAS = 5.0
_SMALLEST_DRIFT_C = 0.003
_FEWEST_FOR_DRIFT = 10
_SMALLEST_RATIO = 0.1
"""A fridge that draws less than this share of its power at rest says too little about that."""


class RestingState:
    """Learns each fridge's power at rest, whose sum is the baseline, and what its thermometer shows at rest.

    Only a fridge that has been left alone for two hours is learned from, so the baseline cannot absorb an activation.
    Its meter gives its power at rest, and its thermometer the reading that stands for its normal temperature, right or
    wrong. When those fridges draw more or less, the others are taken to follow in proportion.

    At the start, fridges that read alike are taken to be at rest. If their temperatures then drift, they were still
    recovering from a predecessor's commands. Until they have, their thermometers are believed and the model stands in.
    """

    def __init__(self, model: FridgeModel, columns: Columns) -> None:
        self._model = model
        self._first_c: Floats = columns["temperature_c"].astype(np.float32)
        self._is_untouched: Bools = columns["setpoint"] == NORMAL
        self._elapsed_s = 0.0
        typical_c = float(np.median(self._first_c[self._is_untouched])) if self._is_untouched.any() else np.inf
        is_plausible = abs(typical_c - FRIDGE_NORMAL_C) <= _LARGEST_OFFSET_C
        reads_alike = np.abs(self._first_c - typical_c) < _ALIKE_C
        self._begin(self._is_untouched & reads_alike & is_plausible)

    def _begin(self, is_at_rest: Bools) -> None:
        """Start to learn from nothing, taking these fridges to have been left alone for ever."""
        count = len(is_at_rest)
        self.rest_kw: Floats = np.zeros(count, np.float32)
        typical_c = float(self._first_c[is_at_rest].mean()) if is_at_rest.any() else FRIDGE_NORMAL_C
        self.normal_c: Floats = np.full(count, typical_c, np.float32)
        """What each thermometer shows at the normal set-point."""
        self._alone_for_s = np.where(is_at_rest, np.inf, 0).astype(np.float32)
        self._samples = np.zeros(count, np.float32)

    def note_steered(self, is_steered: Bools) -> None:
        self._alone_for_s[is_steered] = 0
        self._is_untouched &= ~is_steered

    def learn(self, columns: Columns, is_new: Bools, step_s: float, period_s: float) -> None:
        """Learn from the readings that are new since the last call. A fridge has a new one here every `period_s`."""
        self._elapsed_s += step_s
        self._alone_for_s += step_s
        if self._elapsed_s < _DRIFT_WATCHED_FOR_S and self._has_drifted(columns["temperature_c"]):
            self._is_untouched[:] = False
            self._begin(self._is_untouched)
        is_normal = columns["setpoint"] == NORMAL
        is_at_rest = is_normal & (self._alone_for_s > _RECOVERED_AFTER_S)
        most_samples = max(_MEMORY_S / period_s, _SHORTEST_MEMORY_SAMPLES)
        self._learn_at_rest(columns, is_at_rest, is_new, most_samples)
        if not self._samples.all():
            self._guess_the_others(columns, is_normal & is_new)

    def _has_drifted(self, temperature_c: Floats) -> bool:
        """Test the mean change of the fridges that were taken to be at rest against its standard error."""
        change_c = (temperature_c - self._first_c)[self._is_untouched & np.isinf(self._alone_for_s)]
        if len(change_c) < _FEWEST_FOR_DRIFT:
            return False
        error_c = float(change_c.std()) / np.sqrt(len(change_c))
        return bool(abs(change_c.mean()) > max(_DRIFT_SIGMAS * error_c, _SMALLEST_DRIFT_C))

    def _learn_at_rest(self, columns: Columns, is_at_rest: Bools, is_new: Bools, most_samples: float) -> None:
        """Update the running means of the fridges at rest, and scale the others' power along with theirs."""
        read = (is_at_rest & is_new).nonzero()[0]
        before_kw = float(self.rest_kw @ is_at_rest)
        self._samples[read] = np.minimum(self._samples[read] + 1, most_samples)
        self.rest_kw[read] += (columns["power_kw"][read] - self.rest_kw[read]) / self._samples[read]
        self.normal_c[read] += (columns["temperature_c"][read] - self.normal_c[read]) / self._samples[read]
        if before_kw > 0 and self._elapsed_s > _MEMORY_S:
            self.rest_kw[~is_at_rest] *= float(self.rest_kw @ is_at_rest) / before_kw

    def _guess_the_others(self, columns: Columns, is_new_at_normal: Bools) -> None:
        """Guess the power of the fridges that have never been seen at rest.

        For one at its normal set-point, the model scales its reading back to rest. Any other gets the fleet's mean.
        """
        is_unknown = self._samples == 0
        ratio = self._model.power_ratio(columns["temperature_c"] - self.normal_c, NORMAL)
        can_scale = is_new_at_normal & is_unknown & (ratio > _SMALLEST_RATIO)
        self.rest_kw[can_scale] = columns["power_kw"][can_scale] / ratio[can_scale]
        has_value = self.rest_kw > 0
        if has_value.any():
            self.rest_kw[is_unknown & ~has_value] = self.rest_kw[has_value].mean()
