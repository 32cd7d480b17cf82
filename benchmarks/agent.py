"""The agent as a process on Mosquitto, with Tasmota plugs played by this one, beside a bare client."""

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
_until = partial(until, every_s=0.002)
_TOPICS = AggregatorTopics("main", "lab")


class Plugs:
    """Each answers at once, except the first, which falls mute just before it is commanded."""

    def __init__(self, client: aiomqtt.Client, count: int) -> None:
        self.count = count
        self.off: set[int] = set()
        self.polled: set[int] = set()
        self.is_first_mute = False
        self.heard_s = {"first": math.nan, "shed": math.nan, "relay": math.nan}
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
                if count == 100:
                    await _frequency(client, plugs)
                await _command_all(client, plugs)
                if count == 100:
                    print(
                        f"    100 plugs: first message {plugs.heard_s['first'] - began_s:.2f} s after the start; "
                        f"{peak_mb(process.pid):.0f} MB at most, against {peak_mb(relay.pid):.0f} MB for the relay"
                    )
        await asyncio.sleep(1)  # A cancellation in the middle of a publish can be lost.
        answering.cancel()


async def _frequency(client: aiomqtt.Client, plugs: Plugs) -> None:
    """Only the last plug has a threshold within reach."""
    thresholds = {name: np.full(plugs.count, NEVER_HZ if name.endswith("_hz") else 0.0) for name in COLUMNS}
    thresholds["shed_at_hz"][-1] = 0.1
    await client.publish(_TOPICS.thresholds.name, _TOPICS.thresholds.encode(_lease(thresholds, 600)))
    samples_s: dict[str, list[float]] = {"shed": [], "relay": []}
    for _ in range(_SAMPLES):
        for hz in (50.0, 49.5):
            await asyncio.sleep(0.02)
            began_s = time.perf_counter()
            sample = json.dumps({"time": to_iso(time.time()), "hz": hz})
            await client.publish(OperatorTopics("main").frequency.name, sample)
            await plugs.until_off(int(hz < 50))
        samples_s["shed"].append(plugs.heard_s["shed"] - began_s)
        plugs.heard_s["relay"], began_s = 0, time.perf_counter()
        await client.publish("relay/0", sample)
        await _until(lambda: plugs.heard_s["relay"])
        samples_s["relay"].append(plugs.heard_s["relay"] - began_s)
    await client.publish(OperatorTopics("main").frequency.name, json.dumps({"time": to_iso(time.time()), "hz": 50}))
    await asyncio.sleep(2)
    ours, relay = (1e3 * np.percentile(times_s, [50, 99]) for times_s in samples_s.values())
    print(
        f"    100 plugs: frequency sample to relay command p50 {ours[0]:.1f} ms, p99 {ours[1]:.1f} ms; "
        f"a bare relay {relay[0]:.1f} ms, {relay[1]:.1f} ms"
    )


async def _command_all(client: aiomqtt.Client, plugs: Plugs) -> None:
    ours_s, bare_s = [], []
    for _ in range(_ROUNDS):
        for order, off in ((SHED, plugs.count), (FREE, 0)):
            plugs.is_first_mute = order == SHED
            command = _lease({"order": np.full(plugs.count, order, np.int8)}, 15)
            began_s = time.perf_counter()
            await client.publish(_TOPICS.command.name, _TOPICS.command.encode(command))
            await plugs.until_off(off)
            ours_s += [plugs.heard_s["shed"] - began_s] * (order == SHED)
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
    now_s = time.time()
    return Command(Command.next_id(0, now_s), now_s, now_s + for_s, columns)
