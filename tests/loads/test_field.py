"""The field conditions do to a fleet what their keys say."""

import numpy as np
import pytest

from bspcore.errors import InputError
from flexbsp.portfolio import Portfolio
from loads.field.conditions import read_field
from loads.field.link import FieldLink
from loads.field.traits import DeviceTraits
from tests.support.portfolios import FRIDGES

COUNT = 5000
TRAITS = DeviceTraits({"order": 0}, thermometers=("warmth_c",), nameplates=("loss_kw",))
OFF, ON = ({"order": np.full(COUNT, order, np.int8)} for order in (-1, 1))


def link_of(**keys):
    return FieldLink(read_field(keys), TRAITS, COUNT, np.random.default_rng(1))


def obeyed(link, commands):
    """Return each device's order after each second."""
    orders = []
    for command in commands:
        link.advance(1)
        orders.append((link.pass_down(command) or {"order": np.zeros(COUNT)})["order"])
    return np.array(orders)


def heard(link, seconds):
    """Return the readings and their ages in each second."""
    rows = []
    for second in range(seconds):
        columns, age_s = link.pass_up(
            {name: np.full(COUNT, second + 1.0) for name in ("power_kw", "warmth_c", "loss_kw")}
        )
        rows.append(({name: values.copy() for name, values in columns.items()}, age_s))
        link.advance(1)
    return rows


def test_commands_arrive_within_their_range_and_the_deaf_never_obey():
    shares = (obeyed(link_of(command_delay_s=[2, 10], deaf=0.1), [OFF] * 13) == -1).mean(axis=1)
    assert shares[[1, 2, 6, 10, 12]] == pytest.approx([0, 0, 0.45, 0.9, 0.9], abs=0.02)


def test_a_late_command_never_undoes_a_newer_one_and_a_release_is_as_slow():
    orders = obeyed(link_of(command_delay_s=[0, 30]), [OFF] + [ON] * 40 + [None] * 32)
    assert (np.diff((orders[:41] == 1).astype(int), axis=0) >= 0).all()
    assert (orders[[40, 56, 72]] == 1).mean(axis=1) == pytest.approx([1, 0.5, 0], abs=0.03)


def test_renewals_are_no_commands():
    link = link_of()
    obeyed(link, [dict(OFF) for _ in range(1800)] + [None] * 1800)
    assert link.figures() == {"commands_per_device_h": 2, "most_commands_in_an_hour": 2}


def test_offline_devices_neither_obey_nor_report_for_about_ten_minutes():
    link = link_of(offline=0.1)
    is_alone = obeyed(link, [OFF] * 3000) == 0
    assert is_alone.mean() == pytest.approx(0.1, abs=0.01)
    assert is_alone.sum() / (np.diff(is_alone.astype(int), axis=0) == 1).sum() == pytest.approx(600, rel=0.1)
    assert (heard(link_of(offline=0.1), 20)[-1][1] > 0).mean() == pytest.approx(0.1, abs=0.02)


@pytest.mark.parametrize("together", [False, True])
def test_each_device_reports_once_a_period_and_its_age_is_true(together):
    rows = heard(link_of(report_s=10, report_together=together), 40)
    new = np.array([age_s == 0 for _, age_s in rows[20:]])
    assert (new.sum(axis=0) == 2).all()
    assert new.mean(axis=1).max() == pytest.approx(1 if together else 0.1, abs=0.02)
    assert (rows[-1][0]["power_kw"] == 40 - rows[-1][1]).all()


def test_noise_and_bias():
    link = link_of(power_noise=0.02, temperature_noise_c=0.1, temperature_bias_c=-1, nameplate_bias=0.1)
    columns, _ = heard(link, 10)[-1]
    assert (columns["power_kw"].mean(), columns["power_kw"].std()) == pytest.approx((10, 0.2), rel=0.03)
    assert (columns["warmth_c"].mean(), columns["warmth_c"].std()) == pytest.approx((9, 0.1), rel=0.03)
    assert columns["loss_kw"] == pytest.approx(11)


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        (FRIDGES | {"field": "clod"}, r"aggregators\[0\].field: .*Write cloud"),
        (FRIDGES | {"field": 7}, "Use one of ideal, local, cloud"),
        (FRIDGES | {"field": {"report": 5}}, r"field.report: .*Write report_s"),
        (FRIDGES | {"field": {"deaf": 10}}, r"field.deaf: 10 is not allowed"),
        (FRIDGES | {"field": {"command_delay_s": [9, 2]}}, r"command_delay_s: .*Write \[2, 9\]"),
        (FRIDGES | {"field": {"command_delay_s": [1, 2, 3]}}, r"as in \[2, 10\]"),
        (
            {
                "name": "x",
                "kind": "plugs",
                "field": "local",
                "devices": [{"name": "a", "driver": "shelly", "topic": "a", "rated_kw": 1}],
            },
            "plugs are real",
        ),
    ],
)
def test_a_mistake_is_explained(portfolio_file, entry, words):
    with pytest.raises(InputError, match=words):
        Portfolio(portfolio_file(aggregators=[entry]))
