"""Looking up the value of a series at a time."""

import numpy as np

from bspcore.series import Series


def test_a_series_holds_each_value_but_not_through_a_gap():
    series = Series(np.array([0.0, 2, 4, 6, 60, 62]), np.arange(6.0))
    values = series.at(np.array([-1, 0, 3.9, 10, 30, 63.9, 64]))
    np.testing.assert_array_equal(values, [np.nan, 0, 1, 3, np.nan, 5, np.nan])
    assert series.first_gap(0, 64) == (8, 60)
