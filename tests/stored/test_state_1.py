"""A state folder as format version 1 wrote it. Every later release must open it whole."""

import shutil
from pathlib import Path

import pytest

from coordinator.journal.files import open_a_copy
from coordinator.journal.records import Records
from flexbsp.assembly import Assembly
from flexbsp.portfolio import Portfolio
from hil.memory import Memory
from tests.support.portfolios import START_S, Bench


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(Path(__file__).with_name("state-1"), tmp_path / "copy")


def test_its_history_is_whole(folder):
    records = Records(open_a_copy(folder / "state"))
    entries = {entry.request.id: entry for entry in records.latest_entries(10)}
    accepted_kw = {name: entry.reply.accepted_kw for name, entry in entries.items()}
    assert accepted_kw == {"done": -30, "cancelled": 10, "too late": 0, "to come": -20}
    done = entries["done"]
    assert (done.reached_s - START_S, done.contract.exercise_per_mwh) == (64, 150)
    assert sum(row.delivered_kwh for row in records.deliveries(done.owed.number)) == pytest.approx(2.000759, abs=1e-6)
    assert entries["cancelled"].cancelled_s - START_S == pytest.approx(540.2)
    assert (len(records.seconds(0, 2e9)), len(records.plans(0, 2e9))) == (659, 105)


def test_a_coordinator_takes_up_what_it_still_owes(folder):
    portfolio = folder / "later.yaml"
    portfolio.write_text((folder / "portfolio.yaml").read_text().replace("T09:30", "T09:46"))
    bench = Bench(portfolio, state=folder / "state")
    assert bench.delivered_kw(60)[-30:].mean() == pytest.approx(-20, abs=1)
    assert bench.last("status").activations == ["to come"]


def test_the_homes_follow_their_stored_plan(folder):
    portfolio = Portfolio(folder / "portfolio.yaml", live_from_s=START_S + 3600, state=folder / "state")
    fleet = Assembly(portfolio, ["street/loads"]).gateways["street"].fleet
    tables = fleet.tables_at(START_S + 3600)
    fleet.decide(None, START_S + 3600)
    fleet.advance(START_S + 3601)
    assert fleet.power_kw == pytest.approx(tables.planned_kw[tables.row(START_S + 3600)].sum(), abs=0.05)


def test_the_homes_plan_and_the_plugs_memory_open(folder):
    portfolio = Portfolio(folder / "portfolio.yaml", live_from_s=START_S + 3600, state=folder / "state")
    tables = Assembly(portfolio, ["street/loads"]).gateways["street"].fleet.tables_at(START_S + 3600)
    assert (tables.planned_kw.sum(), tables.increase_kw.sum()) == pytest.approx((56.881317, 34.047338))
    assert Memory(folder / "state" / "lab.plugs.json").load() == {"boiler": (True, START_S + 590.5)}
