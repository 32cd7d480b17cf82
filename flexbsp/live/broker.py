"""The embedded broker, for trying things out. It listens on loopback only."""

import logging
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from bspcore.address import LOOPBACK, BrokerAddress
from bspcore.ports import listen_when_free


def usable_port(port: int) -> int | None:
    """Return the port if it is free on loopback, and None if it is taken. For 0, return any free port."""
    try:
        return _probe(port)
    except OSError:
        return None


def _probe(port: int) -> int:
    """Bind the port on loopback for a moment, and return its number. Raise OSError if that fails."""
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        probe.bind((LOOPBACK, port))
        return int(probe.getsockname()[1])


@asynccontextmanager
async def embedded_broker(port: int) -> AsyncIterator[BrokerAddress]:
    """Run a broker that takes anybody on this machine, and yield its address. Port 0 means any free port."""
    from amqtt.broker import Broker

    async def probe() -> int:
        return _probe(port)

    free_port = await listen_when_free(
        probe,
        failure=f"the embedded broker cannot listen on port {port}",
        fix=f"If a broker is there already, pass --broker mqtt://{LOOPBACK}:{port}. Else change embedded_broker_port",
    )
    for verbose_library in ("amqtt", "transitions"):
        logging.getLogger(verbose_library).setLevel(logging.ERROR)
    broker = Broker(
        {
            "listeners": {"default": {"type": "tcp", "bind": f"{LOOPBACK}:{free_port}"}},
            "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
            "session_expiry_interval": 1,
        }
    )
    await broker.start()
    try:
        yield BrokerAddress(LOOPBACK, free_port)
    finally:
        await broker.shutdown()
