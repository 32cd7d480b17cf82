"""Works out what each relay's load draws, whether the relay has a meter of its own, a shared one or none."""

from collections.abc import Sequence

import numpy as np

from bspcore.arrays import Bools, Floats
from hil.devices import Plug
from hil.drivers.base import Driver
from hil.quirks import PlugQuirk

IDLE_KW = 0.005
"""A load that draws no more than this is not running."""

_SMALLEST_STEP_SHARE = 0.1
"""A shared meter shows a switch once it has moved by this share of what the load is thought to draw."""
_LEAST_WEIGHT_SHARE = 0.02
"""A load that was idle when it was switched keeps this share of its rating as a weight, since it may start again."""


class RelayMeter:
    """The power of one relay's load: its meter's reading, its part of a shared one, or its rating while it is on."""

    def __init__(self, plug: Plug, driver: Driver) -> None:
        self.plug = plug
        self.driver = driver
        self.part_kw: float | None = None
        """Its part of a meter that it shares, which `SharedMeter` keeps up to date."""

    @property
    def is_real(self) -> bool:
        return self.plug.has_meter and self.driver.has_meter

    @property
    def power_kw(self) -> float:
        if not self.is_real:
            return self.plug.rated_kw if self.driver.on else 0.0
        return self.driver.power_kw if self.part_kw is None else self.part_kw

    @property
    def read_s(self) -> float:
        """When the power was last heard of."""
        return self.driver.power_at_s if self.is_real else self.driver.on_at_s


class SharedMeter:
    """Divides a device's one meter among its relays. It does nothing for a device that has a meter for each.

        part[i] = total x weight[i] x on[i] / (sum over j of weight[j] x on[j])

    The sum includes the device's relays that are not in the portfolio. A weight starts as the load's rating. When
    relays switch, the parts stay as they were until the meter moves that way. The step is then what those loads draw,
    and the weights are set to agree with it. So the parts always add up to the meter, and each switch improves them.
    """

    def __init__(self, relays: Sequence[RelayMeter]) -> None:
        self._relays = relays
        ratings_kw = [relay.plug.rated_kw for relay in relays]
        self._weights_kw: Floats = np.array([*ratings_kw, np.mean(ratings_kw)])
        """The last is that of each relay that is not in the portfolio."""
        self._least_weights_kw = _LEAST_WEIGHT_SHARE * self._weights_kw
        self._timeout_s = max(relay.plug.meter_timeout_s for relay in relays)
        self._shown: Floats | None = None
        """How many relays were on for each weight, when the meter showed `_shown_kw`."""
        self._shown_kw = 0.0
        self._in_step_s = 0.0
        """When the meter and the relays last agreed."""

    def update(self, now_s: float) -> None:
        driver = max((relay.driver for relay in self._relays), key=lambda driver: driver.power_at_s)
        relay_count = max(len(driver.relays), len(self._relays))
        if relay_count == 1 or not driver.meters_whole_device:
            for relay in self._relays:
                relay.part_kw = None
            return
        are_on = [bool(relay.driver.on) for relay in self._relays]
        others_on = min(sum(driver.relays.values()) - sum(are_on), relay_count - len(are_on))
        on = np.array([*are_on, max(others_on, 0)], float)
        if self._shown is not None and (on != self._shown).any() and not self._has_caught_up(on, driver, now_s):
            return
        self._shown, self._shown_kw, self._in_step_s = on, driver.power_kw, now_s
        for relay, part_kw in zip(self._relays, self._parts_kw(on, driver.power_kw), strict=False):
            relay.part_kw = float(part_kw)
            relay.driver.quirks.add(PlugQuirk.SHARED_METER)

    def _has_caught_up(self, on: Floats, driver: Driver, now_s: float) -> bool:
        """Tell whether the meter shows that the relays are now so, and if it does, learn from its step."""
        assert self._shown is not None
        change = on - self._shown
        is_switched: Bools = change != 0
        is_late = not 0 <= now_s - self._in_step_s <= self._timeout_s
        if change.max() > 0 > change.min():  # One took over from another, so the step tells nothing of either.
            return is_late or abs(driver.power_kw - self._shown_kw) > IDLE_KW
        step_kw = (driver.power_kw - self._shown_kw) * np.sign(change.sum())
        expected_kw = float(self._parts_kw(self._shown, self._shown_kw) @ is_switched)
        if step_kw <= max(_SMALLEST_STEP_SHARE * expected_kw, IDLE_KW):
            # A relay of ours that is off while the meter stays up may be stuck, so it keeps its part.
            is_suspect = (change[:-1] < 0).any() and expected_kw > IDLE_KW
            return is_late and not is_suspect
        stays_on = np.minimum(on, self._shown)
        for counts, power_kw in ((abs(change), step_kw), (stays_on, min(driver.power_kw, self._shown_kw))):
            if counts.any():
                self._weights_kw[counts > 0] *= power_kw / (self._weights_kw @ counts)
        self._weights_kw = np.maximum(self._weights_kw, self._least_weights_kw)
        return True

    def _parts_kw(self, on: Floats, total_kw: float) -> Floats:
        weights_kw = self._weights_kw * on
        return total_kw * weights_kw / weights_kw.sum() if on.any() else weights_kw
