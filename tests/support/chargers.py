"""A site of emulated chargers under the whole hierarchy, in virtual time. Frames pass through memory."""

import asyncio
import contextlib
import json
import selectors
from collections import defaultdict, deque

from ocpp.messages import MessageType

from bspcore.bus import MemoryBus
from bspcore.clock import VirtualClock, WallClock
from bspcore.shell import Shell
from bspcore.solving import InlineSolver
from coordinator.settlement import settle
from flexbsp.assembly import Assembly
from flexbsp.portfolio import Portfolio
from hil.emulators.charger import ChargerEmulator
from tests.support.portfolios import START_S, Operator, write_portfolio

MAX_KW = 7.36
STEP_S = 0.25
LATENCY_S = 0.05


class _JumpingSelector(selectors.DefaultSelector):
    time_s = 0.0

    def select(self, timeout=None):
        assert timeout is not None, "every task waits for another"
        self.time_s += timeout
        return []


class VirtualLoop(asyncio.SelectorEventLoop):
    def __init__(self):
        self._jumping = _JumpingSelector()
        super().__init__(self._jumping)

    def time(self):
        return self._jumping.time_s


class LoopClock(WallClock):
    def __init__(self, loop):
        self._loop = loop

    def now_s(self):
        return START_S + self._loop.time()


class Wire:
    """One end of a connection. `frames` gets all that it sends."""

    def __init__(self, loop, frames, loses=lambda text: False):
        self.other = None
        self.is_cut = False
        """If so, frames are lost and neither end is told."""
        self._loop = loop
        self._frames = frames
        self._loses = loses
        self._under_way = deque()
        self._inbox = asyncio.Queue()
        self._is_closed = False

    async def send(self, text):
        if self._is_closed:
            raise ConnectionError
        self._frames.append(json.loads(text))
        if not self._loses(text):
            self._deliver(text)

    async def receive(self):
        if (text := await self._inbox.get()) is None:
            raise ConnectionError
        return text

    def close(self):
        self._is_closed = True
        self._deliver(None)

    def _deliver(self, text):
        if not (self.is_cut or self.other.is_cut):
            self._under_way.append(text)  # Timers of the same moment need not keep their order.
            self._loop.call_later(LATENCY_S, lambda: self.other._inbox.put_nowait(self._under_way.popleft()))


def charger(name, *quirks, **keys):
    return {"name": name, "password": "00ff", "emulated_quirks": list(quirks)} | keys


class Site:
    """Use it as a context, in which `run` lets time pass."""

    def __init__(self, folder, *chargers, lease_s=60, **keys):
        self._folder = folder
        self._keys = {"name": "cars", "kind": "evcs", "max_kw": MAX_KW}
        self.change(ocpp={"chargers": chargers, "lease_s": lease_s}, **keys)
        self.loop = VirtualLoop()
        self.clock = LoopClock(self.loop)
        self._events = VirtualClock(START_S)
        self.bus = MemoryBus(self._events, self.portfolio.config.network, seed=1)
        self.emulators = {
            each.name: ChargerEmulator(
                each.name,
                "",
                each.max_kw or MAX_KW,
                phases=each.phases,
                connectors=each.connectors,
                quirks=each.emulated_quirks,
                clock=self.clock,
            )
            for each in self.portfolio.config.aggregators[0].ocpp.chargers
        }
        self.unreachable = set()
        self.loses = lambda name, text: False
        """Picks frames that never reach their charger."""
        self.wires = {}
        self.sent = defaultdict(list)
        """The frames that went to each charger."""
        self.agent = self.coordinator = None
        self.operator = Operator()
        self._shells = {}
        self._driving = set()
        self._tasks = []
        self._failures = []
        self._add(self.operator)
        for name in ("coordinator", "cars", "cars/loads"):
            self.start(name)

    def __enter__(self):
        self._tasks = [self.loop.create_task(each.run(self._connect(each))) for each in self.emulators.values()]
        return self

    def __exit__(self, *error):
        tasks = asyncio.all_tasks(self.loop)
        for task in tasks:
            task.cancel()
        self.loop.run_until_complete(asyncio.gather(*tasks, return_exceptions=True))
        self.loop.close()

    def __getitem__(self, name):
        return self.emulators[name]

    @property
    def now_s(self):
        return self.clock.now_s()

    @property
    def power_kw(self):
        return sum(each.power_kw for each in self.emulators.values())

    @property
    def status(self):
        return self.operator.heard["status"][-1]

    @property
    def problems(self):
        return self.agent.problems(self.now_s) if self.agent else []

    def known(self, name):
        return next(each for each in self.agent.chargers if each.name == name)

    def calls(self, name, action):
        return [frame[3] for frame in self.sent[name] if frame[0] == MessageType.Call and frame[2] == action]

    def settlement(self):
        """Settle the only activation."""
        self.coordinator.ledger.flush()
        records = self.coordinator.journal
        (entry,) = records.entries_named(self.operator.heard["reply"][-1].id)
        return settle(entry, records.deliveries(entry.owed.number), records.metered_until_s())

    def run(self, duration_s):
        """Return the most that was truly drawn meanwhile."""
        return self.loop.run_until_complete(self._run(duration_s))

    def shed(self, duration_s=600, delta_kw=-1000):
        """Ask for a decrease, and return what was accepted."""
        self.operator.activate(f"at-{self.now_s}", "mfrr", self.now_s, duration_s, delta_kw=delta_kw)
        self.run(3)
        return self.operator.heard["reply"][-1].accepted_kw

    def change(self, **keys):
        """Edit the aggregator's keys, for the parts that start from now on."""
        self._keys |= keys
        path = write_portfolio(self._folder, aggregators=[self._keys], start=None)
        self.portfolio = Portfolio(path, live_from_s=START_S, state=self._folder / "state")

    def start(self, name):
        assembly = Assembly(self.portfolio, [name])
        for part in assembly.parts:
            self._add(part)
        self.coordinator = assembly.coordinator or self.coordinator
        if name == "cars/loads":
            self.agent = assembly.gateways["cars"]
            self.agent.recall(self.now_s)

    def reaches(self, name):
        is_cut = any(wire.is_cut for wire in self.wires.get(name, ()))
        return self.agent is not None and name not in self.unreachable and not is_cut

    def runs(self, name):
        return name in self._shells

    def kill(self, name="cars/loads"):
        """As `kill -9` does: it says no last word, and the system closes its sockets."""
        shell = self._shells.pop(name)
        shell.part.tick = shell.part.stop = lambda now_s: ()
        shell.stop()
        if name == "cars/loads":
            self.agent = None
            for task in self._driving:
                task.cancel()

    def disconnect(self, name, *, silently=False):
        self.unreachable.add(name)
        for wire in self.wires.get(name, ()):
            if silently:
                wire.is_cut = True
            else:
                wire.close()

    def reconnect(self, name):
        self.unreachable.discard(name)

    def _add(self, part):
        self._shells[part.name] = shell = Shell(part, self.bus, self._events, InlineSolver(self._events))
        self._events.repeat(part.ticks_per_s, part.tick_phase_s, shell.tick)

    def _connect(self, emulator):
        name = emulator.name

        @contextlib.asynccontextmanager
        async def connect():
            if self.agent is None or name in self.unreachable:
                raise ConnectionRefusedError
            ours = Wire(self.loop, self.sent[name], lambda text: self.loses(name, text))
            theirs = Wire(self.loop, [])
            self.wires[name] = ours, theirs
            ours.other, theirs.other = theirs, ours
            task = asyncio.create_task(self._drive(name, ours))
            self._driving.add(task)
            task.add_done_callback(self._driving.discard)
            try:
                yield theirs
            finally:
                theirs.close()

        return connect

    async def _drive(self, name, wire):
        try:
            if self.agent:
                await self.agent.drive(self.known(name), wire, self.clock)
        except Exception as error:  # noqa: BLE001
            self._failures.append(error)
        finally:
            wire.close()

    async def _run(self, duration_s):
        peak_kw = 0.0
        for _ in range(round(duration_s / STEP_S)):
            await asyncio.sleep(STEP_S)
            self._events.advance(self.now_s - self._events.now_s() + 1e-4)
            peak_kw = max(peak_kw, self.power_kw)
            if self._failures:
                raise self._failures[0]
            for task in self._tasks:
                if task.done():
                    task.result()
        return peak_kw
