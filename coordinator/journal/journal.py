"""Writes the journal."""

import logging
import secrets
import sqlite3
from collections import deque
from collections.abc import Iterable, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

from bspcore.errors import InputError, RunError
from bspcore.messages import Reply
from bspcore.times import HOUR_S
from coordinator.commitment import Commitment
from coordinator.journal import files
from coordinator.journal.records import DELIVERY_SUMS, Delivery, PlanStep, Records, Second
from coordinator.settings import Contract

log = logging.getLogger(__name__)

_WRITES_AT_ONCE = 200
_WRITES_KEPT = 5000
"""How many writes of history can wait while the disk is full, which is over an hour of metering."""
_PRUNED_AT_ONCE_S = 6 * HOUR_S
_TIME_COLUMNS = {"seconds": "time_s", "intervals": "start_s", "plans": "start_s", "activations": "until_s"}
"""The column that gives the age of each table's rows. Deliveries are deleted with their activation."""

_ADD_DELIVERY = (
    f"INSERT INTO deliveries (activation, {', '.join(Delivery._fields)}) "
    f"SELECT ?1{', ?' * len(Delivery._fields)} FROM activations WHERE number = ?1 "
    "ON CONFLICT (activation, start_s, aggregator) DO UPDATE SET "
    + ", ".join(f"{column} = {column} + excluded.{column}" for column in DELIVERY_SUMS)
)
"""Adds to a row of deliveries or starts one, unless its activation has been pruned."""

_Write = tuple[str, Sequence[Sequence[Any]]]
"""An SQL statement, and the rows to run it with."""


class Journal(Records):
    """The journal of one site, open for writing. With no folder, it lasts only as long as the process.

    What a restart must not lose is synced to the disk at once: acceptances, cancellations, fixed baselines and facts.
    History, which is the metering and the forecasts, gathers until `flush`. A failure of the database never stops
    control: it sets `fault`, which keeps new activations from being accepted, and the other writes wait their turn.
    """

    def __init__(self, folder: Path | None, site: str) -> None:
        self.folder = folder
        self.fault = ""
        """Why a write failed, until everything that waited has been written."""
        self._first_fault = ""
        self._lock = files.lock(folder) if folder else None
        try:
            super().__init__(files.open_to_write(folder))
        except (InputError, RunError):
            self._unlock()
            raise
        self._urgent: list[_Write] = []
        self._history: deque[_Write] = deque(maxlen=_WRITES_KEPT)
        if (owner := self.fact("site")) not in (None, site):
            self.close()
            raise InputError(f"{folder} holds the journal of site {owner}, not {site}. Pass another --state.")
        self.name: str = self.fact("journal") or secrets.token_hex(7)
        """A random name that stays with the file, by which a coordinator tells its predecessor from a rival."""
        self.note_facts(site=site, journal=self.name)

    @classmethod
    def new(cls, folder: Path | None, site: str) -> "Journal":
        """Open a journal that must not exist yet, for a run whose own clock must never mix with a daemon's."""
        if folder and (folder / files.JOURNAL).exists():
            raise InputError(f"--state {folder} holds a journal already. Name a new folder.")
        return cls(folder, site)

    def close(self) -> None:
        for _ in range(1 + len(self._history) // _WRITES_AT_ONCE):
            self.flush()
        self._db.close()
        self._unlock()

    def require_no_fault(self) -> None:
        """Raise RunError if it has ever failed. A daemon goes on without its journal, but a trial's result is void."""
        if self._first_fault:
            raise RunError(
                f"the journal in {self.folder or 'memory'} failed ({self._first_fault}), so this run has no result. "
                "Check that the disk has space, and that no other program writes to the journal."
            )

    def enter(
        self, request: Commitment, reply: Reply, now_s: float, contract: Contract | None = None
    ) -> Commitment | None:
        """Write a request and its reply. Return what is owed by that, or None if it could not be written."""
        is_accepted = reply.status != "rejected"
        row = {
            "id": request.id,
            "service": request.service.name,
            "start_s": request.start_s,
            "end_s": request.end_s,
            "size_kw": request.size_kw,
            "direction": request.step.value if request.step else 0,
            "answered_s": now_s,
            "status": reply.status,
            "accepted_kw": reply.accepted_kw,
            "reason": reply.reason,
            "from_s": max(request.start_s, now_s) if is_accepted else now_s,
            "until_s": request.end_s if is_accepted else now_s,
            "contract": contract.model_dump_json() if contract else None,
        }
        insert = f"INSERT INTO activations ({', '.join(row)}) VALUES ({', '.join('?' * len(row))})"
        if not self._write([(insert, [tuple(row.values())])], durable=is_accepted):
            return None
        return next((entry.owed for entry in self.latest_entries(1)), None)

    def cancel(self, commitment: Commitment, now_s: float) -> None:
        update = "UPDATE activations SET until_s = max(from_s, ?1), cancelled_s = ?1 WHERE number = ?2"
        self._write_urgently(update, [(now_s, commitment.number)])

    def note_facts(self, **facts: str | float) -> None:
        """Store single values by name, such as the site and its time zone."""
        if changed := [(name, value) for name, value in facts.items() if self.fact(name) != value]:
            self._write_urgently("INSERT OR REPLACE INTO facts VALUES (?, ?)", changed)

    def note_baselines(self, baselines_kw: Sequence[tuple[int, str, float]]) -> None:
        """Store baselines that have been fixed, each as the interval's start, the aggregator and the power."""
        if baselines_kw:
            insert = "INSERT OR IGNORE INTO intervals (start_s, aggregator, baseline_kw) VALUES (?, ?, ?)"
            self._write_urgently(insert, baselines_kw)

    def note_plans(self, steps: Sequence[PlanStep]) -> None:
        self._history.append(("INSERT OR REPLACE INTO plans VALUES (?, ?, ?, ?, ?, ?)", steps))

    def note_reached(self, commitment: Commitment, time_s: float) -> None:
        """Store when a step was reached, unless that is known from before a restart."""
        update = "UPDATE activations SET reached_s = ? WHERE number = ? AND reached_s IS NULL"
        self._history.append((update, [(time_s, commitment.number)]))

    def note_metered_until(self, time_s: int) -> None:
        self._history.append(("INSERT OR REPLACE INTO facts VALUES ('metered_until_s', ?)", [(time_s,)]))

    def note_metering(
        self, seconds: Sequence[Second], intervals: Sequence[Sequence[Any]], deliveries: Sequence[Sequence[Any]]
    ) -> None:
        """Queue new seconds, and amounts to add to the rows of the other two tables.

        Each of `intervals` is its start, the aggregator, the seconds metered and the energy in kWh. Each of
        `deliveries` is the activation's number, and then the fields of a `Delivery`.
        """
        self._history += [
            ("INSERT OR IGNORE INTO seconds VALUES (?, ?, ?, ?, ?, ?)", seconds),
            (
                "UPDATE intervals SET metered_s = metered_s + ?3, energy_kwh = energy_kwh + ?4 "
                "WHERE start_s = ?1 AND aggregator = ?2",
                intervals,
            ),
            (_ADD_DELIVERY, deliveries),
        ]

    def flush(self) -> None:
        """Write what is waiting. A backlog of history goes a slice at a time, so that no tick is delayed."""
        writes = list(islice(self._history, _WRITES_AT_ONCE))
        if not writes and not self._urgent:
            return
        if not self._write(writes, durable=False):
            return
        for _ in writes:
            self._history.popleft()
        if self.fault and not self._history:
            log.info("the journal can be written again")
            self.fault = ""
        if self.folder and files.shuts_out_readers(self._db):
            # It was opened on a full disk, which has space again.
            self._db.close()
            self._db = files.open_to_write(self.folder)

    def prune(self, before_s: float) -> None:
        """Delete the oldest few hours from before a time. More could delay a tick, or let a wrong clock wipe all."""
        oldest_s = before_s
        for table, column in _TIME_COLUMNS.items():
            for (first_s,) in self._select(f"min({column}) FROM {table}"):
                if first_s is not None:
                    oldest_s = min(oldest_s, first_s)
        if oldest_s < before_s:
            cut_s = min(before_s, oldest_s + _PRUNED_AT_ONCE_S)
            deletes = [
                (f"DELETE FROM {table} WHERE {column} < ?", [(cut_s,)]) for table, column in _TIME_COLUMNS.items()
            ]
            self._write(deletes, durable=False)

    def _unlock(self) -> None:
        if self._lock:
            self._lock.close()

    def _write_urgently(self, statement: str, rows: Sequence[Sequence[Any]]) -> None:
        """Write and sync at once. If that fails, it goes with every later write until one succeeds."""
        self._urgent.append((statement, rows))
        self._write([], durable=True)

    def _write(self, writes: Iterable[_Write], *, durable: bool) -> bool:
        """Run the urgent writes and these in one transaction, and return whether it succeeded."""
        synchronous = "FULL" if durable or self._urgent else "NORMAL"
        try:
            if self.folder:
                self._db.execute(f"PRAGMA synchronous = {synchronous}")
            with self._db:
                for statement, rows in (*self._urgent, *writes):
                    if rows:
                        self._db.executemany(statement, rows)
        except sqlite3.DatabaseError as error:
            self._fail(error)
            return False
        self._urgent = []
        return True

    def _select(self, query: str, *values: object) -> list[Any]:
        try:
            return super()._select(query, *values)
        except sqlite3.DatabaseError as error:
            self._fail(error)
            return []

    def _fail(self, error: sqlite3.DatabaseError) -> None:
        if not self.fault:
            where = self.folder or "memory"
            log.error("the journal in %s fails (%s). Control goes on, but nothing new is accepted", where, error)
        self._first_fault = self._first_fault or str(error)
        self.fault = f"the journal cannot be written ({error})"
