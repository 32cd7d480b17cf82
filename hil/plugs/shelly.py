"""`driver: shelly`, a Shelly plug or relay of the second generation or later."""

import json
import zlib
from collections.abc import Iterator
from typing import TYPE_CHECKING

from hil.devices import DiscoveredKeys
from hil.drivers.shelly import ShellyDriver
from hil.plugs.mqtt import BaseTopicPlug

if TYPE_CHECKING:
    from hil.emulators.plug import EmulatedPlug


class ShellyPlug(BaseTopicPlug):
    driver_class = ShellyDriver
    announcement_filter = "+/online"
    ignored_keys = ("full_topic", "pin", "sheds_when")

    def make_driver(self, *, mock_pins: bool = False) -> ShellyDriver:
        # The caller's name gives the topic of the replies, which the access list holds: it must not vary between runs.
        caller = f"flexbsp-{zlib.crc32(repr(self.address).encode()):08x}"
        return ShellyDriver(self.topic, self.channel, caller)

    def make_emulator(self) -> "EmulatedPlug":
        from hil.emulators.shelly import ShellyEmulator

        self._require_first_channel()
        return ShellyEmulator(self.topic, self.rated_kw)

    @classmethod
    def read_announcement(cls, topic: str, payload: bytes) -> Iterator[DiscoveredKeys]:
        if json.loads(payload) is True:
            yield {"topic": topic.partition("/")[0]}
