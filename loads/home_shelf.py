"""Keeps the homes' plans on disk, a file for each day."""

import logging
import os
import zipfile
import zlib
from dataclasses import dataclass, fields
from datetime import date, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from bspcore.arrays import Floats
from bspcore.errors import InputError
from loads.home_tables import DayTables

log = logging.getLogger(__name__)

VERSION = 1
_DAYS_KEPT = 2


@dataclass(frozen=True)
class StoredPlan:
    tables: DayTables
    state: Floats
    """Of each store, as the plan begins."""
    is_final: bool


class Shelf:
    """With no folder it keeps nothing. `street` describes the homes, and a plan for others is not used."""

    def __init__(self, folder: Path | None, street: str) -> None:
        self._folder = folder
        self._street = zlib.crc32(street.encode())

    def load(self, day: date) -> StoredPlan | None:
        if self._folder is None or not (path := self._folder / f"{day}.npz").exists():
            return None
        try:
            with np.load(path) as stored:
                if stored["version"] != VERSION:
                    raise ValueError(f"it has version {stored['version']}, from a later release")
                if stored["street"] != self._street:
                    log.warning("%s was made for other homes; planning anew", path)
                    return None
                tables = DayTables(*(stored[field.name][()] for field in fields(DayTables)))
                return StoredPlan(tables, stored["state"], bool(stored["is_final"]))
        except (OSError, EOFError, ValueError, KeyError, TypeError, zipfile.BadZipFile, zlib.error) as error:
            raise InputError(f"{path} cannot be read ({error}). Delete it, and the day is planned anew.") from None

    def save(self, day: date, plan: StoredPlan) -> None:
        if self._folder is None:
            return
        path, draft = self._folder / f"{day}.npz", self._folder / "draft"
        facts: dict[str, Any] = {
            "version": VERSION,
            "street": self._street,
            "state": plan.state,
            "is_final": plan.is_final,
        }
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            with draft.open("wb") as file:
                np.savez_compressed(file, **(facts | vars(plan.tables)))
                file.flush()
                os.fsync(file.fileno())
            draft.replace(path)
            for old in self._folder.glob("*.npz"):
                if old.stem < str(day - timedelta(_DAYS_KEPT)):
                    old.unlink()
        except OSError as error:
            log.error("%s: %s. After a restart, the day would be planned anew", path, error.strerror)
