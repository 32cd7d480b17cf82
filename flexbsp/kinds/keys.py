"""The keys that every entry under `aggregators` has."""

from pydantic import Field, field_validator

from bspcore.part import COORDINATOR
from bspcore.settings import Settings
from bspcore.topics import NAME_PATTERN
from flexbsp.inputs.profiles import Profile

_TAKEN_NAMES = (COORDINATOR, "provider", "operator", "reserves", "grid", "baseline", "target", "power")


class AggregatorKeys(Settings):
    """The keys that built-in kinds and third parties' kinds share.

    With `control: false` the fleet is only metered. `baseline_kw` is a baseline to keep to, in place of its own.
    """

    name: str = Field(pattern=NAME_PATTERN)
    kind: str
    control: bool = True
    baseline_kw: Profile | None = None

    @field_validator("name")
    @classmethod
    def _is_free(cls, name: str) -> str:
        if name in _TAKEN_NAMES:
            raise ValueError(f"{name} names a part or a column of flexbsp's own. Choose another name")
        return name
