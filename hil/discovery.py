"""Finds the plugs that announce themselves on a broker. It only listens."""

import asyncio
import contextlib
import json
import re
from collections.abc import Iterator
from typing import Any

from bspcore.address import BrokerAddress, Login
from bspcore.mqtt import connect

ANNOUNCEMENTS = ("tasmota/discovery/+/config", "+/online", "+/bridge/devices")

Found = dict[str, Any]


async def discover(broker: BrokerAddress, login: Login, listen_s: float = 2.0) -> list[Found]:
    """Return each as the keys of its configuration, short of its rating."""
    found: dict[str, Found] = {}
    async with connect(broker, login) as client:
        await client.subscribe([(name, 0) for name in ANNOUNCEMENTS])
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(listen_s):
                async for message in client.messages:
                    # Anything at all may be published under these names.
                    with contextlib.suppress(ValueError, KeyError, TypeError, AttributeError, RecursionError):
                        found |= {
                            str(keys): keys for keys in _announced(message.topic.value, json.loads(message.payload))
                        }
    return [{"name": _name_for(keys["topic"])} | keys for _, keys in sorted(found.items())]


def _announced(topic: str, message: Any) -> Iterator[Found]:
    root = topic.partition("/")[0]
    if topic.endswith("/config") and any(message["rl"]):
        pattern = {} if message["ft"].rstrip("/") == "%prefix%/%topic%" else {"full_topic": message["ft"]}
        yield {"driver": "tasmota", "topic": str(message["t"])} | pattern
    elif topic.endswith("/online") and message is True:
        yield {"driver": "shelly", "topic": root}
    elif topic.endswith("/devices"):
        for device in message:
            if any(feature.get("type") == "switch" for feature in (device.get("definition") or {}).get("exposes", ())):
                base = {} if root == "zigbee2mqtt" else {"base_topic": root}
                yield {"driver": "zigbee2mqtt", "topic": str(device["friendly_name"])} | base


def _name_for(topic: str) -> str:
    return re.sub(r"[^A-Za-z0-9_.-]+", "-", topic).strip("-_.")[:64] or "plug"
