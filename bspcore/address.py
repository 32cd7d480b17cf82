"""The addresses of brokers and of servers that listen, and the login to a broker."""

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
_HIGHEST_PORT = 65_535


@dataclass(frozen=True)
class BrokerAddress:
    """Where an MQTT broker listens, and whether it speaks TLS."""

    host: str
    port: int
    tls: bool = False

    @classmethod
    def parse(cls, url: str) -> "BrokerAddress":
        """Read mqtt://HOST:PORT or mqtts://HOST:PORT, or raise ValueError with the fix. The port is optional."""
        # The URL is never repeated, as it may hold a password.
        if "@" in url:
            raise ValueError("a login does not go in the URL. Set FLEXBSP_MQTT_USERNAME and FLEXBSP_MQTT_PASSWORD")
        with contextlib.suppress(ValueError):
            parts = urlsplit(url)
            if parts.scheme in _PORTS and parts.hostname and _is_host(parts.hostname) and parts.port != 0:
                return cls(parts.hostname, parts.port or _PORTS[parts.scheme], tls=parts.scheme == "mqtts")
        raise ValueError("a broker is written mqtt://HOST:PORT, such as mqtt://127.0.0.1:1883, or mqtts:// for TLS")

    def __str__(self) -> str:
        return f"{'mqtts' if self.tls else 'mqtt'}://{host_and_port(self.host, self.port)}"


@dataclass(frozen=True)
class Login:
    """What a client needs to identify itself to a broker, and to check the broker in turn."""

    user: str | None = None
    password: str | None = field(default=None, repr=False)
    certificate: Path | None = None
    """The client's certificate. Its key is the file of the same name that ends in .key."""
    authority: Path | None = None
    """The certificate that must have signed the broker's. Without it, the system's own authorities count."""

    @property
    def title(self) -> str:
        """What it is called in a message."""
        return f"the login {self.user}" if self.user else "a client with no login"

    @cached_property
    def tls(self) -> ssl.SSLContext:
        loading = self.authority
        try:
            context = ssl.create_default_context(cafile=self.authority)
            if self.certificate:
                loading = self.certificate
                context.load_cert_chain(self.certificate, self.certificate.with_suffix(".key"), password="")
        except OSError as error:
            raise InputError(
                f"{loading}: {error.strerror}. Give a PEM certificate; a client's needs its .key, with no passphrase."
            ) from None
        return context


ANONYMOUS = Login()


def broker_option(url: str) -> BrokerAddress:
    """Read the value of --broker, or raise InputError."""
    try:
        return BrokerAddress.parse(url)
    except ValueError as error:
        raise InputError(f"--broker: {error}.") from None


def listener_option(option: str, text: str) -> tuple[str, int]:
    """Read an option's HOST:PORT, or raise InputError. With no host, the server listens on loopback."""
    host, _, port = text.rpartition(":")
    host = host.strip("[]") or LOOPBACK
    if not (_is_port(port) and _is_host(host)):
        raise InputError(f"{option} {text!r:.80}: write HOST:PORT, such as {LOOPBACK}:8080.")
    return host, int(port)


def host_and_port(host: str, port: int) -> str:
    """Return them as they are written in a URL, where an IPv6 address goes in brackets."""
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def _is_port(text: str) -> bool:
    is_short_number = text.isascii() and text.isdigit() and len(text) <= len(str(_HIGHEST_PORT))
    return is_short_number and int(text) <= _HIGHEST_PORT


def _is_host(host: str) -> bool:
    try:
        host.encode("idna")  # Refuses empty labels.
    except UnicodeError:
        return False
    return all(letter.isalnum() or letter in ".-_:%" for letter in host)
