"""Discovery on a real broker, among things that are no plugs."""

import asyncio
import json

from bspcore.address import Login, broker_option
from bspcore.mqtt import connect
from flexbsp.portfolio import Portfolio
from hil.discovery import discover


def tasmota(topic, relays, **more):
    config = {"t": topic, "ft": "%prefix%/%topic%/", "rl": [*relays, 0], "hn": "host-7", "mac": "AABBCC010203"}
    return {f"tasmota/discovery/{topic}/config": config | more}


def zigbee(name, *exposes, **more):
    return {"friendly_name": name, "definition": {"exposes": list(exposes)}} | more


def switch(key, access=7):
    return {"type": "switch", "features": [{"name": "state", "property": key, "access": access}]}


POWER = {"type": "numeric", "name": "power", "property": "power"}
ANNOUNCED = {
    **tasmota("kettle", [1]),
    **tasmota("bulb", [2]),
    **tasmota("blind", [3, 3]),
    **tasmota("mixed", [3, 3, 1]),
    **tasmota("tasmotas", [1]),
    **tasmota("renamed", [1], tp=["c", "s", "t"]),
    **tasmota("hosted", [1], ft="%hostname%/%prefix%/"),
    "tasmota/discovery/junk/config": [1],
    "zigbee2mqtt/bridge/devices": [
        zigbee("hall/strip", switch("state_left"), switch("state_right"), POWER),
        zigbee("kettle", switch("state")),
        zigbee("lamp", {"type": "light", "features": [{"property": "state"}]}),
        zigbee("indicator", switch("state", access=1), switch("child_lock")),
        zigbee("retired", switch("state"), disabled=True),
        zigbee("a+b", switch("state")),
    ],
    **{f"{name}/online": True for name in ("pro2", "cover", "mute")},
}
SHELLY_STATUS = {
    "pro2": {"switch:0": {"id": 0, "apower": 5}, "switch:1": {"id": 1}},
    "cover": {"cover:0": {"id": 0}},
}


async def found_on(address):
    async def answer_as_shellys(client):
        async for message in client.messages:
            if result := SHELLY_STATUS.get(message.topic.value.removesuffix("/rpc")):
                request = json.loads(message.payload)
                assert request["method"] == "Shelly.GetStatus"
                await client.publish(f"{request['src']}/rpc", json.dumps({"id": request["id"], "result": result}))

    async with connect(address, Login()) as client:
        for topic, content in ANNOUNCED.items():
            await client.publish(topic, json.dumps(content), qos=1, retain=True)
        await client.subscribe("+/rpc")
        answering = asyncio.create_task(answer_as_shellys(client))
        found = await discover(address, Login())
        answering.cancel()
    return found


def test_only_relays_are_listed_and_a_portfolio_takes_them_all(mosquitto, portfolio_file):
    found = asyncio.run(found_on(broker_option(mosquitto.url)))
    assert {keys["name"]: {key: keys[key] for key in keys.keys() - {"name", "topic"}} for keys in found} == {
        "mute": {"driver": "shelly"},
        "pro2-1": {"driver": "shelly", "channel": 1},
        "pro2-2": {"driver": "shelly", "channel": 2, "has_meter": False},
        "hosted": {"driver": "tasmota", "full_topic": "host-7/%prefix%/"},
        "kettle": {"driver": "tasmota"},
        "mixed-3": {"driver": "tasmota", "channel": 3},
        "hall-strip-left": {"driver": "zigbee2mqtt", "outlet": "left"},
        "hall-strip-right": {"driver": "zigbee2mqtt", "outlet": "right"},
        "kettle-2": {"driver": "zigbee2mqtt", "has_meter": False},
    }
    lab = {"name": "lab", "kind": "plugs", "devices": [keys | {"rated_kw": 1} for keys in found]}
    assert len(Portfolio(portfolio_file(aggregators=[lab])).config.aggregators[0].plugs()) == 9
