"""Each storage-heating method on a case small enough to solve by hand, and the fast ones against a solver."""

import numpy as np
import pytest
from scipy.optimize import linprog

from dayahead.storage import contracts, tariff
from dayahead.storage.admm import solve_by_admm
from dayahead.storage.building import Building, heat_demand_kw
from dayahead.storage.central import solve_centrally
from dayahead.storage.houses import StorageHouses
from dayahead.storage.intraday import ImbalanceModel
from dayahead.storage.reserves import ActivationAllowance, EnergyReserveBids, ReservePlan, replay
from dayahead.storage.scenarios import DayAheadForecast, ReserveModel, Scenarios, SpotModel
from dayahead.storage.weighted import sweep_weights

NO_ACTIVATION = ActivationAllowance(sigma=0, bias=0, endurance_h=0)
CERTAIN = ImbalanceModel(10, 0)


def house(demand_kw, max_kw=4.0, capacity_kwh=20.0, margin_kwh=0.0):
    demand_kw = np.array([demand_kw], float)
    sizes = (np.array([[value]], float) for value in (max_kw, capacity_kwh, capacity_kwh / 2))
    return StorageHouses(*sizes, demand_kw, np.full(demand_kw.shape, margin_kwh))


def scenarios(spot, reserve=0, load_error_kw=0):
    return Scenarios(
        *(np.array(each, float) for each in np.broadcast_arrays(np.atleast_2d(spot), reserve, load_error_kw))
    )


def fleet(rng, count, hours=24):
    max_kw, capacity_kwh = rng.uniform(5, 9, (count, 1)), rng.uniform(10, 60, (count, 1))
    margin_kwh = 0.4 * np.sqrt(np.arange(1, hours + 1)) * np.ones((count, 1))
    return StorageHouses(max_kw, capacity_kwh, capacity_kwh / 2, rng.uniform(0, 5, (count, hours)), margin_kwh)


def by_admm(*arguments):
    return solve_by_admm(*arguments)[0]


def test_a_steady_house_loses_heat_through_windows_ventilation_and_walls_in_series():
    steady_kw = heat_demand_kw(Building(), np.ones((1, 7)), np.full(24, 21.0), np.full(24, -5.0))
    assert steady_kw == pytest.approx((60 * 26 + 50 * 3 + 26 / (1 / 900 + 1 / 60) - 400) / 1000)


def test_the_structure_delays_a_cold_hour_and_loses_none_of_it():
    outdoor_c = np.where(np.arange(24) == 5, -15.0, -5.0)
    cold_kw, steady_kw = (
        heat_demand_kw(Building(), np.ones((1, 7)), np.full(24, 21.0), each)[0]
        for each in (outdoor_c, outdoor_c * 0 - 5)
    )
    assert (cold_kw - steady_kw).sum() == pytest.approx(10 * (60 + 1 / (1 / 900 + 1 / 60)) / 1000)
    assert 0.05 < (cold_kw - steady_kw)[6] < (cold_kw - steady_kw)[5] < 0.7


def test_the_cheapest_charging_is_that_of_a_linear_programme():
    rng = np.random.default_rng(1)
    houses, prices = fleet(rng, 30), rng.normal(20, 30, (30, 24)).round()
    sums = np.tri(24)
    for n, charge_kw in enumerate(houses.cheapest_kw(prices)):
        bounds_kwh = np.concatenate([houses.most_kwh[n], -houses.least_kwh[n]])
        day = (sums[-1:], houses.used_kwh[n, -1:])
        best = linprog(prices[n], np.vstack([sums, -sums]), bounds_kwh, *day, (0, houses.max_kw[n, 0]))
        assert prices[n] @ charge_kw == pytest.approx(best.fun)
        assert (np.vstack([sums, -sums]) @ charge_kw <= bounds_kwh + 1e-9).all()


def test_armax_finds_the_process_that_made_the_prices():
    rng = np.random.default_rng(1)
    spot = rng.normal(40, 10, (1, 24 * 200))
    past = ReserveModel(np.full(spot.size, 5.0), 0.6, 0.3, 0.4, 3, 40).draw(spot, rng)
    found = ReserveModel.fitted(past.reshape(-1, 24), spot.reshape(-1, 24))
    assert (found.last_price_share, found.spot_share, found.last_shock_share, found.sigma) == pytest.approx(
        (0.6, 0.3, 0.4, 3), abs=0.08
    )


def test_armax_joins_no_days_across_a_gap():
    """With no shocks, the fit is exact unless a day is explained by one that did not come just before it."""
    rng = np.random.default_rng(1)
    spot = rng.normal(40, 10, (1, 24 * 15))
    past = ReserveModel(np.full(spot.size, 5.0), 0.6, 0.3, 0, 0, 40).draw(spot, rng).reshape(-1, 24)
    past[[3, 8, 9, 14]] = np.nan
    found = ReserveModel.fitted(past, spot.reshape(-1, 24))
    assert (found.last_price_share, found.spot_share, found.sigma) == pytest.approx((0.6, 0.3, 0), abs=1e-4)
    assert found.base == pytest.approx(5, abs=1e-3)
    assert (found.last_price, found.last_shock) == (past[13, -1], 0)


def test_spot_errors_have_the_size_and_the_correlation_asked_for():
    spot = SpotModel.around(np.full(24, 40.0), 6)
    drawn = DayAheadForecast(spot, ReserveModel.around(np.full(24, 50.0), 4, spot.mean_per_mwh), 0).draw(
        4000, np.random.default_rng(1)
    )
    assert drawn.spot_per_mwh.std(axis=0) == pytest.approx(6, rel=0.06)
    assert np.corrcoef(drawn.spot_per_mwh.T)[3, 4] == pytest.approx(0.8, abs=0.03)
    assert drawn.reserve_per_mw_h.mean(axis=0) == pytest.approx(50, abs=0.4)


@pytest.mark.parametrize("solve", [solve_centrally, by_admm])
@pytest.mark.parametrize(
    ("reserve", "activation", "capacity_kwh", "energy_kw", "reserve_kw"),
    [
        # Moving 1 kWh to the cheap hour saves 20, and gives up 1 kW of reserve in both hours.
        (9, NO_ACTIVATION, 20, [4, 0], [0, 0]),
        (11, NO_ACTIVATION, 20, [2, 2], [2, 2]),
        # An hour of full activation must fit in the 1.5 kWh either side of half full.
        (50, ActivationAllowance(sigma=0, bias=0), 3, [2, 2], [1.5, 1.5]),
    ],
)
def test_two_hours_of_reserve(solve, reserve, activation, capacity_kwh, energy_kw, reserve_kw):
    plan = solve(house([2, 2], capacity_kwh=capacity_kwh), scenarios([[5, 40], [15, 20]], reserve), activation, 60)
    assert plan.bids.energy_kw == pytest.approx(energy_kw, abs=0.02)
    assert plan.bids.reserve_kw == pytest.approx(reserve_kw, abs=0.02)


@pytest.mark.parametrize("solve", [solve_centrally, by_admm])
def test_the_second_stage_pays_for_reserve_that_the_houses_lack(solve):
    prices = scenarios([10, 30], 20)
    plan = solve(
        house([2, 2]), prices, NO_ACTIVATION, 60, EnergyReserveBids(np.array([2.0, 2.0]), np.array([2.0, 3.0]))
    )
    assert plan.cost(prices, 10) == pytest.approx((20 + 60 - 20 * 4 + 10) / 1000, abs=0.02 * (solve is by_admm) + 1e-9)


@pytest.mark.parametrize("seed", range(4))
def test_admm_agrees_with_the_central_optimum_and_the_methods_rank_as_they_must(seed):
    rng = np.random.default_rng(seed)
    houses, terms = fleet(rng, 8), (ActivationAllowance(), 60)
    spot = SpotModel.around(rng.uniform(20, 70, 24), 6)
    prices = DayAheadForecast(spot, ReserveModel.around(rng.uniform(0, 25, 24), 10, spot.mean_per_mwh), 0).draw(5, rng)
    central, admm = solve_centrally(houses, prices, *terms), by_admm(houses, prices, *terms)
    expected = solve_centrally(houses, prices, *terms, solve_centrally(houses, prices.mean(), *terms).bids)
    plain = (houses.cheapest_kw(spot.mean_per_mwh), houses.demand_kw)
    costs = [plan.cost(prices, 10) for plan in (central, admm, expected, *map(ReservePlan.without_reserves, plain))]
    print(costs, admm.coupling_error)
    assert costs[1] == pytest.approx(costs[0], rel=0.01)
    assert admm.coupling_error < 0.01
    assert costs[0] <= costs[2] + 1e-6
    assert costs[0] < costs[3] < costs[4]
    assert (admm.profiles_kw[:, 2] <= admm.profiles_kw[:, 0] + 1e-3).all()
    assert (admm.profiles_kw[:, :2].sum(axis=1) <= houses.max_kw + 1e-3).all()
    for hz in (49.99, 50.01):  # The bias that it is planned for, all day.
        lowest, highest = replay(houses, admm.profiles_kw[0], prices.reserve_per_mw_h[0] > 0, np.full((24, 1), hz))
        assert 0 < lowest.min() < highest.max() < 1


def test_a_replay_shows_a_store_running_empty():
    profiles_kw = np.full((3, 1, 3), 2.0)
    lowest, highest = replay(house([2, 2, 2], capacity_kwh=10), profiles_kw, np.ones(3), np.full((3, 4), 49.8))
    assert (lowest[0], highest[0]) == pytest.approx((-0.1, 0.5))


def test_the_weight_trades_energy_cost_for_flexibility():
    """With x charged in the cheap first hour, the cost is -0.02 x + w^2 (2 - (4 - x))^2 / 4: least at 2 + 0.04/w^2."""
    plans = sweep_weights(house([2, 2]), np.array([10.0, 30.0]), np.array([2.0, 0.0]), [0, 0.2, 0.4])
    assert [bids.energy_kw[0] for bids in plans] == pytest.approx([4, 3, 2.25], abs=1e-2)


def test_the_leader_keeps_the_saving_by_pricing_the_cheap_hour_just_below_the_other():
    houses, spot, limits = house([2, 2]), np.array([30.0, 10.0]), tariff.TariffLimits(10, 30, 20)
    found = tariff.search_tariff(houses, spot, limits, spot[None], np.random.default_rng(1), 60, lambda share: None)
    assert found == pytest.approx([20, 20], abs=0.01)
    day = tariff.run_day(houses, found, np.array([0, 4]), spot, np.zeros(2), CERTAIN, discounts=False)
    assert day.aggregator_cost == pytest.approx(4 * (10 - 20) / 1000, rel=0.01)


def test_the_smallest_discount_that_moves_a_house_meets_a_surplus():
    """A discount of 2 moves 4 kWh into the surplus. The aggregator loses 4 of margin, and 40 of imbalance moves."""
    arguments = (house([2, 2]), np.array([21.0, 20.0]), np.array([0, 4]), np.full(2, 10.0), np.array([-4.0, 4.0]))
    unsure = ImbalanceModel(10, 50)
    without, with_it = (tariff.run_day(*arguments, unsure, discounts=each) for each in (False, True))
    assert (without.imbalance_kwh, with_it.imbalance_kwh) == (8, 0)
    assert with_it.households_cost == pytest.approx(4 * 19 / 1000)
    assert without.aggregator_cost - with_it.aggregator_cost == pytest.approx((80 - 4) / 1000)


def test_a_bid_counts_the_planned_charge_and_the_margin_and_is_priced_by_replanning():
    houses, prices = house([2, 2, 2], capacity_kwh=6, margin_kwh=0.5), np.array([10.0, 20.0, 50.0])
    plan_kw = houses.cheapest_kw(prices)
    assert plan_kw[0] == pytest.approx([4, 2, 0])
    up = contracts.intraday_bids(houses, plan_kw, 1, prices, prices, increase=True)
    assert (up.shift_kw[0].tolist(), up.price[0]) == ([0.5, 0], 10)
    down = contracts.intraday_bids(houses, plan_kw, 0, prices, prices, increase=False)
    assert (down.shift_kw[0].tolist(), down.price[0]) == ([-4, 2, 2], 100)


def test_four_contracts_over_two_hours():
    """The second hour is 1 cheaper, but only a plan that keeps 1 kW in each can meet a load error of 1 kW."""
    houses, prices = house([2, 2]), scenarios([[21, 20], [21, 20]], load_error_kw=[[1, -1], [-1, 1]])
    imbalance = ImbalanceModel(10, 10)
    made = contracts.make_contracts(houses, prices, imbalance, 5, 0.1, 60)
    assert [each.bought_kw[0] for each in made.values()] == pytest.approx([0, 0, 0, 1, 1], abs=1e-6)
    load_error_kw = prices.load_error_kw[0]
    days = [contracts.run_day(houses, each, prices.spot_per_mwh[0], load_error_kw, imbalance) for each in made.values()]
    assert [day.imbalance_kwh for day in days] == pytest.approx([2, 2, 2, 0, 0], abs=0.03)
    assert [1000 * day.households_cost for day in days] == pytest.approx([100, 100, 102, 102, 91.8], abs=0.01)


def test_rescheduled_stores_run_empty_or_over_no_more_often_than_the_risk():
    rng = np.random.default_rng(2)
    houses, imbalance = fleet(rng, 10), ImbalanceModel(30, 10)
    prices = scenarios(rng.uniform(20, 60, (3, 24)), load_error_kw=rng.normal(0, 10, (3, 24)))
    errors_kwh = rng.normal(0, 0.4 / 1.645, (4000, 1, 24)).cumsum(axis=2)
    for contract in contracts.make_contracts(houses, prices, imbalance, 5, 0, 60).values():
        day = contracts.run_day(houses, contract, prices.spot_per_mwh[0], prices.load_error_kw[0], imbalance)
        assert (day.charge_kw >= -1e-6).all()
        assert (day.charge_kw <= houses.max_kw + 1e-6).all()
        levels_kwh = houses.start_kwh + (day.charge_kw - houses.demand_kw).cumsum(axis=1) + errors_kwh
        assert (
            0.03
            < max((levels_kwh < 0).mean(axis=0).max(), (levels_kwh > houses.capacity_kwh).mean(axis=0).max())
            < 0.062
        )


def test_a_day_with_no_demand_is_no_failure_to_converge():
    plan = by_admm(house([0, 0, 0]), scenarios([10, 20, 30], 5), ActivationAllowance(), 60)
    assert plan.bids.energy_kw == pytest.approx(0, abs=1e-4)
    assert plan.coupling_error < 0.01
