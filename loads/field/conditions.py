"""The `field` key of a simulated fleet."""

from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from bspcore.settings import SettingError, Settings, suggestion

_LONGEST_S = 600
DelayS = Annotated[float, Field(ge=0, le=_LONGEST_S)]


class FieldConditions(Settings):
    """How a fleet's devices report and obey. The defaults are ideal."""

    report_s: float = Field(1.0, ge=1, le=_LONGEST_S)
    """Each device reports this often, at a moment of its own."""
    report_together: bool = False
    """All devices report in the same second instead."""
    command_delay_s: tuple[DelayS, DelayS] = (0.0, 0.0)
    """The range from which a delay is drawn for each device and command."""
    deaf: float = Field(0.0, ge=0, le=1)
    """The share of the devices that report, and never obey."""
    offline: float = Field(0.0, ge=0, le=1)
    """The share of the devices that at any moment neither report nor obey."""
    power_noise: float = Field(0.0, ge=0, le=0.5)
    """The standard deviation of a meter, as a share of its reading."""
    temperature_noise_c: float = Field(0.0, ge=0, le=5)
    """The standard deviation of a thermometer."""
    temperature_bias_c: float = Field(0.0, ge=-10, le=10)
    """Added to what every thermometer reports."""
    nameplate_bias: float = Field(0.0, ge=-0.9, le=2)
    """The share by which a pump's stated power and a house's stated heat loss are too high."""

    @field_validator("command_delay_s", mode="before")
    @classmethod
    def _is_a_range(cls, given: Any) -> Any:
        if isinstance(given, int | float):
            return (given, given)
        if not isinstance(given, list | tuple) or len(given) != 2:
            raise ValueError("give the shortest and the longest delay in seconds, as in [2, 10]")
        return given

    @model_validator(mode="after")
    def _range_ascends(self) -> Self:
        first_s, second_s = self.command_delay_s
        if first_s > second_s:
            raise SettingError(("command_delay_s",), f"the shortest comes first. Write [{second_s:g}, {first_s:g}]")
        return self

    @property
    def spoils_commands(self) -> bool:
        """Whether a command may reach a device late, or not at all."""
        _, longest_delay_s = self.command_delay_s
        return longest_delay_s > 0 or self.deaf > 0 or self.offline > 0

    @property
    def spoils_readings(self) -> bool:
        """Whether a reading may be old or wrong."""
        errors = (self.power_noise, self.temperature_noise_c, self.temperature_bias_c, self.nameplate_bias)
        return self.report_s > 1 or self.offline > 0 or any(errors)

    @property
    def title(self) -> str:
        """The name of the preset that these conditions equal, or else each key that is not ideal."""
        values = self.model_dump(mode="json")
        for name, preset in PRESETS.items():
            if values == preset.model_dump(mode="json"):
                return name
        ideal = IDEAL.model_dump(mode="json")
        changed = [f"{key}: {_text(value)}" for key, value in values.items() if value != ideal[key]]
        return "{" + ", ".join(changed) + "}"


def _text(value: Any) -> str:
    """Return a value as it would be written in YAML."""
    if isinstance(value, list):
        return f"[{', '.join(map(_text, value))}]"
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:g}"


IDEAL = FieldConditions()
_UNRELIABLE: dict[str, Any] = {"deaf": 0.1, "offline": 0.02, "power_noise": 0.02, "temperature_noise_c": 0.1}
PRESETS = {
    "ideal": IDEAL,
    "local": FieldConditions(report_s=10, command_delay_s=(2, 10), **_UNRELIABLE),
    "cloud": FieldConditions(report_s=60, command_delay_s=(5, 30), **_UNRELIABLE),
}


def read_field(given: Any) -> FieldConditions:
    """Return the conditions for a preset's name, or for a mapping of keys."""
    if isinstance(given, dict | FieldConditions):
        return FieldConditions.model_validate(given)
    if not isinstance(given, str) or given not in PRESETS:
        raise ValueError(
            f"{given!r:.60} is unknown. {suggestion(str(given), list(PRESETS))}, or give keys, as in {{report_s: 30}}"
        )
    return PRESETS[given]


FieldKey = Annotated[FieldConditions, BeforeValidator(read_field)]
"""The type of a `field` key in a fleet's settings."""
