"""The table of the products that have prequalification tests, and what differs between their tests."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from bspcore.errors import InputError
from bspcore.services import SERVICES
from flexbsp.sim.prequalify import continental, fcr_d, fcr_n
from flexbsp.sim.prequalify.signals import AppliedSignal
from flexbsp.sim.prequalify.stages import Stage


@dataclass(frozen=True)
class Procedure:
    """How one product is tested and logged."""

    stages: Callable[[float], list[Stage]]
    """Builds the stages, given the lag of the frequency meter in seconds."""
    log_name: str
    """What the product is called in a log's file name and column headers."""
    log_rate_hz: int
    static_stages: Callable[[], list[Stage]] | None = None
    """Builds the stages for a static provider, if the product may be delivered statically."""
    is_mirrored: bool = False
    """The stages were written for the opposite direction, so their signals are reflected about 50 Hz."""


PROCEDURES = {
    "fcr": Procedure(lambda meter_lag_s: continental.stages(), log_name="Fcr", log_rate_hz=10),
    "fcr-n": Procedure(fcr_n.stages, log_name="Fcrn", log_rate_hz=5),
    "fcr-d-up": Procedure(fcr_d.dynamic_stages, log_name="FcrdUp", log_rate_hz=10, static_stages=fcr_d.static_stages),
    "fcr-d-down": Procedure(
        fcr_d.dynamic_stages, log_name="FcrdDo", log_rate_hz=10, static_stages=fcr_d.static_stages, is_mirrored=True
    ),
}
"""By the name of the service. A frequency product can be prequalified once it has an entry here."""


@dataclass(frozen=True)
class ProductUnderTest:
    """A product, with the choices that decide which of its tests are run. One that has none is an InputError."""

    service: str
    static: bool = False
    """The portfolio responds statically. This is ignored for a product that has no static variant."""
    meter_lag_s: float = 1.0

    def __post_init__(self) -> None:
        if self.service not in PROCEDURES:
            raise InputError(
                f"--product {self.service}: it has no prequalification tests. Use one of {', '.join(PROCEDURES)}."
            )

    @property
    def procedure(self) -> Procedure:
        return PROCEDURES[self.service]

    @property
    def variant(self) -> Literal["static", "dynamic"] | None:
        """The form that is tested, or None for a product that has only one."""
        if not SERVICES[self.service].may_be_static:
            return None
        return "static" if self.static else "dynamic"

    @property
    def title(self) -> str:
        return f"{self.variant} {self.service}" if self.variant else self.service

    @property
    def mirror_sign(self) -> int:
        """The factor, 1 or -1, on a signal's deviation from 50 Hz and on the response to it."""
        return -1 if self.procedure.is_mirrored else 1

    def log_rate_hz(self, signal: AppliedSignal) -> int:
        return signal.rate_hz or self.procedure.log_rate_hz

    def stages(self) -> list[Stage]:
        if self.static and self.procedure.static_stages:
            return self.procedure.static_stages()
        return self.procedure.stages(self.meter_lag_s)
