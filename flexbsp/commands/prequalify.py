"""`flexbsp prequalify`: puts a simulated portfolio through a system operator's tests of one product."""

import math
import re
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from bspcore.errors import InputError
from bspcore.services import SERVICES, FrequencyService
from flexbsp.commands.options import Config, Out, Workers
from flexbsp.outputs.folders import prepare_folder, where_the_report_is

if TYPE_CHECKING:
    from flexbsp.portfolio import Portfolio
    from flexbsp.sim.prequalify.campaign import Campaign
    from flexbsp.sim.prequalify.report import Prequalification


def prequalify(
    config: Config,
    product: Annotated[FrequencyService, typer.Option(show_default=False)],
    out: Out,
    capacity_kw: Annotated[
        float | None,
        typer.Option(help="[default: the portfolio's activation of this product, else all it would accept]"),
    ] = None,
    variant: Annotated[
        Literal["static", "dynamic"] | None, typer.Option(help="Of FCR-D. [default: as configured]")
    ] = None,
    search: Annotated[bool, typer.Option(help="Also search for the largest capacity that passes.")] = True,
    meter_lag_s: Annotated[
        float, typer.Option(min=0, max=60, help="Of the frequency meter, for the sine tests.")
    ] = 1.0,
    area: Annotated[str, typer.Option(help="The bidding zone, for the logs' names.")] = "NA",
    workers: Workers = None,
) -> None:
    """Play a system operator's tests to the simulated portfolio. Exit status 1 if it fails."""
    from bspcore.workers import worker_pool
    from flexbsp.outputs.terminal import progress_bar
    from flexbsp.portfolio import Portfolio
    from flexbsp.sim.prequalify.campaign import LARGEST_CAPACITY_KW, Campaign
    from flexbsp.sim.prequalify.products import ProductUnderTest
    from flexbsp.sim.prequalify.report import Prequalification, write_results

    if capacity_kw is not None and not 0 < capacity_kw < LARGEST_CAPACITY_KW:
        raise InputError(f"--capacity-kw {capacity_kw:g}: give a power above 0.")
    if not re.fullmatch("[A-Za-z0-9]{1,8}", area) or math.isnan(meter_lag_s):
        raise InputError("--area takes a zone such as FI or SE3, and --meter-lag-s a number of seconds.")
    if variant and not SERVICES[product].may_be_static:
        raise InputError(f"--variant: only FCR-D has a static and a dynamic form. Leave it out for {product}.")
    portfolio = Portfolio(config)
    if variant:
        portfolio = portfolio.with_aggregator_keys(fcr_d=variant)
    is_static = variant == "static" or _has_a_static_fleet(portfolio)
    under_test = ProductUnderTest(product, static=is_static, meter_lag_s=meter_lag_s)
    prepare_folder(out)
    with worker_pool(workers) as pool:
        campaign = Campaign(portfolio, under_test, pool)
        if capacity_kw is None:
            capacity_kw = _default_capacity_kw(portfolio, product, campaign)
        with progress_bar("testing") as advance:
            results = campaign.test(capacity_kw, advance)
        largest_kw = None
        if search:
            with progress_bar("searching") as advance:
                largest_kw = campaign.largest_passing_kw(capacity_kw, results, advance)
    tested = Prequalification(
        under_test, capacity_kw, results, searched=search, largest_kw=largest_kw, conditions=portfolio.conditions
    )
    write_results(portfolio, tested, out, area)
    _print_findings(tested)
    print(f"{tested.headline} Every device was simulated.", where_the_report_is(out), sep="\n")
    if tested.failures:
        raise typer.Exit(1)


def _has_a_static_fleet(portfolio: "Portfolio") -> bool:
    return any(getattr(kind, "fcr_d", None) == "static" for kind in portfolio.config.aggregators)


def _default_capacity_kw(portfolio: "Portfolio", product: str, campaign: "Campaign") -> float:
    """Return the capacity that the portfolio activates, or else all that it would accept. Exit if that is none."""
    for activation in portfolio.config.activations:
        if activation.service == product and activation.capacity_kw:
            return activation.capacity_kw
    reply = campaign.ask_for_everything()
    if not reply.accepted_kw:
        print(f"{product}, under {portfolio.conditions}: fails, since the portfolio can offer none: {reply.reason}")
        raise typer.Exit(1)
    return reply.accepted_kw


def _print_findings(tested: "Prequalification") -> None:
    from flexbsp.outputs.terminal import print_table
    from flexbsp.sim.prequalify.report import FINDING_HEADER, finding_row

    for result in tested.results:
        print_table([result.stage.title, *FINDING_HEADER[1:]], [finding_row(finding) for finding in result.findings])
    for failure in tested.failures:
        print(f"not met: {failure}")
    for advice in tested.advice:
        print(advice)
