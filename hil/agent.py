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


def _send(bank: PlugBank) -> Effects:
    if mail := bank.take_mail():
        # The shell only queues these, so the disk knows of a shed before the plug does.
        yield from mail
        bank.remember()


class _DrivesPlugs(Part):
    bank: PlugBank

    def stop(self, now_s: float) -> Effects:
        self.bank.restore_all(now_s)
        return _send(self.bank)

    def problems(self, now_s: float) -> list[str]:
        return self.bank.problems(now_s)

    def devices(self, now_s: float) -> list[Device]:
        return self.bank.devices(now_s)


class Agent(_DrivesPlugs, ThresholdGateway):
    def __init__(self, name: str, topics: AggregatorTopics, bank: PlugBank, *, simulated: bool) -> None:
        super().__init__(name, topics, bank)
        self.bank = bank
        self.simulated = simulated
        self.routes = (*self.routes, *bank.routes)

    def tick(self, now_s: float) -> Effects:
        if self._last_second is None:  # The first tick advances nothing, but need not waste a second.
            self.bank.poll(now_s)
        yield from super().tick(now_s)
        yield from self.bank.take_mail()
        self.bank.remember()

    def sense(self, hz: float, now_s: float) -> Effects:
        yield from super().sense(hz, now_s)
        yield from _send(self.bank)

    def _answer_s(self, now_s: float) -> float:
        return self.bank.answer_s()

    def _take_command(self, command: Command, now_s: float) -> Effects:
        yield from super()._take_command(command, now_s)
        yield from _send(self.bank)


class StandIns(_DrivesPlugs):
    """Each plug follows one of the fleet's first units, and its meter is reported in that unit's place."""

    ticks_per_s = 5

    def __init__(self, gateway: Gateway, bank: PlugBank) -> None:
        self.name = f"{gateway.name}/stand-ins"
        self.bank = bank
        self.routes = bank.routes
        self._fleet = gateway.fleet
        gateway.substitute = self._substitute

    def tick(self, now_s: float) -> Effects:
        running = self._fleet.readings()["power_kw"][: self.bank.count] > 0
        self.bank.advance(now_s)
        self.bank.decide({"order": np.where(running, FREE, SHED)}, now_s)
        yield from self.bank.take_mail()
        self.bank.remember()

    def _substitute(self, power_kw: Floats) -> Floats:
        return np.concatenate([self.bank.metered_kw(), power_kw[self.bank.count :]]).astype(power_kw.dtype)
