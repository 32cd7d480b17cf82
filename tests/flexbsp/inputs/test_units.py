"""A column's unit, wherever its file states it, becomes the one that the key needs."""

import json
from zoneinfo import ZoneInfo

import pytest

from bspcore.errors import InputError
from flexbsp.inputs.quantities import (
    FACTOR,
    FREQUENCY_HZ,
    POWER_KW,
    PRICE_PER_KWH,
    PRICE_PER_MWH,
    RESERVE_PRICE_PER_KW_H,
    TEMPERATURE_C,
    TEMPERATURE_SPREAD_C,
)
from flexbsp.inputs.sources import SeriesFile

TIMES = ("2026-03-02 10:00", "2026-03-02 10:15", "2026-03-02 10:30", "2026-03-02 10:45", "2026-03-02 11:00")


def quarters(header, values=(4, 2), after=""):
    return f"{header}\n" + "".join(f"{time};{value}{after}\n" for time, value in zip(TIMES, values, strict=False))


@pytest.fixture
def read(tmp_path):
    def write_and_read(text, quantity, **options):
        (path := tmp_path / "data.csv").write_text(text, encoding="utf-8")
        return SeriesFile(file=path, **options).read(ZoneInfo("UTC"), quantity).values.tolist()

    return write_and_read


@pytest.mark.parametrize(
    ("name", "quantity", "factor"),
    [
        ("Leistung [W]", POWER_KW, 0.001),
        ("Puissance (kW)", POWER_KW, 1),
        ("load_mw", POWER_KW, 1000),
        ("P / kW", POWER_KW, 1),
        ("activePowerW", POWER_KW, 0.001),
        ("Vermogen in Watt", POWER_KW, 0.001),
        ("Verbrauch in kWh", POWER_KW, 4),
        ("Consumo (Wh)", POWER_KW, 0.004),
        ("Kulutus MWh", POWER_KW, 4000),
        ("Énergie (kW·h)", POWER_KW, 4),
        ("Energy (k Wh)", POWER_KW, 4),
        ("usage_kw_h", POWER_KW, 4),
        ("Usage kWhr", POWER_KW, 4),
        ("Mega Watt Hours", POWER_KW, 4000),
        ("Verbruik in kilowattuur", POWER_KW, 4),
        ("Энергия, кВт·ч", POWER_KW, 4),
        ("Output (MWel)", POWER_KW, 1000),
        ("Watts total", POWER_KW, 0.001),
        ("Price (USc/kWh)", PRICE_PER_KWH, 0.01),
        ("netKWh", POWER_KW, 4),
        ("Förbrukning (kWh/h)", POWER_KW, 1),
        ("Energie (kWh/15min)", POWER_KW, 4),
        ("PV 5kWp (W)", POWER_KW, 0.001),
        ("Preis (Cent/kWh)", PRICE_PER_KWH, 0.01),
        ("Hinta snt/kWh", PRICE_PER_KWH, 0.01),
        ("Unit rate (p/kWh)", PRICE_PER_KWH, 0.01),
        ("Pris (øre/kWh)", PRICE_PER_KWH, 0.01),
        ("Prix c€/kWh", PRICE_PER_KWH, 0.01),
        ("Tarif Rp./kWh", PRICE_PER_KWH, 0.01),
        ("Cena [zł/MWh]", PRICE_PER_KWH, 0.001),
        ("prijs_eur_per_kwh", PRICE_PER_KWH, 1),
        ("Precio (€/MWh)", PRICE_PER_KWH, 0.001),
        ("Precio (€/MWh)", PRICE_PER_MWH, 1),
        ("SEK/kWh", PRICE_PER_MWH, 1000),
        ("ct/kWh", PRICE_PER_MWH, 10),
        ("aFRR (EUR/MW/h)", RESERVE_PRICE_PER_KW_H, 0.001),
        ("Frequenz (mHz)", FREQUENCY_HZ, 0.001),
        ("Wirkungsgrad (%)", FACTOR, 0.01),
    ],
)
def test_a_unit_in_the_header_is_converted(read, caplog, name, quantity, factor):
    assert read(quarters(f"time;{name}"), quantity) == pytest.approx([4 * factor, 2 * factor])
    assert not caplog.text


@pytest.mark.parametrize(
    ("name", "quantity", "values", "celsius"),
    [
        ("Outdoor (°F)", TEMPERATURE_C, (32, 50), [0, 10]),
        ("temp_degF", TEMPERATURE_C, (-40, 212), [-40, 100]),
        ("T2m [K]", TEMPERATURE_C, (273.15, 283.15), [0, 10]),
        ("Température (°C)", TEMPERATURE_C, (3, 4), [3, 4]),
        ("sigma (°F)", TEMPERATURE_SPREAD_C, (9, 18), [5, 10]),
    ],
)
def test_temperatures_and_their_spreads(read, name, quantity, values, celsius):
    assert read(quarters(f"time;{name}", values), quantity) == pytest.approx(celsius)


@pytest.mark.parametrize(
    "text",
    [
        quarters("Zeit;Bezug\n;Wh"),
        quarters("Zeit;Bezug\n[UTC];[Wh]"),
        quarters("Tijd;Waarde;Eenheid", after=";Wh"),
        quarters("Einheit: Wh\nZeit;Bezug"),
        quarters("Forbruk i Wh\n\nTid;Verdi"),
        json.dumps({"unit": "Wh", "data": [{"at": TIMES[0], "value": 4}, {"at": TIMES[1], "value": 2}]}),
        json.dumps({"series_units": {"load": "Wh"}, "series": {"time": TIMES[:2], "load": [4, 2]}}),
    ],
)
def test_a_unit_that_stands_apart_from_the_name(read, text):
    assert read(text, POWER_KW) == pytest.approx([0.016, 0.008])


@pytest.mark.parametrize(
    ("name", "quantity", "unit"),
    [
        ("Blindleistung (kvar)", POWER_KW, "kvar"),
        ("Load ('000 kWh)", POWER_KW, "'000 kWh"),
        ("Energy Wh x 10", POWER_KW, "Wh x 10"),
        ("Corrente (A)", POWER_KW, "A"),
        ("Irradiance (W/m2)", POWER_KW, "W/m2"),
        ("Preis (EUR/MWh)", POWER_KW, "EUR/MWh"),
        ("Intensity (gCO2/kWh)", PRICE_PER_KWH, "gCO2/kWh"),
        ("Load (MW)", PRICE_PER_KWH, "MW"),
        ("Capacity (EUR/MW)", PRICE_PER_KWH, "EUR/MW"),
        ("Feuchte (%)", TEMPERATURE_C, "%"),
    ],
)
def test_a_unit_that_cannot_serve_is_refused_by_name(read, name, quantity, unit):
    with pytest.raises(InputError) as refusal:
        read(quarters(f"time;{name}"), quantity)
    assert f"data.csv, column {name!r}: {unit} is the unit of" in str(refusal.value)
    assert read(quarters(f"time;{name}"), quantity, scale=1) == [4, 2]


def test_scale_alone_does_all_the_converting(read):
    assert read(quarters("time;Energy (Wh)"), POWER_KW, scale=3, add=1) == [13, 7]
    assert read(quarters("time;Price (EUR/MWh)"), PRICE_PER_KWH, scale=0.5) == [2, 1]


@pytest.mark.parametrize(
    ("unit", "quantity", "factor"),
    [
        ("kWh", POWER_KW, 4),
        ("kWh/h", POWER_KW, 1),
        ("Wh/15min", POWER_KW, 0.004),
        ("c/kWh", PRICE_PER_KWH, 0.01),
        ("ct", PRICE_PER_KWH, 0.01),
        ("per MWh", PRICE_PER_KWH, 0.001),
    ],
)
def test_a_given_unit_overrules_the_file_and_goes_before_scale(read, unit, quantity, factor):
    values = read(quarters("time;value (MW)"), quantity, unit=unit, scale=-2)
    assert values == pytest.approx([-8 * factor, -4 * factor])


def test_a_given_unit_that_is_none_is_refused():
    with pytest.raises(ValueError, match="'bushels' is no unit"):
        SeriesFile(file="data.csv", unit="bushels")


def test_energies_of_unequal_periods_are_divided_by_their_own_lengths(read):
    text = "von;bis;kWh\n2026-03-02 00:00;2026-03-02 06:00;3\n2026-03-02 06:00;2026-03-02 06:30;2\n"
    assert read(text, POWER_KW) == [0.5, 4]


def test_a_meters_readings_become_the_power_between_them(read, caplog):
    readings = (100, 101, 103, 103, 103.5)
    assert read(quarters("time;Zählerstand (kWh)", readings), POWER_KW) == [4, 8, 0, 2]
    assert not caplog.text
    assert read(quarters("time;Import (kWh)", readings), POWER_KW)[0] == 400
    assert "`cumulative: true`" in caplog.text
    assert read(quarters("time;Import (kWh)", readings), POWER_KW, cumulative=True) == [4, 8, 0, 2]
    with pytest.raises(InputError, match="falls at 2026-03-02T10:30"):
        read(quarters("time;kWh", (7, 8, 0, 1)), POWER_KW, cumulative=True)


def test_figures_without_a_unit_are_doubted_where_they_are_unusual(read, caplog):
    assert read(quarters("time;price", (80, 95)), PRICE_PER_MWH) == [80, 95]
    assert not caplog.text
    assert read(quarters("time;price", (0.08, 0.09)), PRICE_PER_MWH) == [0.08, 0.09]
    assert "`unit: EUR/kWh`" in caplog.text


def test_two_currencies_in_one_configuration_are_pointed_out(tmp_path, caplog):
    context = {"folder": tmp_path}
    for name, unit in (("buy.csv", "SEK/kWh"), ("sell.csv", "EUR/MWh")):
        (tmp_path / name).write_text(quarters(f"time;{unit}"))
        SeriesFile.model_validate(name, context=context).read(ZoneInfo("UTC"), PRICE_PER_KWH)
    assert "is in EUR, and" in caplog.text
    assert "buy.csv in SEK" in caplog.text
