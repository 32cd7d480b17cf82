"""Runs a portfolio's emulators as a process of their own, and prints what they draw."""

import json
from functools import partial
from pathlib import Path
from typing import Any

from bspcore.clock import WallClock
from flexbsp.assembly.emulation import Emulation
from flexbsp.live.daemon import stop_request
from flexbsp.live.runtime import Runtime
from flexbsp.portfolio import Portfolio
from flexbsp.security.keyring import Keyring

_CHECK_EVERY_S = 0.1


async def run_emulators(config: Path, broker: str | None, secrets: Path | None) -> None:
    """Run until stopped, and print a line of JSON with each device's power in kW whenever one changes."""
    stop = stop_request()
    clock = WallClock()
    settings = Portfolio(config, live_from_s=clock.now_s()).config
    address = settings.broker_address(broker)
    emulation = Emulation(settings.aggregators)
    devices: dict[str, Any] = {**emulation.plugs, **emulation.chargers}
    login_of = partial(Keyring(secrets or settings.secrets).login, address, settings.site)
    async with Runtime(emulation.parts, address, clock, login_of).running():
        shown = ""
        while not stop.is_set():
            line = json.dumps({name: round(device.power_kw, 2) for name, device in devices.items()})
            if line != shown:
                print(line, flush=True)
                shown = line
            await clock.sleep(_CHECK_EVERY_S)
