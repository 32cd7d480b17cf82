"""Which time a row means, wherever the file puts its parts."""

import pytest

from bspcore.errors import InputError
from bspcore.files.series import read_series
from bspcore.times import from_iso


@pytest.fixture
def read(tmp_path):
    def write_and_read(text, **options):
        (tmp_path / "data.csv").write_text(text)
        return read_series(tmp_path / "data.csv", timezone="Asia/Tokyo", **options)

    return write_and_read


@pytest.mark.parametrize(
    "text",
    [
        "endTime,startTime,v\n2025-05-13T12:00Z,2025-05-13T11:00Z,1",
        "Interval Ending,Interval,v\n2025-05-13T12:00Z,2025-05-13T11:00Z,1",
        "publishTime,time,v\n2025-05-12T09:00Z,2025-05-13T11:00Z,1",
        "settlementDate,time,v\n2025-05-13,2025-05-13T11:00Z,1",
        "Date,End time,Start time,v\n2025-05-13,21:00,20:00,1",
        "Hour Ending,v\n2025-05-13T12:00Z,1\n2025-05-13T13:00Z,2",
        "Datum;Zeitzone;von;bis;v\n13.05.2025;UTC;11:00;11:15;1",
        "time,tz,v\n2025-05-13 13:00,CEST,1",
        "time,utc_offset,v\n2025-05-13 13:00,+02:00,1",
        "time,zone,v\n2025-05-13 13:00,Europe/Rome,1",
        "time,zone,v\n2025-05-13T11:00Z,CET,1",
        "All times in UTC\ntime,v\n2025-05-13 11:00,1",
        "Exported at 09:00 UTC\ntime,v\n2025-05-13 20:00,1",
        "time (Europe/Berlin),v\n2025-05-13 13:00,1",
        "Zeit (MEZ),v\n2025-05-13 13:00,1",
        "time (GMT/BST),v\n2025-05-13 12:00,1",
        "time (UTC + 1),v\n2025-05-13 12:00,1",
        "time (UTC+5.5),v\n2025-05-13 16:30,1",
        "time,v\n5/13/2025 8:00 - 9:00 PM,1",
        "time (UTC),v\n5/13/2025 11:00 - 12:00 PM,1",
        "time,v\n2025-05-13 13:00 - 14:00 CEST,1",
        "time,v\n2025-05-13 20:00-21:00,1\n2025-05-13 21:00-22:00,2",
        "time,v\n2025-05-13 04:00-07:00,1\n2025-05-13 06:00-07:00,2",
        "date,time,half,v\n5/13/2025,8:00,PM,1",
        "time,v\n5/13/2025 8 p.m.,1",
        "time,v\n13-May-25 20:00,1",
        "time,v\nMay 13 2025 20:00,1",
        "time,v\n13-05-25 20:00,1",
        "date,hour,v\n2025-05-13,21,1\n2025-05-13,24,2",
        "date,hour,v\n2025-05-13,20,1\n2025-05-14,0,2",
    ],
)
def test_the_first_value_begins_at_eleven(read, text):
    series = read(text)
    assert (series.start_s, series.values[0]) == (from_iso("2025-05-13T11:00Z"), 1)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("time,v\n25/05/01,1\n25/05/02,2", "may start with the year"),
        ("time,v\n2025-05-13 12:00-13:00,1", "looks like a period"),
        ("date,hour,v\n2025-05-13,1,5\n2025-05-13,2,6", "from 0 or from 1"),
    ],
)
def test_refusals(read, text, words):
    with pytest.raises(InputError, match=words):
        read(text)


def test_a_guess_is_said_and_an_option_settles_it(read, caplog):
    text = "a (EST),b,v\n2025-05-13 09:00,2025-05-13 20:00,1"
    read(text)
    assert all(words in caplog.text for words in ("`time_column` names another", "EST can mean several zones"))
    assert read(text, time_column="b").start_s == from_iso("2025-05-13T11:00Z")


@pytest.mark.parametrize(("header", "column"), [("time,P,T\n,kW,deg", "P"), ("time,1001,1002", "1001")])
def test_names_above_odd_units_and_names_that_are_numbers(read, header, column):
    assert read(f"{header}\n2025-05-13 20:00,1,2\n2025-05-13 21:00,3,4", column=column).values.tolist() == [1, 3]
