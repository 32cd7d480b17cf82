"""Writes the journal. Promises reach the disk at once; the rest gathers until `flush`. No failure stops control."""

import logging
import secrets
import sqlite3
from collections import deque
from collections.abc import Iterable, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

from bspcore.errors import InputError
from bspcore.messages import Reply
from bspcore.times import HOUR_S
from coordinator.commitment import Commitment
from coordinator.journal import files
from coordinator.journal.records import Delivery, PlanStep, Records, Second
from coordinator.settings import Contract

log = logging.getLogger(__name__)

_WRITES_AT_ONCE = 200
_WRITES_KEPT = 5000
"""While the disk is full: over an hour of metering."""
_PRUNED_AT_ONCE_S = 6 * HOUR_S
_AGES = {"seconds": "time_s", "intervals": "start_s", "plans": "start_s", "activations": "until_s"}

_ADD_DELIVERY = (
    f"INSERT INTO deliveries (activation, {', '.join(Delivery._fields)}) "
    f"SELECT ?1{', ?' * len(Delivery._fields)} FROM activations WHERE number = ?1 "
    "ON CONFLICT (activation, start_s, aggregator) DO UPDATE SET "
    + ", ".join(f"{column} = {column} + excluded.{column}" for column in Delivery._fields[2:])
)

_Write = tuple[str, Sequence[Sequence[Any]]]


class Journal(Records):
    """With no folder, it lasts only as long as the process."""

    def __init__(self, folder: Path | None, site: str) -> None:
        self.folder = folder
        self.fault = ""
        """Why a write failed, until everything that waited has been written."""
        self._lock = files.lock(folder) if folder else None
        try:
            super().__init__(files.open_to_write(folder))
        except InputError:
            self._unlock()
            raise
        self._promises: list[_Write] = []
        self._history: deque[_Write] = deque(maxlen=_WRITES_KEPT)
        if (owner := self.fact("site")) not in (None, site):
            self.close()
            raise InputError(f"{folder} holds the journal of site {owner}, not {site}. Pass another --state.")
        self.name: str = self.fact("journal") or secrets.token_hex(7)
        self.note_facts(site=site, journal=self.name)

    @classmethod
    def new(cls, folder: Path | None, site: str) -> "Journal":
        """For a run on a clock of its own, whose times must never mix with a daemon's."""
        if folder and (folder / files.JOURNAL).exists():
            raise InputError(f"--state {folder} holds a journal already. Name a new folder.")
        return cls(folder, site)

    def close(self) -> None:
        for _ in range(1 + len(self._history) // _WRITES_AT_ONCE):
            self.flush()
        self._db.close()
        self._unlock()

    def enter(
        self, request: Commitment, reply: Reply, now_s: float, contract: Contract | None = None
    ) -> Commitment | None:
        """Return what is owed by this answer once it is on disk, or None if it could not be written."""
        is_promise = reply.status != "rejected"
        from_s = max(request.start_s, now_s) if is_promise else now_s
        row = (
            *(request.id, request.service.name, request.start_s, request.end_s, request.size_kw),
            request.step.value if request.step else 0,
            *(now_s, reply.status, reply.accepted_kw, reply.reason),
            *(from_s, request.end_s if is_promise else now_s),
            contract and contract.model_dump_json(),
        )
        insert = (
            "INSERT INTO activations (id, service, start_s, end_s, size_kw, direction, answered_s, status, "
            f"accepted_kw, reason, from_s, until_s, contract) VALUES ({', '.join('?' * len(row))})"
        )
        if not self._write([(insert, [row])], durable=is_promise):
            return None
        return next((entry.owed for entry in self.latest_entries(1)), None)

    def cancel(self, commitment: Commitment, now_s: float) -> None:
        update = "UPDATE activations SET until_s = max(from_s, ?1), cancelled_s = ?1 WHERE number = ?2"
        self._promise(update, [(now_s, commitment.number)])

    def note_facts(self, **facts: str | float) -> None:
        if news := [(name, value) for name, value in facts.items() if self.fact(name) != value]:
            self._promise("INSERT OR REPLACE INTO facts VALUES (?, ?)", news)

    def note_baselines(self, baselines_kw: Sequence[tuple[int, str, float]]) -> None:
        if baselines_kw:
            insert = "INSERT OR IGNORE INTO intervals (start_s, aggregator, baseline_kw) VALUES (?, ?, ?)"
            self._promise(insert, baselines_kw)

    def note_plans(self, steps: Sequence[PlanStep]) -> None:
        self._history.append(("INSERT OR REPLACE INTO plans VALUES (?, ?, ?, ?, ?, ?)", steps))

    def note_reached(self, commitment: Commitment, time_s: float) -> None:
        update = "UPDATE activations SET reached_s = ? WHERE number = ? AND reached_s IS NULL"
        self._history.append((update, [(time_s, commitment.number)]))

    def note_metered_until(self, time_s: int) -> None:
        self._history.append(("INSERT OR REPLACE INTO facts VALUES ('metered_until_s', ?)", [(time_s,)]))

    def note_metering(
        self, seconds: Sequence[Second], intervals: Sequence[Sequence[Any]], deliveries: Sequence[Sequence[Any]]
    ) -> None:
        """The last two add to what is there."""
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
        """A backlog goes in slices, so that no tick is held up."""
        writes = list(islice(self._history, _WRITES_AT_ONCE))
        if not ((writes or self._promises) and self._write(writes, durable=False)):
            return
        for _ in writes:
            self._history.popleft()
        if self.fault and not self._history:
            log.info("the journal can be written again")
            self.fault = ""
        if self.folder and files.shuts_out_readers(self._db):
            self._db.close()
            self._db = files.open_to_write(self.folder)

    def prune(self, before_s: float) -> None:
        """A few hours at a time, so that neither a tick is held up nor a wrong clock wipes the history."""
        firsts = [self._select(f"min({column}) FROM {table}") for table, column in _AGES.items()]
        oldest_s = min((rows[0][0] for rows in firsts if rows and rows[0][0] is not None), default=before_s)
        if oldest_s < before_s:
            cut = [(min(before_s, oldest_s + _PRUNED_AT_ONCE_S),)]
            self._write([(f"DELETE FROM {table} WHERE {age} < ?", cut) for table, age in _AGES.items()], durable=False)

    def _unlock(self) -> None:
        if self._lock:
            self._lock.close()

    def _promise(self, statement: str, rows: Sequence[Sequence[Any]]) -> None:
        """It goes with every later write, until one succeeds."""
        self._promises.append((statement, rows))
        self._write([], durable=True)

    def _write(self, writes: Iterable[_Write], *, durable: bool) -> bool:
        try:
            self._db.execute(f"PRAGMA synchronous = {'FULL' if durable or self._promises else 'NORMAL'}")
            with self._db:
                for statement, rows in (*self._promises, *writes):
                    self._db.executemany(statement, rows)
        except sqlite3.DatabaseError as error:
            self._fail(error)
            return False
        self._promises = []
        return True

    def _select(self, query: str, *values: object) -> list[Any]:
        try:
            return super()._select(query, *values)
        except sqlite3.DatabaseError as error:
            self._fail(error)
            return []

    def _fail(self, error: sqlite3.DatabaseError) -> None:
        if not self.fault:
            log.error("the journal in %s fails (%s). Control goes on, but nothing new is accepted", self.folder, error)
        self.fault = f"the journal cannot be written ({error})"
