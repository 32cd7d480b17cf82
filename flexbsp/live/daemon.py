"""Starts a node with what it needs around it, and stops it cleanly."""

import asyncio
import contextlib
import logging
import signal
from collections.abc import AsyncIterator, Sequence
from dataclasses import dataclass
from functools import partial

from bspcore.address import (
    DEFAULT_PORT,
    LOOPBACK,
    BrokerAddress,
    broker_option,
    is_loopback,
    listener_option,
)
from bspcore.clock import WallClock
from bspcore.errors import InputError
from bspcore.part import COORDINATOR
from coordinator.presence import site_is_taken
from flexbsp.assembly import Assembly
from flexbsp.live.broker import embedded_broker, usable_port
from flexbsp.live.client import hears_a_coordinator
from flexbsp.live.runtime import Runtime
from flexbsp.portfolio.keys import PortfolioConfig
from flexbsp.security.keyring import TOKEN_FILE, Keyring, kept_secret

log = logging.getLogger(__name__)

DEFAULT_HTTP_PORT = 8080


@dataclass(frozen=True)
class Endpoints:
    config: PortfolioConfig
    broker: BrokerAddress
    hosts_broker: bool
    http: tuple[str, int] | None
    keyring: Keyring


def choose_endpoints(
    config: PortfolioConfig, only: Sequence[str], broker: str | None, http: str | None, keyring: Keyring
) -> Endpoints:
    """The coordinator's process hosts the embedded broker and, unless told otherwise, the only HTTP server."""
    has_coordinator = not only or COORDINATOR in only
    http_address = listener_option("--http", http) if http else None
    if not keyring.token() and http_address and not is_loopback(http_address[0]):
        raise InputError(
            f"--http {http}: other machines could reach it, so it needs a token. "
            f"Set FLEXBSP_HTTP_TOKEN, put {TOKEN_FILE} in the secrets folder, or listen on {LOOPBACK}."
        )
    if has_coordinator and not http:
        http_address = (LOOPBACK, usable_port(DEFAULT_HTTP_PORT) or 0)
    if url := broker or config.broker:
        return Endpoints(config, broker_option(url), False, http_address, keyring)
    port = config.embedded_broker_port
    if port is None:
        # With every part in this process, nobody else needs to guess the port.
        port = DEFAULT_PORT if only else usable_port(DEFAULT_PORT) or 0
    return Endpoints(config, BrokerAddress(LOOPBACK, port), has_coordinator, http_address, keyring)


@contextlib.asynccontextmanager
async def started(
    assembly: Assembly, endpoints: Endpoints, clock: WallClock
) -> AsyncIterator[tuple[Runtime, str | None]]:
    """Yield the running node and the URL of its HTTP server."""
    async with contextlib.AsyncExitStack() as stack:
        broker, coordinator = endpoints.broker, assembly.coordinator
        login_of = partial(endpoints.keyring.login, broker, endpoints.config.site)
        if endpoints.hosts_broker:
            broker = await stack.enter_async_context(embedded_broker(broker.port))
            runtime = Runtime(assembly.parts, broker, clock, coordinator=coordinator)
        else:
            runtime = Runtime(assembly.parts, broker, clock, login_of, coordinator)
            # Asked before any part has spoken, since this process may hold second copies of the others too.
            if coordinator and await hears_a_coordinator(broker, login_of(COORDINATOR), endpoints.config.site):
                raise site_is_taken(endpoints.config.site)
        url = None
        if endpoints.http:
            from flexbsp.live.web import serving_http  # An agent with no HTTP starts sooner without it.

            token = endpoints.keyring.token() or _own_token(assembly)
            url = await stack.enter_async_context(serving_http(runtime, endpoints.config, *endpoints.http, token))
        try:
            async with runtime.running():
                yield runtime, url
        except* InputError as errors:
            raise _first(errors) from None


def stop_request() -> asyncio.Event:
    """Return an event that Ctrl-C, SIGTERM and a closed terminal set."""
    stop = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM, getattr(signal, "SIGHUP", signal.SIGTERM)):
        with contextlib.suppress(NotImplementedError):  # Windows, where Ctrl-C cancels the task instead.
            asyncio.get_running_loop().add_signal_handler(number, stop.set)
    return stop


async def serve(assembly: Assembly, endpoints: Endpoints) -> None:
    stop = stop_request()
    async with started(assembly, endpoints, WallClock()) as (runtime, url):
        if endpoints.hosts_broker:
            log.info("the embedded broker is at %s", runtime.broker)
        if url:
            log.info("the dashboard is at %s, beside /healthz and /metrics", url)
        await stop.wait()
        log.info("stopping")


def _own_token(assembly: Assembly) -> str | None:
    """A coordinator that was given none keeps one beside its journal."""
    if not (assembly.coordinator and (folder := assembly.coordinator.journal.folder)):
        return None
    try:
        token = kept_secret(folder / TOKEN_FILE)
    except InputError as error:
        log.error("%s Until then, HTTP takes no actions", error)
        return None
    log.info("the token for HTTP actions is in %s", folder / TOKEN_FILE)
    return token


def _first(error: BaseException) -> BaseException:
    return _first(error.exceptions[0]) if isinstance(error, BaseExceptionGroup) else error
