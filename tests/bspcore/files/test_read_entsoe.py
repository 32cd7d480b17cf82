"""Reading the CSV exports of the ENTSO-E Transparency Platform."""

import numpy as np
import pytest

from bspcore.errors import InputError
from bspcore.files.series import read_series
from bspcore.times import from_iso

PRICE = "price|preis|mwh"
MAIN, FIRST, SECOND = "Without Sequence", "Sequence Sequence 1", "Sequence Sequence 2"
NOON, QUARTER_PAST = "03/06/2027 12:00:00 - 03/06/2027 12:15:00", "03/06/2027 12:15:00 - 03/06/2027 12:30:00"


def quoted(*rows):
    return "".join(",".join(f'"{cell}"' for cell in row) + "\n" for row in rows)


def row(period, price, sequence=MAIN, area="BZN|NL"):
    return period, area, sequence, price, "", ""


def current(*rows, zone="CET/CEST"):
    prices = "Day-ahead Price (EUR/MWh)", f"Intraday Period ({zone})", "Intraday Price (EUR/MWh)"
    return quoted((f"MTU ({zone})", "Area", "Sequence", *prices), *rows)


def older(day, hours, prices, area="BZN|NL"):
    periods = [f"{day} {hour:02}:00 - {day} {hour + 1:02}:00" for hour in hours]
    rows = [(period, price, "EUR") for period, price in zip(periods, prices, strict=True)]
    return quoted(("MTU (CET/CEST)", "Day-ahead Price [EUR/MWh]", "Currency", area), *rows)


@pytest.fixture
def read(tmp_path):
    def read(content, timezone="Asia/Tokyo"):
        path = tmp_path / "prices.csv"
        path.write_text(content, encoding="utf-8")
        return read_series(path, timezone=timezone, prefer=PRICE)

    return read


@pytest.mark.parametrize("timezone", [None, "UTC", "Europe/Helsinki"])
@pytest.mark.parametrize(("zone", "offset_h"), [("UTC", 0), ("WET/WEST", 1), ("CET/CEST", 2), ("EET/EEST", 3)])
def test_one_day_is_day_first_and_in_the_zone_of_the_header(read, timezone, zone, offset_h):
    series = read(current(row(NOON, "12.50"), row(QUARTER_PAST, "-0.01"), zone=zone), timezone)
    start_s = from_iso(f"2027-06-03T12:00+0{offset_h}:00")
    assert (series.times_s.tolist(), series.values.tolist()) == ([start_s, start_s + 900], [12.5, -0.01])
    assert series.column == "Day-ahead Price (EUR/MWh)"


@pytest.mark.parametrize(("winter", "summer", "hour"), [("WET", "WEST", 1), ("CET", "CEST", 2), ("EET", "EEST", 3)])
def test_marks_settle_the_doubled_hour_whatever_the_row_order(read, winter, summer, hour):
    doubled = f"31/10/2027 0{hour}:00:00"
    rows = [
        row(f"{doubled} ({winter}) - 31/10/2027 0{hour + 1}:00:00", 3),
        row(f"31/10/2027 0{hour - 1}:00:00 - {doubled} ({summer})", 1),
        row(f"{doubled} ({summer}) - {doubled} ({winter})", 2),
    ]
    series = read(current(*rows, zone=f"{winter}/{summer}"))
    assert (series.times_s - from_iso("2027-10-30T23:00Z")).tolist() == [0, 3600, 7200]
    assert series.values.tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    ("content", "start"),
    [
        (older("28.03.2027", [1, 2, 3, 4, 5], [1, "", 2, 3, "n/e"]), "2027-03-28T00:00Z"),
        (older("31.10.2027", [1, 2, 2], [1, 2, 3]), "2027-10-30T23:00Z"),
        (older("03.06.2027", [0, 1, 2], [1, 2, 3]).replace('"EUR"', "BZN|NL").replace('"', ""), "2027-06-02T22:00Z"),
    ],
)
def test_older_layout(read, content, start):
    series = read(content)
    assert ((series.times_s - from_iso(start)).tolist(), series.values.tolist()) == ([0, 3600, 7200], [1, 2, 3])
    assert series.column == "Day-ahead Price [EUR/MWh]"


@pytest.mark.parametrize("main", [MAIN, FIRST])
def test_a_second_auction_neither_replaces_nor_extends_the_main_one(read, main):
    series = read(current(row(NOON, 9, SECOND), row(NOON, 1, main), row(QUARTER_PAST, 8, SECOND)))
    assert series.values.tolist() == [1]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (current(row(NOON, 1), row(QUARTER_PAST, 2, area="BZN|BE")), r"areas, 'BZN\|BE', 'BZN\|NL'"),
        (older("03.06.2027", [0], [1]) + older("04.06.2027", [0], [1], "BZN|BE"), r"areas, 'BZN\|BE', 'BZN\|NL'"),
        (current(row(NOON, 1, SECOND)), "only 'Sequence Sequence 2'"),
        (current(row(NOON, 1), row(NOON, 2)), "line 3.*same instant"),
        (older("28.03.2027", [1, 2], [1, 2]), "line 3.*zone in the header"),
    ],
)
def test_refusals(read, content, message):
    with pytest.raises(InputError, match=rf"prices\.csv.*{message}"):
        read(content)


@pytest.mark.parametrize(
    ("name", "unit", "count", "start", "step_s", "prices"),
    [
        (
            "new_FI_2025-03_to_12_15min",
            "(EUR/MWh)",
            29_376,
            "2025-02-28T23:00Z",
            900,
            {"2025-03-30T01:00Z": 4.79, "2025-10-26T00:00Z": 3.08, "2025-10-26T01:00Z": 2.54},
        ),
        ("new_FR_2025-11_15min", "(EUR/MWh)", 5760, "2025-10-31T23:00Z", 900, {"2025-12-30T22:45Z": 77.73}),
        (
            "old_FR_2022",
            "[EUR/MWh]",
            8760,
            "2021-12-31T23:00Z",
            3600,
            {"2022-03-27T01:00Z": 214.02, "2022-10-30T00:00Z": 100.25, "2022-10-30T01:00Z": 100.15},
        ),
    ],
)
def test_published_files(shared_data, name, unit, count, start, step_s, prices):
    series = read_series(shared_data / "prices" / f"entsoe_{name}.csv", timezone="Europe/Helsinki", prefer=PRICE)
    assert series.column == f"Day-ahead Price {unit}"
    assert np.array_equal(series.times_s, from_iso(start) + step_s * np.arange(count))
    assert series.at(np.array([from_iso(time) for time in prices])).tolist() == list(prices.values())
