"""How real devices are configured."""

import os
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, SecretStr, field_validator, model_validator

from bspcore.settings import SettingError, Settings, require_distinct
from bspcore.topics import NAME_PATTERN

_TASMOTA_GROUP = "tasmotas"


def _one_topic(topic: str) -> str:
    if not topic or topic != topic.strip("/ ") or set(topic) & set("+#") or topic.startswith("$"):
        raise ValueError(f"{topic!r:.60} is no single device's topic. Leave out '+', '#', and '/' at either end")
    if not topic.isprintable():
        raise ValueError(f"{topic!r:.60} holds a control character. Take it out")
    if topic.partition("/")[0] == "flexbsp":
        raise ValueError("topics under flexbsp/ are those of the parts. Give the device another")
    return topic


TopicName = Annotated[str, Field(max_length=200), AfterValidator(_one_topic)]


class Plug(Settings):
    name: str = Field(pattern=NAME_PATTERN)
    driver: Literal["tasmota", "shelly", "zigbee2mqtt", "gpio"]
    rated_kw: float = Field(gt=0)
    topic: TopicName | None = None
    """Tasmota's Topic, Shelly's prefix, or the friendly name in Zigbee2MQTT."""
    min_on_s: float = Field(60.0, ge=0, le=86_400)
    min_off_s: float = Field(60.0, ge=0, le=3600)
    max_off_s: float = Field(900.0, gt=0, le=86_400)
    lease_s: float = Field(60.0, ge=5, le=3600)
    """The device's own timer."""
    meter_timeout_s: float = Field(20.0, ge=1, le=600)
    scale: float = Field(1.0, gt=0, le=1e6)
    """How many such loads it stands for."""
    channel: int = Field(1, ge=1, le=32)
    full_topic: TopicName = "%prefix%/%topic%"
    base_topic: TopicName = "zigbee2mqtt"
    pin: int | None = Field(None, ge=0, le=53)
    sheds_when: Literal["high", "low"] = "high"

    @field_validator("full_topic", mode="before")
    @classmethod
    def _may_end_as_tasmota_shows_it(cls, pattern: object) -> object:
        return pattern.removesuffix("/") if isinstance(pattern, str) else pattern

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        needed = "pin" if self.driver == "gpio" else "topic"
        if getattr(self, needed) is None:
            raise SettingError((needed,), f"a {self.driver} device needs it. Add it")
        if self.rated_kw > 100:
            raise SettingError(
                ("rated_kw",), f"{self.rated_kw:g} kW on one relay looks like watts. Write {self.rated_kw / 1000:g}"
            )
        if self.max_off_s < self.min_off_s:
            raise SettingError(
                ("max_off_s",), f"{self.max_off_s:g} is below min_off_s. Make it {self.min_off_s:g} or more"
            )
        if self.driver == "tasmota" and self.topic == _TASMOTA_GROUP:
            raise SettingError(("topic",), "that is the topic of every Tasmota plug at once. Use this one's own")
        if (
            self.driver == "tasmota"
            and self.full_topic.partition("/")[0].replace("%topic%", self.topic or "") == "flexbsp"
        ):
            raise SettingError(("full_topic",), "topics under flexbsp/ are those of the parts. Begin it otherwise")
        if "%prefix%" not in self.full_topic or "%" in self.full_topic.replace("%prefix%", "").replace("%topic%", ""):
            raise SettingError(
                ("full_topic",), "it must hold %prefix%. Write out any token other than that and %topic%"
            )
        return self

    @property
    def restores_itself(self) -> bool:
        return self.driver in ("tasmota", "shelly")

    @property
    def address(self) -> tuple[object, ...]:
        return (
            (self.driver, self.pin)
            if self.driver == "gpio"
            else (self.driver, self.base_topic, self.topic, self.channel)
        )

    def describe(self) -> str:
        where = f"pin {self.pin}" if self.driver == "gpio" else self.topic
        text = f"{self.name}: {self.driver} at {where}, {self.rated_kw:g} kW"
        text += f", standing for {self.scale:g}" if self.scale != 1 else ""
        if self.restores_itself:
            return f"{text}; back on by itself within {max(self.lease_s, self.min_off_s):g} s if the agent dies"
        text += "; has no meter" if self.driver == "gpio" else ""
        return f"{text}; CANNOT RESTORE ITSELF: if the agent dies during a shed, it stays off until the agent is back"


class Charger(Settings):
    name: str = Field(pattern=NAME_PATTERN)
    """The identity at the end of the URL that it connects to."""
    password: SecretStr | None = None
    password_env: str | None = None
    phases: Literal[1, 3] = 1

    @model_validator(mode="after")
    def _has_one_password(self) -> Self:
        if (self.password is None) == (self.password_env is None):
            raise SettingError(("password_env",), "give either it, naming an environment variable, or `password`")
        return self

    def secret(self) -> str:
        return self.password.get_secret_value() if self.password else os.environ.get(self.password_env or "", "")


class Ocpp(Settings):
    chargers: tuple[Charger, ...] = Field(min_length=1)
    host: str = "127.0.0.1"
    port: int = Field(9000, ge=1, le=65_535)
    lease_s: float = Field(60.0, ge=5, le=3600)
    """How long a charging profile lasts."""

    @model_validator(mode="after")
    def _names_are_distinct(self) -> Self:
        require_distinct("chargers", "name", [charger.name for charger in self.chargers])
        return self
