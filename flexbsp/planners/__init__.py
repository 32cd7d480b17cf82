"""The day-ahead planners, each from its input file to its folder of results.

The mathematics is in `dayahead`, which knows no files. Each folder here wraps one family of planners: `keys` declares
what the file may hold, `file` reads it into a problem, `job` solves that, and `report` writes the results. The command
line and the Python API find every planner in `PLANNERS`.
"""

from pkgutil import resolve_name

from flexbsp.planners.planner import Planner

_REGISTERED = (
    "flexbsp.planners.homes.job:HOMES",
    "flexbsp.planners.request.job:REQUEST",
    "flexbsp.planners.bids.job:BIDS",
    "flexbsp.planners.storage.job:RESERVES",
    "flexbsp.planners.storage.job:TARIFF",
    "flexbsp.planners.storage.job:CONTRACTS",
)
PLANNERS: dict[str, Planner] = {planner.name: planner for planner in map(resolve_name, _REGISTERED)}
