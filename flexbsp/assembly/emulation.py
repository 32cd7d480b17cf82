"""Emulators for a portfolio's devices, each with a load of its rating."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Sequence

from bspcore.clock import WallClock
from bspcore.errors import InputError
from bspcore.part import Part
from flexbsp.kinds.base import FleetKind
from flexbsp.security import roles
from hil.devices import Plug
from hil.emulators.plug import EmulatedPlug
from hil.emulators.shelly import ShellyEmulator
from hil.emulators.tasmota import TasmotaEmulator
from hil.emulators.zigbee import ZigbeeBridge, ZigbeeEmulator


class Emulation(Part):
    """A part itself, for the chargers, which need tasks of their own."""

    name = "emulated chargers"

    def __init__(self, kinds: Sequence[FleetKind]) -> None:
        plugs = [plug for kind in kinds for plug in kind.plugs() if plug.driver != "gpio"]
        self.plugs = {plug.name: _emulator(plug) for plug in plugs}
        self.chargers = {}
        for kind in kinds:
            if site := kind.real_chargers():
                from hil.emulators.charger import ChargerEmulator

                ocpp, max_kw = site
                for charger in ocpp.chargers:
                    url = f"ws://127.0.0.1:{ocpp.port}"
                    self.chargers[charger.name] = ChargerEmulator(
                        url, charger.name, charger.secret(), max_kw, phases=charger.phases
                    )
        self.parts: dict[Part, str] = {self.plugs[plug.name]: roles.device(plug) for plug in plugs}
        """Each with its role on the broker."""
        meshes: dict[tuple[str, str], list[ZigbeeEmulator]] = {}
        for plug in plugs:
            if isinstance(emulator := self.plugs[plug.name], ZigbeeEmulator):
                meshes.setdefault((plug.base_topic, roles.device(plug)), []).append(emulator)
        self.parts |= {ZigbeeBridge(mesh, base): role for (base, role), mesh in meshes.items()}
        self.parts[self] = next(iter(self.parts.values()), roles.VIEWER)  # It has no topics.

    @contextlib.asynccontextmanager
    async def serving(self, clock: WallClock) -> AsyncIterator[None]:
        tasks = [asyncio.create_task(charger.run()) for charger in self.chargers.values()]
        try:
            yield
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)


def _emulator(plug: Plug) -> EmulatedPlug:
    if plug.channel != 1:
        raise InputError(f"{plug.name}: the emulators have one relay each. Leave out `channel` to emulate it.")
    topic = plug.topic or ""
    if plug.driver == "tasmota":
        return TasmotaEmulator(topic, plug.rated_kw, full_topic=f"{plug.full_topic}/")
    if plug.driver == "shelly":
        return ShellyEmulator(topic, plug.rated_kw)
    return ZigbeeEmulator(topic, plug.rated_kw, base_topic=plug.base_topic)
