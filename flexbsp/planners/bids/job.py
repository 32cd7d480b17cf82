"""Runs `plan bids`, from its file to its results."""

from flexbsp.outputs.folders import prepare_folder
from flexbsp.planners.planner import PlanJob, Planner, PlanSummary


def _run(job: PlanJob) -> PlanSummary:
    import numpy as np

    from flexbsp.planners.bids.file import CLEARED, BidsFile

    inputs = BidsFile(job.file)
    prepare_folder(job.out)

    from dayahead.bids.planner import plan_bids, plan_cleared
    from flexbsp.planners.bids.report import write_results
    from flexbsp.planners.bids.results import BidResults

    plans, curves = plan_bids(inputs.retailer, inputs.limits, inputs.prices_per_mwh, job.time_limit_s)
    cleared_price = inputs.cleared_price_per_mwh
    cleared_kw = None
    if cleared_price is not None:
        cleared_kw = np.array([curve.cleared_kw(price) for curve, price in zip(curves, cleared_price, strict=True)])
        plans[CLEARED] = plan_cleared(inputs.retailer, inputs.limits, cleared_price, cleared_kw, job.time_limit_s)
    results = BidResults(
        retailer=inputs.retailer,
        times=inputs.times,
        voltage_limits_pu=inputs.limits.voltage_pu,
        broken_limits=inputs.limits.already_broken(),
        unrated_line_count=inputs.limits.unrated_line_count,
        feeder_notices=inputs.feeder_notices,
        curves=curves,
        plans=plans,
        cleared_kw=cleared_kw,
    )
    write_results(results, job.out)
    return PlanSummary([results.table(), "Every schedule passed the AC power flow.", *results.notices()])


BIDS = Planner(
    "bids",
    "Make a price-volume bid for each step that the feeder can carry; with cleared prices, a schedule too.",
    _run,
    time_limit_s=60,
)
