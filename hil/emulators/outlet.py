"""One connector of an emulated charger, the car at it, and its meter."""

from collections import deque
from collections.abc import Collection

from bspcore.times import HOUR_S
from hil.emulators.ocpp_link import Payload
from hil.emulators.plug import MAINS_V
from hil.quirks import ChargerQuirk

_LEAST_CURRENT_A = 6
_COARSE_STEP_WH = 10
_PREPARING_S = 1.0


class Outlet:
    """A connector whose car draws what it was offered `car_delay_s` ago. Tests may change the car at any time."""

    def __init__(self, number: int, max_kw: float, phases: int, *, has_car: bool) -> None:
        self.number = number
        self.max_kw = max_kw
        self.has_car = has_car
        self.wants_kwh = 30.0
        """What the car still lacks. It runs down with charging."""
        self.car_delay_s = 0.5
        self.power_kw = 0.0
        """The true draw."""
        self.register_kwh = 0.0
        self.started_s: float | None = None
        """When its transaction began, on the charger's clock."""
        self.transaction_id: int | None = None
        self.is_authorised = False
        self.plugged_for_s = 0.0
        self._phases = phases
        self._offers: deque[tuple[float, float]] = deque()
        self._offered_kw = 0.0

    @property
    def can_start(self) -> bool:
        return self.has_car and self.started_s is None and self.is_authorised and self.plugged_for_s >= _PREPARING_S

    @property
    def status(self) -> str:
        if self.started_s is None:
            return "Preparing" if self.has_car else "Available"
        if not self.has_car:
            return "Finishing"
        if self.power_kw:
            return "Charging"
        return "SuspendedEV" if self._offered_kw else "SuspendedEVSE"

    def advance(self, step_s: float, limit_kw: float, now_s: float) -> None:
        charged_kwh = self.power_kw * step_s / HOUR_S
        self.register_kwh += charged_kwh
        self.wants_kwh = max(self.wants_kwh - charged_kwh, 0.0)
        self.plugged_for_s = self.plugged_for_s + step_s if self.has_car else 0.0

        least_kw = _LEAST_CURRENT_A * MAINS_V * self._phases / 1000
        is_offering = self.has_car and self.started_s is not None and limit_kw >= least_kw - 1e-9
        self._offered_kw = min(limit_kw, self.max_kw) if is_offering else 0.0
        self._offers.append((now_s, self._offered_kw))
        while len(self._offers) > 1 and self._offers[1][0] <= now_s - self.car_delay_s:
            self._offers.popleft()
        self.power_kw = self._offers[0][1] if self.has_car and self.wants_kwh > 0 else 0.0

    def sampled_values(self, quirks: Collection[ChargerQuirk]) -> list[Payload]:
        register_wh = 1000 * self.register_kwh
        if ChargerQuirk.ENERGY_ONLY in quirks:
            return [{"value": f"{register_wh // _COARSE_STEP_WH * _COARSE_STEP_WH:.0f}"}]
        power = {"value": f"{1000 * self.power_kw:.0f}", "unit": "W"}
        if self._phases == 3:
            power = {"value": f"{self.power_kw:.3f}", "unit": "kW"}
        amperes = f"{1000 * self.power_kw / MAINS_V / self._phases:.2f}"
        current = {"value": amperes, "measurand": "Current.Import", "unit": "A"}
        values: list[Payload] = [
            power | {"measurand": "Power.Active.Import"},
            *(current | {"phase": f"L{phase + 1}"} for phase in range(self._phases)),
            {"value": f"{register_wh:.0f}"},  # The register in Wh is what a bare value means.
        ]
        if ChargerQuirk.BREAKS_SCHEMA in quirks:
            values = [each | {"value": float(each["value"])} for each in values]
            values.append({"value": 50.0, "measurand": "Frequency", "unit": "Hz"})
        return values
