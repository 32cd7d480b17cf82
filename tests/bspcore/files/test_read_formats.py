"""Workbooks, archives, ENTSO-E's XML, JSON, and the options that settle what is unclear."""

import json
import zipfile
from datetime import date, datetime, time, timedelta

import openpyxl
import pytest

from bspcore.errors import InputError
from bspcore.files.series import read_series
from bspcore.files.sessions import read_sessions
from bspcore.times import from_iso
from tests.support.documents import curve, market_document

NOON = datetime.fromisoformat("2025-05-13T12:00")
NOON_S = from_iso("2025-05-13T12:00+02:00")


@pytest.fixture
def read(tmp_path):
    def write_and_read(content, reader=read_series, **options):
        path = tmp_path / "data"
        if isinstance(content, dict):
            book = openpyxl.Workbook()
            for name, rows in content.items():
                sheet = book.create_sheet(name)
                for row in rows:
                    sheet.append(row)
            book.save(path)
        else:
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return reader(path, timezone="Europe/Rome", **options)

    return write_and_read


def pairs(series):
    return list(zip((series.times_s - NOON_S).tolist(), series.values.tolist(), strict=True))


ROWS = [["time", "price"], [NOON, 987], [NOON + timedelta(hours=1, milliseconds=-2), 1.234]]


@pytest.mark.parametrize(
    "sheets",
    [
        {"a": ROWS},
        {"about": [["Prices"], ["Exported", NOON]], "a": [["Prices"], [], *([None, *row] for row in ROWS), ["Total"]]},
        {"a": [["Datum", "Zeit", "Preis"], [NOON.date(), time(13), 1.234], [date(2025, 5, 13), time(12), 987]]},
        {"a": [["time", "price\n(EUR)"], ["13.05.2025 12:00", "987,0"], ["13.05.2025 13:00", "1,234"]]},
        {"a": [["time;price"], ["2025-05-13 12:00;987.0"], ["2025-05-13 13:00;1.234"]]},
    ],
    ids=["plain", "a cover, a title and a margin", "two columns, newest first", "text", "all in one column"],
)
def test_workbooks(read, sheets):
    assert pairs(read(sheets)) == [(0, 987), (3600, 1.234)]


def test_a_true_number_among_text_is_never_taken_for_thousands(read):
    sheets = {"a": [ROWS[0], [NOON, "2,5"], ROWS[2]]}
    with pytest.raises(InputError, match="Set `decimal`"):
        read(sheets)
    assert read(sheets, decimal=",").values.tolist() == [2.5, 1.234]


def test_of_several_sheets_one_must_be_named(read):
    sheets = {"2024": [*ROWS[:2], [NOON + timedelta(1), 5]], "2025": ROWS}
    with pytest.raises(InputError, match="Set `sheet` to one of '2024', '2025'"):
        read(sheets)
    assert read(sheets, sheet="2025").values.tolist() == [987, 1.234]
    with pytest.raises(InputError, match=r"sheet 'a', row 4, column 'price': '#REF!'"):
        read({"a": [*ROWS, [NOON + timedelta(1), "#REF!"]]})


@pytest.mark.parametrize(("header", "options"), [("energy (Wh)", {}), ("energy", {"scale": 0.001})])
def test_sessions_in_a_workbook_and_in_watt_hours(read, header, options):
    sheet = [["arrival", "departure", header], [NOON, NOON + timedelta(hours=12), 7500]]
    sessions = read({"a": sheet}, read_sessions, **options)
    assert (sessions.departure_s.tolist(), sessions.energy_kwh.tolist()) == ([NOON_S + 43_200], [7.5])


def test_a_zip_archive_of_one_file(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("a.csv", "time,hz\n2025-05-13T10:00Z,50\n")
    assert pairs(read_series(tmp_path / "a.zip")) == [(0, 50)]


@pytest.mark.parametrize("encoding", ["cp1250", "cp1251", "utf-32"])
def test_other_encodings_and_hours_as_spans(read, encoding):
    name = "Ќќ" if encoding == "cp1251" else "Ťť"
    text = f";Hours;SYS;{name}\n13-05-2025;12\xa0-\xa013;1;2,5\n13-05-2025;23 - 00;3;4\n"
    assert pairs(read(text.encode(encoding), column="4")) == [(0, 2.5), (39_600, 4)]


def test_a_column_by_words_of_its_name(read):
    text = "time,DK 1 [EUR],DK 2 [EUR],DK 12 [EUR]\n2025-05-13 12:00,1,2,3\n"
    assert read(text, column="dk 1").values.tolist() == [1]
    with pytest.raises(InputError, match="several columns match 'DK'"):
        read(text, column="DK")


def test_an_unclear_decimal_mark_is_settled_by_the_option_that_the_message_names(read):
    text = "time;mw\n2025-05-13 12:00;987\n2025-05-13 13:00;1.234\n"
    with pytest.raises(InputError, match="Set `decimal`"):
        read(text)
    assert [read(text, decimal=mark).values[1] for mark in ".,"] == [1.234, 1234]


def test_rows_that_run_through_midnight_settle_the_order_of_day_and_month_and_it_is_said(read, caplog):
    assert read("time,x\n2/1/2007 23:00,1\n2/2/2007 00:00,2\n").start_s == from_iso("2007-02-01T23:00+01:00")
    assert "with the month first" in caplog.text
    with pytest.raises(InputError, match="Set `day_first`"):
        read("time,x\n2/1/2007 00:00,1\n2/2/2007 00:00,2\n")


def test_points_left_out_are_repeated_where_the_format_says_so_and_never_shifted(read):
    points = {position: position for position in range(1, 97) if position not in (5, 6, 96)}
    held = read(market_document(curve(points)))
    assert held.values.tolist() == [1, 2, 3, 4, 4, 4, *range(7, 96), 95]
    assert (held.start_s, held.step_s, held.column) == (NOON_S, 900, "price (EUR/MWh)")
    plain = read(market_document(curve(points, kind="A01")))
    assert pairs(plain) == [(900 * (position - 1), position) for position in points]
    assert plain.first_gap(0, 2e9) == (NOON_S + 3600, NOON_S + 5400)


def test_the_main_auction_goes_first_and_other_choices_must_be_made(read):
    hourly = curve({1: 10}, resolution="PT60M")
    two_auctions = market_document(curve({1: 20}, sequence=2), hourly)
    assert read(two_auctions).values.tolist() == [10] * 24
    assert read(two_auctions, column="PT15M").values.tolist() == [20] * 96
    for other, name in ((curve({1: 20}), "PT15M"), (curve({1: 20}, area="south"), "area south")):
        with pytest.raises(InputError, match=f"Set `column` to one of .*{name}"):
            read(market_document(hourly, other))
    assert len(read(market_document(hourly, curve({1: 20}, day=14))).values) == 24 + 96


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (market_document("<Reason><text>No matching data found</text></Reason>"), "No matching data found"),
        (market_document(curve({97: 1})), "TimeSeries 1: position '97'"),
        (market_document(curve({1: "x"})), "at 2025-05-13T10:00:00.*'x' is not a number"),
        (market_document(curve({1: 1}), curve({1: 2})), "two like series differ"),
        ("<!DOCTYPE html><html></html>", "web page"),
        ('{"a": [{"x": 1}], "b": [{"x": 1}]}', "several lists"),
    ],
)
def test_refusals(read, text, words):
    with pytest.raises(InputError, match=words):
        read(text)


def test_json(read):
    entries = [{"deliveryStart": "2025-05-13T10:00:00Z", "entryPerArea": {"SE3": 21.5, "FI": None}}]
    portal = json.dumps({"currency": "EUR", "multiAreaEntries": entries, "areaStates": [{}, {"state": "Final"}]})
    assert (pairs(series := read(portal)), series.column) == ([(0, 21.5)], "SE3 (EUR/MWh)")
    assert pairs(read('[{"start": "2025-05-13T12:00", "value": 1.234}]')) == [(0, 1.234)]
