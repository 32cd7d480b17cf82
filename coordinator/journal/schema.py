"""The journal's format. A released step is never edited: a change is a new step at the end."""

import sqlite3

APPLICATION_ID = 0x66425350
"""Marks an SQLite file as a journal. It is "fBSP" in ASCII."""
OLDEST_SQLITE = (3, 24, 0)
"""No statement, here or in the rest of this package, may need a newer one. This one brought ON CONFLICT DO UPDATE."""

MIGRATIONS = [
    """
    CREATE TABLE facts (name TEXT PRIMARY KEY, value NOT NULL);

    CREATE TABLE activations (
        number INTEGER PRIMARY KEY AUTOINCREMENT,
        -- As it was asked for. The direction is 1 or -1 for a step, and 0 to follow a signal.
        id TEXT NOT NULL,
        service TEXT NOT NULL,
        start_s REAL NOT NULL,
        end_s REAL NOT NULL,
        size_kw REAL NOT NULL,
        direction INTEGER NOT NULL,
        -- As it was answered.
        answered_s REAL NOT NULL,
        status TEXT NOT NULL,
        accepted_kw REAL NOT NULL,
        reason TEXT NOT NULL,
        -- When it is owed: never before it was answered, nor after it was cancelled.
        from_s REAL NOT NULL,
        until_s REAL NOT NULL,
        cancelled_s REAL,
        reached_s REAL,
        -- The contract then in force, as JSON.
        contract TEXT
    );
    CREATE INDEX activations_by_id ON activations (id);
    CREATE INDEX activations_by_end ON activations (until_s);

    -- Each aggregator's part in an activation, in each interval. Energy counts in the direction that was asked for.
    CREATE TABLE deliveries (
        activation INTEGER NOT NULL REFERENCES activations ON DELETE CASCADE,
        start_s INTEGER NOT NULL,
        aggregator TEXT NOT NULL,
        held_s REAL NOT NULL,
        requested_kwh REAL NOT NULL,
        owed_kwh REAL NOT NULL,
        delivered_kwh REAL NOT NULL,
        PRIMARY KEY (activation, start_s, aggregator)
    ) WITHOUT ROWID;

    CREATE TABLE intervals (
        start_s INTEGER NOT NULL,
        aggregator TEXT NOT NULL,
        baseline_kw REAL NOT NULL,
        metered_s INTEGER NOT NULL DEFAULT 0,
        energy_kwh REAL NOT NULL DEFAULT 0,
        PRIMARY KEY (start_s, aggregator)
    ) WITHOUT ROWID;

    -- The portfolio's totals. Aggregators that are missing count at their baseline.
    CREATE TABLE seconds (
        time_s INTEGER PRIMARY KEY,
        power_kw REAL NOT NULL,
        baseline_kw REAL NOT NULL,
        target_kw REAL NOT NULL,
        frequency_hz REAL,
        missing INTEGER NOT NULL
    );

    CREATE TABLE plans (
        name TEXT NOT NULL,
        start_s INTEGER NOT NULL,
        end_s INTEGER NOT NULL,
        power_kw REAL NOT NULL,
        increase_kw REAL NOT NULL,
        decrease_kw REAL NOT NULL,
        PRIMARY KEY (start_s, name)
    ) WITHOUT ROWID;
    """,
    """
    -- held_s and unheld_s are the aggregator's share of the seconds in which the capacity was there, and was not.
    ALTER TABLE deliveries ADD COLUMN unheld_s REAL NOT NULL DEFAULT 0;
    -- The seconds in which it was silent. Those in which several were are split between them.
    ALTER TABLE deliveries ADD COLUMN unmetered_s REAL NOT NULL DEFAULT 0;
    -- Over a slow link: how much more the meters showed than the aggregator believed, and their variance.
    ALTER TABLE deliveries ADD COLUMN beyond_belief_kwh REAL NOT NULL DEFAULT 0;
    ALTER TABLE deliveries ADD COLUMN variance_kwh2 REAL NOT NULL DEFAULT 0;
    -- How much of what the meters showed may be owed to their showing changes late. It can be negative.
    ALTER TABLE deliveries ADD COLUMN lateness_kwh REAL NOT NULL DEFAULT 0;
    """,
]


def version_of(db: sqlite3.Connection) -> int:
    return int(db.execute("PRAGMA user_version").fetchone()[0])


def migrate(db: sqlite3.Connection) -> None:
    """Bring a journal up to the newest format. Each step is a transaction, so a crash leaves no version half made."""
    for version in range(version_of(db), len(MIGRATIONS)):
        db.executescript(
            f"BEGIN IMMEDIATE; {MIGRATIONS[version]}; "
            f"PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = {version + 1}; COMMIT;"
        )
