"""Runs every example in configs/ on the lowest versions that pyproject.toml allows (make test-lowest)."""

import os
import re
import shlex
import shutil
from importlib.metadata import version

import pytest
from packaging.version import Version

from tests.support.lowest_versions import lower_bounds
from tests.support.portfolios import CONFIGS
from tests.support.processes import flexbsp, free_port

COMMANDS = [
    "simulate case-1a.yaml --out out",
    "simulate case-1b.yaml --out out",
    "simulate case-2.yaml --out out",
    "simulate demo.yaml --out out",
    "demo --speed 60",
    "tune demo.yaml",
    "simulate depot.yaml --out out",
    "faults faults.yaml --seeds 1",
    "prequalify heaters-fcr-n.yaml --product fcr-n --out out",
    "simulate heaters.yaml --out out",
    "simulate homes.yaml --out out",
    "hil bench lab.yaml --emulate --out out",
    "plan bids plan-bids.yaml --out out",
    "plan contracts plan-contracts.yaml --out out",
    "plan homes plan-home.yaml --out out",
    "plan homes plan-homes-200.yaml --out out",
    "plan request plan-request.yaml --out out",
    "plan reserves plan-reserves.yaml --out out",
    "plan tariff plan-tariff.yaml --out out",
    "study plant-loss.yaml --runs 10 --out out",
    "simulate starter.yaml --out out",
]
# A command survives a solver that fails, so its exit status alone would hide one.
SURVIVED_FAILURE = re.compile(r"Traceback|ERROR|failed:|solver\s+failed")


def test_every_example_has_a_command():
    named = {word for command in COMMANDS for word in command.split() if word.endswith(".yaml")}
    assert named == {path.name for path in CONFIGS.glob("*.yaml")}


@pytest.mark.lowest
def test_the_lowest_versions_are_the_ones_installed():
    bounds = lower_bounds()
    assert {name: Version(version(name)) for name in bounds} == {name: Version(bounds[name]) for name in bounds}


@pytest.mark.lowest
@pytest.mark.parametrize("command", COMMANDS)
def test_an_example_runs(command, tmp_path):
    folder = shutil.copytree(CONFIGS, tmp_path / "configs")
    lab = folder / "lab.yaml"
    lab.write_text(lab.read_text().replace("port: 9000", f"port: {free_port()}"))
    ran = flexbsp(*shlex.split(command), cwd=folder, env=os.environ | {"GARAGE_PASSWORD": "anything"}, timeout=1200)
    output = ran.stdout + ran.stderr
    assert ran.returncode == 0, output
    assert not SURVIVED_FAILURE.search(output), output
