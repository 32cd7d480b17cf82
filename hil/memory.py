"""What an agent keeps on disk for the next one, such as which plugs it has switched off."""

import json
import logging
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from bspcore.errors import InputError

log = logging.getLogger(__name__)

VERSION = 1

T = TypeVar("T")

Switchings = dict[str, tuple[bool, float]]
"""By a plug's name: whether it is owed a restore, and when it last switched."""


class StateFile:
    """A JSON file with a version and one section. With no path it keeps nothing, as suits emulated devices.

    `if_unreadable` tells the user what to do about a broken file, and `if_unsaved` what a failed write may lead to.
    """

    def __init__(self, path: Path | None, section: str, *, if_unreadable: str, if_unsaved: str) -> None:
        self._path = path
        self._section = section
        self._if_unreadable = if_unreadable
        self._if_unsaved = if_unsaved
        self._saved: Any = {}

    def load(self, read: Callable[[Any], T]) -> T | None:
        """Return what `read` makes of the section, if there is a file. Make the folder if it is not there yet."""
        if self._path is None:
            return None
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            if not self._path.exists():
                return None
            stored = json.loads(self._path.read_text(encoding="utf-8"))
            if stored["version"] != VERSION:
                raise ValueError(f"it has version {stored['version']}, from a later release")
            self._saved = stored[self._section]
            return read(self._saved)
        except OSError as error:
            raise InputError(
                f"{self._path}: {error.strerror}. Pass --state with a folder that can be written to."
            ) from None
        except (ValueError, KeyError, TypeError, AttributeError) as error:
            raise InputError(f"{self._path} cannot be read ({error}). {self._if_unreadable}.") from None

    def save(self, section: Any) -> None:
        """Replace the file if anything has changed. A failure is only logged, since the devices must still be run."""
        if self._path is None or section == self._saved:
            return
        self._saved = section
        draft = self._path.with_suffix(".new")
        try:
            with draft.open("w", encoding="utf-8") as file:
                json.dump({"version": VERSION, self._section: section}, file)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(self._path)
        except OSError as error:
            log.error("%s: %s. %s", self._path, error.strerror, self._if_unsaved)


class Memory:
    """The file in which one bank of plugs notes which it has switched off, so that a restart switches on just those."""

    def __init__(self, path: Path | None) -> None:
        self._file = StateFile(
            path,
            "plugs",
            if_unreadable="See that every plug is on, then delete it",
            if_unsaved="After a crash, plugs with no timer may stay off",
        )

    def load(self) -> Switchings:
        return self._file.load(_read_switchings) or {}

    def save(self, switchings: Switchings) -> None:
        self._file.save({name: {"off": off, "switched_s": time_s} for name, (off, time_s) in switchings.items()})


def _read_switchings(plugs: Any) -> Switchings:
    return {name: (bool(plug["off"]), float(plug["switched_s"])) for name, plug in plugs.items()}
