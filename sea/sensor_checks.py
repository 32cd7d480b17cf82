"""Finds readings that arrive on time but cannot be believed: absurd ones, and frozen ones."""

from collections.abc import Mapping

import numpy as np

from bspcore.arrays import extremes
from bspcore.errors import MalformedMessageError
from bspcore.messages import Columns, Outlook
from sea.controller import Snapshot

_MOST_BROKEN_SHARE = 0.02
_SUSPECT_BATCHES = 3
_FROZEN_BATCHES = 20
_FROZEN_RESPONSES = 2


def replace_implausible(columns: Columns, ranges: Mapping[str, tuple[float, float]]) -> Columns:
    """Return the columns with each value that is outside its range replaced by the median of the others.

    If that is over 2 % of a column, raise MalformedMessageError, so that the whole batch is dropped.
    """
    for name, (lowest, highest) in ranges.items():
        values = columns.get(name)
        if values is None or not len(values):
            continue
        least, greatest = extremes(values)
        if lowest <= least and greatest <= highest:
            continue
        broken = (values < lowest) | (values > highest)
        if broken.mean() > _MOST_BROKEN_SHARE:
            raise MalformedMessageError(f"{broken.sum()} values of {name} are not within {lowest:g} to {highest:g}")
        columns = columns | {name: np.where(broken, np.median(values[~broken]), values).astype(values.dtype)}
    return columns


class FreezeWatch:
    """Finds a column of readings that should have moved and has stayed the same, to the last bit.

        repeats in a row, of the worst column    state     what the aggregator does
        fewer than below                         sound     nothing special
        3, plus the link's lag in seconds        suspect   hides the goal from the controller, and stops the bias
        20, and twice the response time          frozen    releases the loads, and reports only that problem

    The controller says which columns should be moving. A count starts again when its column changes or need not move,
    except that a frozen feed thaws only by changing.

    Batches come each second, whether or not the devices have reported, so a count is also a time. A response time
    includes the link's lag, so readings that are merely slow have moved before it has passed twice.
    """

    def __init__(self) -> None:
        self.is_suspect = False
        self.is_frozen = False
        self._watched: dict[str, tuple[bytes, int]] = {}
        """By column: its last values, and in how many batches in a row they have been repeated."""

    def observe(self, snapshot: Snapshot, moving: tuple[str, ...], outlook: Outlook) -> None:
        most_repeats = 0
        has_thawed = False
        for name in {*moving, *self._watched}:
            values = snapshot.columns[name].tobytes()
            before, repeats = self._watched.pop(name, (None, 0))
            if values == before and (name in moving or self.is_frozen):
                self._watched[name] = (values, repeats + 1)
                most_repeats = max(most_repeats, repeats + 1)
            elif name in moving:
                self._watched[name] = (values, 0)
            if repeats >= _FROZEN_BATCHES and values != before:
                has_thawed = True
        if has_thawed:  # The feed is back, and its other columns may truly be as they were.
            self._watched = {}
            most_repeats = 0
        self.is_suspect = most_repeats >= _SUSPECT_BATCHES + outlook.link.lag_s
        self.is_frozen = most_repeats >= max(_FROZEN_BATCHES, _FROZEN_RESPONSES * outlook.response_s)
