"""`driver: shelly`, a Shelly plug or relay of the second generation or later."""

import json
import zlib
from collections.abc import Iterator
from typing import TYPE_CHECKING

from hil.devices import DiscoveredKeys, Inquiry
from hil.drivers.shelly import ShellyDriver
from hil.plugs.mqtt import BaseTopicPlug
from hil.quirks import PlugQuirk

if TYPE_CHECKING:
    from hil.emulators.plug import EmulatedPlug


class ShellyPlug(BaseTopicPlug):
    driver_class = ShellyDriver
    announcement_filter = "+/online"
    ignored_keys = ("full_topic", "pin", "sheds_when")
    emulator_quirks = (PlugQuirk.NO_METER, PlugQuirk.NO_SUCH_RELAY)

    def make_driver(self, *, mock_pins: bool = False) -> ShellyDriver:
        return ShellyDriver(self.topic, self.channel, _caller_for(self.address))

    def make_emulator(self) -> "EmulatedPlug":
        from hil.emulators.shelly import ShellyEmulator

        return ShellyEmulator(self.topic, self.rated_kw, channel=self.channel, quirks=self.emulated_quirks)

    @classmethod
    def read_announcement(cls, topic: str, payload: bytes) -> Iterator[DiscoveredKeys]:
        if json.loads(payload) is True:
            yield {"topic": topic.partition("/")[0]}

    @classmethod
    def inquiry(cls, keys: DiscoveredKeys) -> Inquiry:
        """Ask for its status, since sensors, dimmers and shutters announce themselves just as relays do."""
        caller = _caller_for(keys["topic"])
        request = {"id": 1, "src": caller, "method": "Shelly.GetStatus"}
        return Inquiry(f"{keys['topic']}/rpc", json.dumps(request).encode(), f"{caller}/rpc")

    @classmethod
    def read_answer(cls, payload: bytes) -> Iterator[DiscoveredKeys]:
        switches = [status for key, status in json.loads(payload)["result"].items() if key.startswith("switch:")]
        for status in switches:
            keys = {"channel": status["id"] + 1} if len(switches) > 1 or status["id"] else {}
            yield keys if "apower" in status else keys | {"has_meter": False}


def _caller_for(address: object) -> str:
    """Return the name that gives the topic of the replies. The access list holds it, so it must never vary."""
    return f"flexbsp-{zlib.crc32(repr(address).encode()):08x}"
