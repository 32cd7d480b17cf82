"""Draws field conditions for a trial's fleets, so that faults also meet slow links and imperfect devices."""

import copy
import random

from flexbsp.portfolio import Portfolio
from loads.field.conditions import PRESETS, FieldConditions

_ALL_IDEAL_SHARE = 0.25
"""The share of the seeds that draw nothing, and so leave ideal every fleet that names no conditions."""
_REPORT_TOGETHER_SHARE = 0.25


def with_drawn_conditions(portfolio: Portfolio, rng: random.Random) -> Portfolio:
    """Return the portfolio with conditions drawn for each simulated fleet that names no `field` of its own."""
    if rng.random() < _ALL_IDEAL_SHARE:
        return portfolio
    aggregators = []
    for kind in portfolio.config.aggregators:
        is_simulated = kind.name in portfolio.fields
        if is_simulated and "field" not in kind.model_fields_set:
            aggregators.append(kind.model_copy(update={"field": _draw(rng)}))
        else:
            aggregators.append(kind)
    drawn = copy.copy(portfolio)
    drawn.config = portfolio.config.model_copy(update={"aggregators": aggregators})
    return drawn


def _draw(rng: random.Random) -> FieldConditions:
    """Return a preset, or a random mix of conditions. A mix is twice as likely as any one preset."""
    if preset := rng.choice([*PRESETS.values(), None, None]):
        return preset
    longest_delay_s = rng.choice([0, 3, 10, 30, 60])
    return FieldConditions(
        report_s=rng.choice([1, 3, 10, 30, 60, 120]),
        report_together=rng.random() < _REPORT_TOGETHER_SHARE,
        command_delay_s=(rng.choice([0, longest_delay_s / 2]), longest_delay_s),
        deaf=rng.choice([0, 0.1, 0.5]),
        offline=rng.choice([0, 0.02, 0.1]),
        power_noise=rng.choice([0, 0.02]),
        temperature_noise_c=rng.choice([0, 0.1]),
        temperature_bias_c=rng.choice([0, 0, -1, 1]),
        nameplate_bias=rng.choice([0, 0, -0.1, 0.1]),
    )
