"""The bus over MQTT stays bounded and can be stopped, whatever its broker does."""

import asyncio
import gc
import socket
import tracemalloc

import numpy as np
import pytest

from bspcore.address import BrokerAddress
from bspcore.messages import Command, Readings, Setpoint
from bspcore.mqtt import MqttBus
from bspcore.times import to_iso
from bspcore.topics import AggregatorTopics, OperatorTopics, raw
from tests.support.portfolios import START_S
from tests.support.processes import eventually

CONNACK = b"\x20\x02\x00\x00"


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


def test_a_retained_set_point_command_and_reading_are_ignored(mosquitto):
    fleet, address = AggregatorTopics("north", "x"), BrokerAddress.parse(mosquitto.url)
    messages = {
        OperatorTopics("north").setpoint: Setpoint(to_iso(START_S), "a", 1),
        fleet.command: Command(1, START_S, 1e10, {}),
        fleet.readings: Readings(START_S, None, {"power_kw": np.ones(1)}),
    }

    async def scenario():
        early, late, heard, is_over = MqttBus(address), MqttBus(address), [], asyncio.Event()
        for topic, message in messages.items():
            early.publish(raw(topic.name, retained=True), topic.encode(message))
            late.subscribe(topic, heard.append)
        # The same way, a topic that is meant to be retained does come.
        early.publish(raw("last", retained=True), b"x")
        late.subscribe(raw("last", retained=True), lambda _: is_over.set())
        tasks = [asyncio.create_task(early.run())]
        await early.subscribed.wait()
        await early.flush()
        await asyncio.sleep(0.2)
        tasks.append(asyncio.create_task(late.run()))
        await asyncio.wait_for(is_over.wait(), 30)
        for task in tasks:
            task.cancel()
        return heard

    assert asyncio.run(scenario()) == []


def test_ten_thousand_messages_to_a_stalled_broker_take_bounded_memory():
    async def scenario():
        async def accept_and_stall(reader, writer):
            await reader.read(100)
            writer.write(CONNACK)
            await asyncio.sleep(60)

        async with await asyncio.start_server(accept_and_stall, "127.0.0.1", 0) as server:
            bus = MqttBus(BrokerAddress(*server.sockets[0].getsockname()))
            running = asyncio.create_task(bus.run())
            await bus.subscribed.wait()
            tracemalloc.start()
            for _ in range(10_000):
                bus.publish(raw("x"), bytes(100_000))
                await asyncio.sleep(0)
            peak_bytes = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            running.cancel()
            return peak_bytes, bus.unsent

    peak_bytes, unsent = asyncio.run(scenario())
    assert peak_bytes < 200e6
    assert unsent > 8000


def test_a_thousand_reconnects_leave_memory_flat(mosquitto, monkeypatch, caplog):
    monkeypatch.setattr("bspcore.mqtt._FIRST_RETRY_S", 0)
    monkeypatch.setattr("bspcore.mqtt._LONGEST_RETRY_S", 0)
    caplog.set_level("ERROR", "bspcore.mqtt")
    caplog.set_level("CRITICAL", "mqtt")
    serve, objects = MqttBus._serve, {}

    async def serve_until_cut(bus, client):
        cut = client._client.socket().shutdown
        bus._receivers["x"] = [lambda _: cut(socket.SHUT_RDWR)]
        await serve(bus, client)

    async def scenario():
        bus = MqttBus(BrokerAddress.parse(mosquitto.url))
        bus.subscribe(raw("x", retained=True), print)
        running = asyncio.create_task(bus.run())
        for mark in (100, 1100):
            while bus.connections < mark:  # noqa: ASYNC110
                await asyncio.sleep(0.01)
            gc.collect()
            objects[mark] = len(gc.get_objects())
        running.cancel()

    mosquitto.publish("x", "cut", "--retain")
    monkeypatch.setattr(MqttBus, "_serve", serve_until_cut)
    asyncio.run(asyncio.wait_for(scenario(), 120))
    assert objects[1100] - objects[100] < 500


def test_without_a_connection_the_queue_stays_bounded():
    bus, topics = MqttBus(BrokerAddress("unused", 1)), OperatorTopics("s")
    for _ in range(15_000):
        bus.publish(topics.status, b"")
        bus.publish(topics.reply, b"")
    assert bus.unsent == 20_000


def test_a_broker_that_dies_during_the_subscription_is_noticed_as_that(caplog):
    async def die_on_subscribe(reader, writer):
        await reader.read(100)
        writer.write(CONNACK)
        await reader.read(100)
        writer.close()

    async def scenario():
        async with await asyncio.start_server(die_on_subscribe, "127.0.0.1", 0) as server:
            bus = MqttBus(BrokerAddress(*server.sockets[0].getsockname()))
            bus.subscribe(raw("x"), print)
            running = asyncio.create_task(bus.run())
            while bus.trouble == "no answer yet":  # noqa: ASYNC110
                await asyncio.sleep(0.01)
            running.cancel()
            return bus.trouble

    gc.collect()  # What earlier tests left behind.
    caplog.clear()
    assert asyncio.run(scenario()).startswith("Disconnected")
    gc.collect()
    assert "never retrieved" not in caplog.text
