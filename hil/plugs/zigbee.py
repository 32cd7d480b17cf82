"""`driver: zigbee2mqtt`, a Zigbee plug behind a Zigbee2MQTT bridge."""

import json
import re
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Self

from bspcore.part import Part
from hil.devices import DiscoveredKeys
from hil.drivers.zigbee import ZigbeeDriver
from hil.plugs.mqtt import DEFAULT_BASE_TOPIC, BaseTopicPlug

if TYPE_CHECKING:
    from hil.emulators.plug import EmulatedPlug


class ZigbeePlug(BaseTopicPlug):
    driver_class = ZigbeeDriver
    announcement_filter = "+/bridge/devices"
    ignored_keys = ("full_topic", "pin", "sheds_when")

    @property
    def broker_role(self) -> str:
        """The role of its bridge, since a Zigbee plug has no connection to the broker of its own."""
        return f"bridge.{re.sub(r'[^A-Za-z0-9_.-]', '-', self.base_topic)}"

    def make_driver(self, *, mock_pins: bool = False) -> ZigbeeDriver:
        # A plug with one relay numbers none, so `channel: 1` is not the same as no channel.
        channel = self.channel if "channel" in self.model_fields_set else None
        return ZigbeeDriver(self.base_topic, self.topic, channel)

    def make_emulator(self) -> "EmulatedPlug":
        from hil.emulators.zigbee import ZigbeeEmulator

        self._require_first_channel()
        return ZigbeeEmulator(self.topic, self.rated_kw, base_topic=self.base_topic)

    @classmethod
    def make_bridge_emulators(cls, emulated: Sequence[tuple[Self, "EmulatedPlug"]]) -> dict[Part, str]:
        from hil.emulators.zigbee import ZigbeeBridge

        networks: dict[tuple[str, str], list[EmulatedPlug]] = {}
        for plug, emulator in emulated:
            networks.setdefault((plug.base_topic, plug.broker_role), []).append(emulator)
        return {ZigbeeBridge(emulators, base_topic): role for (base_topic, role), emulators in networks.items()}

    @classmethod
    def read_announcement(cls, topic: str, payload: bytes) -> Iterator[DiscoveredKeys]:
        base_topic = topic.partition("/")[0]
        for device in json.loads(payload):
            definition = device.get("definition") or {}
            if any(feature.get("type") == "switch" for feature in definition.get("exposes", ())):
                keys = {"topic": str(device["friendly_name"])}
                if base_topic != DEFAULT_BASE_TOPIC:
                    keys["base_topic"] = base_topic
                yield keys
