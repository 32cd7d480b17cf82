"""Spreads thresholds over loads so that their switched power follows a droop line."""

from collections.abc import Sequence

import numpy as np

from bspcore.arrays import Bools, Floats, Ints
from bspcore.messages import Band
from bspcore.services import NOMINAL_HZ, SERVICES, Direction
from bspcore.thresholds import HYSTERESIS_HZ, NEVER_HZ


def droop_line(bands: Sequence[Band], direction: Direction) -> tuple[Floats, Floats]:
    """Return the corners of all bands added up: distances from nominal in Hz, and the power owed there."""
    spans = []
    for band in bands:
        droop = SERVICES[band.service].droop
        if droop and (capacity_kw := band.capacity_kw(direction)) > 0:
            from_hz = abs(droop.idle_hz - NOMINAL_HZ)
            # Drawn in by the hysteresis, so that all let go at one end and all have tripped at the other.
            spans.append(([from_hz + HYSTERESIS_HZ / 2, from_hz + droop.band_hz - HYSTERESIS_HZ / 2], capacity_kw))
    corners_hz = np.unique([corner_hz for ends_hz, _ in spans for corner_hz in ends_hz])
    return corners_hz, sum(
        (np.interp(corners_hz, ends_hz, [0, kw]) for ends_hz, kw in spans), np.zeros(len(corners_hz))
    )


def allocate(line: tuple[Floats, Floats], switchable_kw: Floats, turn: Ints, eligible: Bools) -> Floats:
    """Return each load's threshold as a distance from nominal; the lowest `turn` (under 2**31) trips first.

    A load with nothing to switch now gets a threshold too, between its neighbours'. As thermostats cycle, it
    takes the place of one that has stopped, so the line holds without any message.
    """
    corners_hz, owed_kw = line
    thresholds_hz = np.full(len(turn), NEVER_HZ, np.float32)
    if not len(corners_hz):
        return thresholds_hz
    # Sorting turn and index packed into one number is several times faster than argsort.
    packed = turn.astype(np.int64) << 32 | np.arange(len(turn))
    queue = np.sort(packed[eligible]) & 0xFFFFFFFF
    queued_kw = switchable_kw[queue]
    middle_kw = queued_kw.cumsum(dtype=float) - queued_kw / 2
    needed = middle_kw.searchsorted(owed_kw[-1])
    thresholds_hz[queue[:needed]] = np.interp(middle_kw[:needed], owed_kw, corners_hz)
    return thresholds_hz
