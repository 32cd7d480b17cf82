"""The journal on a real disk, under a coordinator in virtual time."""

import logging
import resource
import sqlite3
from contextlib import closing

import pytest

from bspcore.errors import InputError
from bspcore.times import DAY_S
from coordinator.journal import schema
from coordinator.journal.files import JOURNAL, open_a_copy
from coordinator.journal.journal import Journal
from coordinator.journal.records import Records, Second
from coordinator.settlement import settle
from tests.support.portfolios import FRIDGES, PUMPS, START_S, Bench, step


@pytest.fixture
def bench(portfolio_file, tmp_path):
    return Bench(portfolio_file(aggregators=[FRIDGES, PUMPS]), state=tmp_path / "state")


def on_disk(folder):
    return Records(open_a_copy(folder))


def test_an_activation_is_on_disk_before_its_reply_leaves(bench):
    bus, seen = bench.simulation.bus, []
    publish = bus.publish

    def watch(topic, payload):
        if topic.name.endswith("/reply"):
            seen.extend(entry.reply for entry in on_disk(bench.journal.folder).entries_named("a"))
        publish(topic, payload)

    bus.publish = watch
    bench.operator.activate("a", "mfrr", START_S, 600, delta_kw=-30)
    bench.run(3)
    assert seen == [bench.last("reply")]
    assert seen[0].accepted_kw == -30


def test_it_keeps_baselines_plans_and_metered_power_that_agree_with_the_devices(bench):
    bench.operator.activate("a", "mfrr", START_S + 60, 540, delta_kw=-30)
    recording = bench.run(620)
    records = on_disk(bench.journal.folder)
    seconds = records.seconds(START_S, START_S + 600)
    assert [second.power_kw for second in seconds] == pytest.approx(recording.power_kw[:600], abs=0.01)
    assert sum(kw for *_, kw in records.baselines_kw(START_S, START_S)) == pytest.approx(recording.baseline_kw[0])
    assert {step.name for step in records.plans(START_S, START_S + 900)} == {"fridges", "pumps"}
    (entry,) = records.entries_named("a")
    drawn_kwh = (recording.baseline_kw - recording.power_kw)[60:600].sum() / 3600
    assert sum(row.delivered_kwh for row in records.deliveries(entry.owed.number)) == pytest.approx(
        drawn_kwh, abs=0.001
    )
    assert sum(row.requested_kwh for row in records.deliveries(entry.owed.number)) == pytest.approx(4.5)
    assert entry.reached_s - entry.owed.start_s < 10


def test_a_cancellation_ends_delivery_and_outlasts_a_restart(bench):
    for name, start_s in (("now", START_S), ("later", START_S + 400)):
        bench.operator.activate(name, "mfrr", start_s, 900, delta_kw=-20)
    assert bench.delivered_kw(60)[-10:].mean() == pytest.approx(-20, abs=1)
    for name in ("now", "later", "now", "never"):
        bench.operator.cancel(name)
    bench.run(5)
    assert [reply.cancelled for reply in bench.operator.heard["cancel_reply"]] == [True, True, True, False]
    bench.kill("coordinator")
    bench.revive("coordinator")
    bench.operator.activate("now", "mfrr", START_S, 900, delta_kw=-20)  # A late copy must not bring it back.
    assert bench.delivered_kw(420)[-60:].mean() == pytest.approx(0, abs=1)
    assert bench.last("status").activations == []
    assert "then cancelled" in bench.last("reply").reason


def test_a_full_disk_stops_new_commitments_but_not_control(bench):
    bench.operator.activate("a", "mfrr", START_S, 1800, delta_kw=-20)
    bench.run(30)
    database = bench.journal._db
    database.execute("PRAGMA max_page_count = 1")  # No more than it has: SQLite then answers as on a full disk.
    assert bench.delivered_kw(300)[-60:].mean() == pytest.approx(-20, abs=0.5)
    assert "disk is full" in bench.last("status").problems[0]
    assert set(bench.last("offer").intervals[0].decrease_kw.values()) == {0}
    bench.operator.activate("b", "mfrr", START_S, 1800, delta_kw=-5)
    bench.run(2)
    assert (bench.last("reply").status, bench.last("status").activations) == ("rejected", ["a"])
    assert "disk is full" in bench.last("reply").reason
    database.execute("PRAGMA max_page_count = 1000000")
    bench.run(10)
    bench.operator.activate("b", "mfrr", START_S, 1800, delta_kw=-5)
    bench.run(10)
    assert (bench.last("status").activations, bench.last("status").problems) == (["a", "b"], [])
    assert len(on_disk(bench.journal.folder).seconds(START_S, START_S + 340)) == 340


def test_history_is_pruned_at_its_age_but_not_what_is_still_owed(portfolio_file, tmp_path):
    with closing(Journal(tmp_path, "north")) as journal:
        ages_s = (3 * DAY_S, 3 * DAY_S - 60, DAY_S)
        journal.note_metering([Second(round(START_S - age_s), 1, 1, 1, None, 0) for age_s in ages_s], [], [])
    bench = Bench(portfolio_file(aggregators=[FRIDGES], coordinator={"keep_days": 2}), state=tmp_path)
    bench.operator.activate("a", "rr", START_S + 3600, 900, delta_kw=-5)
    bench.run(600)
    assert on_disk(tmp_path).span_s()[0] == START_S - DAY_S
    assert [entry.owed.id for entry in on_disk(tmp_path).open_entries(0)] == ["a"]


def test_a_second_coordinator_on_the_same_state_is_refused(tmp_path):
    with closing(Journal(tmp_path, "north")), pytest.raises(InputError, match="another coordinator is using"):
        Journal(tmp_path, "north")
    with pytest.raises(InputError, match="of site north, not south"):
        Journal(tmp_path, "south")


def test_of_two_coordinators_that_hear_each_other_the_younger_gives_way(bench):
    bench.journal = Journal(None, "north")
    first = bench.shell("coordinator")
    bench.revive("coordinator")
    with pytest.raises(InputError, match="another coordinator is running site north"):
        bench.run(5)
    assert list(first.part.tick(bench.clock.now_s()))


def test_a_migration_keeps_the_rows_and_a_failed_one_changes_nothing(tmp_path, monkeypatch):
    with closing(Journal(tmp_path, "north")) as journal:
        journal.note_facts(colour="green")
    released = list(schema.MIGRATIONS)
    monkeypatch.setattr(schema, "MIGRATIONS", [*released, "DELETE FROM facts; SELECT * FROM nowhere"])
    with pytest.raises(InputError, match="nowhere"):
        Journal(tmp_path, "north")
    monkeypatch.setattr(schema, "MIGRATIONS", [*released, "ALTER TABLE facts ADD COLUMN note TEXT"])
    with closing(Journal(tmp_path, "north")) as journal:
        assert journal.fact("colour") == "green"
    monkeypatch.setattr(schema, "MIGRATIONS", released)
    with pytest.raises(InputError, match=f"format version {len(released) + 1}.*Upgrade flexbsp"):
        Journal(tmp_path, "north")


@pytest.mark.parametrize("is_database", [True, False])
def test_a_file_that_is_no_journal_is_left_as_it_is(tmp_path, is_database):
    path = tmp_path / JOURNAL
    if is_database:
        with closing(sqlite3.connect(path)) as other:
            other.execute("CREATE TABLE recipes (name)")
    else:
        path.write_text("notes " * 100)
    before = path.read_bytes()
    with pytest.raises(InputError, match="other program's" if is_database else "Restore it"):
        Journal(tmp_path, "north")
    assert path.read_bytes() == before


def test_a_restart_on_a_full_disk_still_takes_up_its_commitments(bench):
    bench.operator.activate("a", "mfrr", START_S, 1800, delta_kw=-20)
    bench.run(30)
    bench.kill("coordinator")
    bench.journal.close()
    bench.journal = Journal(None, "north")
    bench.journal.folder, usual = bench.portfolio.path.parent / "state", resource.getrlimit(resource.RLIMIT_FSIZE)
    logging.disable()  # Nor could pytest write what it captures.
    resource.setrlimit(resource.RLIMIT_FSIZE, (0, usual[1]))
    try:
        bench.revive("coordinator")
        delivered_kw, problems = bench.delivered_kw(60), bench.last("status").problems
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)
        logging.disable(logging.NOTSET)
    assert delivered_kw[-30:].mean() == pytest.approx(-20, abs=0.5)
    assert "the journal cannot be written" in problems[0]
    bench.run(15)
    assert bench.last("status").problems == []
    assert len(on_disk(bench.journal.folder).seconds(START_S + 40, START_S + 90)) == 50


def test_a_clock_that_is_set_back_revives_nothing_and_counts_each_second_once(bench):
    for name in ("cancelled", "long"):
        bench.operator.activate(name, "afrr", START_S, 1200, delta_kw=-10)
    bench.run(200)
    bench.operator.cancel("cancelled")
    bench.run(500)
    bench.clock.skew_s = -600
    bench.run(30)
    bench.operator.activate("new", "afrr", START_S + 140, 360, delta_kw=-5)
    bench.run(30)
    assert bench.last("status").activations == ["long", "new"]
    bench.run(1060)
    records = on_disk(bench.journal.folder)
    for name, hours in (("long", 1199 / 3600), ("new", 0.1)):
        (entry,) = records.entries_named(name)
        settled = settle(entry, records.deliveries(entry.owed.number), records.metered_until_s())
        assert (settled.verdict, settled.total.requested_kwh) == (
            "delivered",
            pytest.approx(entry.owed.size_kw * hours),
        )


def test_a_clock_that_leaps_ahead_and_returns_fines_nothing_that_is_to_come(bench):
    bench.operator.activate("a", "afrr", START_S + 900, 900, delta_kw=-10)
    for bench.clock.skew_s in (0, 3600, 0):
        bench.clock.advance(15)
    assert on_disk(bench.journal.folder).metered_until_s() == pytest.approx(START_S + 45, abs=5)
    assert [commitment.id for commitment in bench.shell("coordinator").part.open_commitments] == ["a"]


def test_a_script_asks_again_after_a_refusal_that_may_pass(portfolio_file):
    bench = Bench(portfolio_file(aggregators=[FRIDGES], activations=[step(-10, 2, 5, notice_min=1.5)]))
    bench.kill("fridges")
    bench.run(45)
    assert (bench.last("reply").status, bench.last("reply").retry) == ("rejected", True)
    bench.revive("fridges")
    assert bench.delivered_kw(150)[-30:].mean() == pytest.approx(-10, abs=0.5)
