"""The public Python API, which later releases keep."""

import inspect
import json

import numpy as np
import pytest

import flexbsp
from flexbsp.portfolio import Portfolio
from tests.support.portfolios import CONFIGS, FRIDGES, Bench, step


def test_its_surface():
    classes = {"Controller", "Flexibility", "InputError", "Kind", "Loads", "NoAnswerError", "RunError"}
    assert {name for name in flexbsp.__all__ if inspect.isclass(getattr(flexbsp, name))} == classes
    functions = set(flexbsp.__all__) - classes
    arguments = {name: list(inspect.signature(getattr(flexbsp, name)).parameters) for name in functions}
    assert arguments == {
        "plan": ["planner", "file", "out", "time_limit_s", "workers"],
        "register_kind": ["name", "kind"],
        "simulate": ["config", "out", "workers"],
    }


def test_functions_return_what_the_commands_write(portfolio_file, tmp_path, capsys):
    path = portfolio_file(aggregators=[FRIDGES], duration_min=3, activations=[step(-20, 1, 3)])
    assert flexbsp.simulate(str(path)) == flexbsp.simulate(path, tmp_path)
    assert json.loads((tmp_path / "summary.json").read_text())["activations"][0]["accepted_kw"] == -20
    assert flexbsp.plan("homes", CONFIGS / "plan-home.yaml")["homes"][0]["status"] == "planned"
    assert capsys.readouterr().out == ""
    with pytest.raises(flexbsp.InputError, match="Write homes"):
        flexbsp.plan("home", path)
    with pytest.raises(flexbsp.NoAnswerError, match="no plan was found"):
        flexbsp.plan("contracts", CONFIGS / "plan-contracts.yaml", time_limit_s=1e-9)


class Switches(flexbsp.Loads):
    commands = ("on",)

    def step(self, command, now_s):
        return {"power_kw": np.ones(20) if command is None else command["on"]}


class Counter(flexbsp.Controller):
    def observe(self, readings, now_s):
        return flexbsp.Flexibility(baseline_kw=20, decrease_kw=np.float32(10))

    def decide(self, goal_kw, now_s):
        return {"on": [load < round(goal_kw) for load in range(20)]}


class Switched(flexbsp.Kind):
    real: bool = False

    def controller(self):
        return Counter()

    def loads(self, rng):
        return type("Chosen", (Switches,), {"simulated": not self.real})()


def test_a_registered_kind_is_offered_dispatched_and_released(portfolio_file):
    flexbsp.register_kind("switched", Switched)
    bench = Bench(portfolio_file(aggregators=[{"name": "x", "kind": "switched"}], activations=[step(-7, 0, 9)]))
    assert bench.delivered_kw(120)[-60:] == pytest.approx(-7)
    bench.kill("x")
    assert bench.delivered_kw(20)[-1] == 0
    with pytest.raises(flexbsp.InputError, match="drives real devices"):
        flexbsp.simulate(portfolio_file(aggregators=[{"name": "x", "kind": "switched", "real": True}]))
    with pytest.raises(ValueError, match="a name of its own"):
        flexbsp.register_kind("ter", Switched)


def test_a_kinds_own_names_collide_with_none_of_ours(portfolio_file):
    class Outspoken(Switched):
        """Lamps on plugs."""

        plugs: int = 0
        dispatch: str = "by hand"

        def describe(self):
            return self.dispatch

    flexbsp.register_kind("outspoken", Outspoken)
    entry = {"name": "x", "kind": "outspoken", "plugs": 3, "baseline_kw": 18}
    path = portfolio_file(aggregators=[entry], duration_min=2)
    assert Portfolio(path).descriptions == {"x": "Lamps on plugs; keeps to the baseline given"}
    assert flexbsp.simulate(path)["aggregators"]["x"]["energy_kwh"] == pytest.approx(18 / 30, rel=0.02)
    with pytest.raises(flexbsp.InputError, match=r"aggregators\[0\].plug: .* Write plugs"):
        flexbsp.simulate(portfolio_file(aggregators=[entry | {"plug": 1}]))


@pytest.mark.parametrize(
    ("sabotage", "words"),
    [
        ((Switches, "commands", ("of",)), "Counter.decide lacks the column 'of'"),
        ((Switches, "commands", "on"), "must be tuples"),
        ((Switches, "step", lambda *_: {"power": [1]}), "step lacks the column 'power_kw'"),
        ((Counter, "decide", lambda *_: {"on": 1}), "Counter.decide has 1 values in the column 'on'"),
    ],
)
def test_a_mistake_in_a_kind_names_the_method(portfolio_file, monkeypatch, sabotage, words):
    flexbsp.register_kind("switched", Switched)
    monkeypatch.setattr(*sabotage)
    with pytest.raises(flexbsp.InputError, match=words):
        flexbsp.simulate(portfolio_file(aggregators=[{"name": "x", "kind": "switched"}]))
