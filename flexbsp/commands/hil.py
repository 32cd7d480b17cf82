"""`flexbsp hil`: the hardware testbench and the emulators."""

from pathlib import Path
from typing import Annotated

import typer

from flexbsp.commands.options import Broker, Config, Secrets, State
from flexbsp.outputs.folders import prepare_folder

app = typer.Typer(help="Real plugs and chargers.", no_args_is_help=True)


@app.command()
def bench(
    config: Config,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the results.")] = Path("out"),
    emulate: Annotated[bool, typer.Option("--emulate", help="Use emulators, on a broker of their own.")] = False,
    yes: Annotated[bool, typer.Option("--yes", help="Switch without asking.")] = False,
    broker: Broker = None,
    state: State = None,
    secrets: Secrets = None,
) -> None:
    """Find plugs, measure each configured device, and run the whole hierarchy. Exit status 1 if anything fails."""
    import asyncio

    from flexbsp.lab.testbench.run import run_bench

    prepare_folder(out)
    raise typer.Exit(asyncio.run(run_bench(config, out, broker, state, secrets, emulate=emulate, ask=not yes)))


@app.command()
def emulate(config: Config, broker: Broker = None, secrets: Secrets = None) -> None:
    """Stand in for the portfolio's plugs and chargers until stopped, for `flexbsp run` to drive."""
    import asyncio

    from flexbsp.lab.emulate import run_emulators

    asyncio.run(run_emulators(config, broker, secrets))
