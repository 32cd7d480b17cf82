"""What the log says when a day cannot be planned."""

import json
import logging

import pytest

from bspcore.clock import VirtualClock
from bspcore.part import Solve
from bspcore.solving import InlineSolver
from tests.support.portfolios import Bench


def test_late_prices_are_one_line_in_the_log_and_are_tried_again(portfolio_file, tmp_path, caplog):
    def publish_prices(*days):
        rows = [f"2026-01-{day}T{hour:02}:00:00+01:00,0.2" for day in days for hour in range(24)]
        (tmp_path / "prices.csv").write_text("\n".join(["time,price", *rows]))

    publish_prices(12, 13)
    keys = {"start": "2026-01-12", "timezone": "Europe/Rome", "import_price_per_kwh": {"file": "prices.csv"}}
    (tmp_path / "homes.json").write_text(json.dumps(keys | {"homes": [{"name": "flat", "max_import_kw": 3}]}))
    homes = {"name": "street", "kind": "homes", "file": "homes.json", "workers": 1, "plan_at": "23:21"}
    bench = Bench(portfolio_file(aggregators=[homes], start="2026-01-12T23:20:00+01:00", duration_min=60))
    publish_prices(12)
    bench.run(90)
    (record,) = [record for record in caplog.records if record.levelno == logging.ERROR]
    assert "street/loads: day-ahead plan failed" in record.getMessage()
    assert "prices.csv: it covers" in record.getMessage()
    assert "\n" not in record.getMessage()
    assert record.exc_info is None

    publish_prices(12, 13)
    with caplog.at_level("INFO", "loads"):
        bench.run(900)
    assert "2026-01-13 is planned" in caplog.text


def test_a_fault_in_the_code_keeps_its_traceback(caplog):
    clock, results = VirtualClock(0), []
    InlineSolver(clock).start(Solve("job", lambda: 1 / 0, pytest.fail, 1), results.append)
    clock.advance(1)
    assert results == [None]
    assert "ZeroDivisionError" in caplog.text
