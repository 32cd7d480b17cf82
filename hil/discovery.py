"""Finds the plugs that announce themselves on a broker. It only listens, and switches nothing."""

import asyncio
import contextlib
import re

import aiomqtt

from bspcore.address import BrokerAddress, Login
from bspcore.mqtt import connect, subscribe
from hil.devices import DiscoveredKeys
from hil.plugs import plug_classes

_LONGEST_NAME = 64


def announcement_filters() -> list[str]:
    """Return the topic filters under which the plugs of any registered driver announce themselves."""
    return [each.announcement_filter for each in plug_classes().values() if each.announcement_filter]


async def discover(broker: BrokerAddress, login: Login, listen_s: float = 2.0) -> list[DiscoveredKeys]:
    """Return the keys that would configure each plug that is announced within `listen_s`, all but `rated_kw`."""
    found: dict[str, DiscoveredKeys] = {}  # By their text, so that a plug that is announced twice is listed once.
    async with connect(broker, login) as client:
        await subscribe(client, login, [(topic_filter, 0) for topic_filter in announcement_filters()])
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(listen_s):
                async for message in client.messages:
                    found |= {str(keys): keys for keys in _announced_plugs(message)}
    return [{"name": _name_for(keys["topic"])} | keys for _, keys in sorted(found.items())]


def _announced_plugs(message: aiomqtt.Message) -> list[DiscoveredKeys]:
    plugs: list[DiscoveredKeys] = []
    for driver, plug_class in plug_classes().items():
        if plug_class.announcement_filter and message.topic.matches(plug_class.announcement_filter):
            # Anything at all may be published under these topics.
            with contextlib.suppress(ValueError, KeyError, TypeError, AttributeError, RecursionError):
                announced = plug_class.read_announcement(message.topic.value, message.payload)
                plugs += [{"driver": driver} | keys for keys in announced]
    return plugs


def _name_for(topic: str) -> str:
    """Make a valid device name from a topic."""
    name = re.sub(r"[^A-Za-z0-9_.-]+", "-", topic).strip("-_.")
    return name[:_LONGEST_NAME] or "plug"
