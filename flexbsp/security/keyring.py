"""Secrets come from the environment or from a folder of files, and go into no message."""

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


class Keyring:
    """The folder holds USER.password, or USER.crt and USER.key, for each user; and ca.crt and http.token."""

    def __init__(self, folder: Path | None) -> None:
        self._folder = folder
        self._logins: dict[str | None, Login] = {}
        try:
            self._files = {path.name: path for path in folder.iterdir()} if folder else {}
        except OSError as error:
            raise InputError(f"{folder}: {error.strerror}. Name the folder that holds the secrets.") from None
        self._users = {path.stem for path in self._files.values() if path.suffix in _LOGIN_SUFFIXES}

    def login(self, address: BrokerAddress, site: str | None, *roles: str) -> Login:
        """Take the first of these roles that there is a secret for. One user in the environment serves for all."""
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
        path, from_environment = self._files.get(TOKEN_FILE), os.environ.get("FLEXBSP_HTTP_TOKEN")
        token = from_environment or (read_secret(path) if path else None)
        if token and not re.fullmatch(_TOKEN_PATTERN, token):
            source = "FLEXBSP_HTTP_TOKEN" if from_environment else path
            raise InputError(f"{source}: a token is 16 to 256 ASCII characters, with no spaces. Write another.")
        return token

    def _user(self, site: str | None, roles: tuple[str, ...]) -> str | None:
        if not self._users:
            return None
        for role in roles:
            found = [u for u in self._users if u == f"{site}.{role}" or (not site and u.endswith(f".{role}"))]
            if len(found) == 1:
                return found[0]
        raise InputError(
            f"{self._folder} holds no {site or 'SITE'}.{roles[-1]}.password or .key. "
            + ("Put it there; `flexbsp mosquitto` makes the passwords." if site else "Pass --site.")
        )

    def _read_login(self, user: str | None) -> Login:
        from_environment = os.environ.get("FLEXBSP_MQTT_PASSWORD")
        if from_environment and not user:
            raise InputError("FLEXBSP_MQTT_PASSWORD is set, but whose is it? Set FLEXBSP_MQTT_USERNAME too.")
        path, key = (self._files.get(f"{user}{suffix}") for suffix in _LOGIN_SUFFIXES)
        password = from_environment or (read_secret(path) if path else None)
        return Login(user, password, key and key.with_suffix(".crt"), self._files.get(_AUTHORITY_FILE))


def read_secret(path: Path) -> str:
    try:
        secret = path.read_text(encoding="utf-8-sig").strip()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check its permissions.") from None
    except UnicodeError:
        secret = ""
    if not secret.isprintable() or not secret:
        raise InputError(f"{path} must hold the secret alone, on one line, in UTF-8. Write it again.")
    return secret


def kept_secret(path: Path) -> str:
    """Return the secret in this file, having made one up if there was none."""
    if not path.exists():
        write_private(path, secrets.token_urlsafe(24) + "\n")
    return read_secret(path)


def write_private(path: Path, text: str) -> None:
    """It is never there in part, nor for others to read."""
    draft = path.with_name(f"{path.name}.new")
    try:
        with open(draft, "w", encoding="utf-8", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
            file.write(text)
        draft.replace(path)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the folder's permissions and the disk's space.") from None
