"""The command line. Exit status: 0 done; 1 ran, but failed; 2 bad input."""

import logging
import sys
from typing import Annotated

import typer

from bspcore.errors import InputError, RunError
from flexbsp.commands import (
    activate,
    cancel,
    check,
    demo,
    faults,
    hil,
    init,
    mosquitto,
    plan,
    prequalify,
    report,
    run,
    series,
    simulate,
    status,
    study,
    tune,
)

app = typer.Typer(
    help="Fleets of small loads deliver balancing reserves. Start with `flexbsp demo`.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    demo.demo,
    init.init,
    check.check,
    simulate.simulate,
    run.run,
    activate.activate,
    cancel.cancel,
    status.status,
    report.report,
    mosquitto.mosquitto,
    faults.faults,
    series.series,
    tune.tune,
    prequalify.prequalify,
    study.study,
):
    app.command()(command)
app.add_typer(plan.app, name="plan")
app.add_typer(hil.app, name="hil")


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"flexbsp {version('flexbsp')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    pass


def main() -> None:
    for level in (logging.INFO, logging.WARNING, logging.ERROR):
        logging.addLevelName(level, logging.getLevelName(level).lower())
    logging.basicConfig(level=logging.WARNING, format="%(levelname)s: %(message)s")
    try:
        app(prog_name="flexbsp")
    except (InputError, RunError) as error:
        logging.error("%s", error)
        sys.exit(2 if isinstance(error, InputError) else 1)
