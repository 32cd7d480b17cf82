"""The grid model's frequency falls and settles as its equation says."""

import pytest

from loads.grid import Grid, GridSettings


def test_the_grid_falls_at_the_published_rate_and_settles_on_its_damping():
    grid = Grid(GridSettings(lost_mw=1450, other_reserves=[]))
    grid.advance(0.1, plant_is_lost=True, extra_load_kw=0)
    assert (50 - grid.hz) / 0.1 == pytest.approx(0.30, abs=0.005)
    for _ in range(3000):
        grid.advance(0.1, plant_is_lost=True, extra_load_kw=-1_220_000)
    assert grid.hz == pytest.approx(49, abs=1e-3)
