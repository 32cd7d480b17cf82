"""Writes Mosquitto's configuration for a portfolio: listeners, passwords and the access list."""

import base64
import hashlib
import secrets
from dataclasses import dataclass
from pathlib import Path

from bspcore import limits
from bspcore.errors import InputError
from flexbsp.portfolio.keys import PortfolioConfig
from flexbsp.security.access_list import Rights, access_list
from flexbsp.security.keyring import TOKEN_FILE, kept_secret, write_private

_HASH_ROUNDS = 101
"""Mosquitto's own. The passwords are random, so more would only slow each connection."""


@dataclass(frozen=True)
class Listener:
    host: str
    port: int
    certificate: Path | None = None
    key: Path | None = None
    client_authority: Path | None = None
    """With it, a client is whoever its certificate names, and needs no password."""

    def lines(self) -> list[str]:
        lines = [f"listener {self.port} {self.host}"]
        if self.certificate and self.key:
            lines += [f"certfile {_written(self.certificate)}", f"keyfile {_written(self.key)}"]
        if self.client_authority:
            lines += [f"cafile {_written(self.client_authority)}", "require_certificate true"]
            lines += ["use_identity_as_username true"]
        return lines


def write_configuration(config: PortfolioConfig, listeners: list[Listener], folder: Path) -> list[str]:
    """Return the users. Passwords that are there already are kept, so devices need not be set up again."""
    rights = {f"{config.site}.{role}": its for role, its in sorted(access_list(config).items())}
    settings = [
        f"# For site {config.site}. Written by `flexbsp mosquitto`, which overwrites any edit.",
        "allow_anonymous false",
        f"password_file {_written(folder / 'passwords')}",
        f"acl_file {_written(folder / 'access')}",
        "set_tcp_nodelay true",
        f"max_packet_size {limits.FLEET_MESSAGE_BYTES + limits.KIB}",
        "persistent_client_expiration 1d",
        *(line for listener in listeners for line in ("", *listener.lines())),
    ]
    (folder / "secrets").mkdir(mode=0o700, exist_ok=True)
    kept_secret(folder / "secrets" / TOKEN_FILE)
    hashes = [f"{user}:{_hashed(kept_secret(folder / 'secrets' / f'{user}.password'))}" for user in rights]
    access = [line for user, its in rights.items() for line in _access_lines(user, its)]
    for name, lines in (("passwords", hashes), ("access", access), ("mosquitto.conf", settings)):
        write_private(folder / name, "\n".join(lines) + "\n")
    return list(rights)


def _access_lines(user: str, rights: Rights) -> list[str]:
    reads, writes = sorted(rights.reads), sorted(rights.writes)
    return [f"user {user}", *(f"topic read {t}" for t in reads), *(f"topic write {t}" for t in writes), ""]


def _hashed(password: str) -> str:
    salt = secrets.token_bytes(12)
    digest = hashlib.pbkdf2_hmac("sha512", password.encode(), salt, _HASH_ROUNDS)
    return f"$7${_HASH_ROUNDS}${base64.b64encode(salt).decode()}${base64.b64encode(digest).decode()}"


def _written(path: Path) -> str:
    text = str(path.absolute())
    if not text.isprintable():
        raise InputError(f"{text!r}: Mosquitto cannot read such a path. Rename it.")
    return text
