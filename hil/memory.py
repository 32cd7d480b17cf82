"""Which plugs the agent has switched off, kept on disk so that a restart switches on just those."""

import json
import logging
from pathlib import Path

from bspcore.errors import InputError

log = logging.getLogger(__name__)

VERSION = 1

Switchings = dict[str, tuple[bool, float]]
"""By a plug's name: whether it is owed a restore, and when it last switched."""


class Memory:
    """The file in which one bank of plugs keeps its state. With no path it keeps nothing, as suits emulated plugs."""

    def __init__(self, path: Path | None) -> None:
        self._path = path
        self._saved: Switchings = {}

    def load(self) -> Switchings:
        """Return what was last saved, and make the folder if it is not there yet."""
        if self._path is None:
            return {}
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            if self._path.exists():
                stored = json.loads(self._path.read_text(encoding="utf-8"))
                if stored["version"] != VERSION:
                    raise ValueError(f"it has version {stored['version']}, from a later release")
                self._saved = {
                    name: (bool(plug["off"]), float(plug["switched_s"])) for name, plug in stored["plugs"].items()
                }
        except OSError as error:
            raise InputError(
                f"{self._path}: {error.strerror}. Pass --state with a folder that can be written to."
            ) from None
        except (ValueError, KeyError, TypeError, AttributeError) as error:
            raise InputError(
                f"{self._path} cannot be read ({error}). See that every plug is on, then delete it."
            ) from None
        return self._saved

    def save(self, switchings: Switchings) -> None:
        """Replace the file if anything has changed. A failure is only logged, since the plugs must still be run."""
        if self._path is None or switchings == self._saved:
            return
        self._saved = switchings
        plugs = {name: {"off": off, "switched_s": switched_s} for name, (off, switched_s) in switchings.items()}
        draft = self._path.with_suffix(".new")
        try:
            draft.write_text(json.dumps({"version": VERSION, "plugs": plugs}), encoding="utf-8")
            draft.replace(self._path)
        except OSError as error:
            log.error("%s: %s. After a crash, plugs with no timer may stay off", self._path, error.strerror)
