"""Opens a state folder: for one coordinator to write, or for anybody to read."""

import errno
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from bspcore import limits
from bspcore.errors import InputError, RunError
from coordinator.journal import schema

JOURNAL = "journal.sqlite"
_LOCK = "coordinator.lock"
_LOCK_TIMEOUT_S = 0.5
_WRITE_TIMEOUT_MS = 50
"""A tick cannot wait longer for somebody else's write."""
_LOCKED = ("SQLITE_BUSY", "SQLITE_LOCKED", "SQLITE_PROTOCOL")
_DISK_FAULTS = ("SQLITE_IOERR", "SQLITE_FULL")
"""These are the beginnings of the names of SQLite's errors, as are those above."""


def lock(folder: Path) -> sqlite3.Connection:
    """Lock a state folder against other coordinators, until the connection that is returned is closed.

    SQLite's own lock works on every system, and goes with its process however that ends.
    """
    with _explain_errors(folder / _LOCK):
        folder.mkdir(parents=True, exist_ok=True)
        connection = sqlite3.connect(folder / _LOCK, timeout=_LOCK_TIMEOUT_S, isolation_level=None)
        try:
            connection.execute("PRAGMA journal_mode = OFF")
            connection.execute("BEGIN EXCLUSIVE")
        except sqlite3.OperationalError as error:
            connection.close()
            if error.sqlite_errorname != "SQLITE_BUSY":
                raise
            raise InputError(
                f"{folder}: another coordinator is using this state. Stop it, or pass another --state."
            ) from None
    return connection


def open_to_write(folder: Path | None) -> sqlite3.Connection:
    """Open or create a folder's journal, or one in memory if there is no folder, in the newest format.

    On a full disk it opens all the same, but shuts out other readers.
    """
    _require_recent_sqlite()
    path = folder / JOURNAL if folder else Path(":memory:")
    with _explain_errors(path):
        try:
            return _open(path, "NORMAL")
        except sqlite3.OperationalError as error:
            if not error.sqlite_errorname.startswith(_DISK_FAULTS):
                raise
            return _open(path, "EXCLUSIVE")  # It then needs no file of shared memory.


def shuts_out_readers(db: sqlite3.Connection) -> bool:
    return bool(db.execute("PRAGMA locking_mode").fetchone()[0] == "exclusive")


def _open(path: Path, locking: str) -> sqlite3.Connection:
    db = sqlite3.connect(path, timeout=limits.BUSY_WAIT_S)
    try:
        db.execute(f"PRAGMA locking_mode = {locking}")
        _require_ours(db, path)
        db.execute("PRAGMA journal_mode = WAL")
        db.execute("PRAGMA foreign_keys = ON")
        schema.migrate(db)
        db.execute(f"PRAGMA busy_timeout = {_WRITE_TIMEOUT_MS}")
    except BaseException:
        db.close()
        raise
    return db


def open_a_copy(folder: Path) -> sqlite3.Connection:
    """Return a snapshot in the newest format. The folder is left as it is, and may be in use."""
    _require_recent_sqlite()
    path = folder / JOURNAL
    if not path.is_file():
        raise InputError(f"{folder} holds no {JOURNAL}. Name the folder that `flexbsp run --state` was given.")
    # With no log beside it, nobody is writing, and it can be read even where nothing can be written.
    mode = "mode=ro" if path.with_name(f"{JOURNAL}-wal").exists() else "immutable=1"
    uri = f"{path.resolve().as_uri()}?{mode}"
    with _explain_errors(path), closing(sqlite3.connect(uri, timeout=limits.BUSY_WAIT_S, uri=True)) as source:
        _require_ours(source, path)
        copy = sqlite3.connect("")  # A temporary database, which goes when it is closed.
        source.backup(copy)
        schema.migrate(copy)
    return copy


def _require_recent_sqlite() -> None:
    if sqlite3.sqlite_version_info < schema.OLDEST_SQLITE:
        found, oldest = (".".join(map(str, version)) for version in (sqlite3.sqlite_version_info, schema.OLDEST_SQLITE))
        raise InputError(
            f"this Python uses SQLite {found}, and the journal needs {oldest} or newer. "
            "Upgrade the system's SQLite, or use a Python that brings its own."
        )


def _require_ours(db: sqlite3.Connection, path: Path) -> None:
    """Raise InputError unless the database is empty, or a journal in a format that this release knows."""
    is_empty = not db.execute("SELECT count(*) FROM sqlite_master").fetchone()[0]
    if not is_empty and db.execute("PRAGMA application_id").fetchone()[0] != schema.APPLICATION_ID:
        raise InputError(f"{path} is some other program's database. Name another folder.")
    if (version := schema.version_of(db)) > len(schema.MIGRATIONS):
        raise InputError(
            f"{path} has format version {version}, and this release knows {len(schema.MIGRATIONS)}. Upgrade flexbsp."
        )


@contextmanager
def _explain_errors(path: Path) -> Iterator[None]:
    """Turn an error of the file system or of SQLite into one that names the file and the fix.

    What may pass by itself, which is a lock or a full or failing disk, is a RunError. The rest is an InputError.
    """
    try:
        yield
    except (OSError, sqlite3.OperationalError) as error:
        why = getattr(error, "strerror", error)
        name = getattr(error, "sqlite_errorname", "")
        if name.startswith(_LOCKED):
            raise RunError(
                f"{path}: another program keeps it locked, such as an sqlite3 shell or a backup. "
                "Close that, or try again when it is done."
            ) from None
        if name.startswith(_DISK_FAULTS) or getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT):
            raise RunError(f"{path}: {why}. Check the disk and its space.") from None
        raise InputError(f"{path}: {why}. Check the folder's path, its permissions and the disk's space.") from None
    except sqlite3.DatabaseError as error:
        raise InputError(f"{path}: {error}. Restore it from a backup, or move it away to start afresh.") from None
