import numpy as np

from bspcore.times import from_iso
from flexbsp.live.dashboard import view
from tests.support.portfolios import CHARGERS, FRIDGES, START_S, Bench, step


def planned_kw(bench):
    times_s, baseline_kw, *_ = view.plan(bench.simulation.assembly.coordinator, bench.clock.now_s())["columns"]
    return np.array(baseline_kw)[np.array(times_s) >= from_iso("2026-01-13T00:00+01:00")]


def test_tomorrows_plan_has_the_energy_of_the_cars_that_are_expected(portfolio_file):
    tomorrow_kw = planned_kw(Bench(portfolio_file(aggregators=[CHARGERS])))
    assert (len(tomorrow_kw), round(tomorrow_kw.sum() / 4)) == (96, 25 * 28)


def test_the_homes_plan_is_due_until_it_is_made_and_only_then_reaches_tomorrows_end(portfolio_file):
    homes = {"name": "street", "kind": "homes", "count": 1, "workers": 1, "plan_at": "09:35"}
    bench = Bench(portfolio_file(aggregators=[homes], duration_min=2000))
    coordinator = bench.simulation.assembly.coordinator
    assert (coordinator.plans_due_s(START_S), np.isnan(planned_kw(bench)[-1])) == ({"street": START_S + 300}, True)
    bench.run(320)
    assert coordinator.plans_due_s(START_S) == {"street": START_S + 300 + 86_400}
    assert np.isfinite(planned_kw(bench)).all()


def test_a_finished_activation_claims_less_once_its_last_seconds_prove_doubtful(portfolio_file):
    bench = Bench(portfolio_file(aggregators=[FRIDGES], activations=[step(-20, 1, 2)], duration_min=5))
    coordinator, cache = bench.simulation.assembly.coordinator, {}

    def shown_kwh(cache):
        return view.live(coordinator, bench.clock.now_s(), 60, 0, cache)["activations"][0]["delivered_kwh"]

    bench.run(117)
    bench.kill("fridges")
    bench.run(8)
    at_the_end_kwh = shown_kwh(cache)
    bench.run(30)
    assert shown_kwh(cache) == shown_kwh({}) < at_the_end_kwh
