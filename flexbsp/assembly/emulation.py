"""Builds the emulators of a portfolio's plugs and chargers, each with a load of the device's rating."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Sequence
from typing import TYPE_CHECKING

from bspcore.clock import WallClock
from bspcore.part import Part
from flexbsp.kinds.base import FleetKind
from flexbsp.security import roles
from hil.devices import Plug
from hil.emulators.plug import EmulatedPlug

if TYPE_CHECKING:
    from hil.emulators.charger import ChargerEmulator


class Emulation(Part):
    """The emulators of these aggregators' devices. `plugs` and `chargers` hold them by the device's name.

    Each emulated plug or bridge is a part on the bus. The chargers need tasks of their own instead, so the emulation
    is itself a part, which runs them while it is being served.
    """

    name = "emulated chargers"

    def __init__(self, kinds: Sequence[FleetKind]) -> None:
        self.plugs: dict[str, EmulatedPlug] = {}
        self.parts: dict[Part, str] = {}
        """Every part that must be run, with its role on the broker."""
        self._emulate_plugs([plug for kind in kinds for plug in kind.plugs()])
        self._urls = _emulate_chargers(kinds)
        self.chargers = {charger.name: charger for charger in self._urls}
        # This part has no topics, so it takes a role that is there already.
        self.parts[self] = next(iter(self.parts.values()), roles.VIEWER)

    @contextlib.asynccontextmanager
    async def serving(self, clock: WallClock) -> AsyncIterator[None]:
        tasks = [asyncio.create_task(each.run(each.web_socket_to(url))) for each, url in self._urls.items()]
        try:
            yield
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)

    def _emulate_plugs(self, plugs: Sequence[Plug]) -> None:
        by_class: dict[type[Plug], list[tuple[Plug, EmulatedPlug]]] = {}
        by_device: dict[object, list[EmulatedPlug]] = {}
        for plug in plugs:
            if emulator := plug.make_emulator():
                emulator.relays = relays = by_device.setdefault(plug.device_address, [])
                relays.append(emulator)
                self.plugs[plug.name] = emulator
                self.parts[emulator] = plug.broker_role
                by_class.setdefault(type(plug), []).append((plug, emulator))
        for plug_class, emulated in by_class.items():
            self.parts |= plug_class.make_bridge_emulators(emulated)


def _emulate_chargers(kinds: Sequence[FleetKind]) -> "dict[ChargerEmulator, str]":
    """Return an emulator for each charger, with the URL of its central system."""
    emulators = {}
    for kind in kinds:
        if site := kind.real_chargers():
            from hil.emulators.charger import ChargerEmulator  # It brings aiohttp, which plugs do not need.

            ocpp, max_kw = site
            for charger in ocpp.chargers:
                emulator = ChargerEmulator(
                    charger.name,
                    charger.secret(),
                    charger.max_kw or max_kw,
                    phases=charger.phases,
                    connectors=charger.connectors,
                    quirks=charger.emulated_quirks,
                )
                emulators[emulator] = f"ws://127.0.0.1:{ocpp.port}"
    return emulators
