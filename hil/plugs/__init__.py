"""The register of plug drivers: one subclass of `hil.devices.Plug` for each value of a device's `driver` key.

Each module here holds all that the rest of the project needs to know of one driver: its own keys, how to build its
driver (from `hil.drivers`) and its emulator (from `hil.emulators`), how its devices announce themselves, how they are
described, and what they may do on the broker. `mqtt` holds what the drivers that work over MQTT have in common. No
other code tests a driver's name, so a new driver takes its own files and one line in `_REGISTERED`.
"""

from pkgutil import resolve_name
from typing import TYPE_CHECKING

from bspcore.settings import SettingError

if TYPE_CHECKING:
    from hil.devices import Plug

# The classes are named in text, since their modules import `hil.devices`, which imports this one.
_REGISTERED = {
    "tasmota": "hil.plugs.tasmota:TasmotaPlug",
    "shelly": "hil.plugs.shelly:ShellyPlug",
    "zigbee2mqtt": "hil.plugs.zigbee:ZigbeePlug",
    "gpio": "hil.plugs.gpio:GpioPlug",
}


def plug_class(driver: object) -> "type[Plug]":
    """Return the class registered for this value of `driver`, or raise a SettingError that lists the known drivers."""
    if not isinstance(driver, str) or driver not in _REGISTERED:
        given = "an empty value" if driver is None else f"{driver!r:.60}"
        *others, last = map(repr, _REGISTERED)
        raise SettingError(("driver",), f"{given} is not allowed. Use {', '.join(others)} or {last}")
    registered: type[Plug] = resolve_name(_REGISTERED[driver])
    return registered


def plug_classes() -> "dict[str, type[Plug]]":
    """Return every registered class, by its driver's name."""
    return {driver: plug_class(driver) for driver in _REGISTERED}
