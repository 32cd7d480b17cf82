"""A site's limit as a safety function, judged by what emulated chargers truly draw."""

import json

import pytest

from bspcore.errors import InputError
from hil.quirks import ChargerQuirk as Quirk
from tests.support.charger_sites import run_seed
from tests.support.chargers import MAX_KW, Site, charger


@pytest.mark.parametrize(
    "seed", [*range(2, 8), *(pytest.param(seed, marks=pytest.mark.long) for seed in range(8, 200))]
)
def test_a_random_site_keeps_its_limit_and_charges_every_car(tmp_path, seed):
    outcome = run_seed(tmp_path, seed)
    assert outcome.breaches == {}
    assert outcome.cars
    assert outcome.readings


def test_a_lone_car_gets_the_whole_limit_and_makes_room_before_the_next_one_draws(tmp_path):
    with Site(tmp_path, charger("a"), charger("b"), site_limit_kw=8) as site:
        late = site["b"].outlets[0]
        late.has_car = False
        site["a"].outlets[0].car_delay_s = 4.5
        site.run(60)
        assert site.power_kw == MAX_KW
        late.has_car = True
        assert site.run(60) <= 8
        assert site.power_kw > 7.9
        assert late.power_kw > 0


@pytest.mark.parametrize("dead_at_s", range(100, 121, 4))
def test_whenever_the_agent_dies_a_loan_lapses_before_the_lease_that_made_room_for_it(tmp_path, dead_at_s):
    with Site(tmp_path, charger("a"), charger("b"), site_limit_kw=8) as site:
        site["a"].outlets[0].car_delay_s = site["b"].outlets[0].car_delay_s = 4.5
        site.run(dead_at_s)
        assert max(site["a"].power_kw, site["b"].power_kw) > 6
        site.kill()
        assert site.run(100) <= 8


@pytest.mark.parametrize("quirk", [Quirk.IGNORES_LIMITS, Quirk.REFUSES_LIMITS])
def test_what_a_charger_that_cannot_be_steered_might_draw_is_taken_off_the_others(tmp_path, quirk):
    with Site(tmp_path, charger("a"), charger("b"), charger("c", quirk), site_limit_kw=14) as site:
        site.run(30)
        assert site.problems[-1].startswith("c ")
        assert site.run(120) <= 14
        site["c"].outlets[0].has_car = False
        assert site.run(120) <= 14
        assert site.power_kw == pytest.approx(14 - MAX_KW, abs=0.1)
        site.kill()
        site["c"].outlets[0].has_car = True
        assert site.run(120) <= 14


@pytest.mark.parametrize("outage_s", [0.5, 4, 25])
def test_a_short_outage_stops_no_car(tmp_path, outage_s):
    with Site(tmp_path, charger("a"), charger("b"), site_limit_kw=8) as site:
        site.run(60)
        site.disconnect("a")
        site.run(outage_s)
        site.reconnect("a")
        for _ in range(160):
            assert site.run(0.25) <= 8
            assert site["a"].power_kw > 1 < site["b"].power_kw


def test_a_charger_that_answers_all_but_profiles_is_a_problem_and_counts_at_its_rating(tmp_path):
    with Site(tmp_path, charger("a"), charger("b"), site_limit_kw=10) as site:
        site.loses = lambda name, frame: name == "b" and "SetChargingProfile" in frame
        site.run(25)
        assert "b does not answer its charging profiles" in site.problems
        assert site.run(100) <= 10
        assert site["a"].power_kw > 2.5
        site.loses = lambda name, frame: False
        site.run(60)
        assert site.problems == []
        assert site.run(30) == pytest.approx(10, abs=0.05)


def test_two_cars_that_share_a_limit_lose_little_in_taking_turns(tmp_path):
    with Site(tmp_path, charger("a"), charger("b"), site_limit_kw=8) as site:
        site.run(900)
        assert sum(each.outlets[0].register_kwh for each in site.emulators.values()) > 0.975 * 8 / 4


def test_a_charger_that_has_never_connected_counts_at_its_rating(tmp_path):
    with Site(tmp_path, charger("a"), charger("b", max_kw=3.68), site_limit_kw=8) as site:
        site.disconnect("b")
        site.run(20)
        assert site.run(100) <= 8
        assert site["a"].power_kw == pytest.approx(8 - 3.68, abs=0.05)
        assert site.problems == ["b is not connected"]


def test_after_a_restart_an_absent_charger_counts_at_the_limit_that_it_was_left_with(tmp_path):
    with Site(tmp_path, charger("a"), charger("b"), site_limit_kw=8) as site:
        site.run(40)
        site.kill()
        site.disconnect("b")
        site.start("cars/loads")
        assert site.run(150) <= 8
        assert (site["a"].power_kw, site["b"].power_kw) == pytest.approx((4, 4), abs=0.05)


def test_a_limit_that_would_not_survive_the_agent_is_a_problem_and_is_kept_meanwhile(tmp_path):
    quirk = Quirk.NO_DEFAULT_PROFILE
    with Site(tmp_path, charger("a", quirk), charger("b", quirk), site_limit_kw=8) as site:
        site.run(30)
        assert site.problems == [
            "the site's limit would not survive the agent's death: its chargers might then draw 14.7 kW "
            "of 8.0, since no default limit can be set on a, b"
        ]
        assert 7.9 < site.run(100) <= 8
        assert site.status.problems[-1].endswith("can be set on a, b")
        site.kill()
        assert site.run(300) <= 8, "the running sessions keep their limits"


def test_a_limit_that_cannot_be_kept_is_a_problem_within_30_s(tmp_path):
    quirks = (Quirk.IGNORES_LIMITS, Quirk.SLOW_METER, Quirk.NO_TRIGGER)
    with Site(tmp_path, charger("a", *quirks), charger("b", *quirks), site_limit_kw=8) as site:
        site["a"].shortest_interval_s = site["b"].shortest_interval_s = 60
        assert site.run(25) > 14
        assert site.problems[0].startswith("the site's limit cannot be kept")


def test_the_limit_holds_with_no_aggregator(tmp_path):
    with Site(tmp_path, charger("a"), charger("b", phases=3, max_kw=22), charger("c"), site_limit_kw=12) as site:
        site.kill("cars")
        site.run(20)
        assert site.run(100) <= 12
        assert [each.power_kw for each in site.emulators.values()] == pytest.approx([3.93, 4.14, 3.93], abs=0.05)


def test_chargers_follow_a_metered_building_and_fall_back_to_what_its_peak_leaves(tmp_path):
    with Site(tmp_path, charger("a"), charger("b"), site_limit_kw=16, building_kw={"max_kw": 12}) as site:
        topic = site.agent.connection.routes[0].topic

        def run(building_kw, duration_s):
            peaks_kw = []
            for _ in range(duration_s):
                site.bus.publish(topic, str(building_kw).encode())
                peaks_kw.append(building_kw + site.run(1))
            return max(peaks_kw)

        run(3, 40)
        assert 15.8 < run(3, 60) <= 16
        run(9, 3)
        assert run(9, 60) <= 16
        assert site.power_kw > 6.5
        site.kill()
        site.run(25)
        assert 12 + site.run(100) <= 16
        assert site.power_kw > 3.9


@pytest.mark.parametrize("dies", [False, True])
def test_chargers_make_room_before_a_given_building_load_rises(tmp_path, dies):
    building_kw = [2] * 10 + [10] * 14  # The run begins half an hour before the rise.
    with Site(tmp_path, charger("a"), charger("b"), site_limit_kw=16, building_kw=building_kw) as site:
        site["a"].outlets[0].car_delay_s = site["b"].outlets[0].car_delay_s = 4.5
        site.run(1750)
        assert site.power_kw > 13.9
        site.run(35)
        if dies:
            site.kill()
        site.run(15)
        assert 5.9 < site.run(60) <= 6


def test_default_limits_are_lifted_once_the_site_has_no_limit(tmp_path):
    with Site(tmp_path, charger("a"), site_limit_kw=4) as site:
        site.run(30)
        site.kill()
        site.change(site_limit_kw=None)
        site.start("cars/loads")
        site.run(30)
        assert site.calls("a", "ClearChargingProfile") == [{"id": 7102}, {"id": 7101}]


@pytest.mark.parametrize("text", ["{", json.dumps({"version": 1, "chargers": {"a": {"dialect": 3}}})])
def test_a_broken_memory_names_its_file_and_the_fix(tmp_path, text):
    (tmp_path / "state").mkdir()
    (tmp_path / "state" / "cars.chargers.json").write_text(text)
    with pytest.raises(InputError, match=r"cars\.chargers\.json cannot be read .*Delete it"):
        Site(tmp_path, charger("a"))
