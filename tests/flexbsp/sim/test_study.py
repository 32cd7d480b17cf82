import json

import pytest

from tests.support.portfolios import CONFIGS
from tests.support.processes import flexbsp


def test_the_study_ranks_local_thresholds_first_and_a_slow_network_last(tmp_path):
    run = flexbsp("study", CONFIGS / "plant-loss.yaml", "--out", tmp_path, "--runs", 3)
    assert run.returncode == 0, run.stderr
    scenarios = json.loads((tmp_path / "result.json").read_text())["scenarios"]
    nothing, local, *central = (scenario["lowest_hz_median"] for scenario in scenarios)
    assert len(central) == 6
    assert local > central[0] > central[2] > central[4] > nothing
    assert central[1::2] == pytest.approx(central[::2], abs=0.02)
