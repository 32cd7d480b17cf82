"""The driver of a relay on a GPIO pin, wired so that the load runs while the pin is released."""

from bspcore.errors import InputError
from bspcore.part import Effects
from hil.drivers.base import Driver


class GpioDriver(Driver):
    """Switches a pin through gpiozero."""

    has_meter = False

    def __init__(self, name: str, pin: int, *, sheds_when_high: bool, mock: bool = False) -> None:
        super().__init__()
        try:
            import gpiozero
            from gpiozero.pins.mock import MockFactory
        except ImportError:
            raise InputError(f"{name} needs gpiozero. Install flexbsp with its `gpio` extra.") from None
        try:
            factory = MockFactory() if mock else None
            self.output = gpiozero.OutputDevice(pin, active_high=sheds_when_high, pin_factory=factory)
            """Active while the load is shed."""
        except gpiozero.GPIOZeroError as error:
            raise InputError(
                f"{name}: pin {pin} cannot be used ({error}). On a Pi 5, install lgpio; "
                "with no Pi, set GPIOZERO_PIN_FACTORY=mock."
            ) from None
        except Exception as error:  # noqa: BLE001  Each library under gpiozero has its own errors, with no common base.
            raise InputError(
                f"{name}: pin {pin} cannot be used ({error}). Stop the program that holds it, or choose another `pin`."
            ) from None

    def shed(self, for_s: float, now_s: float) -> Effects:
        self.output.on()
        return self.poll(now_s)

    def restore(self, now_s: float) -> Effects:
        self.output.off()
        return self.poll(now_s)

    def poll(self, now_s: float) -> Effects:
        self._note_relay(not self.output.value, now_s)
        return ()
