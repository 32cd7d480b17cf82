"""Tells readings that arrive on time but cannot be believed: absurd ones, and frozen ones."""

from collections.abc import Mapping

import numpy as np

from bspcore.errors import MalformedMessageError
from bspcore.messages import Columns, Outlook
from sea.controller import Snapshot

_BROKEN_SHARE = 0.02
_SUSPECT_READINGS = 3
_FROZEN_READINGS = 20
_FROZEN_RESPONSES = 2


def plausible(columns: Columns, ranges: Mapping[str, tuple[float, float]]) -> Columns:
    """A few broken sensors count as the fleet's median. More than that, and the whole batch is dropped."""
    for name, (lowest, highest) in ranges.items():
        values = columns.get(name)
        if values is None or not len(values) or (lowest <= values.min() and values.max() <= highest):
            continue
        broken = (values < lowest) | (values > highest)
        if broken.mean() > _BROKEN_SHARE:
            raise MalformedMessageError(f"{broken.sum()} values of {name} are not within {lowest:g} to {highest:g}")
        columns = columns | {name: np.where(broken, np.median(values[~broken]), values).astype(values.dtype)}
    return columns


class FreezeWatch:
    """A column is frozen if it should have moved and has not, to the last bit. It thaws only by moving.

    Batches come each second, whether or not the devices have reported. A response time includes the link's lag, so
    readings that are merely slow have moved before it has passed twice.
    """

    def __init__(self) -> None:
        self.is_suspect = self.is_frozen = False
        self._still: dict[str, tuple[bytes, int]] = {}
        """By column: its values, and for how many readings they have stood while they should not."""

    def observe(self, snapshot: Snapshot, moving: tuple[str, ...], outlook: Outlook) -> None:
        longest, has_thawed = 0, False
        for name in {*moving, *self._still}:
            values = snapshot.columns[name].tobytes()
            before, readings = self._still.pop(name, (None, 0))
            if values == before and (name in moving or self.is_frozen):
                self._still[name] = (values, readings + 1)
                longest = max(longest, readings + 1)
            elif name in moving:
                self._still[name] = (values, 0)
            has_thawed |= values != before and readings >= _FROZEN_READINGS
        if has_thawed:  # The feed is back, and its other columns may truly be as they were.
            self._still, longest = {}, 0
        self.is_suspect = longest >= _SUSPECT_READINGS + outlook.link.lag_s
        self.is_frozen = longest >= max(_FROZEN_READINGS, _FROZEN_RESPONSES * outlook.response_s)
