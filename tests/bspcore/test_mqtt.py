import asyncio

import pytest

from bspcore.address import BrokerAddress
from bspcore.mqtt import MqttBus
from bspcore.topics import raw
from tests.support.processes import eventually


@pytest.mark.parametrize("turns", range(6))
def test_the_bus_stops_whenever_it_is_cancelled_in_the_middle_of_sending(mosquitto, turns):
    async def scenario():
        bus = MqttBus(BrokerAddress.parse(mosquitto.url))
        running = asyncio.create_task(bus.run())
        await bus.subscribed.wait()
        for _ in range(20):
            bus.publish(raw("a/b"), b"x")
        for _ in range(5 + turns):
            await asyncio.sleep(0)
        running.cancel()
        has_stopped = bool((await asyncio.wait([running], timeout=10))[0])
        for task in asyncio.all_tasks() - {asyncio.current_task()}:
            task.cancel()
        return has_stopped

    assert asyncio.run(scenario())


def test_what_is_flushed_arrives_though_the_bus_then_closes_with_unread_mail(mosquitto):
    async def say_last_words(number):
        bus = MqttBus(BrokerAddress.parse(mosquitto.url))
        bus.subscribe(raw("echo"), lambda payload: None)
        running = asyncio.create_task(bus.run())
        await bus.subscribed.wait()
        for _ in range(30):
            bus.publish(raw("echo"), b"x")
        bus.publish(raw("last"), b'{"number": %d}' % number)
        await bus.flush()
        running.cancel()
        await asyncio.wait([running])

    heard = mosquitto.listen("last")
    for number in range(40):
        asyncio.run(say_last_words(number))
    assert eventually(lambda: len(heard()) == 40, 10)
