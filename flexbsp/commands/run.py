"""`flexbsp run`: the daemon."""

import logging
from typing import TYPE_CHECKING, Annotated

import typer

from flexbsp.commands.options import Broker, Config, Http, Secrets, State
from flexbsp.live.logs import LogFormat, log_as_a_daemon

if TYPE_CHECKING:
    from coordinator.journal.journal import Journal
    from flexbsp.portfolio import Portfolio

log = logging.getLogger(__name__)

Only = Annotated[
    list[str] | None,
    typer.Option(metavar="NAME", help="Run only this part: coordinator, an aggregator, or NAME/loads. Repeatable."),
]


def run(
    config: Config,
    only: Only = None,
    broker: Broker = None,
    http: Http = None,
    state: State = None,
    secrets: Secrets = None,
    log_format: Annotated[LogFormat, typer.Option(envvar="FLEXBSP_LOG_FORMAT", help="Of the log.")] = LogFormat.TEXT,
) -> None:
    """Run the daemon until it is stopped."""
    import asyncio
    import contextlib

    from bspcore.clock import WallClock
    from bspcore.part import COORDINATOR
    from coordinator.journal.journal import Journal
    from flexbsp.assembly import Assembly, part_names
    from flexbsp.live.daemon import choose_endpoints, serve
    from flexbsp.portfolio import Portfolio
    from flexbsp.security.keyring import Keyring

    log_as_a_daemon(log_format)
    portfolio = Portfolio(config, live_from_s=WallClock().now_s(), state=state)
    settings = portfolio.config
    endpoints = choose_endpoints(settings, only or (), broker, http, Keyring(secrets or settings.secrets))
    with contextlib.ExitStack() as stack:
        journal = None
        if COORDINATOR in part_names(portfolio, only or ()):
            journal = stack.enter_context(contextlib.closing(Journal(portfolio.context.state, settings.site)))
            _resume_script(portfolio, journal)
        assembly = Assembly(portfolio, only or (), journal=journal)
        parts = ", ".join(only or ["every part"])
        log.info("site %s: running %s, with its state in %s", settings.site, parts, portfolio.context.state)
        for name in assembly.gateways:
            log.info("%s: %s", name, portfolio.descriptions[name])
        if assembly.operator and portfolio.frequency:
            log.warning("the frequency is replayed from a file, not measured")
        asyncio.run(serve(assembly, endpoints))


def _resume_script(portfolio: "Portfolio", journal: "Journal") -> None:
    """Go on with a script that a restart cut short, or its activations would be sent a second time."""
    from bspcore.times import to_iso

    if not portfolio.script:
        return
    now_s, began_s = portfolio.context.start_s, journal.fact("script_began_s")
    script_lasts_s = max(scripted.end_s for scripted in portfolio.script) - now_s
    if began_s and 0 <= now_s - began_s < script_lasts_s:
        log.info("going on with the script that began at %s", to_iso(began_s))
        portfolio.begin_script_at(began_s)
    else:
        journal.note_facts(script_began_s=now_s)
