"""Which tests each product takes."""

from dataclasses import dataclass

from flexbsp.sim.prequalify import continental, fcr_d, fcr_n
from flexbsp.sim.prequalify.model import Stage

LOG_NAMES = {"fcr": "Fcr", "fcr-n": "Fcrn", "fcr-d-up": "FcrdUp", "fcr-d-down": "FcrdDo"}


@dataclass(frozen=True)
class Product:
    service: str
    static: bool = False
    meter_lag_s: float = 1.0

    @property
    def is_fcr_d(self) -> bool:
        return self.service.startswith("fcr-d")

    @property
    def title(self) -> str:
        return f"{'static' if self.static else 'dynamic'} {self.service}" if self.is_fcr_d else self.service

    @property
    def rate_hz(self) -> int:
        return 5 if self.service == "fcr-n" else 10

    @property
    def mirror(self) -> int:
        return -1 if self.service == "fcr-d-down" else 1

    def stages(self) -> list[Stage]:
        if self.is_fcr_d:
            return fcr_d.static_stages() if self.static else fcr_d.dynamic_stages(self.meter_lag_s)
        return fcr_n.stages(self.meter_lag_s) if self.service == "fcr-n" else continental.stages()
