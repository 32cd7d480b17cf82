"""`flexbsp study`: compares the ways in which a portfolio can respond to the loss of a plant."""

from typing import Annotated

import typer

from bspcore.errors import InputError
from flexbsp.commands.options import Config, Out, Workers
from flexbsp.outputs.folders import prepare_folder, where_the_report_is


def study(
    config: Config,
    out: Out,
    runs: Annotated[
        int | None, typer.Option(min=1, help="Of each scenario. [default: the portfolio's study.runs]")
    ] = None,
    workers: Workers = None,
) -> None:
    """Lose a plant many times over, with no response, local thresholds, and central dispatch on a poor network."""
    from bspcore.workers import worker_pool
    from flexbsp.outputs.terminal import print_table, progress_bar
    from flexbsp.portfolio import Portfolio
    from flexbsp.sim.study.report import HEADER, write_results
    from flexbsp.sim.study.runs import run_study

    portfolio = Portfolio(config)
    grid = portfolio.config.grid
    if grid is None:
        raise InputError(f"{config}, grid: a study needs the grid model. Add `grid: {{lost_mw: 880}}`.")
    if not any(kind.frequency_meter() for kind in portfolio.config.aggregators):
        raise InputError(f"{config}, aggregators: none of them can use thresholds. Add one of kind heaters.")
    if not any(scripted.follows_frequency for scripted in portfolio.script):
        raise InputError(f"{config}, activations: none follows the frequency. Add fcr-d-up with a capacity_kw.")
    portfolio.require_simulable()
    prepare_folder(out)
    with worker_pool(workers) as pool, progress_bar("studying") as advance:
        results = run_study(portfolio, runs or portfolio.config.study.runs, pool, advance)
    print_table(HEADER, write_results(portfolio, grid, results, out))
    print("Every device was simulated.", where_the_report_is(out), sep="\n")
