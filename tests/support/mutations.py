"""Hypothesis strategies that spoil a valid input a little, which reaches deeper than noise does."""

import copy
import os

from hypothesis import HealthCheck, settings
from hypothesis import strategies as st

_PIECES = [*"\n\r\t\0 ,;.:-+/\\'\"<>&*[]{}#!%eTZ09", "\xe4", "\u0663", "nan", "inf", "1e999", "9" * 30, "24:00", "0000"]
_ODD = [0, -1, 1, 2, 0.5, 1e-300, 1e9, -1e9, 1e11, 2**63 - 1, True, None]
_ODD += ["", "x", "\0", "ON", "24:00", "9" * 99, [], {}]
_ODD += [[0], [[]], {"file": "x"}, "0001-01-01T00:00:00+14:00", "9999-12-31T23:59:59-12:00", "9999-12-31", "0001-01-01"]


def seeded(examples):
    """The same examples in each run. FLEXBSP_FUZZ=20 tries twenty times as many."""
    examples *= int(os.environ.get("FLEXBSP_FUZZ", 1))
    return settings(
        max_examples=examples, derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
    )


@st.composite
def spoiled_text(draw, samples):
    text = draw(st.sampled_from(samples))
    for _ in range(draw(st.integers(1, 3))):
        at = draw(st.integers(0, len(text)))
        piece = draw(st.sampled_from(["", text[at : at + 40], *_PIECES]))
        text = text[:at] + piece + text[at + draw(st.sampled_from([0, 1, 1, 4, 30, 9999])) :]
    return text


def spoil(document, dice):
    """Return a copy with one value, at any depth, changed or left out."""
    root = [copy.deepcopy(document)]
    holder, key = dice.choice(list(_places(root)))
    if holder is not root and dice.random() < 0.1:
        del holder[key]
    else:
        holder[key] = dice.choice(_ODD)
    return root[0]


def _places(holder):
    for key in holder if isinstance(holder, dict) else range(min(len(holder), 3)):
        yield holder, key
        if isinstance(holder[key], dict | list):
            yield from _places(holder[key])
