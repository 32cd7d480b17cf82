"""`flexbsp series`, on the public files as they come."""

import pytest
from typer.testing import CliRunner

from bspcore.errors import InputError
from flexbsp.cli import app

FINNISH = "prices/entsoe_new_FI_2025-03_to_12_15min.csv --timezone Europe/Helsinki"


def series(path, *options):
    header, *rows = CliRunner().invoke(app, ["series", str(path), *options], catch_exceptions=False).stdout.splitlines()
    assert header == "time,value"
    assert rows == sorted(rows)
    return rows


@pytest.mark.parametrize(
    ("command", "count", "row"),
    [
        (f"{FINNISH} --day 2025-03-30", 92, "2025-03-29T23:00:00+00:00,5.96"),
        (f"{FINNISH} --day 2025-10-26", 100, None),
        ("prices/entsoe_new_FR_2025-11_15min.csv --day 2025-11-01", 96, "2025-10-31T23:00:00+00:00,24.79"),
        ("prices/entsoe_old_FR_2022.csv", 8760, "2021-12-31T23:00:00+00:00,89.06"),
        ("prices/a44_DE_60M_15M_overlap.xml", 48, "2024-10-05T22:00:00+00:00,67.04"),
        ("prices/a44_DE_60M_15M_overlap.xml --column PT15M", 192, "2024-10-05T22:00:00+00:00,98.1"),
        ("prices/smard_2024-2026.csv --column Belgien --timezone Europe/Berlin --day 2024-03-31", 23, None),
        (
            "prices/nordpool_elspot_2018_hourly_eur.csv --column Tromsø --timezone Europe/Oslo --day 2018-10-28",
            25,
            None,
        ),
        ("prices/nordpool_api_delivery_period.json", 24, "2024-11-04T23:00:00+00:00,21.54"),
        ("prices/nordic_spot_and_fcr_2015-2022.csv --column SpotPriceEUR --timezone UTC --day 2015-01-02", 24, None),
        ("frequency/gb_elexon_2019-08-09_15s.csv", 5757, "2019-08-09T00:00:00+00:00,50.039"),
        (
            "regulation/pjm_regd_test_40min_2s_with_header.csv --column RegDTest",
            1201,
            "1970-01-01T00:00:00+00:00,0.00633",
        ),
        ("household_pv/serf_east_15min_ac_power.csv", 10_000, "2016-07-01T07:00:00+00:00,-2.8601"),
        ("household_pv/serf_east_psm3_data.csv --column temp_air", 10_000, "2016-07-01T07:00:00+00:00,14.5"),
        (
            "household_pv/uci_household_2007-02-01_1min_CR.txt --column Global_active_power --timezone Europe/Paris",
            2880,
            "2007-01-31T23:00:00+00:00,0.326",
        ),
    ],
)
def test_published_files(shared_data, command, count, row):
    name, *options = command.split()
    rows = series(shared_data / name, *options)
    assert len(rows) == count
    assert row is None or row in rows


def test_the_point_that_the_a44_file_leaves_out_repeats_the_one_before(shared_data):
    values = [row.split(",")[1] for row in series(shared_data / "prices/a44_DE_60M_15M_overlap.xml")]
    assert values[12] != values[13] == values[14] != values[15]


@pytest.mark.parametrize(
    ("text", "flags", "options"),
    [
        ("time,x\n01/02/2025 12:00Z,1\n", "--day-first or --month-first", ["--day-first"]),
        ("time,x\n2025-02-01 13:00,1\n", "Set --timezone", ["--timezone", "Europe/Rome"]),
        ("time,x,y\n2025-02-01T12:00Z,1,2\n", "Set --column to one of 'x', 'y'", ["--column", "x"]),
        ('time,x\n2025-02-01T12:00Z,"1,000"\n', "Set --decimal", ["--decimal", ","]),
    ],
)
def test_an_ambiguity_names_the_flag_that_settles_it(tmp_path, text, flags, options):
    (path := tmp_path / "data.csv").write_text(text)
    with pytest.raises(InputError, match=flags):
        series(path)
    assert series(path, *options) == ["2025-02-01T12:00:00+00:00,1.0"]
