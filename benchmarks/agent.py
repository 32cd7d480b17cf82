"""How fast the agent commands its plugs, and how much memory it takes.

The agent runs as a process of its own on Mosquitto, while this process plays its Tasmota plugs. Each time is shown
beside that of a bare MQTT client, which is the least that the broker and the client library allow.
"""

import asyncio
import json
import math
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import aiomqtt
import numpy as np

from benchmarks.common import FLEXBSP, background, mosquitto, peak_mb, until, write_portfolio
from bspcore.address import BrokerAddress
from bspcore.messages import Columns, Command
from bspcore.mqtt import connect
from bspcore.thresholds import COLUMNS, FREE, NEVER_HZ, SHED
from bspcore.times import to_iso
from bspcore.topics import AggregatorTopics, OperatorTopics

_SAMPLES = 200
_ROUNDS = 5
_DETAILED_COUNT = 100
"""With this many plugs, the answer to the frequency, the start and the memory are measured too."""
_until = partial(until, every_s=0.002)
_TOPICS = AggregatorTopics("main", "lab")


class Plugs:
    """Plays the Tasmota plugs, and notes when messages reach them.

    Each answers at once, except the first while `is_first_mute`, which shows that a mute plug delays no other.
    """

    def __init__(self, client: aiomqtt.Client, count: int) -> None:
        self.count = count
        self.off: set[int] = set()
        self.polled: set[int] = set()
        self.is_first_mute = False
        self.heard_s = {"first": math.nan, "shed": math.nan, "relay": math.nan}
        """When the agent's first message, its latest shed and the bare relay's latest message arrived."""
        self._client = client

    async def until_off(self, count: int) -> None:
        await _until(lambda: len(self.off) == count)

    async def answer(self) -> None:
        async for message in self._client.messages:
            now_s, payload = time.perf_counter(), message.payload
            if message.topic.value == "relay/1":
                self.heard_s["relay"] = now_s
                continue
            _, number, command = message.topic.value.split("/")
            plug = int(number)
            if not self.polled:
                self.heard_s["first"] = now_s
            self.polled.add(plug)
            if payload.endswith(b"OFF") and plug not in self.off:
                self.off.add(plug)
                self.heard_s["shed"] = now_s
            elif payload == b"ON":
                self.off.discard(plug)
            if plug == 0 and self.is_first_mute:
                continue
            if command == "Status":
                energy = {"StatusSNS": {"ENERGY": {"Power": 0 if plug in self.off else 1000}}}
                await self._client.publish(f"stat/{plug}/STATUS10", json.dumps(energy))
            else:
                await self._client.publish(f"stat/{plug}/POWER", "OFF" if plug in self.off else "ON")


def run() -> None:
    for count in (10, 100, 1000):
        with tempfile.TemporaryDirectory() as folder, mosquitto(Path(folder)) as url:
            if url is None:
                print("  skipped: mosquitto is not installed")
                return
            asyncio.run(_measure(Path(folder), url, count))


async def _measure(folder: Path, url: str, count: int) -> None:
    keys = {"driver": "tasmota", "rated_kw": 1, "min_on_s": 0, "min_off_s": 0}
    devices = [{"name": f"p{number}", "topic": str(number)} | keys for number in range(count)]
    aggregators = [{"name": "lab", "kind": "plugs", "devices": devices}]
    config = write_portfolio({"broker": url, "aggregators": aggregators}, folder)
    agent = [*FLEXBSP, "run", str(config), "--only", "lab/loads", "--state", str(folder)]
    async with connect(BrokerAddress.parse(url)) as client:
        await client.subscribe([("cmnd/#", 0), ("relay/1", 0)])
        plugs = Plugs(client, count)
        answering = asyncio.create_task(plugs.answer())
        began_s = time.perf_counter()
        with background([agent]) as (process,):
            await _until(lambda: len(plugs.polled) == count)
            with background([[sys.executable, "-m", "benchmarks.relay", url, "relay/0", "relay/1"]]) as (relay,):
                await asyncio.sleep(5)
                if count == _DETAILED_COUNT:
                    await _time_frequency_response(client, plugs)
                await _time_commands(client, plugs)
                if count == _DETAILED_COUNT:
                    print(
                        f"    {count} plugs: first message {plugs.heard_s['first'] - began_s:.2f} s after the start; "
                        f"{peak_mb(process.pid):.0f} MB at most, against {peak_mb(relay.pid):.0f} MB for the relay"
                    )
        await asyncio.sleep(1)  # A cancellation in the middle of a publish can be lost.
        answering.cancel()


async def _time_frequency_response(client: aiomqtt.Client, plugs: Plugs) -> None:
    """Time a sample of the frequency until it sheds the last plug, which alone has a threshold within reach."""
    thresholds = {name: np.full(plugs.count, NEVER_HZ if name.endswith("_hz") else 0.0) for name in COLUMNS}
    thresholds["shed_at_hz"][-1] = 0.1
    await client.publish(_TOPICS.thresholds.name, _TOPICS.thresholds.encode(_lease(thresholds, for_s=600)))
    ours_s, relay_s = [], []
    for _ in range(_SAMPLES):
        for hz in (50.0, 49.5):
            await asyncio.sleep(0.02)
            began_s = time.perf_counter()
            sample = json.dumps({"time": to_iso(time.time()), "hz": hz})
            await client.publish(OperatorTopics("main").frequency.name, sample)
            await plugs.until_off(1 if hz < 50 else 0)
        ours_s.append(plugs.heard_s["shed"] - began_s)
        plugs.heard_s["relay"] = 0
        began_s = time.perf_counter()
        await client.publish("relay/0", sample)
        await _until(lambda: plugs.heard_s["relay"])
        relay_s.append(plugs.heard_s["relay"] - began_s)
    await client.publish(OperatorTopics("main").frequency.name, json.dumps({"time": to_iso(time.time()), "hz": 50}))
    await asyncio.sleep(2)
    ours_p50_ms, ours_p99_ms = 1e3 * np.percentile(ours_s, [50, 99])
    relay_p50_ms, relay_p99_ms = 1e3 * np.percentile(relay_s, [50, 99])
    print(
        f"    {plugs.count} plugs: frequency sample to relay command p50 {ours_p50_ms:.1f} ms, "
        f"p99 {ours_p99_ms:.1f} ms; a bare relay {relay_p50_ms:.1f} ms, {relay_p99_ms:.1f} ms"
    )


async def _time_commands(client: aiomqtt.Client, plugs: Plugs) -> None:
    """Time a command until it has shed every plug, against only publishing as many messages."""
    ours_s, bare_s = [], []
    for _ in range(_ROUNDS):
        for order, off in ((SHED, plugs.count), (FREE, 0)):
            plugs.is_first_mute = order == SHED
            command = _lease({"order": np.full(plugs.count, order, np.int8)}, for_s=15)
            began_s = time.perf_counter()
            await client.publish(_TOPICS.command.name, _TOPICS.command.encode(command))
            await plugs.until_off(off)
            if order == SHED:
                ours_s.append(plugs.heard_s["shed"] - began_s)
            await asyncio.sleep(0.7)
        await asyncio.sleep(2)
        began_s = time.perf_counter()
        for _ in range(plugs.count):
            await client.publish("nobody/listens", "60000,OFF")
        bare_s.append(time.perf_counter() - began_s)
    ours_ms, bare_ms = 1e3 * np.median(ours_s), 1e3 * np.median(bare_s)
    print(
        f"  {plugs.count:5,} plugs: all commanded in {ours_ms:.1f} ms, {ours_ms / plugs.count:.2f} ms each; "
        f"only publishing as many takes {bare_ms:.1f} ms"
    )


def _lease(columns: Columns, for_s: float) -> Command:
    """Return a command that is valid from now, for this long."""
    now_s = time.time()
    return Command(Command.next_id(0, now_s), now_s, now_s + for_s, columns)
