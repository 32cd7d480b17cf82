"""`driver: zigbee2mqtt`, a Zigbee plug behind a Zigbee2MQTT bridge."""

import json
import re
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Self

from pydantic import Field, field_validator, model_validator

from bspcore.part import Part
from bspcore.settings import SettingError
from hil.devices import DiscoveredKeys
from hil.drivers.zigbee import ZigbeeDriver
from hil.plugs.mqtt import DEFAULT_BASE_TOPIC, BaseTopicPlug
from hil.quirks import PlugQuirk

if TYPE_CHECKING:
    from hil.emulators.plug import EmulatedPlug

_CAN_BE_SET = 0b010
"""In the `access` of what a device exposes."""


class ZigbeePlug(BaseTopicPlug):
    driver_class = ZigbeeDriver
    announcement_filter = "+/bridge/devices"
    ignored_keys = ("full_topic", "pin", "sheds_when")
    emulator_quirks = (
        PlugQuirk.SHARED_METER,
        PlugQuirk.THREE_PHASES,
        PlugQuirk.NO_METER,
        PlugQuirk.NAMED_OUTLETS,
        PlugQuirk.NUMBERED_OUTLETS,
        PlugQuirk.IGNORES_POLLS,
        PlugQuirk.POWER_ON_REQUEST,
    )

    outlet: str | None = Field(None, pattern=r"^\w{1,40}$")
    """What follows `state_` in the relay's name, such as `left`."""

    @field_validator("outlet", mode="before")
    @classmethod
    def _may_be_a_number(cls, given: object) -> object:
        return str(given) if type(given) is int else given

    @model_validator(mode="after")
    def _names_its_relay_once(self) -> Self:
        if self.outlet and "channel" in self.model_fields_set:
            raise SettingError(("outlet",), "`channel` names the relay too. Keep one of them")
        return self

    @property
    def location(self) -> str:
        return f"{self.topic}, outlet {self.outlet}" if self.outlet else super().location

    @property
    def address(self) -> tuple[object, ...]:
        numbered = re.fullmatch(r"l?(\d+)", self.outlet or str(self.channel))
        return (*self.device_address, int(numbered[1]) if numbered else self.outlet)

    @property
    def broker_role(self) -> str:
        """The role of its bridge, since a Zigbee plug has no connection to the broker of its own."""
        return f"bridge.{re.sub(r'[^A-Za-z0-9_.-]', '-', self.base_topic)}"

    def make_driver(self, *, mock_pins: bool = False) -> ZigbeeDriver:
        return ZigbeeDriver(self.base_topic, self.topic, self._outlets())

    def make_emulator(self) -> "EmulatedPlug":
        from hil.emulators.zigbee import ZigbeeEmulator

        return ZigbeeEmulator(
            self.topic,
            self.rated_kw,
            base_topic=self.base_topic,
            channel=self.channel,
            outlet=self.outlet,
            quirks=self.emulated_quirks,
        )

    def _outlets(self) -> tuple[str, ...]:
        """Return the names that the relay may have. A plug with one relay names none."""
        if self.outlet:
            return (self.outlet,)
        if "channel" not in self.model_fields_set:
            return ("",)
        numbered = (f"l{self.channel}", str(self.channel))
        return (*numbered, "") if self.channel == 1 else numbered

    @classmethod
    def make_bridge_emulators(cls, emulated: Sequence[tuple[Self, "EmulatedPlug"]]) -> dict[Part, str]:
        from hil.emulators.zigbee import ZigbeeBridge, ZigbeeEmulator

        networks: dict[tuple[str, str], list[ZigbeeEmulator]] = {}
        for plug, emulator in emulated:
            assert isinstance(emulator, ZigbeeEmulator)
            networks.setdefault((plug.base_topic, plug.broker_role), []).append(emulator)
        return {ZigbeeBridge(emulators, base_topic): role for (base_topic, role), emulators in networks.items()}

    @classmethod
    def read_announcement(cls, topic: str, payload: bytes) -> Iterator[DiscoveredKeys]:
        base_topic = topic.partition("/")[0]
        for device in json.loads(payload):
            if device.get("disabled"):
                continue
            exposes = (device.get("definition") or {}).get("exposes", ())
            keys: DiscoveredKeys = {"topic": str(device["friendly_name"])}
            if base_topic != DEFAULT_BASE_TOPIC:
                keys["base_topic"] = base_topic
            if not any("power" in (each.get("name"), each.get("property")) for each in exposes):
                keys["has_meter"] = False
            switches = [each for each in exposes if each.get("type") == "switch"]
            for feature in (feature for each in switches for feature in each.get("features", [{"property": "state"}])):
                name, _, outlet = feature["property"].partition("_")
                if name == "state" and feature.get("access", _CAN_BE_SET) & _CAN_BE_SET:
                    yield keys | {"outlet": outlet} if outlet else keys
