"""Who a connection is. A role's user on the broker is SITE.ROLE. The coordinator's role is its name."""

import re
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from hil.devices import Plug

OPERATOR, VIEWER, BENCH = "operator", "viewer", "bench"


def aggregator(name: str) -> str:
    return f"aggregator.{name}"


def loads(name: str) -> str:
    return f"loads.{name}"


def device(plug: "Plug") -> str:
    """Zigbee plugs have no connection of their own: their bridge speaks for them all."""
    if plug.driver == "zigbee2mqtt":
        return f"bridge.{re.sub(r'[^A-Za-z0-9_.-]', '-', plug.base_topic)}"
    return f"device.{plug.name}"


def bench_site(site: str) -> str:
    """The testbench has a site of its own, so that it does not answer a running daemon's operator."""
    return f"{site[:58]}-bench"
