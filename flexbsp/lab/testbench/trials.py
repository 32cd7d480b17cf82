"""The hardware testbench: each device alone, then an activation and a frequency step through the whole hierarchy."""

import asyncio
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any

import msgspec
import numpy as np

from bspcore.messages import Activation, Frequency, Reply
from bspcore.part import Effects, Part, Publish, Route
from bspcore.services import NOMINAL_HZ
from bspcore.times import to_iso
from bspcore.topics import OperatorTopics
from flexbsp.assembly import Assembly
from flexbsp.live.runtime import Runtime
from hil.bank import PlugBank
from hil.probe import Handle, Measured, plug_handle, probe, seconds_until

if TYPE_CHECKING:
    from hil.charger_agent import RealCharger

_EVERYTHING_KW = 1e6
_ASKED_SHARE = 0.9
_JUDGED_S = 8
_HOLD_S = 30
_DIP_HZ = 49.5


@dataclass
class Trial:
    title: str
    from_s: float
    until_s: float
    reply: Reply | None
    delivered_kw: float = 0.0
    parts_kw: dict[str, float] = field(default_factory=dict)
    """What each device, and each simulated fleet, gave."""

    @property
    def passed(self) -> bool:
        return bool(
            self.reply and self.reply.accepted_kw and self.delivered_kw >= _ASKED_SHARE * abs(self.reply.accepted_kw)
        )


class BenchOperator(Part):
    """Plays the system operator and the frequency meter, and notes what every device draws."""

    name = "testbench"

    def __init__(self, site: str) -> None:
        self.topics = OperatorTopics(site)
        self.routes = (Route(self.topics.reply, self._take_reply),)
        self.hz = NOMINAL_HZ
        self.replies: dict[str, Reply] = {}
        self.meters: dict[str, Callable[[], float]] = {}
        self.times_s: list[float] = []
        self.rows_kw: list[list[float]] = []

    def tick(self, now_s: float) -> Effects:
        if self.meters:
            self.times_s.append(now_s)
            self.rows_kw.append([meter() for meter in self.meters.values()])
        return [Publish(self.topics.frequency, Frequency(to_iso(now_s), self.hz))]

    def mean_kw(self, until_s: float, over_s: float) -> dict[str, float]:
        rows = [
            row for time_s, row in zip(self.times_s, self.rows_kw, strict=True) if until_s - over_s <= time_s < until_s
        ]
        return dict(zip(self.meters, np.mean(rows, axis=0).tolist(), strict=True))

    def _take_reply(self, reply: Reply, now_s: float) -> Effects:
        self.replies[reply.id] = reply
        return ()


class Testbench:
    def __init__(
        self, runtime: Runtime, assembly: Assembly, operator: BenchOperator, say: Callable[[str], None]
    ) -> None:
        self.measured: list[Measured] = []
        self.trials: list[Trial] = []
        self._operator = operator
        self._clock = runtime.clock
        self._runtime = runtime
        self._assembly = assembly
        self._say = say
        self._send = runtime.shells[-1].apply
        self._banks = list(assembly.banks.values())
        self._plugs = [each for bank in self._banks for each in bank.supervisors]
        fleets: list[Any] = [gateway.fleet for gateway in assembly.gateways.values()]
        self._chargers: list[RealCharger] = [charger for fleet in fleets for charger in getattr(fleet, "chargers", ())]

    @property
    def passed(self) -> bool:
        return not any(each.problem for each in self.measured) and all(trial.passed for trial in self.trials)

    async def run(self) -> None:
        self._say("Waiting for every device and part.")
        await seconds_until(self._clock, lambda: not self._runtime.problems(), 40)
        await self._clock.sleep(2)
        self._operator.meters = self._meters()
        await self._clock.sleep(3)  # So that the plot begins with every device on.
        self._say("Switching each device off once, to measure it and to see it come back by itself.")
        await self._probe_all()
        self._say("Sending an activation for all that the portfolio can shed.")
        await self._trial("Activation", "mfrr", {"delta_kw": -_EVERYTHING_KW}, NOMINAL_HZ)
        self._say(f"Selling FCR-D up, and dropping the frequency to {_DIP_HZ} Hz.")
        await self._trial(f"Frequency step to {_DIP_HZ} Hz", "fcr-d-up", {"capacity_kw": _EVERYTHING_KW}, _DIP_HZ)

    def _meters(self) -> dict[str, Callable[[], float]]:
        def plug_kw(index: int) -> float:
            return self._plugs[index].driver.power_kw * self._plugs[index].plug.scale

        def rest_kw(name: str) -> float:
            stand_ins = self._assembly.banks[name].count if name in self._assembly.banks else 0
            return float(self._assembly.gateways[name].fleet.readings()["power_kw"][stand_ins:].sum())

        meters: dict[str, Callable[[], float]] = {
            each.plug.name: partial(plug_kw, i) for i, each in enumerate(self._plugs)
        }
        meters |= {each.settings.name: partial(getattr, each, "power_kw") for each in self._chargers}
        for name, gateway in self._assembly.gateways.items():
            if gateway.fleet not in self._banks and not hasattr(gateway.fleet, "chargers"):
                meters[f"{name} (simulated)"] = partial(rest_kw, name)
        return meters

    async def _probe_all(self) -> None:
        probes, now_s = [], self._clock.now_s()
        for plug in self._plugs:
            self.measured.append(Measured(plug.plug.name, plug.plug.driver, problem=plug.problem(now_s)))
            if not self.measured[-1].problem:
                probes.append((self.measured[-1], plug_handle(plug, self._send, self._clock)))
        for charger in self._chargers:
            problem = "" if charger.obeys(now_s) and charger.power_kw else "is not connected, or no car is charging"
            self.measured.append(Measured(charger.settings.name, "ocpp", problem=problem))
            if not problem:
                probes.append((self.measured[-1], _charger_handle(charger)))
        borrowed: list[PlugBank | RealCharger] = [*self._banks, *self._chargers]
        for owner in borrowed:
            owner.is_lent = True
        try:
            async with asyncio.TaskGroup() as tasks:
                for result, handle in probes:
                    tasks.create_task(probe(result, handle, self._clock))
            await self._clock.sleep(max((plug.plug.min_on_s for plug in self._plugs), default=0))
        finally:
            for owner in borrowed:
                owner.is_lent = False

    async def _trial(self, title: str, service: str, size: dict[str, float], hz: float) -> None:
        clock, operator = self._clock, self._operator
        await clock.sleep(7)  # For a fresh outlook, and a level to measure from.
        asked_s = math.floor(clock.now_s())
        # Thresholds need a few seconds to reach the loads.
        from_s = asked_s + (0 if hz == NOMINAL_HZ else 4)
        until_s = from_s + max([_HOLD_S, *(plug.plug.min_off_s + 2 for plug in self._plugs)])
        activation = Activation(f"bench-{service}-{asked_s}", service, to_iso(asked_s), to_iso(until_s), **size)
        self._send([Publish(operator.topics.activation, msgspec.to_builtins(activation))])
        await clock.sleep(max(from_s - clock.now_s(), 0))
        operator.hz = hz
        await clock.sleep(until_s - clock.now_s())
        operator.hz = NOMINAL_HZ
        before_kw, during_kw = operator.mean_kw(asked_s, 3), operator.mean_kw(until_s - 1, _JUDGED_S)
        parts_kw = {name: before_kw[name] - during_kw[name] for name in before_kw}
        self.trials.append(
            Trial(title, from_s, until_s, operator.replies.get(activation.id), sum(parts_kw.values()), parts_kw)
        )

        def is_restored() -> bool:
            return not any(plug.owes_restore or plug.driver.power_kw < 0.5 * plug.draws_kw for plug in self._plugs)

        await seconds_until(clock, is_restored, 30 + max((plug.plug.min_off_s for plug in self._plugs), default=0))
        if len(self.trials) == 1:
            await clock.sleep(max((plug.plug.min_on_s for plug in self._plugs), default=0))


def _charger_handle(charger: "RealCharger") -> Handle:
    charging_kw = charger.power_kw

    async def shed(for_s: float) -> bool:
        return charger.link is not None and await charger.link.limit(0, for_s)

    async def restore() -> bool:
        return charger.link is not None and await charger.link.clear()

    return Handle(shed, restore, lambda: charger.power_kw, lambda: charger.power_kw > 0.2 * charging_kw, lambda: True)
