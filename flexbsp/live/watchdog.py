"""Tells systemd that the process is up, and feeds its watchdog for as long as every part goes on ticking."""

import contextlib
import os
import socket
from collections.abc import Sequence

from bspcore.part import Effects, Part
from bspcore.shell import Shell


class Watchdog(Part):
    """Notifies systemd each time that every part has ticked again. Without NOTIFY_SOCKET it does nothing.

    A lost broker or a silent peer does not stop the notifications, since a restart would mend neither.
    """

    name = "watchdog"
    tick_phase_s = 0.75

    def __init__(self, shells: Sequence[Shell]) -> None:
        self._shells = list(shells)
        self._ticks_when_fed = [0] * len(shells)
        self._address = os.environ.get("NOTIFY_SOCKET", "")

    def tick(self, now_s: float) -> Effects:
        ticks = [shell.counts.ticks for shell in self._shells]
        if all(now > before for now, before in zip(ticks, self._ticks_when_fed, strict=True)):
            is_first = not any(self._ticks_when_fed)
            self._notify(b"READY=1\nWATCHDOG=1" if is_first else b"WATCHDOG=1")
            self._ticks_when_fed = ticks
        return ()

    def stop(self, now_s: float) -> Effects:
        self._notify(b"STOPPING=1")
        return ()

    def _notify(self, state: bytes) -> None:
        """Send one datagram of the sd_notify protocol, without ever blocking or failing a tick."""
        address = self._address
        if not address:
            return
        if address.startswith("@"):  # A socket in Linux's abstract namespace.
            address = "\0" + address.removeprefix("@")
        with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as notifier:
            notifier.setblocking(False)
            notifier.sendto(state, address)
