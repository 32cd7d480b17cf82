"""A port that another program holds is waited for, and is then a failure that systemd restarts."""

import asyncio
import re
import socket
import subprocess
import sys

import pytest

from bspcore import limits
from bspcore.clock import WallClock
from bspcore.errors import InputError, RunError
from bspcore.ports import listen_when_free
from flexbsp.assembly import Assembly
from flexbsp.live.daemon import choose_endpoints, started
from flexbsp.portfolio import Portfolio
from flexbsp.security.keyring import Keyring
from tests.support.portfolios import CHARGERS, CONFIGS, FRIDGES

SERVERS = ["HTTP", "OCPP", "the embedded broker"]


@pytest.fixture
def holder():
    with socket.create_server(("127.0.0.1", 0)) as server:
        yield server


async def start_and_stop(portfolio_file, server, port):
    """Start a daemon that has this server on the port."""
    with_ocpp = CHARGERS | {"ocpp": {"port": port, "chargers": [{"name": "a", "password": "sixteen-letters-or-more"}]}}
    path = portfolio_file(
        aggregators=[with_ocpp if server == "OCPP" else FRIDGES],
        embedded_broker_port=port if server == "the embedded broker" else 0,
    )
    portfolio = Portfolio(path, live_from_s=WallClock().now_s())
    endpoints = choose_endpoints(portfolio.config, (), None, f":{port if server == 'HTTP' else 0}", Keyring(None))
    async with started(Assembly(portfolio), endpoints, WallClock()):
        _, writer = await asyncio.open_connection("127.0.0.1", port)
        writer.close()


@pytest.mark.parametrize("server", SERVERS)
def test_a_port_that_stays_busy_is_named(portfolio_file, holder, monkeypatch, server):
    monkeypatch.setattr(limits, "BUSY_WAIT_S", 0.3)
    port = holder.getsockname()[1]
    with pytest.raises(RunError, match=f"^{server} cannot listen on .*{port}: another program is using the port"):
        asyncio.run(start_and_stop(portfolio_file, server, port))


@pytest.mark.parametrize("server", SERVERS)
def test_a_port_that_is_freed_meanwhile_is_taken(portfolio_file, holder, monkeypatch, caplog, server):
    monkeypatch.setattr(limits, "BUSY_WAIT_S", 60)

    async def scenario():
        starting = asyncio.create_task(start_and_stop(portfolio_file, server, holder.getsockname()[1]))
        while "as the port is in use" not in caplog.text and not starting.done():  # noqa: ASYNC110
            await asyncio.sleep(0.01)
        holder.close()
        await starting

    asyncio.run(scenario())
    assert caplog.text.count(f"{server} cannot listen") == 1


def test_an_address_that_can_never_serve_is_bad_input_at_once():
    async def listen():
        raise PermissionError(13, "error while attempting to bind on address: permission denied")

    with pytest.raises(InputError, match=r"^no port 80: Permission denied\. Use another\.$"):
        asyncio.run(listen_when_free(listen, failure="no port 80", fix="Use another"))


def test_the_unit_restarts_a_daemon_that_found_its_port_busy(portfolio_file, holder):
    config = portfolio_file(aggregators=[FRIDGES], embedded_broker_port=0)
    without_the_wait = "from bspcore import limits; limits.BUSY_WAIT_S = 0; from flexbsp.cli import main; main()"
    command = [sys.executable, "-c", without_the_wait, "run", config, "--http", f"127.0.0.1:{holder.getsockname()[1]}"]
    result = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert "another program is using the port" in result.stderr
    assert (result.returncode, "Traceback" in result.stderr) == (1, False)
    assert re.findall("RestartPreventExitStatus=(.*)", (CONFIGS / "flexbsp.service").read_text()) == ["2"]
