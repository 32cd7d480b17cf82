"""Turns times on a local clock into instants, through the skipped hour of spring and the doubled hour of autumn."""

import logging
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from bspcore.arrays import Bools, Floats, Ints
from bspcore.times import DAY_S

log = logging.getLogger(__name__)


def local_instants_s(path: Path, wall_s: Floats, zone: ZoneInfo, after_s: Floats | None, *, are_ends: bool) -> Floats:
    """Return when the zone's clocks showed each of these times, which are given as if in UTC. NaN if they never did.

    The doubled hour is settled by row order, or as the first instant later than `after_s`. The end of a period may be
    written by the clock that ran during it: 02:00 where the clocks jump to 03:00, and 03:00 twice where they go back.
    """
    times_s = _instants_s(path, wall_s, zone, after_s)
    if are_ends and _count_distinct(times_s) < len(times_s):
        by_the_earlier_clock_s = _instants_s(path, wall_s - 1, zone, after_s) + 1
        if after_s is not None:
            return np.where(np.isnan(times_s), by_the_earlier_clock_s, times_s)
        return max(times_s, by_the_earlier_clock_s, key=_count_distinct)
    return times_s


def runs_backwards(times_s: Floats) -> bool:
    """Tell whether more rows step back in time than forward."""
    return bool(np.count_nonzero(times_s[1:] < times_s[:-1]) > np.count_nonzero(times_s[1:] > times_s[:-1]))


def _count_distinct(times_s: Floats) -> int:
    return len(np.unique(times_s[~np.isnan(times_s)]))


def _instants_s(path: Path, wall_s: Floats, zone: ZoneInfo, after_s: Floats | None) -> Floats:
    firsts = _first_rows_of_minutes(wall_s)
    rows_each = np.diff(firsts, append=len(wall_s))
    early_offsets_s, late_offsets_s = _offsets_s(60 * np.floor(wall_s[firsts] / 60), zone)
    times_s: Floats = (-early_offsets_s).repeat(rows_each)
    times_s += wall_s
    is_doubled = (early_offsets_s > late_offsets_s).repeat(rows_each)
    if is_doubled.any():
        is_late = _second_pass(path, wall_s, is_doubled) if after_s is None else times_s <= after_s
        times_s[is_late] = wall_s[is_late] - late_offsets_s.repeat(rows_each)[is_late]
    return times_s


def _first_rows_of_minutes(wall_s: Floats) -> Ints:
    minutes = wall_s / 60
    np.floor(minutes, out=minutes)
    return np.flatnonzero(np.append(True, minutes[1:] != minutes[:-1]))


def _offsets_s(wall_s: Floats, zone: ZoneInfo) -> tuple[Floats, Floats]:
    """Return how far the zone is ahead of UTC when its clocks first show each time, and when they last do.

    The two differ only in the doubled hour, and are NaN in the skipped one.
    """
    wall = pd.to_datetime(wall_s.astype(np.int64), unit="s")
    summer_s, winter_s = (
        (wall.tz_localize(zone, np.full(len(wall), summer), "NaT") - pd.Timestamp(0, tz="UTC")).total_seconds()
        for summer in (True, False)
    )
    return wall_s - np.asarray(np.minimum(summer_s, winter_s)), wall_s - np.asarray(np.maximum(summer_s, winter_s))


def _second_pass(path: Path, wall_s: Floats, is_doubled: Bools) -> Bools:
    """Mark the rows of each doubled hour that come after the clock went back."""
    direction = -1 if runs_backwards(wall_s) else 1
    first_row, last_row = (0, len(wall_s) - 1)[::direction]
    doubled_rows = np.flatnonzero(is_doubled)[::direction]
    days = wall_s[doubled_rows] // DAY_S
    others_repeat = bool(((wall_s[1:] == wall_s[:-1]) & ~is_doubled[1:]).any())
    is_late = np.zeros(len(wall_s), dtype=bool)
    for day in np.unique(days):
        rows = doubled_rows[days == day]
        steps_s = np.diff(wall_s[rows])
        # Hourly rows show the change as a repeated time, finer ones as a step back.
        went_back = steps_s < 0 if steps_s.any() else steps_s == 0
        if went_back.any():
            is_late[rows[went_back.argmax() + 1 :]] = True
        elif len(rows) % 2 == 0 and not steps_s[::2].any() and steps_s[1::2].all() and not others_repeat:
            log.warning(
                "%s: its rows are sorted by the clock, so those of the hour that autumn doubles come in pairs. "
                "The first of each pair is taken as the earlier",
                path,
            )
            is_late[rows[1::2]] = True
        elif rows[0] == first_row and rows[-1] != last_row:
            is_late[rows] = True  # The file opens in this hour and leaves it without a repeat.
    return is_late
