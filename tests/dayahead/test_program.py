"""The linear programme on HiGHS."""

import highspy
import numpy as np
import pytest

from dayahead.program import Program


def test_each_solve_gets_its_own_time_however_long_the_earlier_ones_took(monkeypatch):
    """HiGHS is made to say that it has run for 100 s, which counts against a linear solve only."""
    limits_s = []

    class LongRunning(highspy.Highs):
        def getRunTime(self):  # noqa: N802
            return 100.0

        def run(self):
            limits_s.append(self.getOptions().time_limit)
            return super().run()

    monkeypatch.setattr(highspy, "Highs", LongRunning)
    program = Program()
    taken = program.columns(2, 0, 1, cost=np.array([-3.0, -2.0]))
    program.rows(1, 0, 3, (taken, 2.0))
    assert program.solve(20) == pytest.approx(-4)
    assert program.solve_integer(taken, 0, 20) == pytest.approx((-3, -3))
    assert program.solve(20) == pytest.approx(-4)
    assert limits_s == [120, 20, 120]
