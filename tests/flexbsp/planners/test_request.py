"""`plan request`: its file, its results, and the large cases."""

import json
import re

import numpy as np
import pytest

from benchmarks.request import made_up_houses
from bspcore.errors import InputError
from dayahead.request.check import evaluate
from dayahead.request.milp import solve_milp
from dayahead.request.searches import SEARCHES
from flexbsp.planners.request.file import RequestFile
from flexbsp.planners.request.job import Method
from tests.support.appliances import LAMP, WASHER, write_request
from tests.support.portfolios import CONFIGS
from tests.support.processes import flexbsp


@pytest.fixture
def request_file(tmp_path):
    return lambda **keys: write_request(tmp_path, **keys)


def test_the_example_is_planned_by_a_search_too(tmp_path):
    assert set(Method) == {"milp", *SEARCHES}
    example = CONFIGS / "plan-request.yaml"
    run = flexbsp("plan", "request", example, "--out", tmp_path, "--method", "vortex", "--time-limit", 0.2)
    assert run.returncode == 0, run.stderr
    result = json.loads((tmp_path / "result.json").read_text())
    assert result["bound"] <= solve_milp(RequestFile(example).problem, 30).cost <= result["cost"] + 1e-3
    assert sum(result["payment_by_household"].values()) + result["penalty"] == pytest.approx(result["cost"])
    assert (tmp_path / "steps.csv").read_text().splitlines()[1].startswith("0,2027-06-14T22:00:00+00:00,")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"request_kw": None}, "request_kw: give either"),
        ({"request_kw": [0] * 90, "penalty_per_kwh": [1] * 96}, "penalty_per_kwh: 96 values do not match"),
        ({"penalty_per_kwh": 200}, "per MWh"),
        ({"penalty_per_kwh": -1}, "negative"),
        ({"start": "2027-01-12"}, "start: a date needs a zone"),
        (
            {"shiftable": [WASHER | {"profile_kw": [2000]}]},
            "shiftable[0].profile_kw: 2000 is beyond 200. If it is in W",
        ),
        ({"shiftable": [WASHER | {"profile_kw": 2}]}, "shiftable[0].steps"),
        ({"shiftable": [WASHER | {"latest_step": 50}]}, "Widen the window"),
        ({"shiftable": [WASHER, WASHER]}, "shiftable[1].name"),
        ({"adjustable": [LAMP | {"name": "a/washer"}]}, "is also shiftable"),
        ({"adjustable": [LAMP | {"start_step": 95}]}, "ends after step 95"),
        ({"adjustable": [LAMP | {"intensity": [80]}]}, "Give a share of max_kw"),
    ],
)
def test_a_bad_file_is_explained(request_file, keys, message):
    with pytest.raises(InputError, match=rf"request\.json, line \d+, .*{re.escape(message)}"):
        RequestFile(request_file(**keys))


def test_a_repeated_key_in_json_is_an_error(request_file):
    path = request_file()
    path.write_text(path.read_text().replace("{", '{"penalty_per_kwh": 2,', 1))
    with pytest.raises(InputError, match="Keep one"):
        RequestFile(path)


def test_series_stand_in_for_lists_and_give_the_day(request_file, tmp_path):
    rows = "".join(f"2027-01-12 {hour:02}:00,{hour},{10 * hour}\n" for hour in range(24))
    (tmp_path / "day.csv").write_text("time,kw,EUR/MWh\n" + rows)
    power, price = ({"file": "day.csv", "column": name, "timezone": "Europe/Rome"} for name in ("kw", "EUR/MWh"))
    washer = WASHER | {"profile_kw": power, "steps": 5, "latest_step": 200}
    file = RequestFile(request_file(request_kw=power, penalty_per_kwh=price, shiftable=[washer]))
    assert file.day.start.isoformat() == "2027-01-12T00:00:00+01:00"
    assert file.problem.lowest_kw == pytest.approx(np.arange(24).repeat(4))
    assert file.problem.penalty_per_kwh == pytest.approx(np.arange(24).repeat(4) / 100)
    assert file.problem.shiftable[0].profile_kw.tolist() == [18, 18, 18, 18, 19]
    assert file.problem.shiftable[0].latest_step == 91


@pytest.mark.long
@pytest.mark.parametrize(("penalty", "most"), [(0.05, 1.34), (0.1, 2.30), (0.2, 3.10), (0.4, 10.61), (1.0, 14.57)])
def test_the_papers_houses_cost_no_more_than_in_the_paper(shared_data, request_file, penalty, most):
    keys = json.loads((shared_data.parent / "cases" / "lezama-20-houses.json").read_text())
    problem = RequestFile(request_file(**keys | {"penalty_per_kwh": penalty})).problem
    plan = solve_milp(problem, 10)
    assert plan.bound - 1e-6 <= evaluate(problem, plan).cost <= most


@pytest.mark.long
def test_two_thousand_houses_are_planned_to_a_small_gap(request_file):
    problem = RequestFile(request_file(**made_up_houses(2000))).problem
    plan = solve_milp(problem, 50)
    assert 0.98 * evaluate(problem, plan).cost < plan.bound <= plan.cost
