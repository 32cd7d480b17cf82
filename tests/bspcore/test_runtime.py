"""The bus in memory, ticks, solvers and shells cope with loss, jumps of the clock, hangs and faults."""

import asyncio
import threading

import pytest

from bspcore.address import BrokerAddress
from bspcore.bus import MemoryBus, Network
from bspcore.clock import FastClock, VirtualClock, ticks
from bspcore.mqtt import MqttBus
from bspcore.part import Part, Route, Solve
from bspcore.shell import Shell, run_shells
from bspcore.solving import InlineSolver, ThreadSolver
from bspcore.topics import OperatorTopics

TOPICS = OperatorTopics("s")


def test_the_memory_bus_delays_and_loses_but_resends_what_must_arrive():
    clock = VirtualClock(0)
    bus = MemoryBus(clock, Network(latency_s=0.2, jitter_s=0.5, loss=0.3), seed=1)
    arrivals_s = {TOPICS.status: [], TOPICS.reply: []}
    for topic, times_s in arrivals_s.items():
        bus.subscribe(topic, lambda _, times_s=times_s: times_s.append(clock.now_s()))
        for _ in range(1000):
            bus.publish(topic, b"")
    clock.advance(60)
    assert len(arrivals_s[TOPICS.status]) == pytest.approx(700, abs=50)
    assert 0.2 <= min(arrivals_s[TOPICS.status]) < max(arrivals_s[TOPICS.status]) <= 0.7
    assert len(arrivals_s[TOPICS.reply]) == 1000


def test_ticks_neither_burst_nor_stall_when_the_wall_clock_jumps():
    class JumpyClock:
        def __init__(self):
            self.time_s, self.slept_s, self.jumps_s = 1000.3, [], [0, 3600, 0, -600, 0, 0]

        def now_s(self):
            return self.time_s

        async def sleep(self, duration_s):
            self.slept_s.append(duration_s)
            self.time_s += duration_s + self.jumps_s.pop(0)

    async def tick(clock):
        async for _ in ticks(clock):
            if not clock.jumps_s:
                return

    asyncio.run(tick(clock := JumpyClock()))
    assert clock.slept_s == pytest.approx([0.7, 1, 1, 1, 1, 1])


def test_ticks_go_on_while_a_solver_hangs_and_its_fallback_is_used():
    hang, results = threading.Event(), []

    class Hanging(Part):
        name = "x"

        def tick(self, now_s):
            yield Solve("job", lambda: hang.wait(200), lambda result, now_s: results.append(result) or (), 0.05)

    async def run():
        clock = FastClock(0, 100)
        shell = Shell(Hanging(), MqttBus(BrokerAddress("unused", 1)), clock, ThreadSolver())
        ticking = asyncio.create_task(run_shells([shell], clock))
        while len(results) < 30:  # noqa: ASYNC110
            await asyncio.sleep(0.01)
        ticking.cancel()
        return shell.counts, [thread.name for thread in threading.enumerate()].count("job")

    counts, threads = asyncio.run(run())
    hang.set()
    assert set(results) == {None}
    assert counts.ticks >= 30
    assert threads == 1


def test_a_fault_in_a_handler_stops_the_part_instead_of_being_swallowed():
    part, clock = Part(), VirtualClock(0)
    part.routes = [Route(TOPICS.activation, lambda message, now_s: 1 / 0)]
    bus = MemoryBus(clock, Network(), 1)
    clock.repeat(1, 0, Shell(part, bus, clock, InlineSolver(clock)).tick)
    bus.publish(TOPICS.activation, b"{}")
    with pytest.raises(ZeroDivisionError):
        clock.advance(2)
