"""The kinds of load. Each joins a controller from `sea` to a simulated fleet from `loads`."""

from flexbsp.kinds.base import Kind
from flexbsp.kinds.evcs import Evcs
from flexbsp.kinds.heaters import Heaters
from flexbsp.kinds.homes import Homes
from flexbsp.kinds.plugs import Plugs
from flexbsp.kinds.ter import Ter
from flexbsp.kinds.wbps import Wbps

KINDS: dict[str, type[Kind]] = {
    "ter": Ter,
    "evcs": Evcs,
    "wbps": Wbps,
    "heaters": Heaters,
    "homes": Homes,
    "plugs": Plugs,
}
