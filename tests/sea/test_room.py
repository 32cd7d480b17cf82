"""What the chargers' controller expects of a building, from its past alone."""

import math
from zoneinfo import ZoneInfo

import numpy as np

from bspcore.times import DAY_S, HOUR_S, from_iso
from sea.evcs.room import Room

MONDAY_S = from_iso("2027-03-22T00:00+01:00")


def room_after(hours, room_kw_at_h, from_s=MONDAY_S):
    room = Room(100, ZoneInfo("Europe/Rome"))
    for quarter in range(4 * hours + 1):
        room.observe(room_kw_at_h(quarter / 4), from_s + 900 * quarter)
    return room


def office_kw(hour):
    """The room beside a building that draws 70 kW from 8 to 18 on weekdays, and otherwise 10 kW."""
    return 30 if 8 <= hour % 24 < 18 and hour // 24 % 7 < 5 else 90


def expected_kw(room, *hours):
    return room.expected_kw(MONDAY_S + HOUR_S * np.array(hours)).tolist()


def test_without_a_building_the_room_is_the_limit():
    assert expected_kw(room_after(1, lambda hour: None), 1, 30) == [100, 100]
    assert expected_kw(Room(None, ZoneInfo("UTC")), 1) == [math.inf]


def test_an_unknown_night_is_like_now_for_three_hours_and_then_as_bad_as_any_time_seen():
    room = room_after(8, lambda hour: office_kw(hour + 12), MONDAY_S + 12 * HOUR_S)
    assert expected_kw(room, 20, 22.75, 23, 27) == [90, 90, 30, 30]


def test_one_day_on_record_serves_for_tomorrow_and_the_day_after():
    assert expected_kw(room_after(24, office_kw), 27, 33, 44, 51, 57) == [90, 30, 90, 90, 30]


def test_a_building_that_is_higher_than_usual_is_expected_to_stay_so_for_a_while():
    room = room_after(26, lambda hour: 5 if hour == 26 else office_kw(hour))
    assert expected_kw(room, 26, 26.5, 26.75) == [5, 5, 90]


def test_a_monday_is_not_taken_for_a_sunday_even_when_the_clocks_have_changed():
    room = room_after(7 * 24 - 2, office_kw)
    next_monday_s = MONDAY_S + 7 * DAY_S - HOUR_S
    assert room.expected_kw(next_monday_s + HOUR_S * np.array([7.75, 8, 17.75, 18])).tolist() == [90, 30, 30, 90]
