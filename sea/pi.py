"""A discrete PI with anti-windup, whose output is a share of a fleet."""

from pydantic import Field

from bspcore.settings import Settings

DESIGN_DELAY_SAMPLES = 2
"""Loops that run each second are designed to bear this much delay on top of their own."""


class Gains(Settings):
    """Share of the fleet for an error of one whole baseline; `ki` is per sample."""

    kp: float = Field(ge=0, le=100)
    ki: float = Field(gt=0, le=100)


class Pi:
    def __init__(self, lowest: float, highest: float) -> None:
        self.limit(lowest, highest)
        self.reset()

    def limit(self, lowest: float, highest: float) -> None:
        self._lowest = lowest
        self._highest = highest

    def reset(self) -> None:
        self._proportional = self._integral = self._feedforward = 0.0

    def update(self, error: float, gains: Gains, command_age_s: float = 0.0) -> None:
        """Take one sample. An old command means more delay than the design bears, so the gains back off."""
        error *= min(1.0, (DESIGN_DELAY_SAMPLES + 1) / (max(command_age_s, 0) + 1))
        self._proportional = gains.kp * error
        # The integral stops where the output saturates, but saturation never drags it back.
        rest = self._feedforward + self._proportional
        lowest = min(self._lowest - rest, self._integral)
        highest = max(self._highest - rest, self._integral)
        self._integral = min(max(self._integral + gains.ki * error, lowest), highest)

    def output(self, feedforward: float = 0.0) -> float:
        self._feedforward = feedforward
        return min(max(feedforward + self._proportional + self._integral, self._lowest), self._highest)
