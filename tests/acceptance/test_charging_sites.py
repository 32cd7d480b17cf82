"""Charging sites as they are: mixed chargers, cars that stay overnight, and a building behind the same limit."""

import numpy as np
import pytest

from bspcore.part import Publish
from bspcore.times import HOUR_S, from_iso
from bspcore.topics import AggregatorTopics
from loads.chargers import ChargerFleet, ChargerFleetSettings
from loads.visits import Visit
from sea.evcs.steady import SteadySpell
from tests.support.portfolios import CHARGERS, CONFIGS, START_S, Bench, minutes, simulate, step

TOPICS = AggregatorTopics("north", "chargers")
DEPOT = CHARGERS | {
    "groups": [{"max_kw": 22, "min_kw": 4.14}, {"count": 3, "max_kw": 11, "min_kw": 4.14}, {"count": 2, "max_kw": 7.4}],
    "workplace": {"arrival_h": 22, "arrival_sd_h": 0.1, "stay_h": 7, "stay_sd_h": 0.1, "energy_kwh": 20},
    "site_limit_kw": 60,
    "building_kw": [10] * 22 + [25, 10],
    "price_per_mwh": [50] * 22 + [250, 250],
    "flexibility_per_mwh": 30,
}


def gateway_of(bench):
    return bench.simulation.assembly.gateways["chargers"]


def commanded_kw(bench):
    """Return the limits that the controller has given, whatever the site's own guard makes of them."""
    return gateway_of(bench).fleet.readings()["limit_kw"]


def outlook_of(bench):
    return bench.shell("chargers").part._outlook


@pytest.mark.parametrize(
    ("start", "morning"),
    [
        ("2027-03-27T21:45+01:00", "2027-03-28T05:00+02:00"),
        pytest.param("2027-10-30T21:45+02:00", "2027-10-31T05:00+01:00", marks=pytest.mark.long),
        pytest.param("2027-01-12T21:45+01:00", "2027-01-13T05:00+01:00", marks=pytest.mark.long),
    ],
)
def test_a_depot_uses_the_cheap_night_delivers_after_midnight_and_is_ready_by_the_clock(portfolio_file, start, morning):
    path = portfolio_file(start=start, aggregators=[DEPOT], activations=[step(-15, 135, 165)], duration_min=600)
    bench = Bench(path)
    fleet = gateway_of(bench).fleet
    night_s = round(from_iso(morning) - from_iso(start))
    bench.run(HOUR_S)
    stated = {name: values.copy() for name, values in fleet.readings().items()}
    assert np.abs(stated["stated_departure_s"] - from_iso(morning)).max() < 0.41 * HOUR_S
    recording = bench.run(night_s - HOUR_S)

    assert recording.replies["a"].status == "accepted"
    assert minutes(recording.power_kw - recording.baseline_kw, 136, 165) == pytest.approx(-15, abs=0.5)
    energy_kwh = recording.power_kw.sum() / HOUR_S
    assert energy_kwh == pytest.approx(stated["stated_kwh"].sum(), abs=0.1)
    assert recording.power_kw[: 135 * 60].sum() / HOUR_S < 0.2 * energy_kwh, "before midnight, power is dear"
    assert (fleet.violations, fleet.figures()["guard_overrules"]) == (0, 0)


@pytest.mark.long
def test_the_shipped_depot_delivers_across_midnight():
    bench = Bench(CONFIGS / "depot.yaml")
    recording = bench.run(930 * 60)
    assert minutes(recording.power_kw - recording.baseline_kw, 451, 510) == pytest.approx(-30, abs=0.5)
    assert bench.simulation.assembly.gateways["vans"].fleet.violations == 0


def test_after_midnight_the_day_ahead_holds_last_nights_cars_and_all_of_tonights(portfolio_file):
    site = CHARGERS | {"count": 10, "workplace": {"arrival_h": 18, "stay_h": 12, "energy_kwh": 34}}
    bench = Bench(portfolio_file(start="2026-01-12T02:00+01:00", aggregators=[site]))
    readings = gateway_of(bench).fleet.readings()
    owed_kwh = (readings["stated_kwh"] - readings["delivered_kwh"]).sum()
    bench.run(10)
    by_hour_kwh = np.reshape(outlook_of(bench).day_ahead_kw, (-1, 4)).mean(axis=1)
    assert by_hour_kwh[:10].sum() == pytest.approx(owed_kwh, rel=0.02)
    assert by_hour_kwh[10:34].sum() == pytest.approx(340, rel=0.01), "from noon to noon"
    assert by_hour_kwh[18:24] == pytest.approx(30, rel=0.05), "with one price, it is level through midnight"


@pytest.mark.parametrize(("arrival_h", "start"), [(23.9, "2026-01-12T00:01+01:00"), (0.1, "2026-01-12T23:59+01:00")])
def test_cars_that_come_on_both_sides_of_midnight_are_each_planned_once(portfolio_file, arrival_h, start):
    site = CHARGERS | {"count": 40, "workplace": {"arrival_h": arrival_h, "energy_kwh": 20}}
    bench = Bench(portfolio_file(start=start, aggregators=[site]))
    bench.run(10)
    assert sum(outlook_of(bench).baseline_kw[:48]) / 4 == pytest.approx(800, rel=0.15)


def test_a_metered_building_is_given_way_to_and_counts_at_its_peak_once_its_meter_is_silent(portfolio_file):
    meter = {"max_kw": 90, "unit": "W", "field": "total_act_power"}
    site = CHARGERS | {"site_limit_kw": 120, "building_kw": meter, "charge_first": True}
    bench = Bench(portfolio_file(aggregators=[site]))

    def publish(watts, for_s):
        for _ in range(for_s // 10):
            bench.operator.outbox.append(Publish(TOPICS.building, b'{"total_act_power": %d}' % watts))
            bench.run(10)

    for watts, room_kw in ((20_000, 100), (70_000, 50)):
        publish(watts, 60 if room_kw == 100 else 10)
        assert (commanded_kw(bench).sum(), gateway_of(bench).power_kw) == pytest.approx((room_kw, room_kw), abs=0.01)
    assert gateway_of(bench).problems(bench.clock.now_s()) == []
    bench.run(30)
    assert commanded_kw(bench).sum() == pytest.approx(30, abs=0.01)
    assert "is silent" in gateway_of(bench).problems(bench.clock.now_s())[0]


def test_the_baseline_and_the_offer_stay_within_what_the_building_leaves(portfolio_file):
    site = CHARGERS | {"site_limit_kw": 150, "building_kw": 55, "price_per_mwh": [50] * 12 + [90] * 12}
    bench = Bench(portfolio_file(aggregators=[site], activations=[step(100, 1, 10)]))
    assert max(outlook_of(bench).day_ahead_kw) == pytest.approx(95, abs=0.01)
    for interval in bench.last("offer").intervals:
        assert interval.baseline_kw + interval.increase_kw["mfrr"] <= 95.01


def test_a_controller_knows_nothing_of_a_buildings_future(portfolio_file):
    def planned_kw(afternoon_kw):
        site = CHARGERS | {"site_limit_kw": 150, "building_kw": [40] * 12 + [afternoon_kw] * 12}
        return outlook_of(Bench(portfolio_file(aggregators=[site]))).baseline_kw

    assert planned_kw(140) == planned_kw(0)


class RatedChargers(ChargerFleet):
    """Chargers that report their ratings, as real ones do."""

    def readings(self):
        return super().readings() | {"min_kw": self._min_kw, "max_kw": self._max_kw}


def test_ratings_in_the_readings_go_before_the_keys_and_may_change(portfolio_file):
    groups = [{"max_kw": 50, "min_kw": 5}, {"max_kw": 11, "min_kw": 4.14}]
    visit = Visit(START_S - 100, START_S + 36_000, 60, START_S + 36_000, 60)
    fleet = RatedChargers(ChargerFleetSettings(groups=groups), iter([visit] * 2), START_S - 60)
    site = CHARGERS | {"count": 2, "max_kw": 3.7, "charge_first": True}
    bench = Bench(
        portfolio_file(aggregators=[site]), lambda assembly: setattr(assembly.gateways["chargers"], "fleet", fleet)
    )
    bench.run(60)
    assert commanded_kw(bench).tolist() == [50, 11]
    fleet._max_kw[1] = 22  # A second car has come to its other connector.
    bench.run(40)
    assert fleet.readings()["power_kw"].tolist() == [50, 22]


def test_sparing_the_work_of_a_steady_site_changes_nothing(portfolio_file, monkeypatch):
    site = CHARGERS | {"count": 8, "workplace": {"arrival_h": 7.2, "stay_h": 3.3, "energy_kwh": 14}}
    path = portfolio_file(aggregators=[site], duration_min=25, activations=[step(-5, 1, 20)])
    spared = simulate(path)
    monkeypatch.setattr(SteadySpell, "lasts", lambda *arguments: False)
    assert spared.power_kw == pytest.approx(simulate(path).power_kw, abs=1e-6)
    assert np.ptp(spared.power_kw) > 8, "cars must run out of slack or fill up, or nothing is shown"
