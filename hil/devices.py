"""The keys of real devices in a portfolio: `Plug` for plugs and relays, and `Ocpp` for chargers."""

import os
import re
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from functools import cache
from typing import TYPE_CHECKING, Any, ClassVar, Literal, NamedTuple, Self

from pydantic import Field, ModelWrapValidatorHandler, SecretStr, ValidationInfo, create_model, model_validator

from bspcore.equipment import LARGEST_CHARGER_KW, SIX_AMPERES_KW
from bspcore.errors import InputError
from bspcore.part import Part
from bspcore.settings import SettingError, Settings, require_distinct
from bspcore.topics import NAME_PATTERN
from hil.drivers.base import DeviceTopics, Driver
from hil.plugs import plug_class, plug_classes
from hil.quirks import ChargerQuirk, PlugQuirk

if TYPE_CHECKING:
    from hil.emulators.plug import EmulatedPlug

_LARGEST_RATING_KW = 100
MOST_CONNECTORS = 8
_HEXADECIMAL = re.compile("([0-9A-Fa-f]{2})*")

DiscoveredKeys = dict[str, Any]
"""The keys that would configure a plug that has announced itself."""


class Inquiry(NamedTuple):
    """A question to a device that has announced itself, and where it will answer."""

    topic: str
    payload: bytes
    reply_topic: str


class Plug(Settings):
    """One plug or relay: the keys that every driver has, and what each driver must provide.

    Each driver is a subclass that is registered in `hil.plugs`. Building or validating a `Plug` gives an instance of
    the subclass that the key `driver` names.
    """

    driver_class: ClassVar[type[Driver]]
    """The class that `make_driver` builds, which says whether such a plug has a meter and a timer."""
    announcement_filter: ClassVar[str | None] = None
    """The MQTT topic filter under which such plugs announce themselves, if they do."""
    ignored_keys: ClassVar[tuple[str, ...]] = ()
    """Other drivers' keys that existing portfolios may give it. They are checked and dropped. New drivers have none."""
    emulator_quirks: ClassVar[tuple[PlugQuirk, ...]] = ()
    """Those that its emulator can take on."""

    name: str = Field(pattern=NAME_PATTERN)
    driver: str
    rated_kw: float = Field(gt=0)
    """What its emulator draws, and what it is taken to draw if it has no meter."""
    has_meter: bool = True
    """False to go by `rated_kw` whatever the device reports. A device that reports no power needs no telling."""
    emulated_quirks: tuple[PlugQuirk, ...] = ()
    """How its emulator departs from the plainest such device. Its driver is not told."""
    min_on_s: float = Field(60.0, ge=0, le=86_400)
    min_off_s: float = Field(60.0, ge=0, le=3600)
    max_off_s: float = Field(900.0, gt=0, le=86_400)
    lease_s: float = Field(60.0, ge=5, le=3600)
    """How long the device's own timer keeps it off, unless the agent renews the shed."""
    meter_timeout_s: float = Field(20.0, ge=1, le=600)
    """How long its meter may take to show a switch."""
    scale: float = Field(1.0, gt=0, le=1e6)
    """How many such loads it stands for."""

    def __new__(cls, /, **keys: Any) -> Any:
        return super().__new__(plug_class(keys.get("driver")) if cls is Plug else cls)

    @model_validator(mode="wrap")
    @classmethod
    def _takes_its_drivers_keys(
        cls, given: Any, validate: ModelWrapValidatorHandler["Plug"], info: ValidationInfo
    ) -> "Plug":
        if not isinstance(given, dict):
            return validate(given)
        if cls is Plug:
            if "driver" not in given:
                raise SettingError(("driver",), "this key is missing. Add it")
            return plug_class(given["driver"]).model_validate(given, context=info.context)
        own_keys = dict(given)
        for key in cls.ignored_keys:
            if key in own_keys:
                _settings_with_only(key).model_validate({key: own_keys.pop(key)})
        return validate(own_keys)

    @model_validator(mode="after")
    def _is_plausible(self) -> Self:
        if self.rated_kw > _LARGEST_RATING_KW:
            raise SettingError(
                ("rated_kw",), f"{self.rated_kw:g} kW on one relay looks like watts. Write {self.rated_kw / 1000:g}"
            )
        if self.max_off_s < self.min_off_s:
            raise SettingError(
                ("max_off_s",), f"{self.max_off_s:g} is below min_off_s. Make it {self.min_off_s:g} or more"
            )
        if unknown := [quirk for quirk in self.emulated_quirks if quirk not in self.emulator_quirks]:
            fix = f"Choose from {', '.join(self.emulator_quirks)}" if self.emulator_quirks else "Remove the key"
            raise SettingError(("emulated_quirks",), f"no {self.driver} emulator has {unknown[0]}. {fix}")
        return self

    @property
    @abstractmethod
    def location(self) -> str:
        """Where the device is found, in the words of `describe`."""

    @property
    @abstractmethod
    def device_address(self) -> tuple[object, ...]:
        """What identifies the device, beginning with the driver. The relays of one device share it."""

    @property
    def address(self) -> tuple[object, ...]:
        """What identifies the relay. No two plugs of a portfolio may share it."""
        return self.device_address

    @property
    def broker_role(self) -> str:
        """The role in which the device, or its emulator, logs in to the broker."""
        return f"device.{self.name}"

    @abstractmethod
    def device_topics(self) -> DeviceTopics | None:
        """Return the topics that the access list opens to `broker_role`, or None if the device uses no broker."""

    @abstractmethod
    def make_driver(self, *, mock_pins: bool = False) -> Driver:
        """Build its driver. With `mock_pins`, the driver must touch no hardware of this machine."""

    def make_emulator(self) -> "EmulatedPlug | None":
        """Build its emulator, or return None if the driver needs none under `mock_pins`.

        An override imports its emulator within the method, so that an agent for real plugs does not load it.
        """
        raise InputError(
            f"{self.name}: the {self.driver} driver has no emulator. Leave the device out, or run it on hardware."
        )

    @classmethod
    def make_bridge_emulators(cls, emulated: Sequence[tuple[Self, "EmulatedPlug"]]) -> dict[Part, str]:
        """Build the emulators of any bridges that this driver's plugs share, each with its role on the broker."""
        return {}

    @classmethod
    def read_announcement(cls, topic: str, payload: bytes) -> Iterator[DiscoveredKeys]:
        """Yield `topic` and any other keys of each plug that a message under `announcement_filter` announces.

        It may raise ValueError, LookupError, TypeError or AttributeError for a message that is no such announcement.
        """
        return iter(())

    @classmethod
    def inquiry(cls, keys: DiscoveredKeys) -> Inquiry | None:
        """Return what to ask of an announced device, if its announcement does not say what relays it has."""
        return None

    @classmethod
    def read_answer(cls, payload: bytes) -> Iterator[DiscoveredKeys]:
        """Yield the further keys of each relay in the answer to `inquiry`. It may raise as `read_announcement` may."""
        return iter(())

    def describe(self) -> str:
        """Return the line that tells the user what the plug is, and what becomes of it if the agent dies."""
        text = f"{self.name}: {self.driver} at {self.location}, {self.rated_kw:g} kW"
        if self.scale != 1:
            text += f", standing for {self.scale:g}"
        if not (self.has_meter and self.driver_class.has_meter):
            text += "; has no meter"
        if self.driver_class.restores_itself:
            return f"{text}; back on by itself within {max(self.lease_s, self.min_off_s):g} s if the agent dies"
        return f"{text}; CANNOT RESTORE ITSELF: if the agent dies during a shed, it stays off until the agent is back"


@cache
def _settings_with_only(key: str) -> type[Settings]:
    """Return settings that hold just this key, as the first driver that has it defines it."""
    field = next(each.model_fields[key] for each in plug_classes().values() if key in each.model_fields)
    definition: dict[str, Any] = {key: (field.annotation, field)}
    return create_model("IgnoredKey", __base__=Settings, **definition)


class Charger(Settings):
    """The keys of one OCPP charger."""

    name: str = Field(pattern=NAME_PATTERN)
    """The identity at the end of the URL that it connects to."""
    password: SecretStr | None = None
    password_env: str | None = None
    """The environment variable that holds the password, to keep it out of the file."""
    phases: Literal[1, 3] = 1
    max_kw: float | None = Field(None, ge=SIX_AMPERES_KW, le=LARGEST_CHARGER_KW)
    """What one of its connectors can give, if that is not the site's `max_kw`."""
    connectors: int = Field(1, ge=1, le=MOST_CONNECTORS)
    """How many it is taken to have until it has connected, and how many its emulator has."""
    remote_start: bool = False
    """Whether to start a session for each car that is plugged in, for a charger that waits to be told."""
    emulated_quirks: tuple[ChargerQuirk, ...] = ()
    """How its emulator departs from the standard. Its driver is not told."""

    @model_validator(mode="after")
    def _has_one_password(self) -> Self:
        if (self.password is None) == (self.password_env is None):
            raise SettingError(("password_env",), "give either it, naming an environment variable, or `password`")
        return self

    @model_validator(mode="after")
    def _can_be_emulated(self) -> Self:
        if ChargerQuirk.HEX_KEY in self.emulated_quirks and not _HEXADECIMAL.fullmatch(self.secret()):
            raise SettingError(("emulated_quirks",), "hex_key needs a password in hexadecimal. Change one of the two")
        return self

    def secret(self) -> str:
        """Return the password, which is empty if its environment variable is not set."""
        if self.password:
            return self.password.get_secret_value()
        return os.environ.get(self.password_env or "", "")


class Ocpp(Settings):
    """The keys under `ocpp`: a site's real chargers, and where the agent listens for them."""

    chargers: tuple[Charger, ...] = Field(min_length=1)
    host: str = "127.0.0.1"
    port: int = Field(9000, ge=1, le=65_535)
    lease_s: float = Field(60.0, ge=5, le=3600)
    """How long a charging profile lasts."""

    @model_validator(mode="after")
    def _names_are_distinct(self) -> Self:
        require_distinct("chargers", "name", [charger.name for charger in self.chargers])
        return self
