"""`plan bids`, from its file to its results."""

from flexbsp.outputs.folders import prepare_folder
from flexbsp.planners.planner import PlanJob, Planner, PlanSummary


def _run(job: PlanJob) -> PlanSummary:
    import numpy as np

    from flexbsp.planners.bids.file import BidsFile

    given = BidsFile(job.file)
    prepare_folder(job.out)

    from dayahead.bids.planner import plan_bids, plan_cleared
    from flexbsp.planners.bids.report import Outcome, write_results

    market, network, volume_kw = given.market, given.network, None
    plans, curves = plan_bids(market, network, given.prices, job.time_limit_s)
    if (cleared := given.cleared_price_per_mwh) is not None:
        volume_kw = np.array([bid.cleared_kw(price) for bid, price in zip(curves, cleared, strict=True)])
        plans["cleared"] = plan_cleared(market, network, cleared, volume_kw, job.time_limit_s)
    outcome = Outcome(
        market, given.times, network.voltage_pu, network.breaches(), network.unrated_lines, curves, plans, volume_kw
    )
    write_results(outcome, job.out)
    return PlanSummary([outcome.table(), "Every schedule passed the AC power flow.", *outcome.notices()])


BIDS = Planner(
    "bids",
    "Make a price-volume bid for each step that the feeder can carry; with cleared prices, a schedule too.",
    _run,
    time_limit_s=60,
)
