import os
from enum import StrEnum
from typing import Annotated

import typer

from flexbsp.commands.options import File, OneCore, Out, TimeLimit
from flexbsp.folders import prepare_folder


class Method(StrEnum):
    MILP = "milp"
    DE_RAND = "de-rand"
    DE_BEST = "de-best"
    HYDE = "hyde"
    HYDE_DF = "hyde-df"
    PSO = "pso"
    VORTEX = "vortex"


def request(
    file: File,
    out: Out,
    time_limit: TimeLimit = 30,
    workers: OneCore = None,
    method: Annotated[
        Method, typer.Option(case_sensitive=False, help="The searches are for comparison with milp.")
    ] = Method.MILP,
    seed: Annotated[int, typer.Option(min=0, metavar="N", help="For the random choices.")] = 1,
) -> None:
    """Meet a DSO's request at least cost, by shifting and adjusting household appliances."""
    # The matrices are tiny. On a busy machine, BLAS threads that wait for each other slow the bound several times.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

    from flexbsp.plans.request_file import RequestFile

    request_file = RequestFile(file)
    prepare_folder(out)

    from dayahead.request.check import settle
    from dayahead.request.milp import solve_milp
    from dayahead.request.searches import solve_by_search
    from flexbsp.report.request import OFFER, write_results

    problem = request_file.problem
    if method is Method.MILP:
        plan = solve_milp(problem, time_limit, seed)
    else:
        plan = solve_by_search(problem, method.value, time_limit, seed)
    print(write_results(request_file, method.value, plan, settle(problem, plan), out))
    if request_file.flex_request:
        print(f"The offer is {out / OFFER}")
    print(f"The report is {out / 'report.html'}")
