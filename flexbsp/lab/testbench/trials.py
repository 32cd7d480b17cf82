"""What the testbench does: it probes each device alone, and then tries the whole hierarchy with two activations."""

import asyncio
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import msgspec

from bspcore.messages import Activation, Reply
from bspcore.part import Publish
from bspcore.services import NOMINAL_HZ
from bspcore.times import to_iso
from flexbsp.assembly import Assembly
from flexbsp.lab.testbench.operator import BenchOperator
from flexbsp.live.runtime import Runtime
from hil.bank import PlugBank
from hil.probe import RESTORED_SHARE, ProbedDevice, ProbeResult, probe, probed_plug, seconds_until
from hil.supervisor import Supervisor

if TYPE_CHECKING:
    from hil.chargers.charger import RealCharger

_EVERYTHING_KW = 1e6
"""A request so large that the coordinator accepts all that it can offer."""
_DIP_HZ = 49.5
_PASSING_SHARE = 0.9
"""A trial passes if this share of the accepted power is shed."""

_STARTUP_TIMEOUT_S = 40
_CARS_TIMEOUT_S = 90
"""Behind a site limit, cars may be held back until each charger's meter has shown that it obeys."""
_FIRST_READINGS_S = 2
_LEAD_IN_S = 3
"""The meters are recorded this long before anything is switched, so that the plot begins with every device on."""
_SETTLING_S = 7
"""The wait before each trial, for a fresh outlook and a level to measure from."""
_THRESHOLD_DELAY_S = 4
"""The time that thresholds are given to reach the loads before the frequency drops."""
_SHORTEST_TRIAL_S = 30
_PAST_MIN_OFF_S = 2
_BEFORE_WINDOW_S = 3
_DURING_WINDOW_S = 8
"""The shed is the mean power over `_BEFORE_WINDOW_S` before the request, less the mean over this long near its end."""
_RESTORE_TIMEOUT_S = 30


@dataclass
class DeliveryTrial:
    """One activation that the testbench sent through the whole hierarchy, and what the meters showed."""

    title: str
    from_s: float
    until_s: float
    reply: Reply | None
    parts_kw: dict[str, float]
    """What each device, and each simulated fleet, shed."""

    @property
    def delivered_kw(self) -> float:
        return sum(self.parts_kw.values())

    @property
    def passed(self) -> bool:
        if self.reply is None or not self.reply.accepted_kw:
            return False
        return self.delivered_kw >= _PASSING_SHARE * abs(self.reply.accepted_kw)


class Testbench:
    """Runs the tests on parts that are running already. It leaves its results in `measured` and `trials`."""

    def __init__(
        self, runtime: Runtime, assembly: Assembly, operator: BenchOperator, say: Callable[[str], None]
    ) -> None:
        self.measured: list[ProbeResult] = []
        self.trials: list[DeliveryTrial] = []
        self._operator = operator
        self._clock = runtime.clock
        self._runtime = runtime
        self._assembly = assembly
        self._say = say
        self._send = runtime.shells[-1].apply  # Any shell would do, since all parts share the testbench's login.
        self._banks = list(assembly.banks.values())
        self._supervisors = [each for bank in self._banks for each in bank.supervisors]
        gateways: list[Any] = list(assembly.gateways.values())
        self._chargers: dict[RealCharger, Any] = {
            charger: gateway for gateway in gateways for charger in getattr(gateway, "chargers", ())
        }
        """Each with its agent."""
        self._longest_min_on_s = max((each.plug.min_on_s for each in self._supervisors), default=0)
        self._longest_min_off_s = max((each.plug.min_off_s for each in self._supervisors), default=0)

    @property
    def passed(self) -> bool:
        return not any(each.problem for each in self.measured) and all(trial.passed for trial in self.trials)

    async def run(self) -> None:
        self._say("Waiting for every device and part.")
        await seconds_until(self._clock, lambda: not self._runtime.problems(), _STARTUP_TIMEOUT_S)
        await seconds_until(self._clock, self._cars_are_charging, _CARS_TIMEOUT_S)
        await self._clock.sleep(_FIRST_READINGS_S)
        self._operator.meters = self._meters()
        await self._clock.sleep(_LEAD_IN_S)

        self._say("Switching each device off once, to measure it and to see it come back by itself.")
        await self._probe_all()
        await seconds_until(self._clock, self._cars_are_charging, _CARS_TIMEOUT_S)

        self._say("Sending an activation for all that the portfolio can shed.")
        await self._run_trial("Activation", "mfrr", {"delta_kw": -_EVERYTHING_KW}, NOMINAL_HZ)
        await self._clock.sleep(self._longest_min_on_s)

        if any(gateway not in self._chargers.values() for gateway in self._assembly.gateways.values()):
            self._say(f"Selling FCR-D up, and dropping the frequency to {_DIP_HZ} Hz.")  # Chargers are too slow for it.
            title = f"Frequency step to {_DIP_HZ} Hz"
            await self._run_trial(title, "fcr-d-up", {"capacity_kw": _EVERYTHING_KW}, _DIP_HZ)

        quirks = [each.quirks for each in self._supervisors] + [each.quirks for each in self._chargers]
        for result, found in zip(self.measured, quirks, strict=True):
            result.quirks = sorted(found)

    def _meters(self) -> dict[str, Callable[[], float]]:
        """Return a meter for each plug, each charger and each simulated fleet, by its name."""
        meters: dict[str, Callable[[], float]] = {}
        for supervisor in self._supervisors:
            meters[supervisor.plug.name] = partial(_scaled_kw, supervisor)
        for charger in self._chargers:
            meters[charger.name] = partial(self._charger_kw, charger)
        for name, gateway in self._assembly.gateways.items():
            is_real = gateway.fleet in self._banks or gateway in self._chargers.values()
            if not is_real:
                meters[f"{name} (simulated)"] = partial(self._simulated_kw, name)
        return meters

    def _charger_kw(self, charger: "RealCharger") -> float:
        return charger.power_kw(self._clock.now_s())

    def _simulated_kw(self, name: str) -> float:
        """Return what a simulated fleet draws, without the units that real plugs stand in for."""
        stand_ins = self._assembly.banks[name].count if name in self._assembly.banks else 0
        return float(self._assembly.gateways[name].fleet.readings()["power_kw"][stand_ins:].sum())

    async def _probe_all(self) -> None:
        """Probe all devices at once, except those that have a problem already."""
        now_s = self._clock.now_s()
        devices: list[tuple[ProbeResult, ProbedDevice]] = []
        for supervisor in self._supervisors:
            result = ProbeResult(supervisor.plug.name, supervisor.plug.driver, problem=supervisor.problem(now_s))
            devices.append((result, probed_plug(supervisor, self._send, self._clock)))
        for charger, agent in self._chargers.items():
            from hil.chargers.probed import probed_charger  # It needs the `ocpp` extra.

            result = ProbeResult(charger.name, charger.driver, problem=charger.problem(now_s))
            if not (result.problem or charger.power_kw(now_s)):
                result.problem = "has no car that is charging"
            devices.append((result, probed_charger(charger, agent, self._clock)))
        self.measured = [result for result, _ in devices]

        under_test: list[PlugBank | RealCharger] = [*self._banks, *self._chargers]
        for each in under_test:
            each.is_under_test = True
        try:
            async with asyncio.TaskGroup() as tasks:
                for result, device in devices:
                    if not result.problem:
                        tasks.create_task(probe(result, device, self._clock))
            await self._clock.sleep(self._longest_min_on_s)
        finally:
            for each in under_test:
                each.is_under_test = False

    async def _run_trial(self, title: str, service: str, size: dict[str, float], hz: float) -> None:
        """Send an activation, keep the frequency at `hz` while it lasts, and wait for the plugs to come back."""
        clock, operator = self._clock, self._operator
        await clock.sleep(_SETTLING_S + self._slowest_meter_s())
        asked_s = math.floor(clock.now_s())
        from_s = asked_s if hz == NOMINAL_HZ else asked_s + _THRESHOLD_DELAY_S
        until_s = from_s + max(
            _SHORTEST_TRIAL_S + 2 * self._slowest_meter_s(), self._longest_min_off_s + _PAST_MIN_OFF_S
        )
        activation = Activation(f"bench-{service}-{asked_s}", service, to_iso(asked_s), to_iso(until_s), **size)
        self._send([Publish(operator.topics.activation, msgspec.to_builtins(activation))])

        await clock.sleep(max(from_s - clock.now_s(), 0))
        operator.hz = hz
        await clock.sleep(until_s - clock.now_s())
        operator.hz = NOMINAL_HZ

        before_kw = operator.mean_kw(until_s=asked_s, over_s=_BEFORE_WINDOW_S)
        during_kw = operator.mean_kw(until_s=until_s - 1, over_s=_DURING_WINDOW_S)
        parts_kw = {name: before_kw[name] - during_kw[name] for name in before_kw}
        self.trials.append(DeliveryTrial(title, from_s, until_s, operator.replies.get(activation.id), parts_kw))
        await seconds_until(clock, self._plugs_are_back, _RESTORE_TIMEOUT_S + self._longest_min_off_s)

    def _cars_are_charging(self) -> bool:
        now_s = self._clock.now_s()
        return all(each.power_kw(now_s) or each.problem(now_s) for each in self._chargers)

    def _slowest_meter_s(self) -> float:
        return max((each.showing_s for each in self._chargers), default=0.0)

    def _plugs_are_back(self) -> bool:
        return not any(
            each.owes_restore or each.meter.power_kw < RESTORED_SHARE * each.draws_kw for each in self._supervisors
        )


def _scaled_kw(supervisor: Supervisor) -> float:
    return supervisor.meter.power_kw * supervisor.plug.scale
