"""`flexbsp mosquitto`: a secured broker's configuration."""

from pathlib import Path
from typing import Annotated

import typer

from bspcore.address import DEFAULT_PORT, LOOPBACK, BrokerAddress, is_loopback, listener_option
from bspcore.errors import InputError
from flexbsp.commands.options import Config, Out
from flexbsp.outputs.folders import prepare_folder

_TLS_PORT = 8883


def _pem(meaning: str) -> typer.models.OptionInfo:
    option: typer.models.OptionInfo = typer.Option(metavar="FILE", exists=True, dir_okay=False, help=meaning)
    return option


def mosquitto(
    config: Config,
    out: Out,
    listen: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="[default: the portfolio's port, on loopback]")
    ] = None,
    cert: Annotated[Path | None, _pem("The broker's certificate, for TLS.")] = None,
    key: Annotated[Path | None, _pem("Its key.")] = None,
    client_ca: Annotated[Path | None, _pem("Ask clients for a certificate that it signed, not a password.")] = None,
    plain: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="Listen here too, with passwords and no TLS, for plugs.")
    ] = None,
) -> None:
    """Write Mosquitto's configuration for a portfolio, with a login and an access list for each part and device."""
    from flexbsp.inputs.yamlfile import YamlFile
    from flexbsp.portfolio.keys import PortfolioConfig
    from flexbsp.security.mosquitto import DATA_FOLDER, Listener, write_configuration

    settings = YamlFile(config).parse(PortfolioConfig)
    broker = BrokerAddress.parse(settings.broker) if settings.broker else None
    if (cert or key or client_ca or (broker and broker.tls)) and not (cert and key):
        raise InputError("TLS needs the broker's certificate and its key. Pass both --cert and --key.")
    if listen:
        host, port = listener_option("--listen", listen)
    elif broker:
        host, port = LOOPBACK, broker.port
    else:
        host, port = LOOPBACK, _TLS_PORT if cert else DEFAULT_PORT
    listeners = [Listener(host, port, cert, key, client_ca)]
    if plain:
        listeners.append(Listener(*listener_option("--plain", plain)))
    if not all(listener.port for listener in listeners):
        raise InputError("Mosquitto takes port 0 for a Unix socket. Give it another.")
    prepare_folder(out)
    users = write_configuration(settings, listeners, out)
    print(f"{len(users)} users, each with its password in {out / 'secrets'}:", *users, sep="\n  ")
    for listener in listeners:
        if not (listener.certificate or is_loopback(listener.host)):
            print(f"Port {listener.port} has no TLS, so passwords and messages cross the network in the clear.")
    print(f"Start it with `mosquitto -c {out / 'mosquitto.conf'}`, and give flexbsp `--secrets {out / 'secrets'}`.")
    print(
        "Started by root, Mosquitto becomes the user mosquitto, who must then own the three files beside `secrets` "
        f"and the folder `{DATA_FOLDER}`."
    )
