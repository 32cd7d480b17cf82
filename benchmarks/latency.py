"""From publishing an activation to its first load command over Mosquitto, beside a bare relay of three hops."""

import asyncio
import json
import math
import random
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import aiomqtt
import numpy as np

from benchmarks.common import FLEXBSP, background, mosquitto, write_portfolio
from bspcore.address import BrokerAddress
from bspcore.mqtt import connect
from bspcore.times import to_iso
from bspcore.topics import AggregatorTopics, OperatorTopics

_SAMPLES = 200
_SETTLING_S = 40
"""While chargers come under control, the fridges are too busy trimming for a command's sign to show."""
_KINDS = {"fridges": "ter", "chargers": "evcs", "pumps": "wbps"}
_OPERATOR = OperatorTopics("main")
_COMMAND = AggregatorTopics("main", "fridges").command


def run() -> None:
    with tempfile.TemporaryDirectory() as folder, mosquitto(Path(folder)) as url:
        if url is None:
            print("  skipped: mosquitto is not installed")
            return
        aggregators = [{"name": name, "kind": kind} for name, kind in _KINDS.items()]
        keys = {"broker": url, "coordinator": {"ramp_down_s": 0}, "aggregators": aggregators}
        daemon = [*FLEXBSP, "run", str(write_portfolio(keys, Path(folder))), "--state", folder, "--http", ":0"]
        parts = ["coordinator", *_KINDS, *(f"{name}/loads" for name in _KINDS)]
        commands = [[*daemon, "--only", part] for part in parts]
        commands += [
            [sys.executable, "-m", "benchmarks.relay", url, f"relay/{hop}", f"relay/{hop + 1}"] for hop in (0, 1)
        ]
        with background(commands):
            samples_s = asyncio.run(_sample(BrokerAddress.parse(url)))
    for name, times_s in zip(("flexbsp, 7 processes", "bare relay"), samples_s, strict=True):
        p50, p99 = 1e3 * np.percentile(times_s, [50, 99])
        print(f"  {name:21} p50 {p50:5.1f} ms, p99 {p99:5.1f} ms, {len(times_s)} samples")


async def _sample(address: BrokerAddress) -> tuple[list[float], list[float]]:
    """One activation a second, at a random moment. Their signs alternate, so each command is unmistakable."""
    dice = random.Random(1)
    ours_s: list[float] = []
    relay_s: list[float] = []
    async with connect(address) as client:
        await client.subscribe(_OPERATOR.status.name)
        await _until(client, _OPERATOR.status.name, lambda payload: not json.loads(payload)["problems"], 120)
        await client.unsubscribe(_OPERATOR.status.name)
        await asyncio.sleep(_SETTLING_S)
        await client.subscribe([(_COMMAND.name, 0), ("relay/2", 0)])
        for number in range(_SAMPLES):
            await asyncio.sleep(1 - time.time() % 1 + dice.uniform(0, 0.85))
            sign = 1 if number % 2 else -1
            times = {"start": to_iso(time.time()), "end": to_iso(math.floor(time.time()) + 1.5)}
            payload = json.dumps({"id": str(number), "service": "fcr", "delta_kw": sign * 40} | times)

            def answers(command: bytes, sign: int = sign) -> bool:
                return bool(-sign * _COMMAND.decode(command).columns["setpoint"].mean() > 0.1)

            for topic, reply_topic, is_reply, times_s in (
                (_OPERATOR.activation.name, _COMMAND.name, answers, ours_s),
                ("relay/0", "relay/2", lambda _: True, relay_s),
            ):
                began_s = time.perf_counter()
                await client.publish(topic, payload, qos=1)
                await _until(client, reply_topic, is_reply, 5)
                times_s.append(time.perf_counter() - began_s)
    return ours_s, relay_s


async def _until(client: aiomqtt.Client, topic: str, is_wanted: Callable[[bytes], bool], within_s: float) -> None:
    async with asyncio.timeout(within_s):
        async for message in client.messages:
            if message.topic.value == topic and is_wanted(message.payload):
                return
