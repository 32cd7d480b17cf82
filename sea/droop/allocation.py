"""Spreads thresholds over loads so that their switched power follows a droop line."""

from collections.abc import Sequence

import numpy as np

from bspcore.arrays import Bools, Floats, Ints
from bspcore.messages import Band
from bspcore.services import NOMINAL_HZ, SERVICES, Direction
from bspcore.thresholds import HYSTERESIS_HZ, NEVER_HZ

_INDEX_BITS = 32
_INDEX_MASK = 2**_INDEX_BITS - 1


def droop_line(bands: Sequence[Band], direction: Direction) -> tuple[Floats, Floats]:
    """Return the corners of all bands added up: distances from nominal in Hz, and the power owed there."""
    ramps = []
    for band in bands:
        droop = SERVICES[band.service].droop
        capacity_kw = band.capacity_kw(direction)
        if droop and capacity_kw > 0:
            idle_hz = abs(droop.idle_hz - NOMINAL_HZ)
            # The ends are drawn in by the hysteresis, so that all let go at one and all have tripped at the other.
            ends_hz = [idle_hz + HYSTERESIS_HZ / 2, idle_hz + droop.band_hz - HYSTERESIS_HZ / 2]
            ramps.append((ends_hz, capacity_kw))
    corners_hz = np.unique([ends_hz for ends_hz, _ in ramps])
    owed_kw = np.zeros(len(corners_hz))
    for ends_hz, capacity_kw in ramps:
        owed_kw += np.interp(corners_hz, ends_hz, [0, capacity_kw])
    return corners_hz, owed_kw


def allocate(line: tuple[Floats, Floats], switchable_kw: Floats, turn: Ints, eligible: Bools) -> Floats:
    """Return each load's threshold as a distance from nominal. The lowest `turn` (under 2**31) trips first.

    With the eligible loads queued by turn, and p as the power that each can switch, the k-th load's threshold is where

        power owed on the line = p[1] + ... + p[k - 1] + p[k] / 2

    Loads that the line does not need get `NEVER_HZ`. A load with nothing to switch now gets a threshold too, between
    its neighbours'. As thermostats cycle, it takes the place of one that has stopped, so the line is kept without any
    message.
    """
    corners_hz, owed_kw = line
    thresholds_hz = np.full(len(turn), NEVER_HZ, np.float32)
    if not len(corners_hz):
        return thresholds_hz
    # Sorting turn and index packed into one number is several times faster than argsort.
    packed = (turn.astype(np.int64) << _INDEX_BITS) | np.arange(len(turn))
    queue = np.sort(packed[eligible]) & _INDEX_MASK
    queued_kw = switchable_kw[queue]
    middle_kw = queued_kw.cumsum(dtype=float) - queued_kw / 2
    needed = middle_kw.searchsorted(owed_kw[-1])
    thresholds_hz[queue[:needed]] = np.interp(middle_kw[:needed], owed_kw, corners_hz)
    return thresholds_hz
