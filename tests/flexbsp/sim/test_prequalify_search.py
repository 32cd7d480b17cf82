"""The search for the largest capacity, on a provider whose reservoir is known."""

from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest

from bspcore.messages import Reply
from flexbsp.sim.prequalify import campaign, reservoir
from flexbsp.sim.prequalify.playback import MeterLog

PRODUCT = SimpleNamespace(stages=lambda: [reservoir.stage(49.9, [49.5])], mirror_sign=1)
ACCEPTED_KW = 1000


def search(monkeypatch, stored_kwh, first_kw):
    """Return the largest capacity found to pass, and those that the search tried."""
    tried_kw = []

    def play(portfolio, product, capacity_kw, signal, only_ask=False):
        if not only_ask:
            tried_kw.append(capacity_kw)
        times_s = np.arange(signal.duration_s + 1)
        hz = signal.at(times_s)
        shed_kw = capacity_kw * (49.9 - hz) / 0.4
        shed_kw[shed_kw.cumsum() / 3600 > stored_kwh] = 0
        reply = Reply("test", "partial", min(capacity_kw, ACCEPTED_KW), "")
        return MeterLog(signal, 0, times_s, hz, -shed_kw, 0 * shed_kw, reply, violations=0)

    monkeypatch.setattr(campaign, "play", play)
    with ThreadPoolExecutor(1) as pool:
        tests = campaign.Campaign(None, PRODUCT, pool)
        largest_kw = tests.largest_passing_kw(first_kw, tests.test(first_kw, print), print)
    return largest_kw, tried_kw[1:]


def test_a_near_miss_is_mended_in_one_more_round(monkeypatch):
    largest_kw, tried_kw = search(monkeypatch, stored_kwh=1700, first_kw=400)
    assert largest_kw == pytest.approx(850, abs=2)
    assert tried_kw == [ACCEPTED_KW, largest_kw]


def test_a_wide_miss_is_bisected(monkeypatch):
    largest_kw, tried_kw = search(monkeypatch, stored_kwh=600, first_kw=100)
    assert tried_kw[:3] == [ACCEPTED_KW, 550, 325]
    assert largest_kw == pytest.approx(300, abs=2)
