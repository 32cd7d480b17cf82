"""Keeps the homes' plans on disk, a file for each day."""

import logging
import os
import zipfile
import zlib
from dataclasses import MISSING, dataclass, fields
from datetime import date, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from bspcore.arrays import Floats
from bspcore.errors import InputError
from loads.homes.tables import DayTables

log = logging.getLogger(__name__)

VERSION = 1
"""Of the files' format."""
_DAYS_KEPT = 2


@dataclass(frozen=True)
class StoredPlan:
    """One day's plan for all the homes, as it is kept on disk."""

    tables: DayTables
    state: Floats
    """The state of each battery and thermal load as the plan begins."""
    is_final: bool
    """False for a plan that is to be made again just before its day."""


class PlanFiles:
    """The folder in which the homes' plans are kept. With no folder, nothing is kept.

    Each file holds a checksum of `fleet_description`, under the key `street`. A plan for other homes is not used.
    """

    def __init__(self, folder: Path | None, fleet_description: str) -> None:
        self._folder = folder
        self._fleet_checksum = zlib.crc32(fleet_description.encode())

    def load(self, day: date) -> StoredPlan | None:
        """Return the day's plan, or None if there is none for these homes. A damaged file raises InputError."""
        if self._folder is None or not (path := self._folder / f"{day}.npz").exists():
            return None
        try:
            with np.load(path) as stored:
                if stored["version"] != VERSION:
                    raise ValueError(f"it has version {stored['version']}, from a later release")
                if stored["street"] != self._fleet_checksum:
                    log.warning("%s was made for other homes; planning anew", path)
                    return None
                names = [field.name for field in fields(DayTables) if field.name in stored or field.default is MISSING]
                # Indexing by () unwraps a stored scalar, and leaves an array as it is.
                tables = DayTables(**{name: stored[name][()] for name in names})
                return StoredPlan(tables, stored["state"], bool(stored["is_final"]))
        except (OSError, EOFError, ValueError, KeyError, TypeError, zipfile.BadZipFile, zlib.error) as error:
            raise InputError(f"{path} cannot be read ({error}). Delete it, and the day is planned anew.") from None

    def save(self, day: date, plan: StoredPlan) -> None:
        """Write the day's plan atomically, and delete old ones. A failure is only logged, as the plan still runs."""
        if self._folder is None:
            return
        path = self._folder / f"{day}.npz"
        draft = self._folder / "draft"
        facts: dict[str, Any] = {
            "version": VERSION,
            "street": self._fleet_checksum,
            "state": plan.state,
            "is_final": plan.is_final,
        }
        tables = {name: table for name, table in vars(plan.tables).items() if table is not None}
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            with draft.open("wb") as file:
                np.savez_compressed(file, **(facts | tables))
                file.flush()
                os.fsync(file.fileno())
            draft.replace(path)
            for old in self._folder.glob("*.npz"):
                if old.stem < str(day - timedelta(_DAYS_KEPT)):
                    old.unlink()
        except OSError as error:
            log.error("%s: %s. After a restart, the day would be planned anew", path, error.strerror)
