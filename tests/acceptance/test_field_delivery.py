"""Delivery on devices that report seldom, obey late or never, and are wrong about themselves."""

import numpy as np
import pytest

from tests.support.field import CLOUD, FLEETS, UNRELIABLE, left_alone, run_in_the_field
from tests.support.portfolios import minutes

long = pytest.mark.long
SEEDS = range(1, 6)


def errors_kw(recording, end_min=90):
    return minutes(recording.power_kw - recording.target_kw, 43, end_min)


@pytest.mark.parametrize(
    ("field", "seed", "end_min"),
    [("cloud", 6, 60), *(pytest.param(f, seed, 90, marks=long) for f in ("local", "cloud") for seed in SEEDS)],
)
def test_the_reference_portfolio_delivers_100_kw(field, seed, end_min):
    _, recording, _ = run_in_the_field(["fridges", "chargers", "pumps"], field, seed, end_min, -100)
    accepted_kw, error_kw = -recording.replies["a"].accepted_kw, errors_kw(recording, end_min)
    commands = {name: round(its["commands_per_device_h"], 1) for name, its in recording.figures.items()}
    most = recording.figures["fridges"]["most_commands_in_an_hour"]
    print(
        f"{accepted_kw=} mean {error_kw.mean():.2f} deviation {error_kw.std():.2f} {commands} a fridge at most {most}"
    )
    assert accepted_kw >= 70
    assert abs(error_kw.mean()) < 0.03 * accepted_kw
    assert error_kw.std() <= {"local": 5, "cloud": 10}[field]
    assert most <= 12
    assert not any(recording.violations.values())


@pytest.mark.parametrize(
    ("field", "deviation_kw", "seed"),
    [
        ("local", 6, 6),
        *(pytest.param(*case, seed, marks=long) for case in (("local", 6), ("cloud", 20)) for seed in SEEDS),
    ],
)
def test_a_thousand_heaters_deliver_800_kw(field, deviation_kw, seed):
    _, recording, _ = run_in_the_field(["heating"], field, seed, 90, -800)
    error_kw, figures = errors_kw(recording), recording.figures["heating"]
    print(f"mean {error_kw.mean():.2f} deviation {error_kw.std():.2f} {figures}")
    assert recording.replies["a"].accepted_kw == -800
    assert abs(error_kw.mean()) < 0.02 * 800
    assert error_kw.std() <= deviation_kw
    assert figures["most_commands_in_an_hour"] <= 3
    assert recording.violations == {"heating": 0}


def link(report_s, delay_s, deaf, **more):
    return UNRELIABLE | {"report_s": report_s, "command_delay_s": delay_s, "deaf": deaf} | more


SWEEP = {
    "1s-half-deaf": link(1, [0, 0], 0.5),
    "1s-late": link(1, [60, 60], 0),
    "10s-together-half-deaf": link(10, [2, 10], 0.5, report_together=True),
    "30s-late": link(30, [30, 60], 0.25),
    "60s-half-deaf": link(60, [5, 30], 0.5),
    "60s-together": link(60, [0, 0], 0, report_together=True),
    "300s-half-deaf": link(300, [0, 60], 0.5),
    "300s-together": link(300, [0, 60], 0.1, report_together=True),
}
QUICK = [("fridges", "300s-half-deaf"), ("pumps", "300s-together")]


@pytest.mark.parametrize(
    ("name", "case", "seed"),
    [
        *((name, case, 6) for name, case in QUICK),
        *(pytest.param(name, case, seed, marks=long) for name in FLEETS for seed in SEEDS for case in SWEEP),
    ],
)
def test_control_does_no_harm_and_all_that_is_accepted_is_delivered_or_owned_up_to(name, case, seed):
    _, recording, statuses = run_in_the_field([name], SWEEP[case], seed, 90, -100_000)
    alone = left_alone(name, "ideal", seed, 30)
    idle_kw, alone_kw = (np.sqrt(np.mean((r.power_kw - r.baseline_kw)[:1800] ** 2)) for r in (recording, alone))
    accepted_kw, error_kw = -recording.replies["a"].accepted_kw, errors_kw(recording).mean()
    said_s = [second for second, status in enumerate(statuses) if status.problems]
    print(f"idle {idle_kw:.3f} alone {alone_kw:.3f} accepted {accepted_kw} error {error_kw:.3f} said {len(said_s)}")
    # Fridges and homes that are left alone do not wander at all, so they are held to a share of their power.
    assert idle_kw <= max(1.2 * alone_kw, 0.003 * np.abs(alone.power_kw).mean())
    assert not any(recording.violations.values())
    if accepted_kw and abs(error_kw) > 0.1 * accepted_kw:
        so_far_kw = errors_kw(recording).cumsum() / np.arange(1, 48)
        off_from_min = 43 + np.flatnonzero(np.append(True, np.abs(so_far_kw) <= 0.1 * accepted_kw))[-1]
        assert said_s
        assert said_s[0] <= 60 * (off_from_min + 2), "two minutes after the energy so far has left the band for good"


BIASES = [("fridges", "temperature_bias_c", 1, 20), ("pumps", "nameplate_bias", 0.1, 25)]
BIASES += [("heating", "nameplate_bias", 0.1, 400), ("heating", "temperature_bias_c", 1, 400)]


@pytest.mark.parametrize(
    ("name", "key", "bias", "request_kw", "link", "seed"),
    [
        *((*bias, "cloud", 6) for bias in BIASES[:2]),
        *(
            pytest.param(name, key, sign * size, kw, link, seed, marks=long)
            for name, key, size, kw in BIASES
            for sign in (1, -1)
            for link in ("ideal", "cloud")
            for seed in SEEDS
        ),
    ],
)
def test_with_a_bias_the_fleet_truly_sheds_what_was_accepted(name, key, bias, request_kw, link, seed):
    field = (CLOUD if link == "cloud" else {}) | {key: bias}
    start_min, end_min = (90, 150) if seed < 6 else (30, 105 if name == "heating" else 60)
    _, recording, _ = run_in_the_field([name], field, seed, end_min, -request_kw, start_min)
    accepted_kw = -recording.replies["a"].accepted_kw
    alone = left_alone(name, "ideal", seed, end_min)
    shed_kw = minutes(alone.power_kw - recording.power_kw, start_min + 13, end_min).mean()
    print(f"accepted {accepted_kw} shed {shed_kw:.2f}")
    assert accepted_kw == request_kw
    assert shed_kw == pytest.approx(accepted_kw, rel=0.15)
