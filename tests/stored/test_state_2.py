"""A journal as format version 2 wrote it. Every later release must open it whole."""

import shutil
from pathlib import Path

import pytest

from coordinator.journal.files import open_a_copy
from coordinator.journal.records import Records
from coordinator.settlement import settle
from tests.support.portfolios import Bench


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(Path(__file__).with_name("state-2"), tmp_path / "copy")


def test_its_deliveries_keep_what_was_unheld_unmetered_and_in_doubt(folder):
    records = Records(open_a_copy(folder / "state"))
    (entry,) = records.entries_named("done")
    rows = records.deliveries(entry.owed.number)
    sums = [sum(column) for column in list(zip(*rows, strict=True))[2:]]
    assert sums == pytest.approx(
        [238.585907, 2.0, 0.32, 2.662688, 1.414093, 31.0, 0.858483, 0.018403, 1.4129], abs=1e-6
    )
    assert settle(entry, rows, records.metered_until_s()).unmetered_s == 31


def test_a_coordinator_takes_up_what_it_still_owes(folder):
    portfolio = folder / "later.yaml"
    portfolio.write_text((folder / "portfolio.yaml").read_text().replace("T09:30", "T09:46"))
    bench = Bench(portfolio, state=folder / "state")
    bench.run(5)
    assert bench.last("status").activations == ["to come"]
