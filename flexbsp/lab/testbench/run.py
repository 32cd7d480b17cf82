"""Sets the testbench up, and takes it down whatever happens."""

import asyncio
import contextlib
import json
import math
from pathlib import Path

import aiomqtt

from bspcore.address import DEFAULT_PORT, BrokerAddress, Login, broker_option
from bspcore.clock import WallClock
from flexbsp.assembly import Assembly
from flexbsp.lab.testbench.operator import BenchOperator
from flexbsp.lab.testbench.trials import Testbench
from flexbsp.live.broker import embedded_broker
from flexbsp.live.client import unreachable
from flexbsp.live.daemon import stop_request
from flexbsp.live.runtime import Runtime
from flexbsp.outputs.folders import where_the_report_is
from flexbsp.outputs.terminal import print_table
from flexbsp.portfolio import Portfolio
from flexbsp.security import roles
from flexbsp.security.keyring import Keyring
from hil.devices import DiscoveredKeys
from hil.discovery import discover

_EMULATED_DWELL_S = 2.0
_INTERRUPTED = 130
"""The exit status of a process that was stopped with Ctrl-C."""


async def run_bench(
    config: Path, out: Path, broker: str | None, state: Path | None, secrets: Path | None, *, emulate: bool, ask: bool
) -> int:
    """Run the testbench on a portfolio, write its results to `out`, and return the exit status."""
    clock = WallClock()
    portfolio = Portfolio(config, live_from_s=clock.now_s(), emulates=emulate, state=state)
    login_site = portfolio.config.site  # The logins are those of the real site, not of the testbench's.
    portfolio = _for_the_bench(portfolio)
    url = broker
    # On the portfolio's own broker, commands for the emulators would reach the real plugs too.
    if not url and not emulate:
        url = portfolio.config.broker
    async with contextlib.AsyncExitStack() as stack:
        if url:
            address = broker_option(url)
            keyring = Keyring(secrets or portfolio.config.secrets)
        else:
            usual_port = portfolio.config.embedded_broker_port or DEFAULT_PORT
            address = await stack.enter_async_context(embedded_broker(0 if emulate else usual_port))
            keyring = Keyring(None)
        login = keyring.login(address, login_site, roles.BENCH)
        found = [] if emulate else await _list_announced(address, login)
        may_reach_hardware = bool(url) or not emulate
        if not _may_switch(portfolio, address, ask=ask and may_reach_hardware):
            return 1

        stop = stop_request()
        operator = BenchOperator(portfolio.config.site)
        assembly = Assembly(portfolio)
        runtime = Runtime(assembly.parts | {operator: roles.BENCH}, address, clock, lambda role: login)
        await stack.enter_async_context(runtime.running())
        if emulate:  # Emulators announce themselves only once they run.
            found = await _list_announced(address, login)
        bench = Testbench(runtime, assembly, operator, lambda text: print(text, flush=True))
        if not await _run_until_stopped(bench, stop):
            print("Stopped. Switching every device back on.")
            return _INTERRUPTED

    from flexbsp.lab.testbench.report import tables, write_results

    write_results(bench, operator, found, out, emulated=emulate)
    for table in tables(bench):
        print_table(table.header, table.rows)
    for trial in bench.trials:
        if trial.reply and not trial.reply.accepted_kw:
            print(f"{trial.title} was refused: {trial.reply.reason}.")
    print(f"The bench {'passed' if bench.passed else 'FAILED'}{', on emulators' if emulate else ''}.")
    print(where_the_report_is(out))
    return 0 if bench.passed else 1


async def _run_until_stopped(bench: Testbench, stop: asyncio.Event) -> bool:
    """Run the tests, and return whether they finished before a request to stop."""
    running = asyncio.create_task(bench.run())
    stopping = asyncio.create_task(stop.wait())
    await asyncio.wait([running, stopping], return_when=asyncio.FIRST_COMPLETED)
    stopping.cancel()
    if running.cancel():
        await asyncio.gather(running, return_exceptions=True)
        return False
    running.result()  # This raises whatever the tests raised.
    return True


def _for_the_bench(portfolio: Portfolio) -> Portfolio:
    """Return a copy of the portfolio that suits short trials.

    It has a site of its own, and no script or daily reserves. Its loads let go as the frequency recovers, and its
    coordinator neither ramps down nor rests after an activation, and accepts a frequency that stands still.
    """
    portfolio = portfolio.with_aggregator_keys(fcr_d="dynamic")
    config = portfolio.config
    if portfolio.context.emulates:
        config = config.model_copy(
            update={"aggregators": [kind.with_dwell_s(_EMULATED_DWELL_S) for kind in config.aggregators]}
        )
    coordinator = config.coordinator.model_copy(
        update={"ramp_down_s": 0.0, "rest_min": 0.0, "frozen_after_s": math.inf}
    )
    portfolio.config = config.model_copy(
        update={"site": roles.bench_site(config.site), "coordinator": coordinator, "reserves": None}
    )
    portfolio.script = []
    portfolio.frequency = None
    return portfolio


async def _list_announced(address: BrokerAddress, login: Login) -> list[DiscoveredKeys]:
    """Find the plugs on the broker, and print them as lines to paste into a portfolio."""
    try:
        found = await discover(address, login)
    except aiomqtt.MqttError as error:
        raise unreachable(address, login, error) from None
    heading = f"{len(found)} plugs announce themselves on {address}."
    if found:
        heading += " To configure them:\n    devices:"
    print(heading)
    for keys in found:
        pairs = ", ".join(f"{key}: {json.dumps(value)}" for key, value in keys.items())
        print(f"      - {{{pairs}, rated_kw: 1}}")
    return found


def _may_switch(portfolio: Portfolio, address: BrokerAddress, *, ask: bool) -> bool:
    """Say what would be switched, and return whether to go on. With `ask`, the user decides."""
    devices = [line for kind in portfolio.config.aggregators for line in kind.describe_devices()]
    if not devices:
        print(f"{portfolio.path} has no devices to test yet. Add them to an aggregator of kind plugs.")
        return False
    emulated = " emulated" if portfolio.context.emulates else ""
    print(
        f"This will switch these{emulated} devices off up to three times, through {address}:",
        *devices,
        sep="\n  ",
        flush=True,
    )
    try:
        if not ask or input("Go on? [y/N] ").strip().lower() in ("y", "yes"):
            return True
    except EOFError:
        print()
    print("Nothing was switched. Answer y, or pass --yes.")
    return False
