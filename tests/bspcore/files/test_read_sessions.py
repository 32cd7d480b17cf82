"""Reading charging sessions."""

import json
from datetime import datetime

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from bspcore.errors import InputError
from bspcore.files.sessions import read_sessions

HEADER = "arrival,departure,energy_kwh\n"
VISIT = "2025-05-13 08:00,2025-05-13 17:00"
MIDNIGHT_S = datetime.fromisoformat("2025-05-13T00:00Z").timestamp()


@pytest.fixture
def read(tmp_path):
    def read(text, timezone="UTC", **options):
        path = tmp_path / "visits.txt"
        path.write_text(text, encoding="utf-8")
        return read_sessions(path, timezone=timezone, **options)

    return read


def hours(times_s):
    return (times_s - MIDNIGHT_S) / 3600


def test_plain_names_sorted_by_arrival(read):
    sessions = read(
        "arrival,departure,energy_kwh,stated_departure,stated_energy_kwh\n"
        "2025-05-13 09:00,2025-05-13 12:00,4,,\n"
        f"{VISIT},12.5,2025-05-13 16:00,20\n"
        "2025-05-13 10:00,2025-05-13 11:00,0,2025-05-13 09:00,\n"
    )
    assert_array_equal(hours(sessions.arrival_s), [8, 9, 10])
    assert_array_equal(hours(sessions.departure_s), [17, 12, 11])
    assert_array_equal(sessions.energy_kwh, [12.5, 4, 0])
    assert_array_equal(hours(sessions.stated_departure_s), [16, np.nan, np.nan])
    assert_array_equal(sessions.stated_energy_kwh, [20, np.nan, np.nan])


@pytest.mark.parametrize(
    "text",
    [
        "id;Start_plugin;End_plugout;El_kWh\n1;13.05.2025 08:00;13.05.2025 17:00;7,5\n",
        f"arrival,departure,energy\n,,kWh\n{VISIT},7.5\n",
        "start date,end date,start time,end time,kWh\n2025-05-13,2025-05-13,08:00,17:00,7.5\n",
        f"{HEADER}{MIDNIGHT_S + 8 * 3600:.0f},{MIDNIGHT_S + 17 * 3600:.0f},7.5\n",
    ],
)
def test_layouts(read, text):
    sessions = read(text)
    assert (*hours(sessions.arrival_s), *hours(sessions.departure_s), *sessions.energy_kwh) == (8, 17, 7.5)
    assert np.isnan([sessions.stated_departure_s, sessions.stated_energy_kwh]).all()


def test_unclaimed_rows_state_nothing(read):
    sessions = read(
        "arrival,departure,requested_energy (kWh),delivered_energy (kWh),estimated_departure,claimed\n"
        f"{VISIT},5,5,2025-05-13 17:00,False\n{VISIT},9,6,2025-05-13 15:00,True\n"
    )
    assert_array_equal(sessions.energy_kwh, [5, 6])
    assert_array_equal(sessions.stated_energy_kwh, [np.nan, 9])
    assert_array_equal(hours(sessions.stated_departure_s), [np.nan, 15])


def test_portal_export_gives_the_first_input(read):
    def at(hour):
        return f"Tue, 13 May 2025 {hour:02}:00:00 GMT"

    visit = {"connectionTime": at(8), "disconnectTime": at(17), "kWhDelivered": 7.125}
    inputs = [{"kWhRequested": kwh, "requestedDeparture": at(hour)} for kwh, hour in [(9, 15), (30, 12)]]
    items = [visit | {"userInputs": inputs}, visit | {"userInputs": None}, None]
    sessions = read(json.dumps({"_items": items}), timezone=None)
    assert_array_equal(sessions.energy_kwh, [7.125, 7.125])
    assert_array_equal(sessions.stated_energy_kwh, [9, np.nan])
    assert_array_equal(hours(sessions.stated_departure_s), [15, np.nan])


def test_unusable_rows_give_one_warning(read, caplog):
    rows = [f"{VISIT},1", "2025-05-13 08:00,NA,2", f"{VISIT},-3", "2025-05-13 08:00,2025-05-13 07:00,4"]
    assert_array_equal(read(HEADER + "\n".join(rows)).energy_kwh, [1])
    (message,) = caplog.messages
    assert "skipped 3 of 4 sessions, the first at line 3" in message


def test_a_departure_settles_the_order_of_day_and_month(read):
    assert_array_equal(hours(read(f"{HEADER}05/12/2025 23:00,05/13/2025 06:00,1\n").arrival_s), [-1])


def test_a_visit_within_the_doubled_hour(read):
    sessions = read(f"{HEADER}2027-10-31 02:40,2027-10-31 02:10,1\n", timezone="Europe/Oslo")
    assert_array_equal(sessions.departure_s - sessions.arrival_s, [1800])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"{HEADER}{VISIT},12500\n", "line 2.*probably in Wh"),
        (f"start,end,kWh,energy\n{VISIT},1,2\n", "could each be energy_kwh"),
        (f"{HEADER}{VISIT},lots\n", "no usable session; line 2.*'lots'"),
        (f"{HEADER}01/05/2025 08:00,01/05/2025 09:00,1\n", "`day_first`"),
        (f"start,end,kWh,claimed\n{VISIT},1,maybe\n", "line 2.*true or false"),
        ('{"_items": [', "line 1, column 13: broken JSON"),
        ('{"prices": []}', "no list of records"),
    ],
)
def test_refusals(read, text, message):
    with pytest.raises(InputError, match=rf"visits\.txt.*{message}"):
        read(text)


def test_local_times_need_a_zone(read):
    with pytest.raises(InputError, match="`timezone`"):
        read(f"{HEADER}{VISIT},1\n", timezone=None)


@pytest.mark.parametrize(
    ("pattern", "count", "silent"),
    [("acn_*.csv.gz", 3177, 541), ("acn_*.json", 3235, 256), ("norway_*", 6827, 6827)],
)
def test_published_files(shared_data, pattern, count, silent):
    sessions = read_sessions(next(shared_data.glob(f"ev/{pattern}")), timezone="Europe/Oslo")
    assert (len(sessions), np.isnan(sessions.stated_departure_s).sum()) == (count, silent)


@pytest.mark.parametrize(
    "text",
    [
        "Startdatum;Startzeit;Enddatum;Endzeit;Energie (Wh)\n13.05.2025;22:00;14.05.2025;06:30;12500\n",
        "start_date,start_time,end_date,end_time,kWh\n2025-05-13 00:00:00,22:00,2025-05-14 00:00:00,06:30,12.5\n",
        "Datum;Start;Einde;Verbruik (kWh)\n13.05.2025;22:00;06:30;12,5\n",
        "Début;Fin;Énergie (MWh)\n13.05.2025 22:00;14.05.2025 06:30;0,0125\n",
    ],
)
def test_dates_apart_from_their_times_and_headers_in_other_languages(read, text):
    sessions = read(text)
    assert (*hours(sessions.arrival_s), *hours(sessions.departure_s), *sessions.energy_kwh) == (22, 30.5, 12.5)


def test_any_column_can_be_named_as_the_message_advises(read):
    text = f"Alkoi,Päättyi,Ladattu (Wh),Asema\n{VISIT},9000,A\n{VISIT},4000,B\n"
    with pytest.raises(InputError, match="arrival: NAME, departure: NAME, energy_kwh: NAME"):
        read(text)
    columns = {"arrival": "Alkoi", "departure": "2", "energy_kwh": "Ladattu"}
    assert_array_equal(read(text, columns=columns).energy_kwh, [9, 4])
    assert_array_equal(read(text, columns=columns, where={"Asema": "B"}).energy_kwh, [4])


def test_a_power_is_no_energy(read):
    with pytest.raises(InputError, match="kW is the unit of a power"):
        read(f"arrival,departure,Peak (kW)\n{VISIT},11\n", columns={"energy_kwh": "Peak"})
