"""Real plugs as a fleet, behind the same relay controller as the simulated ones."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from bspcore.arrays import Bools, Floats, Ints
from bspcore.messages import Columns
from bspcore.part import Device, Publish, Route, Solve
from hil.devices import Plug
from hil.memory import Memory
from hil.supervisor import IDLE_KW, SILENT, Supervisor
from loads.relays import Relays

_LONGEST_STEP_S = 2.0


class PlugBank:
    """Takes `order`: -1 to shed. What it wants sent gathers until `take_mail`."""

    command_columns: tuple[str, ...] = ("order",)

    def __init__(self, plugs: Sequence[Plug], memory: Memory, *, mock_pins: bool = False) -> None:
        self.count = len(plugs)
        self.supervisors = [
            Supervisor(plug, plug.make_driver(mock_pins=mock_pins), poll_phase=index / len(plugs))
            for index, plug in enumerate(plugs)
        ]
        self.routes: list[Route[Any]] = [route for each in self.supervisors for route in each.driver.routes]
        self.truth_kw: dict[str, Callable[[], float]] = {}
        """What emulated plugs really draw, for scoring only."""
        self.is_lent = False
        """The testbench has the drivers, so the bank only polls."""
        self._memory = memory
        self._mail: list[Publish[Any] | Solve[Any]] = []
        self._scale, min_on_s, min_off_s, self._max_off_s = np.array(
            [(p.scale, p.min_on_s, p.min_off_s, p.max_off_s) for p in plugs], float
        ).T
        self._relays = Relays(np.ones(self.count, bool), min_on_s, min_off_s, self._max_off_s)
        self._usable = self._nobody = np.zeros(self.count, bool)
        self._order: Ints | None = None
        self._now_s = self._advanced_s = 0.0
        self._owed_for_s: Floats = np.zeros(self.count)
        remembered = memory.load()
        for index, each in enumerate(self.supervisors):
            if each.plug.name in remembered:
                is_off, each.switched_s = remembered[each.plug.name]
                self._relays.note_switch(index, on=not is_off, at_s=each.switched_s)
                if is_off:
                    each.resume(each.switched_s)

    def take_mail(self) -> list[Publish[Any] | Solve[Any]]:
        mail, self._mail = self._mail, []
        return mail

    def remember(self) -> None:
        self._memory.save(
            {s.plug.name: (s.owes_restore, s.switched_s) for s in self.supervisors if s.switched_s > -math.inf}
        )

    def poll(self, now_s: float) -> None:
        for each in self.supervisors:
            self._mail += each.driver.poll(now_s)

    def advance(self, now_s: float) -> None:
        for index, each in enumerate(self.supervisors):
            self._mail += each.tick(now_s)
            if not each.is_shed and not self._relays.on[index]:  # A person, or a fault, ended the shed.
                self._relays.note_switch(index, on=True, at_s=now_s)
        # Counted in steps, so that a jump of the clock does not pass for time spent off.
        step_s, self._advanced_s = min(max(now_s - self._advanced_s, 0), _LONGEST_STEP_S), now_s
        self._owed_for_s = (self._owed_for_s + step_s) * [each.owes_restore for each in self.supervisors]
        self._usable = np.array([not (self.is_lent or each.problem(now_s)) for each in self.supervisors])

    def decide(self, command: Columns | None, now_s: float) -> None:
        self._order = None if command is None else command["order"]
        self._switch(now_s)

    def set_thresholds(self, thresholds: Columns | None) -> None:
        self._relays.set_thresholds(thresholds)

    def sense(self, hz: float, now_s: float) -> None:
        if self._relays.sense(hz, now_s):
            self._switch(now_s)

    def restore_all(self, now_s: float) -> None:
        """At once, whatever the dwell times."""
        for each in self.supervisors:
            if each.owes_restore:
                each.is_shed = True  # Or one whose restore is still unconfirmed would not be told again.
                self._mail += each.switch(shed=False, now_s=now_s)

    def problems(self, now_s: float) -> list[str]:
        return [f"{each.plug.name} {SILENT}" for each in self.supervisors if each.problem(now_s) == SILENT]

    def devices(self, now_s: float) -> list[Device]:
        return [each.describe(now_s) for each in self.supervisors]

    def readings(self) -> Columns:
        draws_kw = self._column(lambda each: each.draws_kw)
        # What the testbench switches off is a shed too, and no baseline.
        is_on = (
            np.array([each.driver.on is not False for each in self.supervisors]) if self.is_lent else self._relays.on
        )
        return {
            "power_kw": self.metered_kw(),
            "draws_kw": draws_kw,
            "usable": self._usable & (draws_kw > IDLE_KW * self._scale),
            "is_on": is_on,
            "held": self._relays.held,
            "may_switch": self._relays.are_free(self._now_s + 1),
        }

    def answer_s(self) -> float:
        """Return how long the slowest usable plug has lately taken to answer a poll or to confirm a switch."""
        usable = (each for each, is_usable in zip(self.supervisors, self._usable, strict=True) if is_usable)
        return max((each.answer_s for each in usable), default=0.0)

    def slow_readings(self) -> Columns:
        plugs = [each.plug for each in self.supervisors]
        return {"max_off_s": self._max_off_s, "min_on_s": np.array([plug.min_on_s for plug in plugs], float)}

    def metered_kw(self) -> Floats:
        return self._column(lambda each: each.power_kw)

    def drawn_kw(self) -> Floats:
        """What the emulators really draw, and the meters' word for the rest."""
        return self._column(lambda each: self.truth_kw.get(each.plug.name, lambda: each.driver.power_kw)())

    @property
    def power_kw(self) -> float:
        return float(self.drawn_kw().sum())

    @property
    def violations(self) -> int:
        """Plugs that are off beyond max_off_s, since they cannot be reached."""
        overdue = (self._owed_for_s > self._max_off_s).nonzero()[0]
        return sum(self.supervisors[index].problem(self._now_s) != "" for index in overdue.tolist())

    def figures(self) -> dict[str, float]:
        return {
            "times_left_alone": sum(each.failures for each in self.supervisors),
            "guard_overrules": self._relays.overrules.count,
        }

    def _column(self, value: Callable[[Supervisor], float]) -> Floats:
        return np.array([value(each) * each.plug.scale for each in self.supervisors], float)

    def _switch(self, now_s: float) -> None:
        self._now_s = now_s
        was_on: Bools = self._relays.on
        self._relays.switch(~self._nobody, self._order, ~self._usable, self._nobody, now_s)
        for index in (self._relays.on != was_on).nonzero()[0].tolist():
            self._mail += self.supervisors[index].switch(shed=not self._relays.on[index], now_s=now_s)
