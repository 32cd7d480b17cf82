"""`kill -9` in mid-delivery: how soon delivery is back, beside a first start, and what 100 kills lose."""

import asyncio
import contextlib
import random
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from benchmarks.common import FLEXBSP, background, mosquitto, until, write_portfolio
from bspcore.address import BrokerAddress
from bspcore.messages import Activation, Readings, Reply, Status
from bspcore.mqtt import MqttBus
from bspcore.times import to_iso
from bspcore.topics import AggregatorTopics, OperatorTopics
from coordinator.journal.files import open_a_copy
from coordinator.journal.records import Records
from flexbsp.live.broker import usable_port

_SITE = "kills"
_TOPICS = OperatorTopics(_SITE)
_FLEETS = {"fridges": "ter", "chargers": "evcs", "pumps": "wbps"}
_SHED_KW = 60.0
_DOWN_S = 20.0
"""Past every lease, so the loads have gone back to normal."""


def run() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        with mosquitto(folder) as url:
            if url is None:
                print("  skipped: Mosquitto is not installed")
                return
            accepted, journalled = kill_at_random(url, folder / "random", 100)
        missing, doubled = len(accepted - set(journalled)), len(journalled) - len(set(journalled))
        print(f"  100 kills: {len(accepted)} accepted, {missing} missing from the journal, {doubled} doubled")
        asyncio.run(_time_recoveries(folder))


def kill_at_random(url: str, folder: Path, kills: int) -> tuple[set[str], list[str]]:
    """Return the ids that the operator was told are accepted, and those in the journal."""
    dice, operator = random.Random(1), _Operator(url)
    command = _command(folder, url, ["fridges"])

    async def ask_and_kill() -> None:
        listening = asyncio.create_task(operator.bus.run())
        for kill in range(kills):
            with background([command("coordinator")]):
                operator.status = None
                await until(lambda: operator.status is not None and not operator.status.problems)
                for number in range(dice.randint(2, 8)):
                    # Each in a minute of its own, and soon over, so that there is room for all.
                    operator.activate(f"{kill}-{number}", time.time() + 60 * (number + 1), 1, -1)
                    await asyncio.sleep(dice.uniform(0, 0.05 if number else 1))
                operator.activate(f"{kill}-last", time.time() + 30, 1, -1)
                await asyncio.sleep(dice.uniform(0, 0.004))
        await asyncio.sleep(0.5)
        listening.cancel()

    with background([command("fridges", "fridges/loads")]):
        asyncio.run(ask_and_kill())
    entries = Records(open_a_copy(folder / "state")).latest_entries(10**6)
    return operator.accepted, [entry.request.id for entry in entries if entry.owed.size_kw]


class _Operator:
    """It judges delivery by the loads' own readings, which go on while the coordinator is away."""

    def __init__(self, url: str) -> None:
        self.bus = MqttBus(BrokerAddress.parse(url))
        self.status: Status | None = None
        self.accepted: set[str] = set()
        self.readings: dict[str, Readings] = {}
        self.bus.subscribe(_TOPICS.status, lambda payload: setattr(self, "status", _TOPICS.status.decode(payload)))
        self.bus.subscribe(_TOPICS.reply, lambda payload: self._take_reply(_TOPICS.reply.decode(payload)))
        for name in _FLEETS:
            self._meter(name)

    def activate(self, activation_id: str, start_s: float, duration_s: float, delta_kw: float) -> None:
        activation = Activation(activation_id, "mfrr", to_iso(start_s), to_iso(start_s + duration_s), delta_kw)
        self.bus.publish(_TOPICS.activation, _TOPICS.activation.encode(activation))  # type: ignore[arg-type]

    def is_served(self) -> bool:
        if self.status is None or self.status.problems or len(self.readings) < len(_FLEETS):
            return False
        power_kw = sum(float(readings.columns["power_kw"].sum()) for readings in self.readings.values())
        return abs(power_kw - self.status.target_kw) <= 0.05 * _SHED_KW

    def _meter(self, name: str) -> None:
        topic = AggregatorTopics(_SITE, name).readings
        self.bus.subscribe(topic, lambda payload: self.readings.update({name: topic.decode(payload)}))

    def _take_reply(self, reply: Reply) -> None:
        if reply.accepted_kw:
            self.accepted.add(reply.id)


async def _time_recoveries(folder: Path) -> None:
    port = usable_port(0)
    operator = _Operator(url := f"mqtt://127.0.0.1:{port}")
    command = _command(folder / "timed", url, list(_FLEETS))
    listening = asyncio.create_task(operator.bus.run())
    lives = {name: contextlib.ExitStack() for name in ("broker", "coordinator", *_FLEETS, "loads", "one process")}

    async def start(*names: str) -> str:
        began_s = time.perf_counter()
        for name in names:
            parts = {"loads": [f"{fleet}/loads" for fleet in _FLEETS], "one process": []}.get(name, [name])
            lives[name].enter_context(mosquitto(folder, port) if name == "broker" else background([command(*parts)]))
        operator.status, operator.readings = None, {}
        await until(lambda: operator.status is not None and not operator.status.problems)
        status_s = time.perf_counter() - began_s
        await until(operator.is_served)
        return f"status {status_s:4.1f} s, within 5 % of the request {time.perf_counter() - began_s:4.1f} s"

    with contextlib.ExitStack() as everything:
        for life in lives.values():
            everything.push(life)
        print(f"  first start of all           {await start(*list(lives)[:-1])}")
        operator.activate("a", time.time(), 3600, -_SHED_KW)
        await asyncio.sleep(90)
        for down_s in (0.0, _DOWN_S):
            for victim in ("coordinator", *_FLEETS, "broker"):
                lives[victim].close()
                await asyncio.sleep(down_s)
                print(f"  {victim:12} down {down_s:2.0f} s       {await start(victim)}", flush=True)
                await asyncio.sleep(20)
        for name in list(lives)[1:]:
            lives[name].close()
        print(f"  every part at once, into one {await start('one process')}")
    listening.cancel()


def _command(folder: Path, url: str, fleets: list[str]) -> Callable[..., list[str]]:
    aggregators = [{"name": name, "kind": _FLEETS[name]} for name in fleets]
    path = write_portfolio({"site": _SITE, "broker": url, "aggregators": aggregators}, folder)
    common = [*FLEXBSP, "run", str(path), "--state", str(folder / "state"), "--http", ":0"]
    return lambda *parts: [*common, *(f"--only={part}" for part in parts)]
