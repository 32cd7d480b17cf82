import numpy as np
import pytest

from bspcore.messages import Activation, Reply
from flexbsp.feeds.script import ScriptedActivation
from flexbsp.sim.recording import Recording
from flexbsp.sim.scoring import score


def scored(delivered_kw, *others):
    """A shed of 10 kW from 60 to 300 s, beside any other steps as (kW, start, end)."""
    steps = enumerate([(-10, 60, 300), *others])
    script = [
        ScriptedActivation(Activation(str(n), "mfrr", "", "", kw), start_s, start_s, end_s, None)
        for n, (kw, start_s, end_s) in steps
    ]
    replies = {
        scripted.activation.id: Reply(scripted.activation.id, "accepted", scripted.activation.delta_kw, "")
        for scripted in script
    }
    powers_kw = {"x": 50 + delivered_kw}, {"x": np.full(420, 50.0)}
    return score(script[0], Recording(np.arange(420.0), *powers_kw, script, replies, {}, {}))


def test_a_response_worked_by_hand():
    # Ten seconds late, so the 5 s mean is complete at 14 s; then minutes that are off by 1, 0 and -0.4 kW.
    result = scored(np.repeat([0, -10, -9, -10, -10.4, 2, 0], [70, 50, 60, 60, 60, 60, 60]))
    assert result.activation_time_s == 14
    assert result.mean_error_kw == pytest.approx(0.2)
    assert result.std_error_kw == pytest.approx(0.5888, abs=1e-4)
    assert result.requested_kwh == pytest.approx(2400 / 3600, abs=1e-4)
    assert result.delivered_kwh == pytest.approx(2264 / 3600, abs=1e-4)
    assert result.rebound_kw == 2


def test_a_response_that_never_gets_there_has_no_activation_time():
    result = scored(np.repeat([0, -9.4, 0], [60, 240, 120]))
    assert result.activation_time_s is None
    assert result.mean_error_kw == pytest.approx(0.6)


def test_overlapping_activations_share_the_error_by_their_size():
    assert scored(np.repeat([0, -32, 0], [60, 240, 120]), (-30, 60, 300)).delivered_kwh == pytest.approx(
        8 / 15, abs=1e-4
    )


@pytest.mark.parametrize(
    ("other", "last_minutes_kw", "rebound_kw"),
    [((-30, 360, 420), [2, 0], 2), ((30, 300, 360), [30, 20], None), ((30, 0, 360), [32, 20], 2)],
    ids=["the lag of a later one", "back to back", "the ramp of a longer one"],
)
def test_another_step_is_no_rebound(other, last_minutes_kw, rebound_kw):
    assert scored(np.repeat([0, -10, *last_minutes_kw], [60, 240, 60, 60]), other).rebound_kw == rebound_kw
