"""Starts a node with what it needs around it, and stops it cleanly."""

import asyncio
import contextlib
import logging
import signal
from collections.abc import AsyncIterator, Sequence
from dataclasses import dataclass

from bspcore.address import DEFAULT_PORT, LOOPBACK, BrokerAddress, broker_option
from bspcore.clock import WallClock
from bspcore.errors import InputError
from bspcore.part import Part
from flexbsp.assembly import Assembly
from flexbsp.broker import embedded_broker, usable_port
from flexbsp.config import PortfolioConfig
from flexbsp.node import Node

log = logging.getLogger(__name__)

DEFAULT_HTTP_PORT = 8080


@dataclass(frozen=True)
class Endpoints:
    broker: BrokerAddress
    hosts_broker: bool
    http: tuple[str, int] | None


def choose_endpoints(config: PortfolioConfig, only: Sequence[str], broker: str | None, http: str | None) -> Endpoints:
    """The coordinator's process hosts the embedded broker and, unless told otherwise, the only HTTP server."""
    has_coordinator = not only or "coordinator" in only
    http_address = _parse_http(http) if http else None
    if has_coordinator and not http:
        http_address = (LOOPBACK, usable_port(DEFAULT_HTTP_PORT) or 0)
    if url := broker or config.broker:
        return Endpoints(broker_option(url), False, http_address)
    port = config.embedded_broker_port
    if port is None:
        # With every part in this process, nobody else needs to guess the port.
        port = DEFAULT_PORT if only else usable_port(DEFAULT_PORT) or 0
    return Endpoints(BrokerAddress(LOOPBACK, port), has_coordinator, http_address)


@contextlib.asynccontextmanager
async def started(
    assembly: Assembly, endpoints: Endpoints, clock: WallClock, extra_parts: Sequence[Part] = ()
) -> AsyncIterator[tuple[Node, str | None]]:
    """Yield the running node and the URL of its HTTP server."""
    async with contextlib.AsyncExitStack() as stack:
        broker = endpoints.broker
        if endpoints.hosts_broker:
            broker = await stack.enter_async_context(embedded_broker(broker.port))
        node = Node(assembly, broker, clock, extra_parts)
        url = None
        if endpoints.http:
            from flexbsp.web import serving_http  # An agent with no HTTP starts sooner without it.

            url = await stack.enter_async_context(serving_http(node, *endpoints.http))
        await stack.enter_async_context(node.running())
        yield node, url


def stop_request() -> asyncio.Event:
    """Return an event that Ctrl-C, SIGTERM and a closed terminal set."""
    stop = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM, getattr(signal, "SIGHUP", signal.SIGTERM)):
        with contextlib.suppress(NotImplementedError):  # Windows, where Ctrl-C cancels the task instead.
            asyncio.get_running_loop().add_signal_handler(number, stop.set)
    return stop


async def serve(assembly: Assembly, endpoints: Endpoints) -> None:
    stop = stop_request()
    async with started(assembly, endpoints, WallClock()) as (node, url):
        if endpoints.hosts_broker:
            log.info("the embedded broker is at %s", node.bus.address)
        if url:
            log.info("serving %s/healthz and %s/metrics", url, url)
        await stop.wait()
        log.info("stopping")


def _parse_http(text: str) -> tuple[str, int]:
    host, _, port = text.rpartition(":")
    if not (port.isascii() and port.isdigit() and int(port) < 65_536):
        raise InputError(f"--http {text}: write HOST:PORT, such as {LOOPBACK}:{DEFAULT_HTTP_PORT}.")
    return host.strip("[]") or LOOPBACK, int(port)
