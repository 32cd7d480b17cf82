"""The kinds of load. Each joins a controller from `sea` to a simulated fleet from `loads`."""

from importlib.metadata import entry_points

from bspcore.settings import SettingError, suggestion
from flexbsp.kinds.base import Kind
from flexbsp.kinds.evcs import Evcs
from flexbsp.kinds.heaters import Heaters
from flexbsp.kinds.homes import Homes
from flexbsp.kinds.plugs import Plugs
from flexbsp.kinds.ter import Ter
from flexbsp.kinds.wbps import Wbps

_ENTRY_POINTS = "flexbsp.kinds"
_KINDS: dict[str, type[Kind]] = {
    "ter": Ter,
    "evcs": Evcs,
    "wbps": Wbps,
    "heaters": Heaters,
    "homes": Homes,
    "plugs": Plugs,
}
_BUILT_IN = frozenset(_KINDS)


def register_kind(name: str, kind: type[Kind]) -> None:
    """Let portfolios in this process say `kind: NAME`."""
    if name in _BUILT_IN or not (isinstance(kind, type) and issubclass(kind, Kind)):
        raise ValueError(f"{name!r} cannot be registered. Give a subclass of flexbsp.Kind, under a name of its own")
    if kind.__abstractmethods__:
        raise ValueError(f"{kind.__name__} lacks the method {min(kind.__abstractmethods__)}(). Add it")
    _KINDS[name] = kind


def kind_named(name: object) -> type[Kind]:
    """Another package's kind is imported only if a portfolio asks for it."""
    if not (isinstance(name, str) and name in _KINDS):
        installed = {entry.name: entry for entry in entry_points(group=_ENTRY_POINTS)}
        if not (isinstance(name, str) and name in installed):
            problem = "this key is missing" if name is None else f"{name!r:.60} is unknown"
            raise SettingError(("kind",), f"{problem}. {suggestion(str(name), [*_KINDS, *installed])}")
        try:
            register_kind(name, installed[name].load())
        except (ImportError, AttributeError) as error:
            raise SettingError(("kind",), f"{installed[name].value} cannot be loaded ({error}). Reinstall it") from None
    return _KINDS[name]
