"""The journal under an old SQLite, under another program's lock, and failing in virtual time."""

import re
import sqlite3
import threading
from contextlib import closing

import pytest

from bspcore import limits
from bspcore.errors import InputError, RunError
from coordinator.journal import files, journal
from coordinator.journal.files import JOURNAL, open_a_copy
from coordinator.journal.journal import Journal
from flexbsp import cli
from flexbsp.portfolio import Portfolio
from flexbsp.sim.faults.trial import Trial
from tests.support.portfolios import FRIDGES, START_S, Bench, step

NEWER_THAN_3_24 = (
    r"ON CONFLICT DO UPDATE|ON CONFLICT.*ON CONFLICT|RETURNING|(DROP|RENAME) COLUMN|MATERIALIZED|\bSTRICT\b|->"
    r"|\b(OVER|FILTER) ?\(|NULLS (FIRST|LAST)|GENERATED ALWAYS|^UPDATE .* FROM |(RIGHT|FULL)( OUTER)? JOIN"
    r"|DISTINCT FROM|VACUUM INTO|sqlite_schema|\b(iif|unixepoch|format|concat|sign|floor|ceil|sqrt|pow)\("
)


def test_no_statement_needs_more_than_the_oldest_sqlite(portfolio_file, tmp_path, monkeypatch):
    statements, connect = [], sqlite3.connect

    def traced(*arguments, **options):
        connection = connect(*arguments, **options)
        connection.set_trace_callback(statements.append)
        return connection

    monkeypatch.setattr(sqlite3, "connect", traced)
    bench = Bench(portfolio_file(aggregators=[FRIDGES], activations=[step(-10, 0, 5)]), state=tmp_path / "state")
    bench.run(20)
    bench.operator.cancel("a")
    bench.run(10)
    bench.journal.prune(START_S)
    bench.journal.seconds(START_S, START_S + 30)
    code = [" ".join(re.sub(r"--.*", "", statement).split()) for statement in statements]
    for kind in ("CREATE TABLE", "ALTER TABLE", "INSERT INTO deliveries", "UPDATE activations", "DELETE", "SELECT"):
        assert any(statement.startswith(kind) for statement in code), kind
    assert [statement for statement in code if re.search(NEWER_THAN_3_24, statement, re.IGNORECASE)] == []


def test_an_older_sqlite_is_refused_by_its_version(tmp_path, monkeypatch):
    Journal(tmp_path, "north").close()
    monkeypatch.setattr(sqlite3, "sqlite_version_info", (3, 22, 0))
    for attempt in (lambda: Journal(tmp_path, "north"), lambda: Journal(None, "north"), lambda: open_a_copy(tmp_path)):
        with pytest.raises(InputError, match=r"uses SQLite 3\.22\.0, and the journal needs 3\.24\.0"):
            attempt()


@pytest.fixture
def other_program(tmp_path):
    """A connection that keeps everybody else out of a journal."""
    Journal(tmp_path, "north").close()
    with closing(sqlite3.connect(tmp_path / JOURNAL, check_same_thread=False, isolation_level=None)) as other:
        other.execute("PRAGMA locking_mode = EXCLUSIVE")
        other.execute("BEGIN EXCLUSIVE")
        yield other


def test_a_lock_that_passes_is_waited_for_but_only_at_the_start(tmp_path, other_program, monkeypatch):
    monkeypatch.setattr(limits, "BUSY_WAIT_S", 60)
    threading.Timer(0.5, other_program.close).start()
    with closing(Journal(tmp_path, "north")) as opened:
        assert (opened.fact("site"), opened.fault) == ("north", "")
        assert opened._db.execute("PRAGMA busy_timeout").fetchone() == (50,)


def test_a_lock_that_stays_is_named_and_is_no_bad_input(tmp_path, other_program, monkeypatch):
    monkeypatch.setattr(limits, "BUSY_WAIT_S", 0.1)
    for attempt in (lambda: Journal(tmp_path, "north"), lambda: open_a_copy(tmp_path)):
        with pytest.raises(RunError, match="another program keeps it locked"):
            attempt()
    files.lock(tmp_path).close()  # The failed start has let go of the folder.


def exit_status(monkeypatch, *arguments):
    monkeypatch.setattr("sys.argv", ["flexbsp", *map(str, arguments)])
    with pytest.raises(SystemExit) as raised:
        cli.main()
    return raised.value.code


def test_a_simulation_whose_journal_fails_exits_with_1_and_no_report(portfolio_file, tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(journal, "_ADD_DELIVERY", "NOT KNOWN TO THIS SQLITE")
    config = portfolio_file(aggregators=[FRIDGES], activations=[step(-10, 0, 5)])
    assert exit_status(monkeypatch, "simulate", config, "--out", tmp_path / "out") == 1
    assert "syntax error), so this run has no result" in caplog.text
    assert list((tmp_path / "out").iterdir()) == []


def test_a_seed_of_faults_whose_journal_fails_has_no_result(portfolio_file, monkeypatch):
    monkeypatch.setattr(journal, "_ADD_DELIVERY", "NOT KNOWN TO THIS SQLITE")
    with pytest.raises(RunError, match="the journal in memory failed"):
        Trial(Portfolio(portfolio_file(aggregators=[FRIDGES | {"count": 200}])), seed=1).run()


def test_a_failure_that_has_passed_still_voids_a_simulation(portfolio_file, tmp_path):
    bench = Bench(portfolio_file(aggregators=[FRIDGES], duration_min=2), state=tmp_path)
    with closing(sqlite3.connect(tmp_path / JOURNAL, isolation_level=None)) as other:
        other.execute("BEGIN IMMEDIATE")
        bench.run(6)
    bench.run(10)
    assert bench.journal.fault == ""
    with pytest.raises(RunError, match="database is locked"):
        bench.simulation.run()
