"""Each habit of real chargers, played against the whole hierarchy in virtual time and judged by the true power."""

import logging

import pytest

from hil.emulators.charger_messages import CARD_ID
from hil.quirks import ChargerQuirk as Quirk
from tests.support.chargers import MAX_KW, Site, charger

LIMIT_KW = 8
STEERABLE = [
    (),
    (Quirk.ABSOLUTE_ONLY, Quirk.SLOW_METER, Quirk.NO_TRIGGER),
    (Quirk.RELATIVE_ONLY,),
    (Quirk.IGNORES_ABSOLUTE,),
    (Quirk.LATE_BOOT, Quirk.WATTS_ONLY),
    (Quirk.LOW_STACK_LEVEL,),
    (Quirk.NO_SESSION_PROFILE,),
    (Quirk.BREAKS_SCHEMA,),
    (Quirk.NO_TRANSACTION_ID, Quirk.RELATIVE_ONLY),
    (Quirk.ENERGY_ONLY,),
    (Quirk.SPLIT_SAMPLES,),
    (Quirk.SECOND_CONNECTOR,),
    (Quirk.VENDOR_MESSAGES,),
    (Quirk.WRONG_CLOCK,),
    (Quirk.DROPS_CONNECTION,),
]
NOT_FOUND_BY_RUNNING = {Quirk.ABSOLUTE_ONLY}


def pair(folder, *quirks, **keys):
    return Site(folder, charger("a", *quirks), charger("b", *quirks), site_limit_kw=LIMIT_KW, **keys)


def least_kw(site, duration_s):
    """Run on, and return the least that each charger drew."""
    drawn_kw = [(site.run(1), *(each.power_kw for each in site.emulators.values()))[1:] for _ in range(duration_s)]
    return [min(each) for each in zip(*drawn_kw, strict=True)]


@pytest.mark.parametrize("quirks", STEERABLE, ids=lambda quirks: "+".join(quirks) or "plain")
def test_two_such_chargers_keep_to_their_limit_through_a_shed_and_a_kill(tmp_path, quirks, caplog):
    caplog.set_level(logging.DEBUG, "hil")
    with pair(tmp_path, *quirks) as site:
        site.run(60)
        assert site.run(120) <= LIMIT_KW
        assert site.problems == []
        assert site.known("a").quirks == set(quirks) - NOT_FOUND_BY_RUNNING
        assert site.status.power_kw == pytest.approx(site.power_kw, abs=0.5)

        site.kill()
        assert site.run(90) <= LIMIT_KW
        assert least_kw(site, 5) == pytest.approx([4, 4], abs=0.05)

        site.kill("cars")
        site.kill("coordinator")
        for name in ("coordinator", "cars", "cars/loads"):
            site.start(name)
        assert site.run(100) <= LIMIT_KW
        accepted_kw = site.shed()
        assert accepted_kw < -4
        assert site.run(200) <= LIMIT_KW
        assert site.power_kw == pytest.approx(LIMIT_KW + accepted_kw, abs=0.6)
        assert not site.calls("a", "ClearChargingProfile")
    assert CARD_ID not in caplog.text
    assert not any(record.exc_info for record in caplog.records)


@pytest.mark.parametrize("interval_s", [30, 60])
@pytest.mark.parametrize("site_limit_kw", [None, 20])
def test_a_slow_meter_does_not_end_a_shed(tmp_path, interval_s, site_limit_kw):
    with Site(tmp_path, charger("a", Quirk.SLOW_METER, Quirk.NO_TRIGGER), site_limit_kw=site_limit_kw) as site:
        site["a"].shortest_interval_s = interval_s
        site.run(130)
        accepted_kw = site.shed(900)
        assert accepted_kw < -3
        site.run(200)
        assert site.run(300) <= MAX_KW + accepted_kw + 0.3
        assert site.problems == []
        assert site.status.aggregators["cars"].link.delay_s >= interval_s


def test_a_slow_meter_is_asked_for_samples(tmp_path):
    with Site(tmp_path, charger("a", Quirk.SLOW_METER)) as site:
        site["a"].shortest_interval_s = 60
        site.run(100)
        site["a"].outlets[0].max_kw = 3
        site.run(13)
        assert site.known("a").power_kw(site.now_s) == 3


def test_a_late_boot_is_waited_for_and_watts_are_never_sent_as_amperes(tmp_path):
    with pair(tmp_path, Quirk.LATE_BOOT, Quirk.WATTS_ONLY) as site:
        site.run(40)
        profiles = [each["csChargingProfiles"] for each in site.calls("a", "SetChargingProfile")]
        assert {each["chargingSchedule"]["chargingRateUnit"] for each in profiles} == {"W"}


def test_what_worked_is_remembered_across_a_restart(tmp_path):
    with pair(tmp_path, Quirk.RELATIVE_ONLY, Quirk.LOW_STACK_LEVEL) as site:
        site.run(60)
        site.kill()
        site.sent.clear()
        site.start("cars/loads")
        site.run(60)
        profiles = [each["csChargingProfiles"] for each in site.calls("a", "SetChargingProfile")]
        assert {(each["chargingProfileKind"], each["stackLevel"]) for each in profiles} == {("Relative", 0)}


def test_a_relative_lease_lapses_on_time_late_in_a_session(tmp_path):
    with Site(tmp_path, charger("a", Quirk.RELATIVE_ONLY)) as site:
        site.run(400)
        site.shed()
        site.run(100)
        site.kill()
        assert site.run(35) < 4
        site.run(30)
        assert site.power_kw == MAX_KW


@pytest.mark.parametrize("quirks", [(), (Quirk.RELATIVE_ONLY,), (Quirk.SLOW_METER, Quirk.NO_TRIGGER)], ids=str)
def test_a_session_that_names_no_transaction_is_steered_by_an_agent_that_remembers_nothing(tmp_path, quirks):
    with Site(tmp_path, charger("a", Quirk.NO_TRANSACTION_ID, *quirks)) as site:
        site.run(100)
        site.kill()
        (tmp_path / "state" / "cars.chargers.json").unlink()
        site.start("cars/loads")
        site.run(100)
        accepted_kw = site.shed()
        site.run(200)
        assert accepted_kw < -4
        assert site.power_kw == pytest.approx(MAX_KW + accepted_kw, abs=0.3)


def test_a_charger_that_waits_is_started_if_that_is_asked_for(tmp_path):
    waits = Quirk.NEEDS_REMOTE_START
    with Site(tmp_path, charger("a", waits, remote_start=True), charger("b", waits)) as site:
        site.run(130)
        assert (site["a"].power_kw, site["b"].power_kw) == (MAX_KW, 0)
        assert len(site.calls("a", "RemoteStartTransaction")) == 1
        assert site.problems == [
            "b has a car that is waiting to be started. If it takes no cards, set `remote_start: true`"
        ]


def leave(site):
    site["a"].outlets[0].has_car = False


def fill(site):
    site["a"].outlets[0].wants_kwh = 0


@pytest.mark.parametrize(
    ("quirk", "event", "within_s", "problems"),
    [
        (Quirk.LATE_SAMPLES, leave, 3, []),
        (Quirk.IDLE_TRANSACTION, leave, 3, []),
        (Quirk.SILENT_WHEN_FULL, fill, 3, []),
        (Quirk.SPLIT_SAMPLES, lambda site: site.disconnect("a"), 16, ["a is not connected"]),
        (Quirk.SPLIT_SAMPLES, lambda site: site.disconnect("a", silently=True), 16, ["a is not connected"]),
    ],
)
def test_power_that_has_stopped_or_cannot_be_seen_is_no_longer_counted(tmp_path, quirk, event, within_s, problems):
    with Site(tmp_path, charger("a", quirk), charger("b")) as site:
        site.run(30)
        assert site.status.power_kw == pytest.approx(2 * MAX_KW)
        event(site)
        site.run(within_s)
        assert site.status.power_kw == pytest.approx(MAX_KW)
        site.run(120)
        assert site.status.power_kw == pytest.approx(MAX_KW)
        assert site.agent.last_readings["wants_energy"].tolist() == [bool(problems), True]
        assert site.problems == problems
        assert quirk in site.known("a").quirks | {Quirk.SILENT_WHEN_FULL}


@pytest.mark.parametrize("outage_s", [20, 300])
def test_a_coarse_register_gives_the_true_power_even_from_a_replayed_queue(tmp_path, outage_s):
    with Site(tmp_path, charger("a", Quirk.ENERGY_ONLY, Quirk.REPLAYS_QUEUE)) as site:
        site["a"].outlets[0].max_kw = 2.3
        known = site.known("a")
        site.run(130)
        reported_kw = [(site.run(1), known.power_kw(site.now_s))[1] for _ in range(120)]
        assert reported_kw == pytest.approx([2.3] * 120, abs=0.3)
        site.disconnect("a")
        site.run(outage_s)
        site.reconnect("a")
        reported_kw = [(site.run(0.25), known.power_kw(site.now_s))[1] for _ in range(160)]
        assert max(reported_kw) < 2.6
        assert reported_kw[-1] == pytest.approx(2.3, abs=0.3)
        assert known.connectors[1].delivered_kwh == pytest.approx(site["a"].outlets[0].register_kwh, abs=0.02)
        assert known.clock.behind_s == 0


def test_a_charger_that_sends_no_samples_is_a_problem_and_is_not_offered(tmp_path):
    with Site(tmp_path, charger("a", Quirk.NO_METER), charger("b"), site_limit_kw=LIMIT_KW) as site:
        site.run(30)
        assert [problem[:23] for problem in site.problems] == ["a sends no meter values"]
        assert site.agent.devices(site.now_s)[0].state == "unavailable"
        assert site.run(60) <= LIMIT_KW
        assert least_kw(site, 5) == pytest.approx([4, 4], abs=0.05)
        accepted_kw = site.shed(300)
        assert accepted_kw > -4
        site.run(200)
        assert site["a"].power_kw == pytest.approx(4, abs=0.05), "it takes up nothing of what the other sheds"
        site.run(160)
        assert site.settlement().total.delivered_kwh < 1.15 * -accepted_kw * 300 / 3600


@pytest.mark.parametrize("with_restart", [False, True])
def test_a_car_that_drops_out_of_sight_is_not_settled_as_shed(tmp_path, with_restart):
    with Site(tmp_path, charger("a"), charger("b")) as site:
        site.run(30)
        assert site.shed(600, delta_kw=-5) == -5
        site.run(30)
        site.disconnect("a")
        if with_restart:
            site.kill()
            site.start("cars/loads")
        shed_kwh = sum(2 * MAX_KW - site.run(1) for _ in range(570)) / 3600
        assert site.power_kw == pytest.approx(2 * MAX_KW - 5, abs=0.5), "the other car sheds it all"
        site.run(60)
        total = site.settlement().total
        assert total.metered_kwh > 2 * shed_kwh
        assert total.delivered_kwh < 1.15 * 5 * 600 / 3600


def test_both_cars_of_one_charger_are_driven(tmp_path):
    with Site(tmp_path, charger("a", connectors=2), site_limit_kw=10) as site:
        site["a"].outlets[1].has_car = True
        site.run(30)
        assert site.run(60) <= 10
        assert [each.power_kw for each in site["a"].outlets] == pytest.approx([5, 5], abs=0.05)
        assert site.status.power_kw == pytest.approx(10, abs=0.1)
        accepted_kw = site.shed()
        site.run(200)
        assert site.power_kw == pytest.approx(10 + accepted_kw, abs=0.3)
        assert accepted_kw < -5


def test_a_connection_that_is_lost_during_a_profile_costs_seconds(tmp_path):
    with Site(tmp_path, charger("a", Quirk.DROPS_CONNECTION)) as site:
        site.run(30)
        site.shed()
        site.run(100)
        assert site.power_kw < 3
        assert Quirk.DROPS_CONNECTION in site.known("a").quirks


@pytest.mark.parametrize("quirk", [Quirk.IGNORES_LIMITS, Quirk.REFUSES_LIMITS])
def test_with_no_site_limit_chargers_that_cannot_be_steered_are_named_and_another_takes_over(tmp_path, quirk):
    with Site(tmp_path, charger("c"), charger("a", quirk), charger("b", quirk)) as site:
        site.run(30)
        accepted_kw = site.shed(900, delta_kw=-5)
        site.run(300)
        assert [problem[:2] for problem in site.problems] == ["a ", "b "]
        assert site.agent.devices(site.now_s)[1].state == "unavailable"
        assert site.power_kw == pytest.approx(3 * MAX_KW + accepted_kw, abs=0.2)
        site["a"].quirks.clear()
        site["b"].quirks.clear()
        site.run(600)
        assert site.problems == []
