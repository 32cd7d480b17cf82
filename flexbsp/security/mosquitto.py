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
from flexbsp.security.keyring import TOKEN_FILE, read_or_create_secret, write_private

_HASH_ROUNDS = 101
"""Mosquitto's own number of rounds. The passwords are random, so more would only slow each connection."""
_SALT_BYTES = 12
_SAVE_EVERY_S = 10
"""Mosquitto serves nobody while it rewrites all that it holds, so a save at each change would stall it in a burst."""
DATA_FOLDER = "data"
"""Where Mosquitto saves what it holds. It is apart from the other files, which Mosquitto need not be able to write."""


@dataclass(frozen=True)
class Listener:
    """One address on which the broker listens, with TLS if it has a certificate and a key."""

    host: str
    port: int
    certificate: Path | None = None
    key: Path | None = None
    client_authority: Path | None = None
    """Who signs clients' certificates. With it, a client is whoever its certificate names, and needs no password."""

    def lines(self) -> list[str]:
        """Return its part of mosquitto.conf."""
        lines = [f"listener {self.port} {self.host}"]
        if self.certificate and self.key:
            lines += [f"certfile {_path_text(self.certificate)}", f"keyfile {_path_text(self.key)}"]
        if self.client_authority:
            lines += [f"cafile {_path_text(self.client_authority)}", "require_certificate true"]
            lines += ["use_identity_as_username true"]
        return lines


def write_configuration(config: PortfolioConfig, listeners: list[Listener], folder: Path) -> list[str]:
    """Write mosquitto.conf, its password file, its access list and the folders of secrets and data. Return the users.

    Passwords that are there already are kept, so devices need not be set up again.
    """
    rights_by_user = {f"{config.site}.{role}": rights for role, rights in sorted(access_list(config).items())}
    settings = _settings_lines(config.site, listeners, folder)

    (folder / DATA_FOLDER).mkdir(mode=0o700, exist_ok=True)
    secrets_folder = folder / "secrets"
    secrets_folder.mkdir(mode=0o700, exist_ok=True)
    read_or_create_secret(secrets_folder / TOKEN_FILE)
    hashes, access = [], []
    for user, rights in rights_by_user.items():
        password = read_or_create_secret(secrets_folder / f"{user}.password")
        hashes.append(f"{user}:{_hashed(password)}")
        access += _access_lines(user, rights)

    for name, lines in (("passwords", hashes), ("access", access), ("mosquitto.conf", settings)):
        write_private(folder / name, "\n".join(lines) + "\n")
    return list(rights_by_user)


def _settings_lines(site: str, listeners: list[Listener], folder: Path) -> list[str]:
    lines = [
        f"# For site {site}. Written by `flexbsp mosquitto`, which overwrites any edit.",
        "allow_anonymous false",
        f"password_file {_path_text(folder / 'passwords')}",
        f"acl_file {_path_text(folder / 'access')}",
        "set_tcp_nodelay true",
        "# A large fleet's batch is over the 2,000,000 bytes that Mosquitto 2.1 allows by default.",
        f"max_packet_size {limits.PACKET_BYTES}",
        "# What is held for a coordinator that is away outlasts a restart of the broker.",
        f"max_queued_messages {limits.QUEUED_MESSAGES}",
        "persistence true",
        f"persistence_location {_path_text(folder / DATA_FOLDER)}/",
        f"autosave_interval {_SAVE_EVERY_S}",
        "persistent_client_expiration 1d",
    ]
    for listener in listeners:
        lines += ["", *listener.lines()]
    return lines


def _access_lines(user: str, rights: Rights) -> list[str]:
    reads = [f"topic read {topic}" for topic in sorted(rights.reads)]
    writes = [f"topic write {topic}" for topic in sorted(rights.writes)]
    return [f"user {user}", *reads, *writes, ""]


def _hashed(password: str) -> str:
    """Return a password's hash as Mosquitto stores it: $7$ROUNDS$SALT$DIGEST, by PBKDF2 with SHA-512."""
    salt = secrets.token_bytes(_SALT_BYTES)
    digest = hashlib.pbkdf2_hmac("sha512", password.encode(), salt, _HASH_ROUNDS)
    return f"$7${_HASH_ROUNDS}${base64.b64encode(salt).decode()}${base64.b64encode(digest).decode()}"


def _path_text(path: Path) -> str:
    """Return a path as mosquitto.conf must have it: absolute, and with no control character."""
    text = str(path.absolute())
    if not text.isprintable():
        raise InputError(f"{text!r}: Mosquitto cannot read such a path. Rename it.")
    return text
