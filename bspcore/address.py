"""Where a broker listens."""

import contextlib
from dataclasses import dataclass
from urllib.parse import urlsplit

from bspcore.errors import InputError

LOOPBACK = "127.0.0.1"
DEFAULT_PORT = 1883


@dataclass(frozen=True)
class BrokerAddress:
    host: str
    port: int

    @classmethod
    def parse(cls, url: str) -> "BrokerAddress":
        with contextlib.suppress(ValueError):
            parts = urlsplit(url)
            host = (parts.hostname or "").encode("idna")  # Refuses empty labels.
            if parts.scheme == "mqtt" and host and parts.hostname and parts.port != 0 and "@" not in parts.netloc:
                return cls(parts.hostname, parts.port or DEFAULT_PORT)
        # The URL is not repeated, as it may hold a password.
        raise ValueError("a broker is written mqtt://HOST:PORT, such as mqtt://127.0.0.1:1883")

    def __str__(self) -> str:
        return f"mqtt://[{self.host}]:{self.port}" if ":" in self.host else f"mqtt://{self.host}:{self.port}"


def broker_option(url: str) -> BrokerAddress:
    try:
        return BrokerAddress.parse(url)
    except ValueError as error:
        raise InputError(f"--broker: {error}.") from None
