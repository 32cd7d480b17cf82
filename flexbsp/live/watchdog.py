"""Tells systemd that the node is up, and feeds its watchdog for as long as every part goes on ticking."""

import contextlib
import os
import socket
from collections.abc import Sequence

from bspcore.part import Effects, Part
from bspcore.shell import Shell


class Watchdog(Part):
    """A lost broker or a silent peer does not starve it, since a restart would mend neither."""

    name = "watchdog"
    tick_phase_s = 0.75

    def __init__(self, shells: Sequence[Shell]) -> None:
        self._shells = list(shells)
        self._ticks = [0] * len(shells)
        self._address = os.environ.get("NOTIFY_SOCKET", "")

    def tick(self, now_s: float) -> Effects:
        ticks = [shell.counts.ticks for shell in self._shells]
        if all(now > before for now, before in zip(ticks, self._ticks, strict=True)):
            self._notify(b"WATCHDOG=1" if any(self._ticks) else b"READY=1\nWATCHDOG=1")
            self._ticks = ticks
        return ()

    def stop(self, now_s: float) -> Effects:
        self._notify(b"STOPPING=1")
        return ()

    def _notify(self, news: bytes) -> None:
        if self._address:
            address = "\0" + self._address[1:] if self._address.startswith("@") else self._address
            with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as line:
                line.setblocking(False)
                line.sendto(news, address)
