"""The built wheel has all that the demo needs."""

import os
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from tests.support.processes import flexbsp


@pytest.mark.manual
def test_the_demo_runs_from_a_wheel_outside_the_checkout(tmp_path):
    build = [
        sys.executable,
        "-m",
        "build",
        "--wheel",
        "--no-isolation",
        "--outdir",
        tmp_path,
        Path(__file__).parents[2],
    ]
    subprocess.run(build, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        assert {"configs/starter.yaml", "configs/monitoring/alerts.yml", "flexbsp/outputs/page.html"} <= set(
            wheel.namelist()
        )
        wheel.extractall(tmp_path / "site")
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    demo = flexbsp("demo", "--speed", "60", cwd=tmp_path, env=environment, timeout=240)
    assert demo.returncode == 0, demo.stdout + demo.stderr
    assert demo.stdout.count("accepted") == 4
    assert "requested -100.0 kW" in demo.stderr
    assert "Traceback" not in demo.stderr
