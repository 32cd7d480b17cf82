"""Runs each page's commands and examples as they are written, in order, in a folder of its own."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from ruamel.yaml import YAML

from flexbsp.cli import app
from flexbsp.portfolio import Portfolio
from tests.support.daemons import start, wait_until_healthy
from tests.support.portfolios import CONFIGS
from tests.support.processes import ask, eventually, free_port, program

ROOT = CONFIGS.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# They set up this machine or a Pi. CI has run `make test` itself, and a test plays the demo from the wheel.
NOT_RUN = ("make ", "sudo ", ". .venv", "pip install '/path")


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)


def commands(page):
    lines = [line for block in blocks(page, "sh") for line in re.split(r"\n(?! )", block)]
    return [line for line in lines if line and not line.startswith(NOT_RUN)]


class Reader:
    """Types what a page says. Only the ports are its own, and where pip installs."""

    def __init__(self, processes):
        self.processes, self.folder, self.port = processes, processes.folder, free_port()
        for name in ("configs", "examples"):
            shutil.copytree(ROOT / name, self.folder / name)

    def type(self, line):
        words = shlex.split(line, comments=True)
        match words:
            case ["flexbsp", "run", config, *options]:
                self._add_key(f"embedded_broker_port: {self.port}")
                _, http_port = start(self.processes, config, *options)
                wait_until_healthy(http_port)
                eventually(lambda: len(json.loads(ask(http_port, "/dashboard/live")[1])["coordinator"]["history"]) > 6)
            case ["mosquitto", _, settings]:
                with Path(settings).open("a") as file:
                    file.write("user root\n" * (os.geteuid() == 0))
                self.processes.start(program("mosquitto"), *words[1:])
            case ["flexbsp", "mosquitto", *_]:
                self._run("flexbsp init")
                self._add_key(f"broker: mqtt://127.0.0.1:{self.port}")
                self._run(line)
            case ["pip", "install", package]:
                self._run(f"python -m pip install --no-index --no-build-isolation --target site {package}")
            case _:
                self._run(line)

    def _add_key(self, line):
        with (self.folder / "portfolio.yaml").open("a") as file:
            file.write(f"{line}\n")

    def _run(self, line):
        result = subprocess.run(line, shell=True, capture_output=True, text=True, timeout=1200)
        assert result.returncode == 0, f"{line}\n{result.stdout[-2000:]}{result.stderr[-2000:]}"


@pytest.mark.manual
@pytest.mark.parametrize("page", [page for page in PAGES if commands(page)], ids=lambda page: page.stem)
def test_a_pages_commands_run(page, processes, mosquitto, monkeypatch):
    reader = Reader(processes)
    monkeypatch.chdir(reader.folder)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join([str(reader.folder / "site"), str(ROOT)]))
    for line in commands(page):
        if line.startswith("promtool"):
            program("promtool")
        reader.type(line.replace("mosquitto_pub", f"mosquitto_pub -h 127.0.0.1 -p {mosquitto.port}"))
    if page.stem == "python":
        summary = json.loads(Path("out/summary.json").read_text())
        assert summary["activations"][0]["delivered_kwh"] == pytest.approx(5, rel=0.01)
        assert summary["aggregators"]["lamps"]["energy_kwh"] < summary["aggregators"]["lamps"]["baseline_kwh"] - 2
    for code in blocks(page, "python"):
        reader.type(f"python -c {shlex.quote(code)}")


@pytest.mark.parametrize("text", [block for page in PAGES for block in blocks(page, "yaml")], ids=lambda text: text[:9])
def test_an_example_of_a_portfolio_is_valid(text, portfolio_file):
    assert Portfolio(portfolio_file(**YAML(typ="safe").load(text))).descriptions


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_a_pages_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\(([^):#]*)(?:#([^)]*))?\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text())
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def test_every_command_is_listed():
    listed = (ROOT / "docs" / "commands.md").read_text()
    assert all(f"`flexbsp {command.callback.__name__}" in listed for command in app.registered_commands)
