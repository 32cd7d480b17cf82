"""`check` and the planners say what they took each file to be, and `check` what does not fit in recorded sessions."""

import json

import pytest
from typer.testing import CliRunner

from flexbsp.cli import app
from flexbsp.portfolio import Portfolio

CARS = {"name": "cars", "kind": "evcs", "sessions": "visits.csv", "max_kw": 11}


def printed(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).stdout


def write_hours(path, header, value):
    path.write_text(f"time;{header}\n" + "".join(f"2026-01-12 {hour:02}:00;{value}\n" for hour in range(24)), "utf-8")


def write_visit(folder, energy_kwh):
    (folder / "visits.csv").write_text(f"arrival,departure,kWh\n2026-01-12 14:20,2026-01-12 16:20,{energy_kwh}\n")


def test_check_names_the_unit_and_what_came_of_it(tmp_path, portfolio_file):
    write_hours(tmp_path / "air.csv", "Air (°F)", 23)
    path = portfolio_file(aggregators=[{"name": "heat", "kind": "heaters", "outdoor_c": {"file": "air.csv"}}])
    assert "air.csv, column 'Air (°F)': °F, taken as a temperature: -5 to -5 °C" in printed("check", path)


def test_a_plan_is_priced_in_the_converted_units_and_says_so(tmp_path):
    write_hours(tmp_path / "meter.csv", "Kulutus (Wh)", 500)
    write_hours(tmp_path / "spot.csv", "Hinta (snt/kWh)", 25)
    keys = {
        "start": "2026-01-12T00:00",
        "timezone": "Europe/Helsinki",
        "import_price_per_kwh": {"file": "spot.csv"},
        "homes": [{"name": "koti", "max_import_kw": 17, "base_load": {"forecast_kw": {"file": "meter.csv"}}}],
    }
    (path := tmp_path / "homes.yaml").write_text(json.dumps(keys))
    text = printed("plan", "homes", path, "--out", tmp_path / "plan")
    assert "Wh in each step of 60 min, taken as a power: 0.5 to 0.5 kW" in text
    assert "snt/kWh, taken as a price of energy: 0.25 to 0.25 per kWh" in text
    assert "They pay 3.00 in all" in text


@pytest.mark.parametrize(("energy_kwh", "warning"), [(22, None), (40, "40 kWh in 120 min does not fit 11 kW")])
def test_check_warns_of_a_session_too_fast_for_its_charger(tmp_path, portfolio_file, caplog, energy_kwh, warning):
    write_visit(tmp_path, energy_kwh)
    printed("check", portfolio_file(aggregators=[CARS], start=None))
    assert warning in caplog.text if warning else not caplog.text


@pytest.mark.parametrize(("duration_min", "start_h"), [(24 * 60, 0), (60, 14 + 20 / 60)])
def test_without_a_start_a_run_reaches_the_first_session(tmp_path, portfolio_file, duration_min, start_h):
    write_visit(tmp_path, 5)
    portfolio = Portfolio(portfolio_file(aggregators=[CARS], start=None, timezone="UTC", duration_min=duration_min))
    assert portfolio.context.start_s % 86400 / 3600 == pytest.approx(start_h)
