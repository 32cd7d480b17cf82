"""Reads and writes secrets: the logins for the broker, and the token for HTTP. No message ever shows one."""

import logging
import os
import re
import secrets
from pathlib import Path

from bspcore.address import BrokerAddress, Login, is_loopback
from bspcore.errors import InputError

log = logging.getLogger(__name__)

TOKEN_FILE = "http.token"
_AUTHORITY_FILE = "ca.crt"
_LOGIN_SUFFIXES = (".password", ".key")
_TOKEN_PATTERN = r"[!-~]{16,256}"
_NEW_SECRET_BYTES = 24


class Keyring:
    """The secrets of one process, from the environment or, failing that, from a folder.

    The folder may hold:

        USER.password        a login by password
        USER.crt, USER.key   a login by certificate
        ca.crt               the authority that signed the broker's certificate
        http.token           the token for HTTP
    """

    def __init__(self, folder: Path | None) -> None:
        self._folder = folder
        self._logins: dict[str | None, Login] = {}
        try:
            self._files = {path.name: path for path in folder.iterdir()} if folder else {}
        except OSError as error:
            raise InputError(f"{folder}: {error.strerror}. Name the folder that holds the secrets.") from None
        self._users = {path.stem for path in self._files.values() if path.suffix in _LOGIN_SUFFIXES}

    def login(self, address: BrokerAddress, site: str | None, *roles: str) -> Login:
        """Return the login of the first of these roles that has a secret, or an anonymous one if there are no logins.

        A user that is named in the environment serves for every role.
        """
        user = os.environ.get("FLEXBSP_MQTT_USERNAME") or self._user(site, roles)
        if user not in self._logins:
            self._logins[user] = login = self._read_login(user)
            if address.tls:
                login.tls  # noqa: B018 - Read now, so that a bad file stops the start.
            elif login.certificate and not login.password:
                raise InputError(f"{login.certificate} needs TLS. Write the broker as mqtts://HOST:PORT.")
            elif login.password and not is_loopback(address.host):
                log.warning("%s has no TLS, so the password of %s crosses the network in the clear", address, user)
        return self._logins[user]

    def token(self) -> str | None:
        """Return the token for HTTP, if one was given."""
        path = self._files.get(TOKEN_FILE)
        from_environment = os.environ.get("FLEXBSP_HTTP_TOKEN")
        token = from_environment or (read_secret(path) if path else None)
        if token and not re.fullmatch(_TOKEN_PATTERN, token):
            source = "FLEXBSP_HTTP_TOKEN" if from_environment else path
            raise InputError(f"{source}: a token is 16 to 256 ASCII characters, with no spaces. Write another.")
        return token

    def _user(self, site: str | None, roles: tuple[str, ...]) -> str | None:
        """Return the folder's user for the first role that has one. With no site, it must be the role's only user."""
        if not self._users:
            return None
        for role in roles:
            if site:
                users = [user for user in self._users if user == f"{site}.{role}"]
            else:
                users = [user for user in self._users if user.endswith(f".{role}")]
            if len(users) == 1:
                return users[0]
        fix = "Put it there; `flexbsp mosquitto` makes the passwords." if site else "Pass --site."
        raise InputError(f"{self._folder} holds no {site or 'SITE'}.{roles[-1]}.password or .key. {fix}")

    def _read_login(self, user: str | None) -> Login:
        from_environment = os.environ.get("FLEXBSP_MQTT_PASSWORD")
        if from_environment and not user:
            raise InputError("FLEXBSP_MQTT_PASSWORD is set, but whose is it? Set FLEXBSP_MQTT_USERNAME too.")
        password_file = self._files.get(f"{user}.password")
        password = from_environment or (read_secret(password_file) if password_file else None)
        key_file = self._files.get(f"{user}.key")
        certificate_file = key_file.with_suffix(".crt") if key_file else None
        return Login(user, password, certificate_file, self._files.get(_AUTHORITY_FILE))


def read_secret(path: Path) -> str:
    """Return the one line in a secret's file."""
    try:
        secret = path.read_text(encoding="utf-8-sig").strip()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check its permissions.") from None
    except UnicodeError:
        secret = ""
    if not secret.isprintable() or not secret:
        raise InputError(f"{path} must hold the secret alone, on one line, in UTF-8. Write it again.")
    return secret


def read_or_create_secret(path: Path) -> str:
    """Return the secret in this file, having made one up if there was none."""
    if not path.exists():
        write_private(path, secrets.token_urlsafe(_NEW_SECRET_BYTES) + "\n")
    return read_secret(path)


def write_private(path: Path, text: str) -> None:
    """Write a file that only its owner can read, and that is never there in part."""
    draft = path.with_name(f"{path.name}.new")
    try:
        with open(draft, "w", encoding="utf-8", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
            file.write(text)
        draft.replace(path)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the folder's permissions and the disk's space.") from None
