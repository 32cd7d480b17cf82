"""A discrete PI with anti-windup, whose output is a share of a fleet."""

from pydantic import Field

from bspcore.settings import Settings

DESIGN_DELAY_SAMPLES = 2
"""Loops that run each second are designed to bear this much delay on top of their own."""


class Gains(Settings):
    """A PI's gains, as the share of the fleet to move for an error of one whole baseline. `ki` is per sample."""

    kp: float = Field(ge=0, le=100)
    ki: float = Field(gt=0, le=100)


class Pi:
    """A PI that corrects a feedforward, within limits.

        output = clip(feedforward + kp e + ki (sum of e), lowest, highest)

    The error e of each sample is a share of the fleet's baseline.
    """

    def __init__(self, lowest: float, highest: float) -> None:
        self.limit(lowest, highest)
        self.reset()

    def limit(self, lowest: float, highest: float) -> None:
        self._lowest = lowest
        self._highest = highest

    def reset(self) -> None:
        self._proportional = self._integral = self._feedforward = 0.0

    def update(self, error: float, gains: Gains, command_age_s: float = 0.0) -> None:
        """Take one sample. If it answers a command that is older than the design bears, the gains back off."""
        error *= min(1.0, (DESIGN_DELAY_SAMPLES + 1) / (max(command_age_s, 0) + 1))
        self._proportional = gains.kp * error
        # The integral stops where the output saturates, but saturation never drags it back.
        other_terms = self._feedforward + self._proportional
        lowest = min(self._lowest - other_terms, self._integral)
        highest = max(self._highest - other_terms, self._integral)
        self._integral = min(max(self._integral + gains.ki * error, lowest), highest)

    def output(self, feedforward: float = 0.0) -> float:
        """Return the share. The feedforward is remembered, so that the next update knows where the output saturates."""
        self._feedforward = feedforward
        return min(max(feedforward + self._proportional + self._integral, self._lowest), self._highest)
