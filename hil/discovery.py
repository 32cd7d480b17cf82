"""Finds the plugs that announce themselves on a broker. It may ask one what relays it has, but switches nothing."""

import asyncio
import contextlib
import re
from collections.abc import Iterator

import aiomqtt

from bspcore.address import BrokerAddress, Login
from bspcore.mqtt import connect, subscribe
from hil.devices import DiscoveredKeys, Plug
from hil.plugs import plug_class, plug_classes

_LONGEST_NAME = 60
"""It leaves room for a number that tells two alike apart."""
_UNREADABLE = (ValueError, LookupError, TypeError, AttributeError, RecursionError)
"""Anything at all may be published under these topics."""


def announcement_filters() -> list[str]:
    """Return the topic filters under which the plugs of any registered driver announce themselves."""
    return [each.announcement_filter for each in plug_classes().values() if each.announcement_filter]


async def discover(broker: BrokerAddress, login: Login, listen_s: float = 2.0) -> list[DiscoveredKeys]:
    """Return the keys that would configure each relay that is announced within `listen_s`, all but `rated_kw`."""
    announced: dict[str, DiscoveredKeys] = {}  # By their text, so that a plug that is announced twice is asked once.
    async with connect(broker, login) as client:
        await subscribe(client, login, [(topic_filter, 0) for topic_filter in announcement_filters()])
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(listen_s):
                async for message in client.messages:
                    announced |= {str(keys): keys for keys in _announced_plugs(message)}
        found = await _after_asking(client, [keys for _, keys in sorted(announced.items())], listen_s)
    return list(_named(found))


def _announced_plugs(message: aiomqtt.Message) -> list[DiscoveredKeys]:
    plugs: list[DiscoveredKeys] = []
    for driver, its_class in plug_classes().items():
        if its_class.announcement_filter and message.topic.matches(its_class.announcement_filter):
            with contextlib.suppress(*_UNREADABLE):
                for keys in its_class.read_announcement(message.topic.value, message.payload):
                    plugs.append({"driver": driver} | keys)
    return [keys for keys in plugs if _address(keys)]


async def _after_asking(client: aiomqtt.Client, plugs: list[DiscoveredKeys], wait_s: float) -> list[DiscoveredKeys]:
    """Put each plug's own account of its relays in place of its announcement. One that gives none stays as it is."""
    relays = [[keys] for keys in plugs]
    asked: dict[str, int] = {}
    for index, keys in enumerate(plugs):
        if inquiry := plug_class(keys["driver"]).inquiry(keys):
            asked[inquiry.reply_topic] = index
            await client.subscribe(inquiry.reply_topic)
            await client.publish(inquiry.topic, inquiry.payload)
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(wait_s):
            while asked:
                message = await anext(client.messages)
                if (place := asked.pop(message.topic.value, None)) is not None:
                    with contextlib.suppress(*_UNREADABLE):
                        answered = plug_class(plugs[place]["driver"]).read_answer(message.payload)
                        relays[place] = [plugs[place] | more for more in answered]
    return [keys for each in relays for keys in each]


def _address(keys: DiscoveredKeys) -> tuple[object, ...] | None:
    """Return what identifies the relay, or None if a portfolio would refuse these keys."""
    try:
        return Plug.model_validate(keys | {"name": "plug", "rated_kw": 1}).address
    except ValueError:
        return None


def _named(plugs: list[DiscoveredKeys]) -> Iterator[DiscoveredKeys]:
    """Yield each relay once, under a valid name that no other has."""
    names: set[str] = set()
    for address, keys in {_address(keys): keys for keys in plugs}.items():
        if address is None:
            continue
        words = "-".join(str(keys[key]) for key in ("topic", "channel", "outlet") if key in keys)
        stem = re.sub(r"[^A-Za-z0-9_.-]+", "-", words).strip("-_.")[:_LONGEST_NAME] or "plug"
        candidates = (stem if number == 1 else f"{stem}-{number}" for number in range(1, len(names) + 2))
        name = next(name for name in candidates if name not in names)
        names.add(name)
        yield {"name": name} | keys
