"""Opens a state folder: for one coordinator to write, or for anybody to read."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from bspcore.errors import InputError
from coordinator.journal import schema

JOURNAL = "journal.sqlite"
_LOCK = "coordinator.lock"
_LOCK_TIMEOUT_S = 0.5
_WRITE_TIMEOUT_S = 0.05
"""A tick cannot wait longer for somebody else's write."""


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
    path = folder / JOURNAL if folder else Path(":memory:")
    with _explain_errors(path):
        try:
            return _open(path, "NORMAL")
        except sqlite3.OperationalError as error:
            if not error.sqlite_errorname.startswith(("SQLITE_IOERR", "SQLITE_FULL")):
                raise
            return _open(path, "EXCLUSIVE")  # It then needs no file of shared memory.


def shuts_out_readers(db: sqlite3.Connection) -> bool:
    return bool(db.execute("PRAGMA locking_mode").fetchone()[0] == "exclusive")


def _open(path: Path, locking: str) -> sqlite3.Connection:
    db = sqlite3.connect(path, timeout=_WRITE_TIMEOUT_S)
    try:
        db.execute(f"PRAGMA locking_mode = {locking}")
        _require_ours(db, path)
        db.execute("PRAGMA journal_mode = WAL")
        db.execute("PRAGMA foreign_keys = ON")
        schema.migrate(db)
    except BaseException:
        db.close()
        raise
    return db


def open_a_copy(folder: Path) -> sqlite3.Connection:
    """Return a snapshot in the newest format. The folder is left as it is, and may be in use."""
    path = folder / JOURNAL
    if not path.is_file():
        raise InputError(f"{folder} holds no {JOURNAL}. Name the folder that `flexbsp run --state` was given.")
    # With no log beside it, nobody is writing, and it can be read even where nothing can be written.
    mode = "mode=ro" if path.with_name(f"{JOURNAL}-wal").exists() else "immutable=1"
    with _explain_errors(path), closing(sqlite3.connect(f"{path.resolve().as_uri()}?{mode}", uri=True)) as source:
        _require_ours(source, path)
        copy = sqlite3.connect("")  # A temporary database, which goes when it is closed.
        source.backup(copy)
        schema.migrate(copy)
    return copy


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
    """Turn an error of the file system or of SQLite into an InputError that names the file and the fix."""
    try:
        yield
    except (OSError, sqlite3.OperationalError) as error:
        why = getattr(error, "strerror", error)
        raise InputError(f"{path}: {why}. Check the folder's path, its permissions and the disk's space.") from None
    except sqlite3.DatabaseError as error:
        raise InputError(f"{path}: {error}. Restore it from a backup, or move it away to start afresh.") from None
