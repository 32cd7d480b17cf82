"""`driver: tasmota`, a plug with Tasmota firmware."""

import json
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Self

from pydantic import AfterValidator, BeforeValidator, model_validator

from bspcore.settings import SettingError
from hil.devices import DiscoveredKeys
from hil.drivers.tasmota import TasmotaDriver
from hil.plugs.mqtt import BaseTopicPlug, TopicName
from hil.quirks import PlugQuirk

if TYPE_CHECKING:
    from hil.emulators.plug import EmulatedPlug

_RELAY = 1
"""In an announcement's `rl`, where a light is 2 and a shutter 3."""
_PREFIXES = ["cmnd", "stat", "tele"]
_GROUP_TOPIC = "tasmotas"
_DEFAULT_FULL_TOPIC = "%prefix%/%topic%"


def _without_last_slash(pattern: object) -> object:
    """Accept a FullTopic as Tasmota shows it, with a slash at its end."""
    return pattern.removesuffix("/") if isinstance(pattern, str) else pattern


def _require_known_tokens(pattern: str) -> str:
    has_other_token = "%" in pattern.replace("%prefix%", "").replace("%topic%", "")
    if "%prefix%" not in pattern or has_other_token:
        raise ValueError("it must hold %prefix%. Write out any token other than that and %topic%")
    return pattern


_FullTopic = Annotated[TopicName, BeforeValidator(_without_last_slash), AfterValidator(_require_known_tokens)]


class TasmotaPlug(BaseTopicPlug):
    driver_class = TasmotaDriver
    announcement_filter = "tasmota/discovery/+/config"
    ignored_keys = ("pin", "sheds_when")
    emulator_quirks = (
        PlugQuirk.SHARED_METER,
        PlugQuirk.THREE_PHASES,
        PlugQuirk.NO_METER,
        PlugQuirk.OWN_STATE_WORDS,
        PlugQuirk.NO_TIMER,
        PlugQuirk.REPLIES_BY_COMMAND,
    )

    full_topic: _FullTopic = _DEFAULT_FULL_TOPIC
    """Tasmota's FullTopic: the pattern of its topics, in which %prefix% stands for cmnd, stat or tele."""

    @model_validator(mode="after")
    def _has_topics_of_its_own(self) -> Self:
        if self.topic == _GROUP_TOPIC:
            raise SettingError(("topic",), "that is the topic of every Tasmota plug at once. Use this one's own")
        first_level = self.full_topic.partition("/")[0].replace("%topic%", self.topic)
        if first_level == "flexbsp":
            raise SettingError(("full_topic",), "topics under flexbsp/ are those of the parts. Begin it otherwise")
        return self

    @property
    def device_address(self) -> tuple[object, ...]:
        return (*super().device_address, self.full_topic)

    def make_driver(self, *, mock_pins: bool = False) -> TasmotaDriver:
        return TasmotaDriver(self.name, self.topic, self.full_topic, self.channel)

    def make_emulator(self) -> "EmulatedPlug":
        from hil.emulators.tasmota import TasmotaEmulator

        return TasmotaEmulator(
            self.topic,
            self.rated_kw,
            full_topic=f"{self.full_topic}/",
            channel=self.channel,
            quirks=self.emulated_quirks,
        )

    @classmethod
    def read_announcement(cls, topic: str, payload: bytes) -> Iterator[DiscoveredKeys]:
        config = json.loads(payload)
        if config.get("tp", _PREFIXES) != _PREFIXES:  # The driver knows no other prefixes.
            return
        keys: DiscoveredKeys = {"topic": str(config["t"])}
        full_topic = config["ft"]
        for token, text in (("%hostname%", config.get("hn")), ("%id%", config.get("mac"))):
            full_topic = full_topic.replace(token, text or token)
        if full_topic.rstrip("/") != _DEFAULT_FULL_TOPIC:
            keys["full_topic"] = full_topic
        has_several = sum(map(bool, config["rl"])) > 1
        for channel, kind in enumerate(config["rl"], 1):
            if kind == _RELAY:
                yield keys | {"channel": channel} if has_several or channel > 1 else keys
