"""Real plugs as a fleet, behind the same relay controller as the simulated fleets."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from bspcore.arrays import Bools, Floats, Ints
from bspcore.messages import Columns
from bspcore.part import Device, Publish, Route, Solve
from hil.devices import Plug
from hil.memory import Memory
from hil.meters import IDLE_KW, RelayMeter, SharedMeter
from hil.supervisor import Supervisor
from loads.relays import Relays

_LONGEST_STEP_S = 2.0


class PlugBank:
    """One aggregator's plugs, with the methods that a gateway expects of a fleet.

    `Relays` decides which plugs should be off, from the command's `order` (-1 to shed), the frequency thresholds and
    the dwell times. Each plug's `Supervisor` carries that out. The messages for the devices gather here until the
    agent calls `take_outgoing`. Every power is the device's own times the plug's `scale`.
    """

    command_columns: tuple[str, ...] = ("order",)
    traits = None

    def __init__(self, plugs: Sequence[Plug], memory: Memory, *, mock_pins: bool = False) -> None:
        self.count = len(plugs)
        self.supervisors = [
            Supervisor(plug, plug.make_driver(mock_pins=mock_pins), poll_phase=index / len(plugs))
            for index, plug in enumerate(plugs)
        ]
        relays_by_device: dict[object, list[RelayMeter]] = defaultdict(list)
        for each in self.supervisors:
            relays_by_device[each.plug.device_address].append(each.meter)
        self._shared_meters = [SharedMeter(relays) for relays in relays_by_device.values()]
        self.routes: list[Route[Any]] = [route for each in self.supervisors for route in each.driver.routes]
        self.emulated_kw: dict[str, Callable[[], float]] = {}
        """What each emulated plug really draws, by its name. It is for scoring only."""
        self.is_under_test = False
        """While the testbench commands the drivers itself, the bank counts no plug as usable."""
        self._memory = memory
        self._outgoing: list[Publish[Any] | Solve[Any]] = []
        self._scale = np.array([plug.scale for plug in plugs], float)
        self._min_on_s = np.array([plug.min_on_s for plug in plugs], float)
        self._max_off_s = np.array([plug.max_off_s for plug in plugs], float)
        min_off_s = np.array([plug.min_off_s for plug in plugs], float)
        self._relays = Relays(np.ones(self.count, bool), self._min_on_s, min_off_s, self._max_off_s)
        self._all_plugs = np.ones(self.count, bool)
        self._no_plugs = np.zeros(self.count, bool)
        self._usable = self._no_plugs
        self._order: Ints | None = None
        self._decided_s = 0.0
        self._advanced_s = 0.0
        self._owed_for_s: Floats = np.zeros(self.count)
        """How long each plug has been owed a restore."""
        self._resume_from_memory()

    def take_outgoing(self) -> list[Publish[Any] | Solve[Any]]:
        """Return the messages for the devices that have gathered since the last call."""
        outgoing, self._outgoing = self._outgoing, []
        return outgoing

    def remember(self) -> None:
        """Save the state of each plug that has ever been switched, for the next run."""
        switched = (each for each in self.supervisors if each.switched_s > -math.inf)
        self._memory.save({each.plug.name: (each.owes_restore, each.switched_s) for each in switched})

    def poll(self, now_s: float) -> None:
        """Poll every plug now, whether or not its turn has come."""
        for each in self.supervisors:
            self._outgoing += each.driver.poll(now_s)

    def advance(self, now_s: float) -> None:
        """Let each supervisor act, and note which plugs can now be counted on."""
        for meter in self._shared_meters:
            meter.update(now_s)
        for index, each in enumerate(self.supervisors):
            self._outgoing += each.tick(now_s)
            if not each.is_shed and not self._relays.on[index]:  # A person, or a fault, ended the shed.
                self._relays.note_switch(index, on=True, at_s=now_s)
        # Time is counted in steps, so that a jump of the clock does not pass for time spent off.
        step_s = min(max(now_s - self._advanced_s, 0), _LONGEST_STEP_S)
        self._advanced_s = now_s
        owes_restore = [each.owes_restore for each in self.supervisors]
        self._owed_for_s = np.where(owes_restore, self._owed_for_s + step_s, 0.0)
        self._usable = np.array([not (self.is_under_test or each.problem(now_s)) for each in self.supervisors])

    def decide(self, command: Columns | None, now_s: float) -> None:
        self._order = None if command is None else command["order"]
        self._switch(now_s)

    def set_thresholds(self, thresholds: Columns | None) -> None:
        self._relays.set_thresholds(thresholds)

    def sense(self, hz: float, now_s: float) -> None:
        if self._relays.sense(hz, now_s):
            self._switch(now_s)

    def restore_all(self, now_s: float) -> None:
        """Switch on at once every plug that the agent switched off, whatever the dwell times."""
        for each in self.supervisors:
            if each.owes_restore:
                each.is_shed = True  # Otherwise a plug whose restore is still unconfirmed would not be told again.
                self._outgoing += each.switch(shed=False, now_s=now_s)

    def problems(self, now_s: float) -> list[str]:
        return [f"{each.plug.name} {fault}" for each in self.supervisors if (fault := each.fault(now_s))]

    def devices(self, now_s: float) -> list[Device]:
        return [each.describe(now_s) for each in self.supervisors]

    def readings(self) -> Columns:
        draws_kw = self._scaled(lambda each: each.draws_kw)
        if self.is_under_test:
            # What the testbench switches off is a shed too, which the aggregator must not learn as its baseline.
            is_on = np.array([each.driver.on is not False for each in self.supervisors])
        else:
            is_on = self._relays.on
        return {
            "power_kw": self.metered_kw(),
            "draws_kw": draws_kw,
            "usable": self._usable & (draws_kw > IDLE_KW * self._scale),
            "is_on": is_on,
            "held": self._relays.tripped,  # What the frequency thresholds ask of each plug.
            "may_switch": self._relays.are_free(self._decided_s + 1),
        }

    def answer_s(self) -> float:
        """Return how long the slowest usable plug has lately taken to answer a poll or to confirm a switch."""
        usable = (each for each, is_usable in zip(self.supervisors, self._usable, strict=True) if is_usable)
        return max((each.answer_s for each in usable), default=0.0)

    def slow_readings(self) -> Columns:
        return {"max_off_s": self._max_off_s, "min_on_s": self._min_on_s}

    def metered_kw(self) -> Floats:
        """Return each plug's power as the agent knows it."""
        return self._scaled(lambda each: each.power_kw)

    @property
    def power_kw(self) -> float:
        """What the plugs really draw, as far as that is known."""
        return float(self._scaled(self._true_kw).sum())

    @property
    def violations(self) -> int:
        """How many plugs are off beyond max_off_s because they cannot be reached."""
        overdue = (self._owed_for_s > self._max_off_s).nonzero()[0]
        return sum(self.supervisors[index].problem(self._decided_s) != "" for index in overdue.tolist())

    def figures(self) -> dict[str, float]:
        return {
            "times_left_alone": sum(each.times_left_alone for each in self.supervisors),
            "guard_overrules": self._relays.overrules.count,
        }

    def _resume_from_memory(self) -> None:
        """Take over the sheds and the dwell times that an earlier run left."""
        remembered = self._memory.load()
        for index, each in enumerate(self.supervisors):
            if each.plug.name in remembered:
                is_off, switched_s = remembered[each.plug.name]
                each.switched_s = switched_s
                self._relays.note_switch(index, on=not is_off, at_s=switched_s)
                if is_off:
                    each.resume(switched_s)

    def _true_kw(self, supervisor: Supervisor) -> float:
        """Return what a plug's emulator draws or, if it has none, its meter's last reading."""
        emulator_kw = self.emulated_kw.get(supervisor.plug.name)
        return emulator_kw() if emulator_kw else supervisor.meter.power_kw

    def _scaled(self, power_kw: Callable[[Supervisor], float]) -> Floats:
        return np.array([power_kw(each) * each.plug.scale for each in self.supervisors], float)

    def _switch(self, now_s: float) -> None:
        """Let the relay controller decide, and pass each change on to its plug."""
        self._decided_s = now_s
        was_on: Bools = self._relays.on
        # A plug has no thermostat that the agent knows of, so left to itself it is on.
        self._relays.switch(self._all_plugs, self._order, must_run=~self._usable, must_rest=self._no_plugs, now_s=now_s)
        for index in (self._relays.on != was_on).nonzero()[0].tolist():
            self._outgoing += self.supervisors[index].switch(shed=not self._relays.on[index], now_s=now_s)
