"""Where a server listens, and how to log in to a broker."""

import contextlib
import ipaddress
import ssl
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from urllib.parse import urlsplit

from bspcore.errors import InputError

LOOPBACK = "127.0.0.1"
DEFAULT_PORT = 1883
_PORTS = {"mqtt": DEFAULT_PORT, "mqtts": 8883}


@dataclass(frozen=True)
class BrokerAddress:
    host: str
    port: int
    tls: bool = False

    @classmethod
    def parse(cls, url: str) -> "BrokerAddress":
        # The URL is never repeated, as it may hold a password.
        if "@" in url:
            raise ValueError("a login does not go in the URL. Set FLEXBSP_MQTT_USERNAME and FLEXBSP_MQTT_PASSWORD")
        with contextlib.suppress(ValueError):
            parts = urlsplit(url)
            if parts.scheme in _PORTS and parts.hostname and _is_host(parts.hostname) and parts.port != 0:
                return cls(parts.hostname, parts.port or _PORTS[parts.scheme], parts.scheme == "mqtts")
        raise ValueError("a broker is written mqtt://HOST:PORT, such as mqtt://127.0.0.1:1883, or mqtts:// for TLS")

    def __str__(self) -> str:
        return f"{'mqtts' if self.tls else 'mqtt'}://{host_and_port(self.host, self.port)}"


@dataclass(frozen=True)
class Login:
    user: str | None = None
    password: str | None = field(default=None, repr=False)
    certificate: Path | None = None
    """With its key in the same place, ending in .key."""
    authority: Path | None = None
    """Who must have signed the broker's certificate. Left out, whoever the system trusts."""

    @cached_property
    def tls(self) -> ssl.SSLContext:
        blamed = self.authority
        try:
            context = ssl.create_default_context(cafile=self.authority)
            if blamed := self.certificate:
                context.load_cert_chain(blamed, blamed.with_suffix(".key"), password="")
        except OSError as error:
            raise InputError(
                f"{blamed}: {error.strerror}. Give a PEM certificate; a client's needs its .key, with no passphrase."
            ) from None
        return context


ANONYMOUS = Login()


def broker_option(url: str) -> BrokerAddress:
    try:
        return BrokerAddress.parse(url)
    except ValueError as error:
        raise InputError(f"--broker: {error}.") from None


def listener_option(option: str, text: str) -> tuple[str, int]:
    """With no host, it is loopback."""
    host, _, port = text.rpartition(":")
    host = host.strip("[]") or LOOPBACK
    if not (port.isascii() and port.isdigit() and len(port) < 6 and int(port) < 65_536 and _is_host(host)):
        raise InputError(f"{option} {text!r:.80}: write HOST:PORT, such as {LOOPBACK}:8080.")
    return host, int(port)


def host_and_port(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def _is_host(host: str) -> bool:
    try:
        host.encode("idna")  # Refuses empty labels.
    except UnicodeError:
        return False
    return all(letter.isalnum() or letter in ".-_:%" for letter in host)
