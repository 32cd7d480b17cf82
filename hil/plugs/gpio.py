"""`driver: gpio`, a relay on a pin of the machine that runs the agent."""

from typing import Literal, Self

from pydantic import Field, model_validator

from bspcore.settings import SettingError
from hil.devices import Plug
from hil.drivers.gpio import GpioDriver


class GpioPlug(Plug):
    driver_class = GpioDriver
    ignored_keys = ("topic", "channel", "full_topic", "base_topic")

    pin: int = Field(0, ge=0, le=53)
    """The pin's BCM number. It must be given, so the default is never used."""
    sheds_when: Literal["high", "low"] = "high"
    """The level of the pin that switches the load off."""

    @model_validator(mode="after")
    def _has_a_pin(self) -> Self:
        if "pin" not in self.model_fields_set:
            raise SettingError(("pin",), f"a {self.driver} device needs it. Add it")
        return self

    @property
    def location(self) -> str:
        return f"pin {self.pin}"

    @property
    def device_address(self) -> tuple[object, ...]:
        return (self.driver, self.pin)

    def make_driver(self, *, mock_pins: bool = False) -> GpioDriver:
        return GpioDriver(self.name, self.pin, sheds_when_high=self.sheds_when == "high", mock=mock_pins)

    def make_emulator(self) -> None:
        """A relay needs no emulator, since its driver then switches a mock pin."""

    def device_topics(self) -> None:
        """A relay does not use the broker."""
