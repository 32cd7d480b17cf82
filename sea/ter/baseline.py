"""What each fridge draws at rest and what its thermometer then shows, learned from fridges that are left alone."""

import numpy as np

from bspcore.arrays import Bools, Floats
from bspcore.equipment import FRIDGE_NORMAL_C
from bspcore.messages import Columns
from sea.ter.model import NORMAL, FridgeModel

_RECOVERED_AFTER_S = 2 * 3600.0
_MEMORY_S = 600.0
_LARGEST_OFFSET_C = 2.5
_ALIKE_C = 0.5
_WATCHED_FOR_S = 600.0
_DRIFT_SIGMAS, _SMALLEST_DRIFT_C = 5.0, 0.003
_SMALLEST_RATIO = 0.1


class RestingState:
    """Only a fridge that has been left alone for hours teaches it, so the baseline cannot absorb an activation.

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
        self._begin(self._is_untouched & (np.abs(self._first_c - typical_c) < _ALIKE_C) & is_plausible)

    def _begin(self, is_at_rest: Bools) -> None:
        count = len(is_at_rest)
        self.rest_kw: Floats = np.zeros(count, np.float32)
        typical_c = float(self._first_c[is_at_rest].mean()) if is_at_rest.any() else FRIDGE_NORMAL_C
        self.normal_c: Floats = np.full(count, typical_c, np.float32)
        """What each thermometer shows at the normal set-point."""
        self._alone_for_s = np.where(is_at_rest, np.inf, 0).astype(np.float32)
        self._samples = np.zeros(count, np.float32)

    def note_settings(self, is_steered: Bools) -> None:
        self._alone_for_s[is_steered] = 0
        self._is_untouched &= ~is_steered

    def learn(self, columns: Columns, is_unseen: Bools, step_s: float, period_s: float) -> None:
        """`period_s` is the time between two readings that it is shown of a fridge."""
        self._elapsed_s += step_s
        self._alone_for_s += step_s
        if self._elapsed_s < _WATCHED_FOR_S and self._has_drifted(columns["temperature_c"]):
            self._is_untouched[:] = False
            self._begin(self._is_untouched)
        is_normal = columns["setpoint"] == NORMAL
        is_at_rest = is_normal & (self._alone_for_s > _RECOVERED_AFTER_S)
        self._learn_at_rest(columns, is_at_rest, is_unseen, most_samples=max(_MEMORY_S / period_s, 3))
        if not self._samples.all():
            self._guess_the_others(columns, is_normal & is_unseen)

    def _has_drifted(self, temperature_c: Floats) -> bool:
        """Test the mean change of the untouched fridges against its standard error."""
        change_c = (temperature_c - self._first_c)[self._is_untouched & np.isinf(self._alone_for_s)]
        if len(change_c) < 10:
            return False
        error_c = float(change_c.std()) / np.sqrt(len(change_c))
        return bool(abs(change_c.mean()) > max(_DRIFT_SIGMAS * error_c, _SMALLEST_DRIFT_C))

    def _learn_at_rest(self, columns: Columns, is_at_rest: Bools, is_unseen: Bools, most_samples: float) -> None:
        taught = (is_at_rest & is_unseen).nonzero()[0]
        before_kw = float(self.rest_kw @ is_at_rest)
        self._samples[taught] = np.minimum(self._samples[taught] + 1, most_samples)
        self.rest_kw[taught] += (columns["power_kw"][taught] - self.rest_kw[taught]) / self._samples[taught]
        self.normal_c[taught] += (columns["temperature_c"][taught] - self.normal_c[taught]) / self._samples[taught]
        if before_kw > 0 and self._elapsed_s > _MEMORY_S:
            self.rest_kw[~is_at_rest] *= float(self.rest_kw @ is_at_rest) / before_kw

    def _guess_the_others(self, columns: Columns, is_telling: Bools) -> None:
        """The model speaks for a fridge at its normal set-point, and the fleet's mean for one that is not."""
        is_unknown = self._samples == 0
        ratio = self._model.power_ratio(columns["temperature_c"] - self.normal_c, NORMAL)
        is_telling = is_telling & is_unknown & (ratio > _SMALLEST_RATIO)
        self.rest_kw[is_telling] = columns["power_kw"][is_telling] / ratio[is_telling]
        is_known = self.rest_kw > 0
        if is_known.any():
            self.rest_kw[is_unknown & ~is_known] = self.rest_kw[is_known].mean()
