"""`flexbsp activate`: one activation for a running daemon."""

import math
from secrets import token_hex
from typing import Annotated

import typer

from bspcore.errors import InputError
from bspcore.services import SERVICES, check_request
from flexbsp.commands.options import Broker, DaemonConfig, Secrets, Site, Timeout, find_daemon


def activate(
    config: DaemonConfig = None,
    service: Annotated[str, typer.Option(help=f"One of {', '.join(SERVICES)}.")] = "mfrr",
    delta_kw: Annotated[float | None, typer.Option(help="A step; negative sheds.")] = None,
    capacity_kw: Annotated[float | None, typer.Option(help="Follow the frequency or a set-point instead.")] = None,
    minutes: Annotated[float, typer.Option(min=0.01, max=527_040, help="How long it lasts.")] = 15,
    start: Annotated[str | None, typer.Option(metavar="TIME", help="ISO 8601 with an offset. [default: now]")] = None,
    activation_id: Annotated[str | None, typer.Option("--id", help="[default: a new one]")] = None,
    broker: Broker = None,
    site: Site = None,
    secrets: Secrets = None,
    timeout: Timeout = 20,
) -> None:
    """Send an activation to a running daemon. Exit status 1 if it is rejected."""
    import asyncio

    from bspcore.messages import Activation, Reply
    from bspcore.times import from_iso, to_iso
    from flexbsp.live.client import connected

    address, login, site = find_daemon(config, broker, site, secrets)
    try:
        if not math.isfinite((delta_kw or 0) + (capacity_kw or 0) + minutes):
            raise ValueError("powers and minutes must be finite numbers")
        check_request(service, delta_kw, capacity_kw)
        start_s = from_iso(start) if start else None
    except ValueError as error:
        raise InputError(
            str(error).replace("delta_kw", "--delta-kw").replace("capacity_kw", "--capacity-kw") + "."
        ) from None

    async def send() -> Reply:
        async with connected(address, login, timeout) as client:
            its_site, status = await client.status(site)
            # "Now" is the daemon's, whose clock runs fast in the demo.
            from_s = start_s or from_iso(status.time)
            times = (to_iso(from_s), to_iso(from_s + 60 * minutes))
            activation = Activation(activation_id or f"manual-{token_hex(3)}", service, *times, delta_kw, capacity_kw)
            return await client.activate(its_site, activation)

    reply = asyncio.run(send())
    print(f"{reply.id}: {reply.status}, {reply.accepted_kw:g} kW ({reply.reason})")
    if reply.status == "rejected":
        raise typer.Exit(1)
