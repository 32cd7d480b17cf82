"""Finds readings that arrive on time but cannot be believed: absurd ones, and frozen ones."""

from collections.abc import Mapping

import numpy as np
from msgspec import Struct

from bspcore.arrays import extremes
from bspcore.errors import MalformedMessageError
from bspcore.messages import Columns, Outlook
from sea.controller import Snapshot

_MOST_BROKEN_SHARE = 0.02
_SUSPECT_BATCHES = 3
_FROZEN_BATCHES = 20
_FROZEN_RESPONSES = 2
_LIVELY_BATCHES = 30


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


class _Watched(Struct, frozen=True):
    """What one column has lately done."""

    values: bytes
    repeats: int = 0
    """In how many batches in a row these values have come again."""
    changes: int = 0
    """In how many batches in a row it had changed before that, with those that were left out in between."""


class FreezeWatch:
    """Finds a column of readings that should have moved and has stayed the same, to the last bit.

        repeats in a row, of the worst column    state     what the aggregator does
        fewer than below                         sound     nothing special
        3, plus the link's lag in seconds        suspect   hides the goal from the controller, stops the bias,
                                                           and reports the readings as that old
        20, and twice the response time          frozen    releases the loads, and reports only that problem

    The controller says which columns should be moving. A count starts again when its column changes or need not move,
    except that a frozen feed thaws only by changing.

    Batches come each second, whether or not the devices have reported, so a count is also a time. A site at rest
    leaves some out, but wakes at the first repeat. A response time includes the link's lag, so readings that are merely
    slow have moved before it has passed twice.

    A column is *lively* if it changed in every batch for 30 s and for a whole period of reports. No slow link explains
    why that one stops, so it is allowed neither the lag nor the response time. The power is never taken as lively,
    since it may be waiting for a command.
    """

    def __init__(self) -> None:
        self.suspect_s = 0
        """For how long the readings have stood still, if that makes them suspect. Otherwise 0."""
        self.is_frozen = False
        self._watched: dict[str, _Watched] = {}

    @property
    def is_suspect(self) -> bool:
        return self.suspect_s > 0

    @property
    def has_repeats(self) -> bool:
        """Whether any column has stood still that should have moved, if only for one batch."""
        return any(column.repeats for column in self._watched.values())

    def observe(self, snapshot: Snapshot, moving: tuple[str, ...], outlook: Outlook, left_out: int = 0) -> None:
        has_thawed = False
        for name in {*moving, *self._watched}:
            values = snapshot.columns[name].tobytes()
            before = self._watched.pop(name, _Watched(b""))
            if values == before.values and (name in moving or self.is_frozen):
                self._watched[name] = _Watched(values, before.repeats + 1, before.changes)
            elif name in moving:
                changes = 1 if before.repeats else before.changes + 1 + left_out
                self._watched[name] = _Watched(values, 0, changes)
            if before.repeats >= _FROZEN_BATCHES and values != before.values:
                has_thawed = True
        if has_thawed:  # The feed is back, and its other columns may truly be as they were.
            self._watched = {}
        self._judge(outlook)

    def _judge(self, outlook: Outlook) -> None:
        self.suspect_s = 0
        self.is_frozen = False
        for name, column in self._watched.items():
            is_lively = name != "power_kw" and column.changes >= max(_LIVELY_BATCHES, outlook.link.report_s)
            lag_s, response_s = (0.0, 0.0) if is_lively else (outlook.link.lag_s, outlook.response_s)
            if column.repeats >= _SUSPECT_BATCHES + lag_s:
                self.suspect_s = max(self.suspect_s, column.repeats)
            if column.repeats >= max(_FROZEN_BATCHES, _FROZEN_RESPONSES * response_s):
                self.is_frozen = True
