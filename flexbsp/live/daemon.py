"""Starts a runtime with the broker and the HTTP server that it needs, and stops it cleanly."""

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
from bspcore.errors import InputError, RunError
from bspcore.part import COORDINATOR
from coordinator.presence import site_is_taken
from flexbsp.assembly import Assembly
from flexbsp.live.broker import embedded_broker, usable_port
from flexbsp.live.client import hears_a_coordinator
from flexbsp.live.runtime import Runtime
from flexbsp.portfolio.keys import PortfolioConfig
from flexbsp.security.keyring import TOKEN_FILE, Keyring, read_or_create_secret

log = logging.getLogger(__name__)

_DEFAULT_HTTP_PORT = 8080
_ANY_FREE_PORT = 0


@dataclass(frozen=True)
class Endpoints:
    """Where one process connects and listens, and the secrets that it does so with."""

    config: PortfolioConfig
    broker: BrokerAddress
    hosts_broker: bool
    """This process runs the embedded broker, at the address above."""
    http: tuple[str, int] | None
    """The host and port of its HTTP server, if it has one."""
    keyring: Keyring


def choose_endpoints(
    config: PortfolioConfig, only: Sequence[str], broker: str | None, http: str | None, keyring: Keyring
) -> Endpoints:
    """Choose the addresses from the options --only, --broker and --http, and from the portfolio.

    If neither names a broker, the coordinator's process hosts the embedded one.
    """
    has_coordinator = not only or COORDINATOR in only
    http_address = _http_address(http, keyring, has_coordinator=has_coordinator)
    if url := broker or config.broker:
        return Endpoints(config, broker_option(url), hosts_broker=False, http=http_address, keyring=keyring)
    embedded = BrokerAddress(LOOPBACK, _embedded_broker_port(config, runs_every_part=not only))
    return Endpoints(config, embedded, hosts_broker=has_coordinator, http=http_address, keyring=keyring)


def _http_address(option: str | None, keyring: Keyring, *, has_coordinator: bool) -> tuple[str, int] | None:
    """Return where to serve HTTP. Unless the option says where, only the coordinator's process does, on loopback."""
    address = listener_option("--http", option) if option else None
    token = keyring.token()
    if address is None:
        return (LOOPBACK, _this_port_or_any(_DEFAULT_HTTP_PORT)) if has_coordinator else None
    host, _ = address
    if not token and not is_loopback(host):
        raise InputError(
            f"--http {option}: other machines could reach it, so it needs a token. "
            f"Set FLEXBSP_HTTP_TOKEN, put {TOKEN_FILE} in the secrets folder, or listen on {LOOPBACK}."
        )
    return address


def _embedded_broker_port(config: PortfolioConfig, *, runs_every_part: bool) -> int:
    if config.embedded_broker_port is not None:
        return config.embedded_broker_port
    if runs_every_part:  # No other process needs to guess the port, so any will do.
        return _this_port_or_any(DEFAULT_PORT)
    return DEFAULT_PORT


def _this_port_or_any(port: int) -> int:
    return usable_port(port) or _ANY_FREE_PORT


@contextlib.asynccontextmanager
async def started(
    assembly: Assembly, endpoints: Endpoints, clock: WallClock
) -> AsyncIterator[tuple[Runtime, str | None]]:
    """Run the assembly's parts, and yield their runtime and the URL of its HTTP server, if it has one."""
    async with contextlib.AsyncExitStack() as stack:
        broker = endpoints.broker
        coordinator = assembly.coordinator
        login_of = partial(endpoints.keyring.login, broker, endpoints.config.site)
        if endpoints.hosts_broker:
            broker = await stack.enter_async_context(embedded_broker(broker.port))
            runtime = Runtime(assembly.parts, broker, clock, coordinator=coordinator)
        else:
            runtime = Runtime(assembly.parts, broker, clock, login_of, coordinator)
            # Asked before any part has spoken, since this process may also run second copies of the other parts.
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
        except* (InputError, RunError) as errors:
            raise _first_error(errors) from None


def stop_request() -> asyncio.Event:
    """Return an event that Ctrl-C, SIGTERM and a closed terminal set."""
    stop = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM, getattr(signal, "SIGHUP", signal.SIGTERM)):
        with contextlib.suppress(NotImplementedError):  # Windows, where Ctrl-C cancels the task instead.
            asyncio.get_running_loop().add_signal_handler(number, stop.set)
    return stop


async def serve(assembly: Assembly, endpoints: Endpoints) -> None:
    """Run the parts until the process is asked to stop."""
    stop = stop_request()
    async with started(assembly, endpoints, WallClock()) as (runtime, url):
        if endpoints.hosts_broker:
            log.info("the embedded broker is at %s", runtime.broker)
        if url:
            log.info("the dashboard is at %s, beside /healthz and /metrics", url)
        await stop.wait()
        log.info("stopping")


def _own_token(assembly: Assembly) -> str | None:
    """Return the token that a coordinator keeps beside its journal when it is given none, making one if need be."""
    if not (assembly.coordinator and (folder := assembly.coordinator.journal.folder)):
        return None
    try:
        token = read_or_create_secret(folder / TOKEN_FILE)
    except InputError as error:
        log.error("%s Until then, HTTP takes no actions", error)
        return None
    log.info("the token for HTTP actions is in %s", folder / TOKEN_FILE)
    return token


def _first_error(error: BaseException) -> BaseException:
    """Return the first exception inside any nested groups, in which task groups wrap what they raise."""
    return _first_error(error.exceptions[0]) if isinstance(error, BaseExceptionGroup) else error
