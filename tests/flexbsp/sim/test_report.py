import csv
import json
import re

import pytest

from tests.support.portfolios import step
from tests.support.processes import flexbsp


def test_simulate_writes_the_three_files(portfolio_file, tmp_path):
    activations = [step(-40, 1, 3, id="<script>x</script>")]
    result = flexbsp("simulate", portfolio_file(duration_min=4, activations=activations), "--out", tmp_path / "out")
    assert result.returncode == 0, result.stderr
    assert "simulating 100%" in result.stderr
    with (tmp_path / "out" / "timeseries.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert list(rows[0]) == ["time", "baseline_kw", "target_kw", "power_kw", "fridges_kw", "chargers_kw", "pumps_kw"]
    assert (len(rows), rows[0]["time"], rows[-1]["time"]) == (
        240,
        "2026-01-12T08:30:00+00:00",
        "2026-01-12T08:33:59+00:00",
    )
    requested_kw = [float(row["target_kw"]) - float(row["baseline_kw"]) for row in rows]
    assert requested_kw == pytest.approx([0] * 60 + [-40] * 120 + [0] * 60, abs=1e-3)
    fleets_kw = [sum(float(row[f"{name}_kw"]) for name in ("fridges", "chargers", "pumps")) for row in rows]
    assert [float(row["power_kw"]) for row in rows] == pytest.approx(fleets_kw, abs=1e-3)
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert summary["activations"][0].keys() >= {
        "id",
        "status",
        "accepted_kw",
        "activation_time_s",
        "mean_error_kw",
        "std_error_kw",
    }
    assert summary["violations"] == {"fridges": 0, "chargers": 0, "pumps": 0}
    page = (tmp_path / "out" / "report.html").read_text()
    assert "&lt;script&gt;x" in page
    assert "<script>" not in page
    assert set(re.findall(r'(?:src|href)="(\w+):', page)) == {"data"}
