"""The kinds of load that a portfolio can name under `aggregators`.

A built-in kind is a `FleetKind` (see `base`): a pydantic model of its keys, which builds a controller from `sea`, and a
gateway and fleet from `loads` or `hil`. Each is registered in `_BUILT_IN`. A third party subclasses the smaller classes
in `public` instead, and `custom` adapts those to the same interface. `read_entry` picks the kind for each entry, and
refuses a name that nobody has registered.
"""

from importlib.metadata import entry_points
from typing import Any

from pydantic import ValidationInfo

from bspcore.settings import SettingError, Settings, suggestion
from flexbsp.kinds import public
from flexbsp.kinds.base import FleetKind
from flexbsp.kinds.custom.kind import CustomKind
from flexbsp.kinds.evcs import Evcs
from flexbsp.kinds.heaters import Heaters
from flexbsp.kinds.homes import Homes
from flexbsp.kinds.plugs import Plugs
from flexbsp.kinds.ter import Ter
from flexbsp.kinds.wbps import Wbps
from loads.field.conditions import IDEAL, FieldKey

_ENTRY_POINTS = "flexbsp.kinds"
_BUILT_IN: dict[str, type[FleetKind]] = {
    "ter": Ter,
    "evcs": Evcs,
    "wbps": Wbps,
    "heaters": Heaters,
    "homes": Homes,
    "plugs": Plugs,
}
_REGISTERED: dict[str, type[public.Kind]] = {}


class _FieldOnly(Settings):
    """Validates the `field` key of a third party's kind."""

    field: FieldKey = IDEAL


def register_kind(name: str, kind: type[public.Kind]) -> None:
    """Let portfolios in this process say `kind: NAME`."""
    if name in _BUILT_IN or not (isinstance(kind, type) and issubclass(kind, public.Kind)):
        raise ValueError(f"{name!r} cannot be registered. Give a subclass of flexbsp.Kind, under a name of its own")
    if kind.__abstractmethods__:
        raise ValueError(f"{kind.__name__} lacks the method {min(kind.__abstractmethods__)}(). Add it")
    _REGISTERED[name] = kind


def read_entry(given: Any, info: ValidationInfo) -> FleetKind:
    """Validate one entry under `aggregators` by the keys of its kind."""
    if not isinstance(given, dict):
        raise ValueError("write each aggregator as {name: fridges, kind: ter}")
    if (name := given.get("kind")) is None:
        raise SettingError(("kind",), f"this key is missing. Use one of {', '.join(_BUILT_IN)}")
    if (name := str(name)) in _BUILT_IN:
        return _BUILT_IN[name].model_validate(given, context=info.context)
    if name not in _REGISTERED:
        _register_installed(name)
    field = None
    # A kind that has a key of this name keeps it. Any other never sees it, so its controller cannot read it.
    if "field" in given and "field" not in _REGISTERED[name].model_fields:
        field = _FieldOnly.model_validate({"field": given["field"]}).field
        given = {key: value for key, value in given.items() if key != "field"}
    return CustomKind.around(_REGISTERED[name].model_validate(given, context=info.context), field)


def _register_installed(name: str) -> None:
    """Register the kind that another package names as an entry point. It is imported only when a portfolio asks."""
    installed = {entry.name: entry for entry in entry_points(group=_ENTRY_POINTS)}
    if name not in installed:
        known = [*_BUILT_IN, *_REGISTERED | installed]
        raise SettingError(("kind",), f"{name!r:.60} is unknown. {suggestion(name, known)}")
    try:
        register_kind(name, installed[name].load())
    except (ImportError, AttributeError) as error:
        raise SettingError(("kind",), f"{installed[name].value} cannot be loaded ({error}). Reinstall it") from None
