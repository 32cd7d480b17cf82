"""A runtime for balancing service providers. What `__all__` names is the public API, which later releases keep.

This package is the application. It reads users' files (`inputs`, `portfolio`), builds the coordinator, aggregators and
gateways that they describe (`kinds`, `feeds`, `assembly`), and runs those in virtual time (`sim`) or as a daemon
(`live`, `security`, `lab`). `planners` wraps the day-ahead planners, `outputs` writes results, and `commands` and `api`
are the two ways in.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bspcore.errors import InputError, NoAnswerError, RunError
    from flexbsp.api import plan, simulate
    from flexbsp.kinds import register_kind
    from flexbsp.kinds.public import Controller, Flexibility, Kind, Loads

__all__ = [
    "Controller",
    "Flexibility",
    "InputError",
    "Kind",
    "Loads",
    "NoAnswerError",
    "RunError",
    "plan",
    "register_kind",
    "simulate",
]

_DEFINED_IN = {
    "bspcore.errors": ("InputError", "NoAnswerError", "RunError"),
    "flexbsp.api": ("plan", "simulate"),
    "flexbsp.kinds": ("register_kind",),
    "flexbsp.kinds.public": ("Controller", "Flexibility", "Kind", "Loads"),
}


def __getattr__(name: str) -> Any:
    """Import a public name on its first use, so that the command line starts quickly."""
    for module, names in _DEFINED_IN.items():
        if name in names:
            return getattr(import_module(module), name)
    raise AttributeError(f"module 'flexbsp' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
