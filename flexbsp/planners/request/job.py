"""`plan request`, from its file to its results."""

from enum import StrEnum
from typing import Annotated

import typer

from flexbsp.outputs.folders import prepare_folder
from flexbsp.planners.planner import PlanJob, Planner, PlanSummary


class Method(StrEnum):
    """The choices of --method: `milp`, and the names in `dayahead.request.searches.SEARCHES`."""

    MILP = "milp"
    DE_RAND = "de-rand"
    DE_BEST = "de-best"
    HYDE = "hyde"
    HYDE_DF = "hyde-df"
    PSO = "pso"
    VORTEX = "vortex"


def _run(
    job: PlanJob,
    *,
    method: Annotated[
        Method, typer.Option(case_sensitive=False, help="The searches are for comparison with milp.")
    ] = Method.MILP,
    seed: Annotated[int, typer.Option(min=0, metavar="N", help="For the random choices.")] = 1,
) -> PlanSummary:
    from flexbsp.planners.request.file import RequestFile

    request_file = RequestFile(job.file)
    prepare_folder(job.out)

    from dayahead.request.check import evaluate
    from dayahead.request.milp import solve_milp
    from dayahead.request.searches import solve_by_search
    from flexbsp.planners.request.report import OFFER, write_results

    problem = request_file.problem
    if method is Method.MILP:
        plan = solve_milp(problem, job.time_limit_s, seed)
    else:
        plan = solve_by_search(problem, method.value, job.time_limit_s, seed)
    headline = write_results(request_file, method.value, plan, evaluate(problem, plan), job.out)
    if request_file.flex_request:
        return PlanSummary([headline, f"The offer is {job.out / OFFER}"])
    return PlanSummary([headline])


REQUEST = Planner(
    "request",
    "Meet a DSO's request at least cost, by shifting and adjusting household appliances.",
    _run,
    time_limit_s=30,
)
