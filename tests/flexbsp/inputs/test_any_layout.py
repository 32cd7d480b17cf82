"""One series, written in any unit and layout, is read as the same numbers or refused. It never gives other numbers."""

import csv
import io
import json
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from bspcore.errors import InputError
from flexbsp.inputs.quantities import POWER_KW, PRICE_PER_KWH, PRICE_PER_MWH, TEMPERATURE_C, Quantity
from flexbsp.inputs.sources import SeriesFile

ZONE = ZoneInfo("Europe/Berlin")
# An ordinary day, one whose day and month could be swapped, a year's end, and both clock changes.
DAYS = ["2026-01-20", "2026-02-03", "2026-12-31", "2026-03-29", "2026-10-25"]
# How to write a true value in each unit, given the hours of a step.
POWER_UNITS = {
    "kW": lambda kw, _: kw,
    "W": lambda kw, _: 1000 * kw,
    "MW": lambda kw, _: kw / 1000,
    "kWh/h": lambda kw, _: kw,
    "kWh": lambda kw, hours: kw * hours,
    "Wh": lambda kw, hours: 1000 * kw * hours,
    "MWh": lambda kw, hours: kw * hours / 1000,
}
PER_MWH = {"EUR/MWh": 1, "€/MWh": 1, "NOK/kWh": 0.001, "£/kWh": 0.001, "ct/kWh": 0.1, "öre/kWh": 0.1, "p/kWh": 0.1}
TEMPERATURE_UNITS = {"°C": lambda c, _: c, "°F": lambda c, _: 1.8 * c + 32, "K": lambda c, _: c + 273.15}
KINDS = [
    (POWER_KW, ["Load", "Bezug", "Consommation", "Förbrukning"], POWER_UNITS),
    (PRICE_PER_MWH, ["Price", "Prezzo", "FI"], {u: lambda p, _, f=f: f * p for u, f in PER_MWH.items()}),
    (PRICE_PER_KWH, ["Tarief", "Hinta"], {u: lambda p, _, f=f: 1000 * f * p for u, f in PER_MWH.items()}),
    (TEMPERATURE_C, ["Air", "Außen"], TEMPERATURE_UNITS),
]
CLOCKS = ["%Y-%m-%d %H:%M", "%d.%m.%Y %H:%M", "%d/%m/%Y %H:%M:%S", "%m/%d/%Y %I:%M %p", "%Y-%m-%dT%H:%M:%S%z"]
TIME_LAYOUTS = {
    "start": lambda start, _, form: {"Zeit": start.strftime(form)},
    "end": lambda _, end, form: {"Period end": end.strftime(form)},
    "both": lambda start, end, form: {"Von": start.strftime(form), "Bis": end.strftime(form)},
    "end first": lambda start, end, form: {"valid_to": end.strftime(form), "valid_from": start.strftime(form)},
    "span": lambda start, end, _: {"Periode": f"{start:%d.%m.%Y %H:%M} - {end:%d.%m.%Y %H:%M}"},
    "date and clock": lambda start, *_: {"Datum": f"{start:%d.%m.%Y}", "Uhrzeit": f"{start:%H:%M}"},
    "date and clocks": lambda start, end, _: {"Date": f"{start:%F}", "From": f"{start:%R}", "To": f"{end:%R}"},
    "parts": lambda start, *_: {part: getattr(start, part) for part in ("year", "month", "day", "hour", "minute")},
    "UTC": lambda start, *_: {"Time (UTC)": f"{start.astimezone(UTC):%F %R}"},
    "epoch": lambda start, *_: {"timestamp": round(1000 * start.timestamp())},
}
UNIT_PLACES = ["{name} ({unit})", "{name} [{unit}]", "row", "column", "title"]


@dataclass
class Written:
    text: str
    options: dict
    quantity: Quantity
    times_s: np.ndarray
    values: np.ndarray


@st.composite
def written_series(draw):
    quantity, names, units = draw(st.sampled_from(KINDS))
    name, unit = draw(st.sampled_from(names)), draw(st.sampled_from(sorted(units)))
    step = timedelta(minutes=draw(st.sampled_from([5, 15, 30, 60])))
    midnight = datetime.fromisoformat(draw(st.sampled_from(DAYS))).replace(tzinfo=ZONE).astimezone(UTC)
    first = midnight + timedelta(hours=draw(st.sampled_from([0, 1, 22])))
    values = np.array(draw(st.lists(st.integers(-5000, 9000), min_size=3, max_size=30))) / 100
    starts = [first + n * step for n in range(len(values))]

    layout, form = TIME_LAYOUTS[draw(st.sampled_from(sorted(TIME_LAYOUTS)))], draw(st.sampled_from(CLOCKS))
    place = draw(st.sampled_from(UNIT_PLACES))
    header = place.format(name=name, unit=unit) if "{" in place else name
    records = [
        layout(start.astimezone(ZONE), (start + step).astimezone(ZONE), form)
        | {header: round(units[unit](value, step / timedelta(hours=1)), 10)}
        | ({"Unit": unit} if place == "column" else {})
        for start, value in zip(starts, values.tolist(), strict=True)
    ]
    options = {}
    if draw(st.booleans()):
        registers = [({"Register": "Import"}, {}), ({"Register": "Export"}, {header: 7})]
        records = [record | register | other for record in records for register, other in registers]
        options = draw(st.sampled_from([{}, {"where": {"Register": "Import"}}]))
    if draw(st.booleans()):
        records.reverse()
    if place in ("row", "title") or draw(st.booleans()):
        text = _as_delimited(draw, records, header, unit, place)
    else:
        text = json.dumps(draw(st.sampled_from([records, {"data": {"rows": records}, "count": len(records)}])))
    return Written(text, options, quantity, np.array([start.timestamp() for start in starts]), values)


def _as_delimited(draw, records, header, unit, place):
    delimiter, decimal = draw(st.sampled_from([",.", ";,", ";.", "\t,", ",,"]))
    titles = draw(st.sampled_from([[], [["Exported", "2026-05-17 09:00"], ["Meter", "4711"], []]]))
    if place == "title":
        titles = [[f"Values in {unit}"], *titles]
    rows = [list(records[0])]
    if place == "row":
        rows.append([unit if name == header else "" for name in records[0]])
    for record in records:
        number = np.format_float_positional(record[header], trim="-").replace(".", decimal)
        rows.append(list((record | {header: number}).values()))
    if draw(st.booleans()):
        rows = [
            [number, *row]
            for number, row in zip([""] * (len(rows) - len(records)) + [*range(len(records))], rows, strict=True)
        ]
    text = io.StringIO()
    quoting = draw(st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]))
    csv.writer(text, delimiter=delimiter, quoting=quoting).writerows([*titles, *rows])
    return text.getvalue()


def test_the_same_numbers_or_a_refusal(tmp_path):
    outcomes = []

    @settings(max_examples=300, deadline=None)
    @given(written_series())
    def check(written):
        (path := tmp_path / "data").write_text(written.text, encoding="utf-8")
        try:
            series = SeriesFile(file=path, **written.options).read(ZONE, written.quantity)
        except InputError:
            outcomes.append("refused")
            return
        np.testing.assert_array_equal(series.times_s, written.times_s)
        np.testing.assert_allclose(series.values, written.values, atol=1e-5)
        outcomes.append("read")

    check()
    # A reader that refused everything would pass the rest.
    assert outcomes.count("read") > len(outcomes) / 2
