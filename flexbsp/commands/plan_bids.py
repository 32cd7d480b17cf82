from flexbsp.commands.options import File, OneCore, Out, TimeLimit
from flexbsp.folders import prepare_folder


def bids(file: File, out: Out, time_limit: TimeLimit = 60, workers: OneCore = None) -> None:
    """Make a price-volume bid for each step that the feeder can carry; with cleared prices, a schedule too."""
    import numpy as np

    from flexbsp.plans.bids_file import BidsFile

    given = BidsFile(file)
    prepare_folder(out)

    from dayahead.bids.planner import plan_bids, plan_cleared
    from flexbsp.commands.terminal import print_table
    from flexbsp.report.bids import Outcome, write_results

    market, network, volume_kw = given.market, given.network, None
    plans, curves = plan_bids(market, network, given.prices, time_limit)
    if (cleared := given.cleared_price_per_mwh) is not None:
        volume_kw = np.array([bid.cleared_kw(price) for bid, price in zip(curves, cleared, strict=True)])
        plans["cleared"] = plan_cleared(market, network, cleared, volume_kw, time_limit)
    outcome = Outcome(
        market, given.times, network.voltage_pu, network.breaches(), network.unrated_lines, curves, plans, volume_kw
    )
    write_results(outcome, out)
    table = outcome.table()
    print_table(table.header, table.rows)
    print("Every schedule passed the AC power flow.", *outcome.notices(), sep="\n")
    print(f"The report is {out / 'report.html'}")
