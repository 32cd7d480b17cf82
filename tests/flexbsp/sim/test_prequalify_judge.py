"""The judge, on responses whose verdicts are known."""

import numpy as np
import pytest
from scipy.signal import lfilter

from bspcore.services import SERVICES
from flexbsp.sim.prequalify.products import ProductUnderTest
from flexbsp.sim.prequalify.trace import Trace

FCR, FCR_N = ProductUnderTest("fcr"), ProductUnderTest("fcr-n", meter_lag_s=0)
DYNAMIC, STATIC = ProductUnderTest("fcr-d-up", meter_lag_s=0), ProductUnderTest("fcr-d-up", static=True)


def judged(product, *, lag_s=0, delay_s=0, gain=1, levels=None, lasts_s=None):
    """Return each requirement's worst finding, by the start of its name."""
    share_of_capacity = np.vectorize(SERVICES[product.service].share_of_capacity)
    findings = []
    for stage in product.stages():
        traces = []
        for signal in stage.signals:
            rate_hz = signal.rate_hz or 10
            times_s = np.arange(round(rate_hz * signal.duration_s) + 1) / rate_hz
            response = -gain * share_of_capacity(signal.at(times_s - delay_s))
            if lag_s:
                kept = np.exp(-1 / rate_hz / lag_s)
                response = response[0] + lfilter([(1 - kept) / 2] * 2, [1, -kept], response - response[0])
            if lasts_s:
                response[np.cumsum(np.abs(response)) / rate_hz > lasts_s] = 0
            traces.append(Trace(signal, times_s, np.round(response * levels) / levels if levels else response))
        findings += stage.judge(traces)
    return findings


def measured(findings, name):
    return next(finding.measured for finding in findings if finding.requirement.startswith(name))


def failed(findings):
    return {f.requirement.split()[0] for f in findings if not (f.passed or f.is_guide)}


@pytest.mark.parametrize("product", [FCR, FCR_N, DYNAMIC], ids=lambda product: product.title)
def test_an_ideal_response_passes(product):
    assert failed(judged(product)) == set()


def test_the_ideal_response_gives_the_known_figures():
    assert measured(judged(FCR_N), "9") == pytest.approx(0.50, abs=0.005)
    findings = judged(DYNAMIC)
    assert measured(findings, "9") == pytest.approx(0.13, abs=0.005)
    assert measured(findings, "3") == pytest.approx(7.5 - 0.4 / 0.24 / 2, abs=0.01)
    assert measured(findings, "10") == pytest.approx(0, abs=1e-6)


def test_a_first_order_lag_gives_what_its_formula_says():
    ramp_s, lag_s = 0.4 / 0.24, 3
    power = 1 - lag_s / ramp_s * np.expm1(ramp_s / lag_s) * np.exp(-7.5 / lag_s)
    findings = judged(DYNAMIC, lag_s=lag_s)
    assert measured(findings, "2 Power") == pytest.approx(power, abs=0.005)
    assert measured(findings, "3") == pytest.approx(7.5 - ramp_s / 2 - lag_s * power, abs=0.02)
    assert "2" in failed(judged(DYNAMIC, lag_s=4))
    assert measured(judged(FCR, lag_s=10), "Half") == pytest.approx(1 - np.exp(-1.5), abs=0.005)
    assert "Full" in failed(judged(FCR, lag_s=12))


@pytest.mark.parametrize(("delay_s", "passes"), [(3.4, True), (3.6, False)])
def test_a_pure_delay_loses_its_length_in_energy(delay_s, passes):
    findings = judged(DYNAMIC, delay_s=delay_s)
    assert measured(findings, "3") == pytest.approx(7.5 - 0.4 / 0.24 / 2 - delay_s, abs=0.01)
    assert ("3" not in failed(findings)) == passes


def test_a_pure_delay_turns_the_loop_unstable():
    # The exact limit is 2.2 s. Straight lines from the shortest period to the origin make it look a little later.
    assert [np.sign(measured(judged(DYNAMIC, delay_s=delay_s), "8")) for delay_s in (2.0, 3.0)] == [1, -1]
    assert "8" in failed(judged(DYNAMIC, delay_s=2.2))
    assert "8" not in failed(judged(DYNAMIC, delay_s=0.5))
    assert "8" in failed(judged(FCR_N, delay_s=2))
    assert measured(judged(FCR, delay_s=3), "First") == pytest.approx(3, abs=0.11)


def test_a_response_with_the_wrong_sign_is_not_called_stable():
    assert {"1", "8"} <= failed(judged(FCR_N, gain=-1))


@pytest.mark.parametrize(
    ("gain", "failures"), [(0.94, {"1", "11", "12"}), (0.96, set()), (1.09, set()), (1.12, {"11"})]
)
def test_steady_state_and_linearity_have_their_own_limits(gain, failures):
    assert failed(judged(DYNAMIC, gain=gain)) == failures


def test_too_few_relays_fail_linearity_even_where_they_hit_every_test_level():
    findings = judged(DYNAMIC, levels=4)
    assert measured(findings, "11 Linearity: steps") == 4
    assert "11" in failed(findings)


def test_a_response_that_lets_go_at_once_is_no_static_fcr_d():
    findings = judged(STATIC)
    assert failed(findings) == {"6", "7"}
    assert measured(findings, "7 Release in any 1 s") == pytest.approx(0.6, abs=0.01)


@pytest.mark.parametrize("product", [FCR_N, DYNAMIC, STATIC], ids=lambda product: product.title)
@pytest.mark.parametrize("lasts_min", [75, 118])
def test_a_reservoir_that_outlasts_the_official_runs_but_not_two_hours_is_limited(product, lasts_min):
    findings = judged(product, lasts_s=60 * lasts_min)
    assert failed(findings) - failed(judged(product)) == {"12"}
    endurances = [finding for finding in findings if finding.requirement.startswith("12")]
    assert len(endurances) == len(SERVICES[product.service].directions)
    for finding in endurances:
        assert finding.measured == pytest.approx(lasts_min, abs=0.1)
        assert finding.passing_share == pytest.approx(lasts_min / 120, abs=0.001)
        assert "limited energy reservoir" in finding.advice


def test_a_response_that_is_never_full_is_not_blamed_on_its_reservoir():
    (finding,) = [finding for finding in judged(DYNAMIC, gain=0.9) if finding.requirement.startswith("12")]
    assert (finding.passed, finding.measured, finding.advice) == (False, 0, "")
