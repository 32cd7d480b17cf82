"""What the benchmarks share."""

import asyncio
import json
import math
import os
import shutil
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from flexbsp.live.broker import usable_port

ROOT = Path(__file__).parents[1]
DATA = Path(os.environ.get("FLEXBSP_DATA", ROOT.parent / "shared" / "data"))
FLEXBSP = (sys.executable, "-m", "flexbsp")


@dataclass(frozen=True)
class Cost:
    wall_s: float
    peak_mb: float


def measure(command: Sequence[str | Path]) -> Cost:
    """Time a whole process, start-up included."""
    began_s = time.perf_counter()
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)
    errors = process.stderr.read() if process.stderr else ""
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise RuntimeError(f"{command} failed: {errors}")
    return Cost(time.perf_counter() - began_s, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3))


def write_portfolio(keys: dict[str, Any], folder: Path) -> Path:
    folder.mkdir(parents=True, exist_ok=True)
    (path := folder / "portfolio.yaml").write_text(json.dumps(keys))
    return path


def resident_mb(pid: int) -> float:
    return int(subprocess.check_output(["ps", "-o", "rss=", "-p", str(pid)])) / 1000


def peak_mb(pid: int) -> float:
    status = Path(f"/proc/{pid}/status")
    return int(status.read_text().split("VmHWM:")[1].split()[0]) / 1e3 if status.exists() else math.nan


def cpu_s(pid: int) -> float:
    clock = subprocess.check_output(["ps", "-o", "time=", "-p", str(pid)], text=True)
    return float(sum(float(part) * 60**place for place, part in enumerate(reversed(clock.split(":")))))


def simulate(portfolio: dict[str, Any], folder: Path) -> tuple[dict[str, Any], Cost]:
    cost = measure([*FLEXBSP, "simulate", write_portfolio(portfolio, folder), "--out", folder])
    return json.loads((folder / "summary.json").read_text()), cost


@contextmanager
def background(commands: Sequence[Sequence[str]]) -> Iterator[list[subprocess.Popen[bytes]]]:
    processes = [
        subprocess.Popen(command, cwd=ROOT, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        for command in commands
    ]
    try:
        yield processes
    finally:
        for process in processes:
            process.kill()
            process.wait()


@contextmanager
def mosquitto(folder: Path, port: int | None = None) -> Iterator[str | None]:
    """Yield the URL of a fresh Mosquitto on loopback, or None if it is not installed."""
    program = shutil.which("mosquitto") or shutil.which("mosquitto", path="/usr/sbin")
    if program is None:
        yield None
        return
    port = port or usable_port(0)
    settings = folder / "mosquitto.conf"
    settings.write_text(f"listener {port} 127.0.0.1\nallow_anonymous true\nset_tcp_nodelay true\n")
    with background([[program, "-c", str(settings)]]):
        time.sleep(1)
        yield f"mqtt://127.0.0.1:{port}"


async def until(is_met: Callable[[], object], every_s: float = 0.02) -> None:
    async with asyncio.timeout(120):
        while not is_met():  # noqa: ASYNC110
            await asyncio.sleep(every_s)


def mixed_fleets(loads: int) -> list[dict[str, Any]]:
    """By number: 70 % fridges, 20 % pumps and 10 % heaters, with a site of 25 chargers."""
    shares = {"ter": 0.7, "wbps": 0.2, "heaters": 0.1}
    fleets = [{"name": kind, "kind": kind, "count": round(share * loads)} for kind, share in shares.items()]
    return [*fleets, {"name": "evcs", "kind": "evcs"}]
