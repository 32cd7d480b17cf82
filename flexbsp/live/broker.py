"""The embedded broker, for trying things out. It listens on loopback only."""

import logging
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from bspcore.address import LOOPBACK, BrokerAddress
from bspcore.errors import InputError


def usable_port(port: int) -> int | None:
    """Return the port if it is free on loopback, and None if it is taken. For 0, return any free port."""
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind((LOOPBACK, port))
        except OSError:
            return None
        return int(probe.getsockname()[1])


@asynccontextmanager
async def embedded_broker(port: int) -> AsyncIterator[BrokerAddress]:
    """Run a broker that takes anybody on this machine, and yield its address. Port 0 means any free port."""
    from amqtt.broker import Broker

    free_port = usable_port(port)
    if free_port is None:
        raise InputError(
            f"the embedded broker cannot listen on port {port}. If a broker is there already, pass "
            f"--broker mqtt://{LOOPBACK}:{port}; otherwise set embedded_broker_port to another."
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
