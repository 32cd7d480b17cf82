"""Tables as meters, portals and weather services lay them out, and the advice where one is ambiguous."""

import json
import re

import pytest
import yaml

from bspcore.errors import InputError
from bspcore.files.series import read_series
from bspcore.times import HOUR_S, from_iso
from tests.support.documents import curve, market_document

MIDNIGHT_S = from_iso("2026-03-18T00:00Z")


@pytest.fixture
def read(tmp_path):
    def write_and_read(content, timezone="UTC", **options):
        text = content if isinstance(content, str) else json.dumps(content)
        (path := tmp_path / "data").write_text(text, encoding="utf-8")
        return read_series(path, timezone=timezone, **options)

    return write_and_read


def by_hour(series):
    return dict(zip(((series.times_s - MIDNIGHT_S) / HOUR_S).tolist(), series.values.tolist(), strict=True))


def advice_in(message):
    """Return the first option that a message spells out."""
    return yaml.safe_load(re.search(r"`(\w+: [^`]+)`", str(message))[1])


@pytest.mark.parametrize(
    "content",
    [
        "Jahr;Monat;Tag;Stunde;Wert\n2026;3;18;0;1,5\n2026;3;18;1;2,5\n",
        "Vuosi,Kk,Pv,Klo,Arvo\n2026,3,18,00:00,1.5\n2026,3,18,01:00,2.5\n",
        "anno,mese,giorno,ora,minuto,valore\n2026,03,18,0,0,1.5\n2026,03,18,1,0,2.5\n",
        "time,P\n20260318:0000,1.5\n20260318:0100,2.5\n\nP: PV system power (W)\n",
        "Du;18.03.2026\nAu;19.03.2026\nHorodate;Valeur\n18.03.2026 00:00;1,5\n18.03.2026 01:00;2,5\n",
        "Exported,2026-04-01 09:30\nMeter,4711\n\nwhen,kW\n2026-03-18 00:00,1.5\n2026-03-18 01:00,2.5\n",
        ",aika,teho\n0,2026-03-18 00:00,1.5\n1,2026-03-18 01:00,2.5\n",
        "Eindtijd tot;Afname\n2026-03-18 01:00;1,5\n2026-03-18 02:00;2,5\n",
        {"result": {"site": {"rows": [["2026-03-18T00:00Z", 1.5], ["2026-03-18T01:00Z", 2.5]]}}},
        {"watts": {"2026-03-18 00:00:00": 1.5, "2026-03-18 01:00:00": 2.5}},
        {"unix_seconds": [MIDNIGHT_S, MIDNIGHT_S + 3600], "price": [1.5, 2.5]},
        {"today": [{"at": "2026-03-18T00:00Z", "eur": 1.5}], "later": [{"at": "2026-03-18T01:00Z", "eur": 2.5}]},
        [
            {"from": 1000 * (MIDNIGHT_S + 3600 * n), "to": 1000 * (MIDNIGHT_S + 3600 * n + 3600), "v": n + 1.5}
            for n in (0, 1)
        ],
    ],
)
def test_layouts_that_need_no_option(read, content):
    assert by_hour(read(content)) == {0: 1.5, 1: 2.5}


def test_numbered_settlement_periods(read):
    series = read("Settlement Date,Settlement Period,MW\n" + "".join(f"2026-03-18,{n},{n}\n" for n in range(1, 49)))
    assert by_hour(series) == {(n - 1) / 2: n for n in range(1, 49)}


@pytest.mark.parametrize(
    "text",
    [
        "Fra;Til;Pris\n2026-03-18 00:00;2026-03-18 06:00;1\n2026-03-18 06:00;2026-03-19 00:00;2\n",
        "Datum;Von;Bis;Preis\n18.03.2026;00:00;06:00;1\n18.03.2026;06:00;00:00;2\n",
        "Date,Start,End,Rate\n2026-03-18,00:00,05:59,1\n2026-03-18,06:00,23:59,2\n",
        "Période;Prix\n18.03.2026 00:00 - 18.03.2026 06:00;1\n18.03.2026 06:00 - 19.03.2026 00:00;2\n",
    ],
)
def test_each_row_lasts_until_its_end(read, text):
    series = read(text)
    assert by_hour(series) == {0: 1, 6: 2}
    assert series.first_gap(MIDNIGHT_S, MIDNIGHT_S + 24 * HOUR_S) is None
    assert series.end_s == MIDNIGHT_S + 24 * HOUR_S


def test_time_between_two_periods_is_a_gap(read):
    series = read("start,end,kW\n2026-03-18 00:00,2026-03-18 01:00,1\n2026-03-18 03:00,2026-03-18 09:00,2\n")
    assert series.first_gap(MIDNIGHT_S, series.end_s) == (MIDNIGHT_S + HOUR_S, MIDNIGHT_S + 3 * HOUR_S)


def test_a_header_of_two_rows_names_each_column_by_both(read):
    text = ";Nord;;Süd;\nZeit;Bezug;Einspeisung;Bezug;Einspeisung\n2026-03-18 00:00;1;2;3;4\n2026-03-18 01:00;5;6;7;8\n"
    assert by_hour(read(text, column="Süd Bezug")) == {0: 3, 1: 7}
    assert by_hour(read(text, column="Nord Einspeisung")) == {0: 2, 1: 6}


def test_row_numbers_never_stand_in_for_an_empty_column(read):
    with pytest.raises(InputError, match="column 'prezzo': every cell is empty"):
        read(",ora,prezzo\n0,2026-03-18 00:00,\n1,2026-03-18 01:00,\n2,2026-03-18 02:00,\n")


@pytest.mark.parametrize("word", ["unavailable", "Unknown"])
def test_a_state_holds_until_the_next_and_an_outage_is_a_gap(read, word):
    states = {"00:00": 1.5, "00:01": 2, "05:00": word, "06:00": 2.5}
    series = read(
        "entity_id,state,last_changed\n" + "".join(f"sensor.a,{s},2026-03-18T{t}Z\n" for t, s in states.items())
    )
    assert series.values.tolist() == [1.5, 2, 2.5]
    assert series.first_gap(MIDNIGHT_S, series.end_s) == (MIDNIGHT_S + 5 * HOUR_S, MIDNIGHT_S + 6 * HOUR_S)


def test_the_doubled_hour_of_a_file_sorted_by_the_clock(read, caplog):
    clocks = ["01:30", "02:00", "02:00", "02:30", "02:30", "03:00"]
    rows = "".join(f"25.10.2026 {clock};{value}\n" for clock, value in zip(clocks, [1, 2, 4, 3, 5, 6], strict=True))
    series = read(f"Zeit;Wert\n{rows}", timezone="Europe/Vienna")
    assert series.values.tolist() == [1, 2, 3, 4, 5, 6]
    assert series.step_s == 1800
    assert "sorted by the clock" in caplog.text


def test_curves_of_two_business_types_are_two_columns(read):
    curves = [
        curve({position: price}, kind="A01").replace("<curveType>", f"<businessType>{kind}</businessType><curveType>")
        for kind, position, price in (("A96", 1, 11), ("A97", 2, 22))
    ]
    with pytest.raises(InputError, match=r"several columns.*business type A96.*business type A97"):
        read(market_document(*curves))
    assert read(market_document(*curves), column="A97").values.tolist() == [22]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (
            "Zeit;OBIS;Wert\n2026-03-18 00:00;1-1:1.29.0;1,5\n2026-03-18 00:00;1-1:2.29.0;9\n"
            "2026-03-18 01:00;1-1:1.29.0;2,5\n2026-03-18 01:00;1-1:2.29.0;8\n",
            "OBIS",
        ),
        (
            "Tid;Riktning;kWh\n2026-03-18 00:00;Uttag dag;1,5\n2026-03-18 00:00;Inmatning dag;9\n"
            "2026-03-18 01:00;Uttag natt;2,5\n2026-03-18 01:00;Inmatning natt;8\n",
            "Riktning",
        ),
        (
            "entity_id,state,last_changed\nsensor.pv,1.5,2026-03-18T00:00Z\nsensor.pv,2.5,2026-03-18T01:00Z\n"
            "sensor.oven,9,2026-03-18T00:30Z\n",
            "entity_id",
        ),
        (
            "entity_id,state,last_changed\nsensor.pv,1.5,2026-03-18T00:00Z\nsensor.pv,2.5,2026-03-18T01:00Z\n"
            "switch.oven,on,2026-03-18T00:30Z\n",
            "entity_id",
        ),
        (
            "time,value,unit\n2026-03-18 00:00,1.5,kW\n2026-03-18 00:30,230,V\n2026-03-18 01:00,2.5,kW\n",
            "unit",
        ),
        (
            {
                "meters": [
                    {"type": kind, "values": [{"date": f"2026-03-18 0{n}:00", "value": first + n} for n in (0, 1)]}
                    for kind, first in (("Purchased", 1.5), ("FeedIn", 9))
                ]
            },
            "type",
        ),
    ],
)
def test_several_series_in_one_file_are_refused_with_advice_that_works(read, content, cause):
    with pytest.raises(InputError, match=f"several series, which '{cause}' tells apart") as refusal:
        read(content)
    assert by_hour(read(content, **advice_in(refusal.value))) == {0: 1.5, 1: 2.5}


def test_a_day_that_runs_from_one_to_midnight_is_doubted_with_advice_that_works(read, caplog):
    text = "Fecha;Consumo\n" + "".join(f"2026-03-{18 + n // 24} {n % 24:02}:00;{n}\n" for n in range(1, 25))
    assert by_hour(read(text)) == {n: n for n in range(1, 25)}
    advice = advice_in(caplog.text)
    caplog.clear()
    assert by_hour(read(text, **advice)) == {n - 1: n for n in range(1, 25)}
    assert by_hour(read(text, stamped_at="start")) == {n: n for n in range(1, 25)}
    assert not caplog.text


def test_hours_that_may_count_from_0_or_1_are_refused_with_advice_that_works(read):
    text = "Fecha;Hora;Consumo\n2026-03-18;3;1,5\n2026-03-18;4;2,5\n"
    with pytest.raises(InputError, match="from 0 or from 1") as refusal:
        read(text)
    assert by_hour(read(text, **advice_in(refusal.value))) == {3: 1.5, 4: 2.5}
    assert by_hour(read(text, stamped_at="end")) == {2: 1.5, 3: 2.5}


def test_several_lists_in_json_are_refused_with_their_names(read):
    content = {"pv": [{"t": "2026-03-18T00:00Z", "kw": 1}], "air": [{"t": "2026-03-18T00:00Z", "temp": 7}]}
    with pytest.raises(InputError, match="Set `sheet` to one of 'pv', 'air'"):
        read(content)
    assert by_hour(read(content, sheet="air")) == {0: 7}


def test_where_that_matches_nothing_lists_what_there_is(read):
    with pytest.raises(InputError, match=r"no row has 'gas' under 'kind'.*'power', 'heat'"):
        read("time,kind,value\n2026-03-18 00:00,power,1\n2026-03-18 00:00,heat,2\n", where={"kind": "gas"})
