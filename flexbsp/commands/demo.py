"""`flexbsp demo`: the reference portfolio, live."""

from typing import Annotated

import typer

from flexbsp.commands.options import Http, NewState

_INTERRUPTED = 130
"""The exit status that a shell gives after Ctrl-C."""


def demo(
    keep: Annotated[bool, typer.Option("--keep", help="Leave it running afterwards, until Ctrl-C.")] = False,
    speed: Annotated[float, typer.Option(min=1, max=60, help="How many times faster than real time.")] = 20,
    http: Http = None,
    state: NewState = None,
) -> None:
    """Play the reference portfolio through a few activations, live over the embedded broker."""
    import asyncio
    from contextlib import closing
    from pathlib import Path
    from tempfile import TemporaryDirectory

    from coordinator.journal.journal import Journal
    from flexbsp.lab.demo import play

    with (
        TemporaryDirectory(prefix="flexbsp-") as scratch,
        closing(Journal.new(state or Path(scratch), "demo")) as journal,
    ):
        delivered = asyncio.run(play(speed, http, journal, keep=keep))
    if delivered is None:
        print("Stopped.")
        raise typer.Exit(_INTERRUPTED)
    if not delivered:
        print("Not everything was delivered. On a busy machine, try --speed 5.")
        raise typer.Exit(1)
