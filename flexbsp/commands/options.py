"""Arguments that several commands take."""

import re
from pathlib import Path
from typing import Annotated

import typer

from bspcore.address import DEFAULT_PORT, LOOPBACK, BrokerAddress, Login, broker_option
from bspcore.errors import InputError

DAY_FORMATS = ["%Y-%m-%d"]

Config = Annotated[Path, typer.Argument(help="A portfolio file.", show_default=False)]
Out = Annotated[Path, typer.Option(metavar="DIR", help="The folder for the results.", show_default=False)]
Http = Annotated[
    str | None, typer.Option(metavar="HOST:PORT", help="Where to serve the dashboard, /healthz and /metrics.")
]
DaemonConfig = Annotated[Path | None, typer.Argument(help="The daemon's portfolio, for its broker and site.")]
Broker = Annotated[
    str | None, typer.Option(metavar="URL", help="The broker, as mqtt://HOST:PORT, or mqtts:// for TLS.")
]
Site = Annotated[str | None, typer.Option(help="Needed only if the broker serves several.")]
Workers = Annotated[int | None, typer.Option(min=1, max=1024, help="Processes to use. [default: one a core]")]
State = Annotated[
    Path | None, typer.Option(metavar="DIR", help="For what must outlast a restart. [default: under ~/.local/state]")
]
NewState = Annotated[Path | None, typer.Option(metavar="DIR", help="Keep a journal here, for `flexbsp report`.")]
Secrets = Annotated[
    Path | None,
    typer.Option(metavar="DIR", envvar="FLEXBSP_SECRETS", help="The folder of passwords, certificates and the token."),
]
Timeout = Annotated[float, typer.Option(metavar="S", min=0.1, help="How long to wait for the daemon.")]


def find_daemon(
    config: Path | None, broker: str | None, site: str | None, secrets: Path | None, *, only_reads: bool = False
) -> tuple[BrokerAddress, Login, str | None]:
    """Return the broker, the login and the site of a running daemon. Options take precedence over its portfolio."""
    from bspcore.topics import NAME_PATTERN
    from flexbsp.security import roles
    from flexbsp.security.keyring import Keyring

    if site and not re.fullmatch(NAME_PATTERN, site):
        raise InputError(f"--site {site}: no site is named so. Use the `site` of the daemon's portfolio.")
    address = broker_option(broker) if broker else BrokerAddress(LOOPBACK, DEFAULT_PORT)
    if config:
        from flexbsp.inputs.yamlfile import YamlFile
        from flexbsp.portfolio.keys import PortfolioConfig

        portfolio = YamlFile(config).parse(PortfolioConfig)
        address = portfolio.broker_address(broker)
        site = site or portfolio.site
        secrets = secrets or portfolio.secrets
    allowed_roles = (roles.VIEWER, roles.OPERATOR) if only_reads else (roles.OPERATOR,)
    return address, Keyring(secrets).login(address, site, *allowed_roles), site
