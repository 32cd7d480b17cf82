"""Measures one device for the testbench: how fast it switches, how far its meter lags, and whether it comes back."""

import math
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field

from bspcore.clock import WallClock
from bspcore.part import Effects
from hil.meters import IDLE_KW
from hil.poller import REPLY_TIMEOUT_S
from hil.supervisor import SHED_SHARE, Supervisor

RESTORED_SHARE = 0.5
"""A load counts as running again once its meter is back to this share of what it showed."""

_SHORTEST_TIMER_S = 8.0
_GRACE_S = 12.0
"""How long after its timer has run out a device may take to show that it is back."""
_CHECK_EVERY_S = 0.02
_ATTEMPTS = 2


@dataclass
class ProbeResult:
    """What was measured of one device. The fields are keys of result.json and, in order, columns of the report."""

    name: str
    driver: str
    power_kw: float | None = None
    switch_delay_s: float | None = None
    """From the command until the device confirmed it."""
    meter_delay_s: float | None = None
    """From the command until the meter fell."""
    fail_safe: str = "not tested"
    """Whether its own timer brought it back: `proved`, `failed`, `has none`, or `not tested`."""
    problem: str = ""
    quirks: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class ProbedDevice:
    """The operations that `probe` needs of a plug or a charger."""

    shed: Callable[[float], Awaitable[bool]]
    """Takes the timer's length in seconds, and returns whether the device confirmed."""
    restore: Callable[[], Awaitable[bool]]
    power_kw: Callable[[], float]
    is_back: Callable[[], bool]
    restores_itself: Callable[[], bool]
    """Asked after the shed, since only that shows whether a Tasmota's firmware has a timer."""
    has_meter: bool = True
    min_off_s: float = 0.0
    meter_timeout_s: float = 25.0
    meter_interval_s: float = 0.0
    """The time between its samples, if only they show that it is back."""


async def seconds_until(clock: WallClock, is_met: Callable[[], object], within_s: float) -> float | None:
    """Wait for a condition. Return how long that took, or None if it was not met in time."""
    began_s = clock.now_s()
    for _ in range(math.ceil(within_s / _CHECK_EVERY_S)):
        if is_met():
            return clock.now_s() - began_s
        if clock.now_s() - began_s > within_s:
            break
        await clock.sleep(_CHECK_EVERY_S)
    return None


async def probe(result: ProbeResult, device: ProbedDevice, clock: WallClock) -> None:
    """Shed a device once, leave its timer to run out, and fill in `result`. However it ends, the device is restored."""
    result.power_kw = before_kw = device.power_kw()
    timer_s = max(device.min_off_s, _SHORTEST_TIMER_S)
    began_s = clock.now_s()
    try:
        if not await device.shed(timer_s):
            result.problem = "did not confirm the switch"
            return
        result.switch_delay_s = clock.now_s() - began_s

        if device.has_meter and before_kw > IDLE_KW:
            shed_kw = SHED_SHARE * before_kw
            if await seconds_until(clock, lambda: device.power_kw() < shed_kw, device.meter_timeout_s) is None:
                result.problem = "said that it was off, but its meter did not fall"
                return
            result.meter_delay_s = clock.now_s() - began_s

        back_by_s = began_s + timer_s + _GRACE_S + 2 * device.meter_interval_s
        if not device.restores_itself():
            result.fail_safe = "has none"
            await clock.sleep(max(began_s + device.min_off_s - clock.now_s(), 0))
        elif await seconds_until(clock, device.is_back, back_by_s - clock.now_s()) is None:
            result.fail_safe = "failed"
            result.problem = "did not come back by itself"
        else:
            result.fail_safe = "proved"
    finally:
        if not await device.restore():
            result.problem = "COULD NOT BE SWITCHED BACK ON"
    await seconds_until(clock, lambda: device.power_kw() >= RESTORED_SHARE * before_kw, device.meter_timeout_s)


def probed_plug(supervisor: Supervisor, send: Callable[[Effects], None], clock: WallClock) -> ProbedDevice:
    """Return the operations on a plug. They command its driver directly, so that nothing renews its timer."""
    driver = supervisor.driver

    async def switch(command: Callable[[float], Effects], *, on: bool) -> bool:
        began_s = clock.now_s()
        # Were the testbench killed now, the next agent would know to switch the plug on.
        supervisor.owes_restore = True
        supervisor.switched_s = began_s

        def is_confirmed() -> bool:
            return driver.on is on and driver.on_at_s >= began_s

        for _ in range(_ATTEMPTS):
            send(command(clock.now_s()))
            if await seconds_until(clock, is_confirmed, REPLY_TIMEOUT_S / _ATTEMPTS) is not None:
                supervisor.owes_restore = not on
                return True
        return False

    return ProbedDevice(
        shed=lambda for_s: switch(lambda now_s: driver.shed(for_s, now_s), on=False),
        restore=lambda: switch(driver.restore, on=True),
        power_kw=lambda: supervisor.meter.power_kw,
        is_back=lambda: bool(driver.on),
        restores_itself=lambda: driver.restores_itself,
        has_meter=supervisor.meter.is_real,
        min_off_s=supervisor.plug.min_off_s,
        meter_timeout_s=supervisor.plug.meter_timeout_s,
    )
