"""Settlement against cases worked by hand, and the report of a journal."""

import csv
from collections import defaultdict
from dataclasses import astuple, replace

import pytest

from bspcore.messages import Reply
from coordinator.division import CalledPower, Metered, divide
from coordinator.journal.records import Delivery, Entry
from coordinator.lateness import Lateness
from coordinator.settings import Contract
from coordinator.settlement import Account, settle
from tests.support.members import following, step
from tests.support.portfolios import FRIDGES, PUMPS, START_S, Bench
from tests.support.processes import flexbsp

PRICES = {"availability_per_mw_h": 20, "exercise_per_mwh": 100, "penalty_per_mwh": 400}


def entry(commitment, reached_s=5, **changes):
    reply = Reply("a", "accepted", commitment.signed_kw, "")
    return replace(Entry(commitment, reply, commitment, None, reached_s, Contract(**PRICES)), **changes)


def money(account):
    return pytest.approx((account.availability, account.exercise, account.penalty))


def test_three_quarter_hours_worked_by_hand():
    """1 MW of aFRR, 60 % planned on x. Each quarter-hour asks for 250 kWh, with a tolerance of 12.5 kWh."""
    ramp_kwh = 1000 * (900 - 150) / 3600
    deliveries = [
        # Over-delivery is not paid: 250 kWh earn 25, split 156 to 104.
        Delivery(0, "x", 540, 150, 0.6 * ramp_kwh, 156),
        Delivery(0, "y", 360, 100, 0.4 * ramp_kwh, 104),
        # y gives nothing and x makes up 40: 190 kWh earn 19. 250 - 12.5 - 190 = 47.5 kWh cost 19, all y's.
        Delivery(900, "x", 540, 150, 150, 190),
        Delivery(900, "y", 360, 100, 100, 0),
        # The coordinator is down for 180 s: 200 kWh earn 20. 250 - 12.5 - 200 = 37.5 kWh cost 15.
        Delivery(1800, "x", 432, 120, 120, 120),
        Delivery(1800, "y", 288, 80, 80, 80),
    ]
    settled = settle(entry(step("afrr", -1000, 0, 2700)), deliveries, 9000)
    first, second, third = settled.quarters
    assert (money(first.total), money(first.shares["x"]), first.verdict) == ((5, 25, 0), (3, 15, 0), "delivered")
    assert (money(second.shares["x"]), money(second.shares["y"]), second.verdict) == ((3, 19, 0), (2, 0, 19), "short")
    assert (money(third.total), money(third.shares["coordinator"])) == ((4, 20, 15), (0, 0, 15))
    assert (settled.total.net, settled.verdict) == (pytest.approx(14 + 64 - 34), "short")
    for quarter in settled.quarters:
        assert astuple(sum(quarter.shares.values(), Account())) == pytest.approx(astuple(quarter.total))


def test_moving_the_wrong_way_costs_more_than_doing_nothing():
    nothing, wrong_way = (
        settle(entry(step("afrr", -100)), [Delivery(0, "x", 900, 25, 20, kwh)], 900) for kwh in (0, -10)
    )
    assert (nothing.total.penalty, wrong_way.total.penalty) == pytest.approx((7.5, 7.5 + 4))


def test_what_readings_far_apart_cannot_prove_is_withheld_but_not_fined():
    # The meters show 1 kWh more than was believed, and have a deviation of 1: 4 kWh of doubt, less 1.25 of tolerance.
    rows = [Delivery(0, "x", 900, 25, 25, 25, beyond_belief_kwh=1, variance_kwh2=1)]
    settled = settle(entry(step("afrr", -100)), rows, 900)
    assert (settled.total.withheld_kwh, settled.total.delivered_kwh) == pytest.approx((2.75, 22.25))
    assert (money(settled.total), settled.verdict) == ((0.5, 2.225, 0), "delivered")


def test_a_shed_that_ended_before_the_activation_but_shows_in_its_readings_counts_as_lateness():
    lateness, gain_kw_s = Lateness(), 0
    for second in range(200):
        # Read once a minute, and last at second 90. The activation runs from second 120.
        metered = Metered(60 if second < 150 else 100, 100, between_readings_s=59)
        gain_kw_s += sum(
            doubt.gain_kw_s for doubt in lateness.observe({"x": metered}, {1: -1} if second >= 120 else {}, 0)
        )
    # The 40 kW came back at some moment from 90 to 150, so on average 22.5 of the 30 s that were credited are false.
    assert gain_kw_s == pytest.approx(40 * 22.5, rel=0.02)


@pytest.mark.parametrize(("read_s", "deviation_kw_s"), [(135, 6 * 5 * 0.5), (170, 0)])
def test_a_switch_that_is_read_after_a_brief_activation_leaves_it_in_doubt(read_s, deviation_kw_s):
    lateness, variance = Lateness(), 0
    for second in range(200):
        # A heater of 6 kW is found switched. If it was read at 135, that came before second 100 with a chance of 0.4.
        metered = Metered(6 * (second >= read_s), 0, False, 0, (second == read_s) * (6 * 59) ** 2 / 12)
        weights = {1: -1} if 100 <= second < 105 else {}
        doubts = lateness.observe({"x": metered._replace(between_readings_s=59)}, weights, 0)
        variance += sum(doubt.variance_kw2_s for doubt in doubts)
    assert variance**0.5 == pytest.approx(deviation_kw_s, rel=0.05)


@pytest.mark.parametrize(("span_kw", "claimed_kw"), [(3, 37), (100, 0)])
def test_a_silent_aggregator_is_taken_to_undo_what_it_can(span_kw, claimed_kw):
    aggregators = {"x": Metered(60, 100), "y": Metered(None, 50, span_kw=span_kw)}
    (by_name,) = divide([CalledPower(step("mfrr", -40), -40, {"x": 1})], aggregators)
    assert (by_name["x"].delivered_kw + by_name["y"].delivered_kw, by_name["y"].unmetered_s) == (claimed_kw, 1)


FULL = [Delivery(0, "x", 900, 25, 20, 25)]


@pytest.mark.parametrize(
    ("its_entry", "deliveries", "as_of_s", "verdict"),
    [
        (entry(step("afrr", -100)), FULL, 900, "delivered"),
        (entry(step("afrr", -100), 301), FULL, 900, "late"),
        (entry(step("afrr", -100), None), FULL, 900, "late"),
        (entry(step("afrr", -100)), [FULL[0]._replace(delivered_kwh=26.3)], 900, "excess"),
        (entry(step("afrr", -100)), [], 900, "short"),
        (entry(step("rr", -100, 0, 150), None), [Delivery(0, "x", 150, 4.17, 0.17, 0)], 900, "short"),
        (entry(step("afrr", -100)), [], 100, "running"),
        (entry(step("afrr", -100)), [], -50, "to come"),
        (entry(step("afrr", -100, 30, 30), cancelled_s=0), [], 900, "cancelled"),
        (entry(following("fcr", 100), None), [], 900, "gaps"),
        (entry(following("fcr", 100), None), [Delivery(0, "x", 850, 5, 5, 5)], 900, "gaps"),
        (entry(following("fcr", 100), None), [Delivery(0, "x", 900, 0, 0, 0)], 900, "delivered"),
        (entry(following("fcr", 100), None), [Delivery(0, "x", 800, 0, 0, 0, unheld_s=100)], 900, "short"),
        (entry(following("fcr", 0)), [], 900, "rejected"),
    ],
)
def test_verdicts(its_entry, deliveries, as_of_s, verdict):
    assert settle(its_entry, deliveries, as_of_s).verdict == verdict


def test_the_report_agrees_with_the_devices_and_its_shares_add_up(portfolio_file, tmp_path):
    path = portfolio_file(aggregators=[FRIDGES, PUMPS], contracts={"afrr": PRICES})
    bench = Bench(path, state=tmp_path / "state")
    bench.operator.activate("a", "afrr", START_S + 30, 1770, delta_kw=-55)
    bench.run(1000)
    bench.kill("fridges")
    bench.run(400)
    bench.kill("pumps")
    recording = bench.run(430)

    def report(*options):
        assert flexbsp("report", tmp_path / "state", "--out", tmp_path, *options).returncode == 0
        names = ("activations", "quarters", "shares", "settlement")
        return [list(csv.DictReader((tmp_path / f"{name}.csv").read_text().splitlines())) for name in names]

    (activation,), quarters, shares, totals = report()
    assert (activation["verdict"], [quarter["verdict"] for quarter in quarters]) == ("short", ["delivered", "short"])
    drawn_kwh = (recording.baseline_kw - recording.power_kw)[30:900].sum() / 3600
    assert float(quarters[0]["delivered_kwh"]) == pytest.approx(drawn_kwh, abs=0.001)
    full_availability = 0.055 * 20 / 3600
    assert 970 * full_availability < float(activation["availability"]) < 1370 * full_availability
    nets = defaultdict(float)
    for share in shares:
        nets[share["party"]] += float(share["net"])
    assert {row["party"]: float(row["net"]) for row in totals} == pytest.approx(nets | {"provider": sum(nets.values())})
    assert float(totals[-1]["net"]) == pytest.approx(float(activation["net"]))
    penalties = {row["party"]: float(row["penalty"]) for row in totals}
    assert min(penalties.values()) > 0
    assert "simulated" in (tmp_path / "report.html").read_text()
    other = portfolio_file(contracts={"afrr": {"exercise_per_mwh": 1000, "currency": "NOK"}})
    provider = report("--contracts", other, "--from", "2026-01-12", "--to", "2026-01-12")[3][-1]
    assert (float(provider["net"]), provider["currency"]) == (
        pytest.approx(float(provider["delivered_kwh"]), 0.01),
        "NOK",
    )


def test_a_folder_that_is_no_state_is_explained(tmp_path):
    result = flexbsp("report", tmp_path, "--out", tmp_path / "out")
    assert (result.returncode, "holds no journal.sqlite" in result.stderr) == (2, True)
