"""`flexbsp simulate`: a portfolio in virtual time."""

from flexbsp.commands.options import Config, NewState, Out
from flexbsp.outputs.folders import prepare_folder, where_the_report_is


def simulate(config: Config, out: Out, state: NewState = None) -> None:
    """Run a portfolio in virtual time, and write a report."""
    from contextlib import closing

    from coordinator.journal.journal import Journal
    from flexbsp.portfolio import Portfolio

    portfolio = Portfolio(config)
    portfolio.require_simulable()
    prepare_folder(out)

    from flexbsp.outputs.terminal import print_summary, progress_bar
    from flexbsp.sim.report import write_results
    from flexbsp.sim.simulation import Simulation

    with closing(Journal.new(state, portfolio.config.site)) as journal, progress_bar("simulating") as advance:
        recording = Simulation(portfolio, journal).run(advance)
    print_summary(write_results(portfolio, recording, out))
    print(where_the_report_is(out))
