"""Looks after one plug: renews its timer, confirms each switch, and yields to people."""

import logging
import math

from bspcore.part import Device, DeviceState, Effects
from bspcore.times import is_recent
from hil.devices import Plug
from hil.drivers.base import Driver
from hil.poller import REPLY_TIMEOUT_S, Poller

log = logging.getLogger(__name__)

SILENT_AFTER_S = 20.0
SILENT = "does not answer"
IDLE_KW = 0.005
_RESEND_S = 2.0
_BENCHED_S = 600.0
_HANDS_OFF_S = 3600.0
_SHED_SHARE = 0.2
"""A shed counts once the meter is down to this share of what it showed."""


class Supervisor:
    """It switches on only what it switched off itself."""

    def __init__(self, plug: Plug, driver: Driver, poll_phase: float = 0.0) -> None:
        self.plug = plug
        self.driver = driver
        self.is_shed = False
        self.owes_restore = False
        """From the first shed command until the device is known to be on again."""
        self.draws_kw = 0.0
        """What it drew when it was last on and its meter had caught up."""
        self.switched_s = -math.inf
        self.failures = 0
        self._confirmed_in_s = 0.0
        self._replied = self._metered = True
        self._sent_s = -math.inf
        self._poller = Poller(driver, poll_phase)
        self._excuse = ""
        self._excused_s = self._excused_for_s = 0.0

    def problem(self, now_s: float) -> str:
        """Say why it cannot be counted on, or nothing."""
        if not (self.driver.online and is_recent(self.driver.heard_s, now_s, SILENT_AFTER_S)):
            return SILENT
        if self._poller.is_slow:
            return "answers too slowly"
        if is_recent(self._excused_s, now_s, self._excused_for_s) and self._excuse:
            return self._excuse
        if self.owes_restore and not self.is_shed and not is_recent(self.switched_s, now_s, REPLY_TIMEOUT_S):
            return "has not come back on"
        return "" if self.driver.on or self.owes_restore else "is switched off"

    def describe(self, now_s: float) -> Device:
        problem = self.problem(now_s)
        state: DeviceState = "shed" if self.is_shed else "on"
        if problem:
            state = "silent" if problem == SILENT else "unavailable"
        return Device(self.plug.name, self.plug.driver, state, self.power_kw, problem)

    @property
    def answer_s(self) -> float:
        """How long it takes to answer a poll, or took to confirm its last switch if that was longer."""
        return max(self._poller.answer_s, self._confirmed_in_s)

    @property
    def power_kw(self) -> float:
        """The meter, except in the seconds in which it has yet to catch up with a switch that was confirmed."""
        if self._replied and not self._metered:
            return 0.0 if self.is_shed else self.draws_kw
        return self.driver.power_kw if self.driver.on or self.is_shed else 0.0

    def switch(self, *, shed: bool, now_s: float) -> Effects:
        if shed != self.is_shed:
            self.is_shed, self.owes_restore, self.switched_s = shed, True, now_s
            self._replied = self._metered = False
            yield from self._send(now_s)

    def resume(self, switched_s: float) -> None:
        """An earlier run left it off, or may have."""
        self.is_shed = self.owes_restore = True
        self.switched_s, self._sent_s = switched_s, math.inf

    def tick(self, now_s: float) -> Effects:
        driver = self.driver
        yield from self._poller.tick(now_s)
        self.switched_s = min(self.switched_s, now_s)  # The clock may have been set back.
        if not self._replied:
            yield from self._await_reply(now_s)
        elif self.is_shed and driver.on and self._sent_s == math.inf:  # It came back by itself, as a pin does.
            self.is_shed = self.owes_restore = False
            self.switched_s = now_s
        elif self.is_shed and driver.found_on and self._sent_s < math.inf:
            yield from self._yield_to_person(now_s)
        elif self.is_shed and driver.restores_itself and not is_recent(self._sent_s, now_s, self.plug.lease_s / 3):
            yield from self._send(now_s)
        if self._replied and not self._metered:
            yield from self._await_meter(now_s)
        if self._metered and not self.owes_restore:
            self.draws_kw = driver.power_kw if driver.on else 0.0

    def _send(self, now_s: float) -> Effects:
        self._sent_s = now_s
        if not self.is_shed:
            return self.driver.restore(now_s)
        plug, off_s = self.plug, now_s - self.switched_s
        return self.driver.shed(min(max(plug.lease_s, plug.min_off_s - off_s), plug.max_off_s - off_s + 2), now_s)

    def _await_reply(self, now_s: float) -> Effects:
        # After giving up on a shed, only an answer to the restore counts: the shed may yet be carried out late.
        if self.driver.on is not self.is_shed and self.driver.on is not None and self.driver.on_at_s >= self.switched_s:
            self._replied, self.driver.found_on = True, False
            self.owes_restore = self.is_shed
            self._confirmed_in_s = min(self.driver.on_at_s - self.switched_s, REPLY_TIMEOUT_S)
        elif self.is_shed and now_s - self.switched_s > REPLY_TIMEOUT_S:
            yield from self._give_up("did not confirm a switch in time", _BENCHED_S, now_s)
        elif not is_recent(self._sent_s, now_s, _RESEND_S - 0.1):
            yield from self._send(now_s)

    def _await_meter(self, now_s: float) -> Effects:
        is_low = self.driver.power_kw <= max(_SHED_SHARE * self.draws_kw, IDLE_KW)
        is_late = now_s - self.switched_s > self.plug.meter_timeout_s
        if self.driver.power_at_s >= self.switched_s and is_low == self.is_shed:
            self._metered = True
        elif is_late and self.is_shed:
            yield from self._give_up("says that it is off, but goes on drawing", _BENCHED_S, now_s)
        elif is_late:
            self._metered = True  # Its own thermostat may well be off by now.

    def _yield_to_person(self, now_s: float) -> Effects:
        if not self.driver.on:  # Our renewal has just undone what they did.
            yield from self._give_up("was switched on by hand", _HANDS_OFF_S, now_s)
        else:
            self._bench("was switched on by hand", _HANDS_OFF_S, now_s)
            self.is_shed = self.owes_restore = False
            self.switched_s, self._metered = now_s, False
            yield from self.driver.cancel_timer()

    def _give_up(self, why: str, for_s: float, now_s: float) -> Effects:
        self._bench(why, for_s, now_s)
        yield from self.switch(shed=False, now_s=now_s)

    def _bench(self, why: str, for_s: float, now_s: float) -> None:
        log.warning("%s %s; leaving it alone for %.0f min", self.plug.name, why, for_s / 60)
        self.failures += 1
        self._excuse, self._excused_s, self._excused_for_s = why, now_s, for_s
