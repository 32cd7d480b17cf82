"""The shipped gains against the fleets' identified responses."""

from functools import partial
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from flexbsp.inputs.context import RunContext
from flexbsp.kinds.ter import Ter
from flexbsp.kinds.wbps import Wbps
from sea.design import design_pi
from sea.pi import Gains, Pi
from sea.ter import identify as ter
from sea.wbps import identify as wbps
from tests.support.portfolios import FRIDGES
from tests.support.processes import flexbsp

CONTEXT = RunContext(ZoneInfo("UTC"), 5, 0, None)


def assert_robust(margins):
    assert margins.stable
    assert margins.gain > 2.5
    assert margins.phase_deg > 60


def test_margins_of_a_loop_worked_by_hand():
    # A gain of 2 one sample late, under ki = 0.25, is 0.5 / (z - 1): the phase at crossover is -104.5 degrees.
    margins = design_pi([np.array([2.0])]).margins(Gains(kp=0, ki=0.25))
    assert margins.phase_deg == pytest.approx(75.5, abs=0.1)
    # One more sample makes it 0.5 / (z (z - 1)), which is -0.5 at a sixth of the sampling rate.
    late = design_pi([np.array([2.0])], [1])
    assert late.margins(Gains(kp=0, ki=0.25)).gain == pytest.approx(2, abs=0.01)
    assert not late.margins(Gains(kp=0, ki=0.51)).stable


def test_the_fridges_gains_and_model_fit_a_fleet_that_they_were_not_designed_on():
    kind = Ter(name="x", kind="ter", count=1000)
    model, design = ter.identify(partial(kind.fresh_trial, CONTEXT), kind.count)
    assert_robust(design.margins(kind.gains))
    assert kind.gains.ki == pytest.approx(design.gains.ki, rel=0.1)
    assert kind.model.model_dump() == pytest.approx(model.model_dump(), rel=0.03)


@pytest.mark.parametrize("choice", [True, False])
def test_the_pumps_gains_hold_at_every_point_of_the_schedule(choice):
    kind = Wbps(name="x", kind="wbps", pressure_choice=choice)
    designs = wbps.identify(partial(kind.fresh_trial, CONTEXT), kind.count, pressure_choice=choice)
    assert len(designs) == 3
    for pressure_bar, design in designs.items():
        assert_robust(design.margins(kind.gains_at(pressure_bar)))


def test_gains_are_interpolated_within_the_schedule_and_held_outside_it():
    rows = [{"pressure_bar": 4, "kp": 0, "ki": 0.3}, {"pressure_bar": 3, "kp": 0, "ki": 0.1}]
    kind = Wbps(name="x", kind="wbps", gains=rows)
    assert [kind.gains_at(bar).ki for bar in (2, 3.5, 5)] == pytest.approx([0.1, 0.2, 0.3])


def test_asked_for_twice_its_capacity_for_half_an_hour_the_pi_recovers_at_once():
    pi, share, shares = Pi(-1, 1), 0.0, []
    for wanted in [2.0] * 1800 + [0.5] * 30:
        pi.update(wanted - share, Gains(kp=0.1, ki=0.2))
        shares.append(share := pi.output())
    assert shares[1799] == 1
    assert shares[1815:] == pytest.approx([0.5] * 15, abs=0.03)


def test_what_tune_prints_can_be_pasted_into_the_portfolio(portfolio_file, tmp_path):
    printed = flexbsp("tune", portfolio_file(aggregators=[FRIDGES | {"count": 200}])).stdout
    assert "gain margin" in printed
    keys = "".join(f"    {line}\n" for line in printed.splitlines())
    (tmp_path / "tuned.yaml").write_text(f"aggregators:\n  - name: f\n    kind: ter\n{keys}")
    assert flexbsp("check", tmp_path / "tuned.yaml").returncode == 0
