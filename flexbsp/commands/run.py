import logging
from typing import Annotated

import typer

from flexbsp.commands.options import Broker, Config, Http, State

log = logging.getLogger(__name__)

Only = Annotated[
    list[str] | None,
    typer.Option(metavar="NAME", help="Run only this part: coordinator, an aggregator, or NAME/loads. Repeatable."),
]


def run(config: Config, only: Only = None, broker: Broker = None, http: Http = None, state: State = None) -> None:
    """Run the daemon until it is stopped."""
    import asyncio

    from bspcore.clock import WallClock
    from flexbsp.assembly import Assembly
    from flexbsp.daemon import choose_endpoints, serve
    from flexbsp.portfolio import Portfolio

    portfolio = Portfolio(config, live_from_s=WallClock().now_s(), state=state)
    endpoints = choose_endpoints(portfolio.config, only or (), broker, http)
    assembly = Assembly(portfolio, only or ())
    for package in ("flexbsp", "bspcore", "coordinator", "sea", "loads", "dayahead", "hil"):
        logging.getLogger(package).setLevel(logging.INFO)
    log.info("site %s: running %s", portfolio.config.site, ", ".join(only or ["every part"]))
    for name in assembly.gateways:
        log.info("%s: %s", name, portfolio.descriptions[name])
    if assembly.operator and portfolio.frequency:
        log.warning("the frequency is replayed from a file, not measured")
    asyncio.run(serve(assembly, endpoints))
