"""Draws field conditions for a trial's fleets."""

import copy
import random

from flexbsp.portfolio import Portfolio
from loads.field.conditions import PRESETS, FieldConditions

_ALL_IDEAL_SHARE = 0.25


def with_drawn_fields(portfolio: Portfolio, dice: random.Random) -> Portfolio:
    """Return a copy in which each simulated fleet that names no `field` has one drawn. Some seeds keep all ideal."""
    if dice.random() < _ALL_IDEAL_SHARE:
        return portfolio
    aggregators = [
        kind.model_copy(update={"field": _draw(dice)})
        if kind.name in portfolio.fields and "field" not in kind.model_fields_set
        else kind
        for kind in portfolio.config.aggregators
    ]
    drawn = copy.copy(portfolio)
    drawn.config = portfolio.config.model_copy(update={"aggregators": aggregators})
    return drawn


def _draw(dice: random.Random) -> FieldConditions:
    if preset := dice.choice([*PRESETS.values(), None, None]):
        return preset
    longest_delay_s = dice.choice([0, 3, 10, 30, 60])
    return FieldConditions(
        report_s=dice.choice([1, 3, 10, 30, 60, 120]),
        report_together=dice.random() < 0.25,
        command_delay_s=(dice.choice([0, longest_delay_s / 2]), longest_delay_s),
        deaf=dice.choice([0, 0.1, 0.5]),
        offline=dice.choice([0, 0.02, 0.1]),
        power_noise=dice.choice([0, 0.02]),
        temperature_noise_c=dice.choice([0, 0.1]),
        temperature_bias_c=dice.choice([0, 0, -1, 1]),
        nameplate_bias=dice.choice([0, 0, -0.1, 0.1]),
    )
