"""Every stated limit, each well above real use."""

KIB, MIB = 1024, 1024**2

MESSAGE_BYTES = 64 * KIB
"""From an operator or a device, and between the coordinator and an aggregator."""
STATUS_BYTES = 1 * MIB
FLEET_MESSAGE_BYTES = 128 * MIB
MESSAGES_PER_S = 1000
"""On one topic."""
ACTIVATIONS_PER_S, ACTIVATIONS_AT_ONCE = 10, 1000
OPEN_ACTIVATIONS = 200

FILE_BYTES = 512 * MIB
"""Once unpacked."""
YAML_BYTES = 16 * MIB
"""JSON, which is read a hundred times as fast, may fill a whole file."""
XML_POINTS = 5_000_000
YAML_DEPTH = 40
YAML_VALUES = 10_000_000
"""With every alias written out."""

LOADS_IN_A_FLEET = 2_000_000
AGGREGATORS = 1000
SIMULATED_LOADS = 20_000_000
RECORDED_VALUES = 200_000_000
"""Seconds times aggregators, in a simulation."""


def size_text(size_bytes: int) -> str:
    return f"{size_bytes // MIB} MiB" if size_bytes >= MIB else f"{size_bytes // KIB} KiB"


class Allowance:
    """A token bucket."""

    def __init__(self, per_s: float, at_once: float) -> None:
        self._per_s = per_s
        self._at_once = self._left = at_once
        self._time_s = 0.0

    def take(self, now_s: float) -> bool:
        self._left = min(self._left + max(now_s - self._time_s, 0) * self._per_s, self._at_once)
        self._time_s = now_s
        if self._left < 1:
            return False
        self._left -= 1
        return True
