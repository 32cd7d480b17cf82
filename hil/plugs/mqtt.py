"""The keys and rules that all plugs on an MQTT broker share."""

from abc import abstractmethod
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from bspcore.settings import SettingError
from hil.devices import Plug
from hil.drivers.base import DeviceTopics, MqttDriver

DEFAULT_BASE_TOPIC = "zigbee2mqtt"


def _require_one_device(topic: str) -> str:
    has_loose_ends = topic != topic.strip("/ ")
    has_wildcard = "+" in topic or "#" in topic
    if not topic or has_loose_ends or has_wildcard or topic.startswith("$"):
        raise ValueError(f"{topic!r:.60} is no single device's topic. Leave out '+', '#', and '/' at either end")
    if not topic.isprintable():
        raise ValueError(f"{topic!r:.60} holds a control character. Take it out")
    if topic.partition("/")[0] == "flexbsp":
        raise ValueError("topics under flexbsp/ are those of the parts. Give the device another")
    return topic


TopicName = Annotated[str, Field(max_length=200), AfterValidator(_require_one_device)]


class MqttPlug(Plug):
    """A plug that is reached through the broker, under a topic of its own."""

    topic: TopicName = ""
    """Tasmota's Topic, Shelly's prefix, or the friendly name in Zigbee2MQTT. It must be given."""
    channel: int = Field(1, ge=1, le=32)
    """Which of the device's relays this is, counted from 1."""

    @model_validator(mode="after")
    def _has_a_topic(self) -> Self:
        if not self.topic:
            raise SettingError(("topic",), f"a {self.driver} device needs it. Add it")
        return self

    @property
    def location(self) -> str:
        return self.topic if self.channel == 1 else f"{self.topic}, channel {self.channel}"

    @property
    def device_address(self) -> tuple[object, ...]:
        return (self.driver, self.topic)

    @property
    def address(self) -> tuple[object, ...]:
        return (*self.device_address, self.channel)

    @abstractmethod
    def make_driver(self, *, mock_pins: bool = False) -> MqttDriver: ...

    def device_topics(self) -> DeviceTopics:
        return self.make_driver().device_topics()


class BaseTopicPlug(MqttPlug):
    """An MQTT plug whose address includes the key `base_topic`.

    Only Zigbee2MQTT puts it in its topics. It counts in the address of Tasmota and Shelly plugs too, since existing
    portfolios may tell two plugs apart by it, and existing access lists hold a topic derived from a Shelly's address.
    """

    base_topic: TopicName = DEFAULT_BASE_TOPIC

    @property
    def device_address(self) -> tuple[object, ...]:
        return (self.driver, self.base_topic, self.topic)
