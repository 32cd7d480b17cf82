"""The limits on the size and the rate of all input, each well above real use."""

KIB, MIB = 1024, 1024**2

MESSAGE_BYTES = 64 * KIB
"""For a message from an operator or a device, or between the coordinator and an aggregator."""
STATUS_BYTES = 1 * MIB
FLEET_MESSAGE_BYTES = 128 * MIB
"""For a message that has a value for each load."""
MESSAGES_PER_S = 1000
"""For each topic."""
ACTIVATIONS_PER_S = 10
ACTIVATIONS_AT_ONCE = 1000
"""The burst that may come on top of that rate."""
OPEN_ACTIVATIONS = 200
PROBLEMS_OF_A_FLEET = 10
"""How many of its gateway's problems are passed on in words. The rest are counted."""
PROBLEM_CHARACTERS = 300
QUEUED_MESSAGES = 10_000
"""For one connection to the broker: in each direction, and in the broker while the coordinator is away."""
PACKET_BYTES = FLEET_MESSAGE_BYTES + KIB
"""What a broker must let through: the largest message, with its topic."""
LONGEST_REST_S = 5
"""Even at rest, the parts hear from each other this often. It is half the time after which one counts as silent."""
BUSY_WAIT_S = 5.0
"""How long a start waits for a port or a journal that another process holds."""

FILE_BYTES = 512 * MIB
"""For any file, once it is unpacked."""
YAML_BYTES = 16 * MIB
"""For YAML only. JSON is read a hundred times as fast, and may reach FILE_BYTES."""
XML_POINTS = 5_000_000
YAML_DEPTH = 40
YAML_VALUES = 10_000_000
"""Counted with every alias written out."""

LOADS_IN_A_FLEET = 2_000_000
AGGREGATORS = 1000
SIMULATED_LOADS = 20_000_000
RECORDED_VALUES = 200_000_000
"""Seconds times aggregators, in a simulation."""


def size_text(size_bytes: int) -> str:
    return f"{size_bytes // MIB} MiB" if size_bytes >= MIB else f"{size_bytes // KIB} KiB"


class TokenBucket:
    """A token bucket, which limits events to `per_s` in the long run and to `at_once` in a burst."""

    def __init__(self, per_s: float, at_once: float) -> None:
        self._per_s = per_s
        self._at_once = self._tokens = at_once
        self._time_s = 0.0

    def take(self, now_s: float) -> bool:
        """Use up a token if there is one, and return whether there was."""
        self._tokens = min(self._tokens + max(now_s - self._time_s, 0) * self._per_s, self._at_once)
        self._time_s = now_s
        if self._tokens < 1:
            return False
        self._tokens -= 1
        return True
