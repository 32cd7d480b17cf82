"""The demo: the daemon itself, on a faster clock, with a meter on the simulated devices."""

import asyncio
import sys
from importlib import resources
from typing import Any

from bspcore.address import LOOPBACK
from bspcore.clock import FastClock
from bspcore.messages import Status
from coordinator.journal.journal import Journal
from flexbsp.assembly import Assembly
from flexbsp.live.daemon import choose_endpoints, started, stop_request
from flexbsp.outputs.terminal import print_summary, progress_bar
from flexbsp.portfolio import Portfolio
from flexbsp.security import roles
from flexbsp.security.keyring import TOKEN_FILE, Keyring, read_secret
from flexbsp.sim.recording import Recorder
from flexbsp.sim.scoring import summarise

_LEAD_IN_S = 40.0
_STARTING_SPEED = 3.0
"""The top speed until every part is up, since the first solves take real seconds, and whenever one falls behind."""
_REFRESH_EVERY_S = 0.1
_ENERGY_TOLERANCE = 0.1
"""An activation counts as delivered if its energy is within this share of the request."""


async def play(speed: float, http: str | None, journal: Journal, *, keep: bool) -> bool | None:
    """Play the demo. Return whether every activation was delivered with no violation, or None if it was interrupted.

    With `keep`, the daemon then runs on in real time until it is stopped.
    """
    stop = stop_request()
    with resources.as_file(resources.files("configs")) as configs:
        portfolio = Portfolio(configs / "demo.yaml")
    context = portfolio.context
    config = portfolio.config
    if not keep:
        # Only a demo that stays is worth the usual ports, which `status` and `activate` then find by themselves.
        config = config.model_copy(update={"embedded_broker_port": 0})
        http = http or f"{LOOPBACK}:0"
    endpoints = choose_endpoints(config, (), None, http, Keyring(None))
    for name, description in portfolio.descriptions.items():
        print(f"{name}: {description}")
    assembly = Assembly(portfolio, lead_in_s=_LEAD_IN_S, journal=journal)
    recorder = Recorder(assembly, context.start_s, context.start_s + 60 * portfolio.duration_min)
    assembly.parts[recorder] = roles.VIEWER
    clock = FastClock(context.start_s - _LEAD_IN_S, _STARTING_SPEED)
    async with started(assembly, endpoints, clock) as (runtime, url):
        # The clock waits for the messages that are still on their way through the broker.
        clock.is_busy = lambda: any(bus.echoes_due for bus in runtime.buses)
        print(f"Broker at {runtime.broker}. Watch the dashboard at {_dashboard_link(url, journal, endpoints.keyring)}")
        print(f"Playing {portfolio.duration_min:g} min at {speed:g} times real time.", flush=True)
        with progress_bar("demo") as advance:
            while recorder.seconds_left and not stop.is_set():
                await asyncio.sleep(_REFRESH_EVERY_S)
                clock.set_speed(min(_STARTING_SPEED, speed) if runtime.problems() else speed)
                status = assembly.coordinator.status if assembly.coordinator else None
                advance(recorder.progress, _caption(status))
        if stop.is_set():
            return None
        journal.require_no_fault()
        summary = summarise(recorder.recording())
        print_summary(summary)
        if keep:
            clock.set_speed(1)
            print(
                f"Still running, now in real time. Try `flexbsp status --broker {runtime.broker}`.",
                flush=True,
            )
            await stop.wait()
    return all(map(_was_delivered, summary["activations"])) and not any(summary["violations"].values())


def _dashboard_link(url: str | None, journal: Journal, keyring: Keyring) -> str:
    """Return the dashboard's address. A token that the daemon made up is shown only to a terminal, never to a log."""
    if keyring.token() or journal.folder is None:
        return f"{url}/"
    path = journal.folder / TOKEN_FILE
    if sys.stdout.isatty():
        return f"{url}/#token={read_secret(path)}"
    return f"{url}/ (its token is in {path})"


def _caption(status: Status | None) -> str:
    if status is None:
        return "starting"
    requested_kw = status.target_kw - status.baseline_kw
    delivered_kw = status.power_kw - status.baseline_kw
    return f"requested {requested_kw:+z6.1f} kW, delivered {delivered_kw:+z6.1f} kW {' '.join(status.activations)}"


def _was_delivered(score: dict[str, Any]) -> bool:
    if score["status"] != "accepted":
        return False
    delivered_share: float = score["delivered_kwh"] / score["requested_kwh"]
    return abs(delivered_share - 1) <= _ENERGY_TOLERANCE
