"""`flexbsp status`: a running daemon's state."""

from typing import TYPE_CHECKING, Annotated

import typer

from flexbsp.commands.options import Broker, DaemonConfig, Secrets, Site, Timeout, find_daemon
from flexbsp.outputs.cells import Cell

if TYPE_CHECKING:
    from bspcore.messages import DeviceCounts, Offer, Status


def status(
    config: DaemonConfig = None,
    broker: Broker = None,
    site: Site = None,
    secrets: Secrets = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the status message as it came.")] = False,
    timeout: Timeout = 20,
) -> None:
    """Show a running daemon's power, activations, problems and offer."""
    import asyncio

    import msgspec

    from flexbsp.live.client import connected

    address, login, site = find_daemon(config, broker, site, secrets, only_reads=True)

    async def show() -> None:
        async with connected(address, login, timeout) as client:
            its_site, its_status = await client.status(site)
            if as_json:
                print(msgspec.json.encode(its_status).decode())
            else:
                _print(its_site, its_status, await client.offer(its_site))

    asyncio.run(show())


def _print(site: str, status: "Status", offer: "Offer") -> None:
    from flexbsp.outputs.terminal import print_table

    print(f"site {site} at {status.time}{', with simulated fleets' if status.simulated else ''}")
    print(f"running: {', '.join(status.activations) or 'no activation'}")
    for problem in status.problems:
        print(f"problem: {problem}")
    for name, its in status.aggregators.items():
        if its.devices:
            print(f"devices of {name}: {_in_words(its.devices)}")
    rows: list[list[Cell]] = [
        [name, its.baseline_kw, its.asked_kw, its.power_kw] for name, its in status.aggregators.items()
    ]
    rows.append(["all", status.baseline_kw, status.target_kw, status.power_kw])
    print_table(["", "baseline kW", "target kW", "power kW"], rows)
    for interval in offer.intervals[:1]:
        print(f"offer from {interval.start}")
        rows = [[service, kw, interval.decrease_kw.get(service)] for service, kw in interval.increase_kw.items()]
        print_table(["", "increase kW", "decrease kW"], rows)


def _in_words(devices: "DeviceCounts") -> str:
    counts = {"on": devices.on, "shed": devices.shed, "unavailable": devices.unavailable, "silent": devices.silent}
    states = ", ".join(f"{count} {state}" for state, count in counts.items() if count)
    return f"{states} ({devices.unmetered} unmetered)" if devices.unmetered else states
