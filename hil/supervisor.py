"""Supervises one plug: it confirms each switch, renews the plug's timer, and gives way to people."""

import logging
import math

from bspcore.part import Device, DeviceState, Effects
from bspcore.times import is_recent
from hil.devices import Plug
from hil.drivers.base import Driver
from hil.meters import IDLE_KW, RelayMeter
from hil.poller import REPLY_TIMEOUT_S, Poller
from hil.quirks import PlugQuirk

log = logging.getLogger(__name__)

SHED_SHARE = 0.2
"""A shed counts once the meter is down to this share of what it showed."""
RENEWALS_PER_LEASE = 3

_SILENT = "does not answer"
_SWITCHED_OFF = "is switched off"
_SWITCHED_ON = "was switched on by hand"
_SILENT_AFTER_S = 20.0
_UNPOLLED_SILENT_AFTER_S = 660.0
"""For a plug that ignores polls, and whose bridge does not say whether it is online."""
_RESEND_AFTER_S = 1.9
"""Two ticks, less a little for a tick that comes early."""
_LEFT_ALONE_AFTER_FAULT_S = 600.0
_LEFT_ALONE_AFTER_PERSON_S = 3600.0
_TIMER_SLACK_S = 2
"""The plug's timer may run this far past max_off_s, so that the agent's own restore comes first."""
_SENT_BY_EARLIER_RUN = math.inf
"""The time of the last command, for a shed that was taken over from an earlier run."""


class Supervisor:
    """Carries out the sheds and restores of one plug, and tells whether the plug can be counted on.

    state       is_shed   owes_restore   what the supervisor does
    normal      no        no             notes what the load draws
    shedding    yes       yes            repeats the command every 2 s until it is confirmed, and gives up after 6 s
    shed        yes       yes            renews the plug's timer, and gives up if the meter does not fall in time
    restoring   no        yes            repeats the command every 2 s until it is confirmed, however long that takes

    To give up is to restore the plug and leave it alone for 10 min. A plug that a person switches on during a shed is
    left alone for an hour. The supervisor switches on only what it switched off itself.
    """

    def __init__(self, plug: Plug, driver: Driver, poll_phase: float = 0.0) -> None:
        self.plug = plug
        self.driver = driver
        self.meter = RelayMeter(plug, driver)
        self.is_shed = False
        """Whether the agent wants the plug off, whatever the plug has confirmed."""
        self.owes_restore = False
        """True from the first shed command until the device is known to be on again."""
        self.draws_kw = 0.0
        """What the load drew when it was last on and its meter had caught up."""
        self.switched_s = -math.inf
        self.times_left_alone = 0
        self._poller = Poller(driver, poll_phase)
        self._sent_s = -math.inf
        self._is_confirmed = True
        """Whether the plug has reported the state that it was last switched to."""
        self._is_metered = True
        """Whether the meter has shown the last switch, or is no longer waited for."""
        self._confirmed_in_s = 0.0
        self._left_alone_because = ""
        self._left_alone_since_s = 0.0
        self._left_alone_for_s = 0.0

    def problem(self, now_s: float) -> str:
        """Return why the plug cannot be counted on, or an empty text if it can."""
        if self._is_silent(now_s):
            return _SILENT
        if self.driver.fault:
            return self.driver.fault
        if self._poller.is_slow:
            return "answers too slowly"
        if self._left_alone_because and is_recent(self._left_alone_since_s, now_s, self._left_alone_for_s):
            return self._left_alone_because
        if self.owes_restore and not self.is_shed and not is_recent(self.switched_s, now_s, REPLY_TIMEOUT_S):
            return "has not come back on"
        if self.driver.on is None and not self.owes_restore:
            return "has not said whether it is on"
        if not self.driver.on and not self.owes_restore:
            return _SWITCHED_OFF
        return ""

    def fault(self, now_s: float) -> str:
        """Return the plug's problem, unless that is just what a person chose."""
        problem = self.problem(now_s)
        return "" if problem in (_SWITCHED_OFF, _SWITCHED_ON) else problem

    @property
    def quirks(self) -> set[PlugQuirk]:
        """Those that the plug has shown so far."""
        return self.driver.quirks | (set() if self._poller.is_answered else {PlugQuirk.IGNORES_POLLS})

    def describe(self, now_s: float) -> Device:
        problem = self.problem(now_s)
        state: DeviceState
        if problem == _SILENT:
            state = "silent"
        elif problem:
            state = "unavailable"
        else:
            state = "shed" if self.is_shed else "on"
        return Device(self.plug.name, self.plug.driver, state, self.power_kw, problem, self.meter.is_real)

    @property
    def answer_s(self) -> float:
        """How long the plug takes to answer a poll, or took to confirm its last switch if that was longer."""
        return max(self._poller.answer_s, self._confirmed_in_s)

    @property
    def power_kw(self) -> float:
        """The meter's reading, or the expected power while the meter has yet to show a confirmed switch."""
        if self._is_confirmed and not self._is_metered:
            return 0.0 if self.is_shed else self.draws_kw
        if self.driver.on or self.is_shed:
            return self.meter.power_kw
        return 0.0

    def switch(self, *, shed: bool, now_s: float) -> Effects:
        """Begin a shed or a restore, unless that is what was last asked for."""
        if shed != self.is_shed:
            self.is_shed = shed
            self.owes_restore = True
            self.switched_s = now_s
            self._is_confirmed = self._is_metered = False
            yield from self._send(now_s)

    def resume(self, switched_s: float) -> None:
        """Take over a shed that an earlier run of the agent began at this time, and may not have ended."""
        self.is_shed = self.owes_restore = True
        self.switched_s = switched_s
        self._sent_s = _SENT_BY_EARLIER_RUN

    def tick(self, now_s: float) -> Effects:
        yield from self._poller.tick(now_s)
        self.switched_s = min(self.switched_s, now_s)  # The clock may have been set back.
        if not self._is_confirmed:
            yield from self._await_confirmation(now_s)
        elif self.is_shed:
            is_resumed = self._sent_s == _SENT_BY_EARLIER_RUN
            renew_after_s = self.plug.lease_s / RENEWALS_PER_LEASE
            if is_resumed and self.driver.on:  # It came back by itself, as a pin does.
                self.is_shed = self.owes_restore = False
                self.switched_s = now_s
            elif self.driver.found_on and not is_resumed:
                yield from self._give_way_to_person(now_s)
            elif self.driver.restores_itself and not is_recent(self._sent_s, now_s, renew_after_s):
                yield from self._send(now_s)
        if self._is_confirmed and not self._is_metered:
            yield from self._await_meter(now_s)
        if self._is_metered and not self.owes_restore:
            self.draws_kw = self.meter.power_kw if self.driver.on else 0.0

    def _is_silent(self, now_s: float) -> bool:
        driver = self.driver
        if not driver.online or driver.heard_s == -math.inf:
            return True
        if self._poller.is_answered:
            return not is_recent(driver.heard_s, now_s, _SILENT_AFTER_S)
        return not (driver.is_watched or is_recent(driver.heard_s, now_s, _UNPOLLED_SILENT_AFTER_S))

    def _send(self, now_s: float) -> Effects:
        """Send the present command. A shed's timer is the lease, fitted to the plug's limits on its time off."""
        self._sent_s = now_s
        if not self.is_shed:
            return self.driver.restore(now_s)
        off_s = now_s - self.switched_s
        shortest_s = self.plug.min_off_s - off_s
        longest_s = self.plug.max_off_s - off_s + _TIMER_SLACK_S
        return self.driver.shed(min(max(self.plug.lease_s, shortest_s), longest_s), now_s)

    def _await_confirmation(self, now_s: float) -> Effects:
        driver = self.driver
        is_as_asked = driver.on is (not self.is_shed)
        # After giving up on a shed, only an answer to the restore counts: the shed may yet be carried out late.
        if is_as_asked and driver.on_at_s >= self.switched_s:
            self._is_confirmed = True
            driver.found_on = False
            self.owes_restore = self.is_shed
            self._confirmed_in_s = min(driver.on_at_s - self.switched_s, REPLY_TIMEOUT_S)
        elif self.is_shed and now_s - self.switched_s > REPLY_TIMEOUT_S:
            yield from self._give_up("did not confirm a switch in time", _LEFT_ALONE_AFTER_FAULT_S, now_s)
        elif not is_recent(self._sent_s, now_s, _RESEND_AFTER_S):
            yield from self._send(now_s)

    def _await_meter(self, now_s: float) -> Effects:
        is_low = self.meter.power_kw <= max(SHED_SHARE * self.draws_kw, IDLE_KW)
        is_late = now_s - self.switched_s > self.plug.meter_timeout_s
        if self.meter.read_s >= self.switched_s and is_low == self.is_shed:
            self._is_metered = True
        elif is_late and self.is_shed:
            yield from self._give_up("says that it is off, but goes on drawing", _LEFT_ALONE_AFTER_FAULT_S, now_s)
        elif is_late:
            self._is_metered = True  # The load's own thermostat may well be off by now.

    def _give_way_to_person(self, now_s: float) -> Effects:
        if not self.driver.on:  # Our renewal has just undone what they did.
            yield from self._give_up(_SWITCHED_ON, _LEFT_ALONE_AFTER_PERSON_S, now_s)
        else:
            self._leave_alone(_SWITCHED_ON, _LEFT_ALONE_AFTER_PERSON_S, now_s)
            self.is_shed = self.owes_restore = False
            self.switched_s = now_s
            self._is_metered = False
            yield from self.driver.cancel_timer()

    def _give_up(self, why: str, for_s: float, now_s: float) -> Effects:
        self._leave_alone(why, for_s, now_s)
        yield from self.switch(shed=False, now_s=now_s)

    def _leave_alone(self, why: str, for_s: float, now_s: float) -> None:
        log.warning("%s %s; leaving it alone for %.0f min", self.plug.name, why, for_s / 60)
        self.times_left_alone += 1
        self._left_alone_because = why
        self._left_alone_since_s = now_s
        self._left_alone_for_s = for_s
