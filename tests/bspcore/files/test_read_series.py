"""Reading a time series from delimited text."""

import gzip

import numpy as np
import pytest

from bspcore.errors import InputError
from bspcore.files.series import read_series
from bspcore.times import from_iso, to_iso

PLAIN = "time,Preis €\n2025-05-13 12:00:00,1.5\n2025-05-13 12:15:00,-2.25\n"


NOON_S = from_iso("2025-05-13T12:00+02:00")


@pytest.fixture
def read(tmp_path):
    def read(content, timezone="Europe/Berlin", **options):
        path = tmp_path / "data.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_series(path, timezone=timezone, **options)

    return read


def table(times):
    return "time;value\n" + "".join(f"{time};{row}\n" for row, time in enumerate(times))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(read, encoding, line_end):
    series = read(PLAIN.replace("\n", line_end).encode(encoding))
    assert (series.column, series.values.tolist()) == ("Preis €", [1.5, -2.25])


@pytest.mark.parametrize(
    "content",
    [
        gzip.compress(PLAIN.encode(), mtime=0),
        PLAIN.replace(",", "\t"),
        PLAIN.replace(",", ";").replace(".", ","),
        "Prices\nExported,2025-06-01\n\n" + PLAIN + ",\nTotal,-0.75\n2 rows\n",
        PLAIN + PLAIN,
        "2025-05-13 12:00,1.5\n2025-05-13 12:15,-2.25",
        "time,value\n2025-05-13 12:15,-2.25\n2025-05-13 12:00,1.5\n",
        'time,value\n2025-05-13 12:00,"1,5"\n2025-05-13 12:15,"-2,25"\n',
        "Datum;Zeit;Preis, netto\n13.05.2025;12:00;1,5\n13.05.2025;12:15;-2,25\n",
        "time,value\n13.05.2025;12:00:00,1.5\n13.05.2025;12:15:00,-2.25\n",
        ",time,value\n0,2025-05-13 12:00,1.5\n1,2025-05-13 12:15,-2.25\n",
        "end,start,value\n2025-05-13 12:15,2025-05-13 12:00,1.5\n2025-05-13 12:30,2025-05-13 12:15,-2.25\n",
        "time_utc,value\n2025-05-13 10:00,1.5\n2025-05-13 10:15,-2.25\n",
        "time_utc,value\n,EUR/MWh\n2025-05-13 10:00,1.5\n2025-05-13 10:15,-2.25\n",
        "date,time (UTC+1),value\n2025-05-13,11:00,1.5\n2025-05-13,11:15,-2.25\n",
        "date,period,value\n2025-05-13,12:00 - 12:15,1.5\n2025-05-13,12:15 - 12:30,-2.25\n",
        "time_eet,value\n2025-05-13 13:00,1.5\n2025-05-13 13:15,-2.25\n",
        '"time (CET, UTC+1)",value\n2025-05-13 11:00,1.5\n2025-05-13 11:15,-2.25\n',
        "time_west,value\n2025-05-13 12:00,1.5\n2025-05-13 12:15,-2.25\n",
        "HDR,SYSTEM FREQUENCY DATA\nFREQ,20250513100000,1.5\nFREQ,20250513101500,-2.25\nFTR,2",
    ],
)
def test_layouts(read, content):
    series = read(content)
    assert series.times_s.tolist() == [NOON_S, NOON_S + 900]
    assert series.values.tolist() == [1.5, -2.25]
    assert not series.elapsed


@pytest.mark.parametrize(
    "time",
    [
        "2025-05-13T10:00:00Z",
        "2025-05-13 06:30:00.000-03:30",
        "2025-05-13 12:00 CEST",
        "2025-05-13 13:00 (EEST)",
        "2025-05-13 12:00 - 13:00",
        "2025-05-13T10:00Z \u2013 2025-05-13T11:00Z",
        "13/05/2025 12:00",
        "5/13/2025 12:00 PM",
        "13.05.25 12.00.00",
        "13 May 2025 12:00",
        "202505131200",
        f"{NOON_S:.0f}",
        f"{NOON_S:.0f}000",
    ],
)
def test_spellings_of_a_time(read, time):
    assert read(table([time])).start_s == NOON_S


def test_midnight_in_its_two_odd_spellings(read):
    assert read(table(["2025-05-12 24:00"])).start_s == NOON_S - 12 * 3600
    assert read(table(["2025-05-13 12:00 AM"])).start_s == NOON_S - 12 * 3600


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["49,980", "50,012"], [49.98, 50.012]),
        (["49.980", "50"], [49.98, 50]),
        (["1.234,5", "2.000"], [1234.5, 2000]),
        (["1,234.5", "2,000"], [1234.5, 2000]),
        (["1\xa0234,5", "\u22121e-2"], [1234.5, -0.01]),
    ],
)
def test_spellings_of_numbers(read, cells, values):
    assert read("time_s;value\n0;{}\n1;{}\n".format(*cells)).values.tolist() == values


def test_missing_values_become_gaps(read):
    series = read("time_s,value\n0,null\n1,5\n2,\n3\n4,6\n")
    assert (series.times_s.tolist(), series.values.tolist()) == ([0, 3], [5, 6])


@pytest.mark.parametrize("content", ["t,x\n0:00:58,1\n0:01:00,2\n", "Time (s),x\n100,1\n102,2\n", "time,x\n2,2\n0,1\n"])
def test_running_time(read, content):
    series = read(content, timezone=None)
    assert (series.elapsed, series.times_s.tolist(), series.values.tolist()) == (True, [0, 2], [1, 2])


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    ("day", "clocks", "start", "step_s"),
    [
        ("2027-10-31", "01:00 02:00 02:00 03:00", "01:00+02:00", 3600),
        ("2027-10-31", "01:30 02:00 02:30 02:00 02:30 03:00", "01:30+02:00", 1800),
        ("2027-10-31", "01:30 02:00 02:30", "01:30+02:00", 1800),
        ("2027-10-31", "02:00 02:30 03:00", "02:00+01:00", 1800),
        ("2027-03-28", "01:00 01:30 03:00", "01:00+01:00", 1800),
    ],
)
def test_clock_changes(read, day, clocks, start, step_s, order):
    series = read(table([f"{day} {clock}" for clock in clocks.split()[::order]]))
    rows = np.arange(len(clocks.split()))
    assert series.times_s.tolist() == (from_iso(f"{day}T{start}") + step_s * rows).tolist()
    assert series.values.tolist() == rows[::order].tolist()


def test_an_empty_row_may_stand_for_the_skipped_spring_hour(read):
    assert read("time,x\n2027-03-28 01:00,1\n2027-03-28 02:00,\n2027-03-28 03:00,2\n").step_s == 3600


def test_order_of_day_and_month(read):
    may_s, january_s = from_iso("2025-05-01T00:00Z"), from_iso("2025-01-05T00:00Z")
    assert read(table(["01/05/2025"]), "UTC", day_first=True).start_s == may_s
    assert read(table(["01/05/2025"]), "UTC", day_first=False).start_s == january_s
    assert read(table(["01/05/2025", "01/13/2025"]), "UTC").start_s == january_s
    assert read(table(["01.05.2025"]), "UTC").start_s == may_s


def test_choice_of_column(read):
    content = "time_s,note,Volts,Freq\n0,ok,230,50\n"
    assert read(content, prefer="freq|hz").column == "Freq"
    assert read(content, prefer="freq|hz", column="volts").column == "Volts"
    assert read("time_s,freq_note,x\n0,ok,50\n", prefer="freq").column == "x"


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "empty"),
        (bytes(range(256)), {}, "binary"),
        (gzip.compress(PLAIN.encode(), mtime=0)[:-9], {}, "gzip"),
        (b"PK\x03\x04", {}, "workbook"),
        ("<prices/>", {}, "XML"),
        ("time,value\n", {}, "no table"),
        ("a,b\n1,2\n", {}, "holds times"),
        (PLAIN, {"timezone": None}, "line 2.*`timezone`"),
        (PLAIN, {"timezone": "Europe"}, "'Europe' is no time zone"),
        (PLAIN, {"column": "price"}, "no column 'price'.*'time', 'Preis €'"),
        (PLAIN + "2025-05-13 12:00:00,7\n", {}, "line 4.*line 2 for the same instant"),
        (PLAIN + "2025-05-13 12:30:00,oops\n", {}, "line 4.*'oops' is not a number"),
        (PLAIN + "2025-05-13 12:30:00,1e999\n", {}, "line 4.*not a number"),
        (PLAIN + "2025-05-13 12:30:00,1,5\n", {}, "line 4: 3 cells"),
        (PLAIN + '2025-05-13 12:30:00,"1\n', {}, "line 4.*quotes"),
        (PLAIN + "2025-05-32 12:30:00,1\n", {}, "line 4.*not a date"),
        ("date,time,x\n2025-05-13,12:00,1\n2025-05-13,12:15,2\n2025-05-13,,3\n", {}, "line 4.*not a date"),
        ("time_s,a,b\n0,1,2\n", {"prefer": "a|b"}, "`column` to one of 'a', 'b'"),
        ("time_s,freq,quality\n0,,1\n", {"prefer": "freq"}, "'freq': every cell is empty"),
        ("time_s,freq,quality\n0,50 Hz,1\n", {"prefer": "freq"}, "'50 Hz' is not a number"),
        ("time_s;x\n0;987\n1;1.234\n", {}, "line 3.*thousands"),
        ("time_s;x\n0;1.5\n1;2,5\n", {}, "line 3.*thousands"),
        ('time_s,x\n0,"1,234"\n', {}, "line 2.*thousands"),
        (table(["01/05/2025 00:00"]), {}, "line 2.*`day_first`"),
        (table(["13/05/2025 00:00"]), {"day_first": False}, "line 2.*`day_first`"),
        (table(["2027-03-28 02:30"]), {}, "line 2.*does not exist in Europe/Berlin"),
        (table(["23:59:58", "23:59:59", "00:00:00", "00:00:01"]), {}, "line 4.*midnight"),
        (table(["13.05.2025 - 12:00"]), {}, "line 2.*not a date"),
        (table(["00:00", "00:15"]), {}, "not a clear time"),
        (table(["45790.5", "45790.75"]), {}, "not a clear time"),
        (table(["2025051312", "2025051313"]), {}, "not a clear time"),
    ],
)
def test_refusals(read, content, options, message):
    with pytest.raises(InputError, match=rf"data\.csv.*{message}"):
        read(content, **options)


def test_paths_that_are_no_file(tmp_path):
    with pytest.raises(InputError, match=r"absent\.csv.*Check the path"):
        read_series(tmp_path / "absent.csv")
    with pytest.raises(InputError, match="directory"):
        read_series(tmp_path)


@pytest.mark.parametrize(
    ("pattern", "prefer", "count", "start", "step_s"),
    [
        ("frequency/continental-*", None, 86_400, "2025-04-27T22:00:00Z", 1),
        ("frequency/gb_elexon_*", None, 5757, "2019-08-09T00:00:00Z", 15),
        ("frequency/pmu_*", "phase a", 19_041, "2019-03-19T00:02:02Z", 1),
        ("regulation/de_afrr_*", "set.?point", 43_200, "2025-05-01T10:00:00Z", 1),
        ("regulation/pjm_*", "regd", 1201, "1970-01-01T00:00:00Z", 2),
    ],
)
def test_published_files(shared_data, pattern, prefer, count, start, step_s):
    series = read_series(next(shared_data.glob(pattern)), timezone="Europe/Berlin", prefer=prefer)
    assert (len(series.values), to_iso(series.start_s), series.step_s) == (count, start.replace("Z", "+00:00"), step_s)
