"""The parts that put real plugs on the bus: as a fleet of their own, or as units of a simulated one."""

import numpy as np

from bspcore.arrays import Floats
from bspcore.messages import Command
from bspcore.part import Device, Effects, Part
from bspcore.thresholds import FREE, SHED
from bspcore.topics import AggregatorTopics
from hil.bank import PlugBank
from loads.gateway import Gateway
from loads.threshold_gateway import ThresholdGateway


def _send_now(bank: PlugBank) -> Effects:
    """Yield the bank's messages between ticks, and if there are any, save its state."""
    if outgoing := bank.take_outgoing():
        # The shell only queues these, so the disk knows of a shed before the plug does.
        yield from outgoing
        bank.remember()


class _DrivesPlugs(Part):
    """A part with a bank of plugs, which it reports on, and restores when it stops."""

    bank: PlugBank

    def stop(self, now_s: float) -> Effects:
        self.bank.restore_all(now_s)
        return _send_now(self.bank)

    def problems(self, now_s: float) -> list[str]:
        return self.bank.problems(now_s)

    def devices(self, now_s: float) -> list[Device]:
        return self.bank.devices(now_s)


class Agent(_DrivesPlugs, ThresholdGateway):
    """The gateway of a fleet of real plugs.

    A command or a sample of the frequency reaches the plugs at once, without waiting for the next tick.
    """

    def __init__(self, name: str, topics: AggregatorTopics, bank: PlugBank, *, simulated: bool) -> None:
        super().__init__(name, topics, bank)
        self.bank = bank
        self.simulated = simulated
        self.routes = (*self.routes, *bank.routes)

    def tick(self, now_s: float) -> Effects:
        if self._last_second is None:  # The first tick does not advance the bank, so nothing else would poll.
            self.bank.poll(now_s)
        yield from super().tick(now_s)
        yield from self.bank.take_outgoing()
        self.bank.remember()

    def sense(self, hz: float, now_s: float) -> Effects:
        yield from super().sense(hz, now_s)
        yield from _send_now(self.bank)

    def _answer_s(self, now_s: float) -> float:
        return self.bank.answer_s()

    def _take_command(self, command: Command, now_s: float) -> Effects:
        yield from super()._take_command(command, now_s)
        yield from _send_now(self.bank)


class StandIns(_DrivesPlugs):
    """Real plugs that stand in for the first units of a simulated fleet.

    Each plug is on while its unit runs, and its meter is reported in that unit's place.
    """

    ticks_per_s = 5

    def __init__(self, gateway: Gateway, bank: PlugBank) -> None:
        self.name = f"{gateway.name}/stand-ins"
        self.bank = bank
        self.routes = bank.routes
        self._fleet = gateway.fleet
        gateway.substitute = self._substitute
        gateway.stand_ins = self

    def tick(self, now_s: float) -> Effects:
        is_running = self._fleet.readings()["power_kw"][: self.bank.count] > 0
        self.bank.advance(now_s)
        self.bank.decide({"order": np.where(is_running, FREE, SHED)}, now_s)
        yield from self.bank.take_outgoing()
        self.bank.remember()

    def _substitute(self, power_kw: Floats) -> Floats:
        return np.concatenate([self.bank.metered_kw(), power_kw[self.bank.count :]]).astype(power_kw.dtype)
