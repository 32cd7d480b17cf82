"""The roles in which clients log in to the broker. A role's user name there is SITE.ROLE.

Two more are named elsewhere: the coordinator's role is `bspcore.part.COORDINATOR`, and a device's `Plug.broker_role`.
"""

OPERATOR = "operator"
"""The system operator, who sends activations and the frequency."""
VIEWER = "viewer"
"""Anyone who may only read what the coordinator publishes."""
BENCH = "bench"
"""The hardware testbench."""

_LONGEST_SITE_NAME = 64
_BENCH_SUFFIX = "-bench"


def aggregator(name: str) -> str:
    return f"aggregator.{name}"


def loads(name: str) -> str:
    """Return the role of the gateway or agent that runs this aggregator's loads."""
    return f"loads.{name}"


def meter(name: str) -> str:
    """Return the role of the meter of the building that shares a limit with this aggregator's chargers."""
    return f"meter.{name}"


def bench_site(site: str) -> str:
    """Return the testbench's own site name, under which it does not answer a running daemon's operator."""
    return site[: _LONGEST_SITE_NAME - len(_BENCH_SUFFIX)] + _BENCH_SUFFIX
