"""`flexbsp cancel`: the end of an activation."""

from typing import Annotated

import typer

from flexbsp.commands.options import Broker, DaemonConfig, Secrets, Site, Timeout, find_daemon


def cancel(
    activation_id: Annotated[str, typer.Option("--id", help="The activation to end.", show_default=False)],
    config: DaemonConfig = None,
    broker: Broker = None,
    site: Site = None,
    secrets: Secrets = None,
    timeout: Timeout = 20,
) -> None:
    """End an activation now, or withdraw one that is to come. Exit status 1 if there is none."""
    import asyncio

    from bspcore.messages import CancellationReply
    from flexbsp.live.client import connected

    address, login, site = find_daemon(config, broker, site, secrets)

    async def send() -> CancellationReply:
        async with connected(address, login, timeout) as client:
            its_site, _ = await client.status(site)
            return await client.cancel(its_site, activation_id)

    reply = asyncio.run(send())
    print(f"{reply.id}: {reply.reason}")
    if not reply.cancelled:
        raise typer.Exit(1)
