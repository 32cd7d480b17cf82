"""A runtime for balancing service providers. What `__all__` names is the public API, which later releases keep."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bspcore.errors import InputError, NoAnswerError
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
    "plan",
    "register_kind",
    "simulate",
]

_HOMES = {
    "bspcore.errors": ("InputError", "NoAnswerError"),
    "flexbsp.api": ("plan", "simulate"),
    "flexbsp.kinds": ("register_kind",),
    "flexbsp.kinds.public": ("Controller", "Flexibility", "Kind", "Loads"),
}


def __getattr__(name: str) -> Any:
    """Imported on first use, so that the command line starts quickly."""
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(module), name)
    raise AttributeError(f"module 'flexbsp' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
