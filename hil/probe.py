"""Measures one device: how fast it switches, how far its meter lags, and whether it comes back by itself."""

import math
from collections.abc import Awaitable, Callable
from dataclasses import dataclass

from bspcore.clock import WallClock
from bspcore.part import Effects
from hil.poller import REPLY_TIMEOUT_S
from hil.supervisor import IDLE_KW, Supervisor

SHORTEST_TIMER_S = 8.0
_GRACE_S = 12.0


@dataclass
class Measured:
    name: str
    driver: str
    power_kw: float | None = None
    switch_delay_s: float | None = None
    meter_delay_s: float | None = None
    fail_safe: str = "not tested"
    """`proved`, `failed`, `has none`, or `not tested`."""
    problem: str = ""


@dataclass(frozen=True)
class Handle:
    """A plug or a charger, as the probe needs it."""

    shed: Callable[[float], Awaitable[bool]]
    """Takes the timer's length, and returns whether the device confirmed."""
    restore: Callable[[], Awaitable[bool]]
    power_kw: Callable[[], float]
    is_back: Callable[[], bool]
    restores_itself: Callable[[], bool]
    has_meter: bool = True
    min_off_s: float = 0.0
    meter_timeout_s: float = 25.0


async def seconds_until(clock: WallClock, is_met: Callable[[], object], within_s: float) -> float | None:
    began_s = clock.now_s()
    for _ in range(math.ceil(within_s / 0.02)):
        if is_met():
            return clock.now_s() - began_s
        if clock.now_s() - began_s > within_s:
            break
        await clock.sleep(0.02)
    return None


async def probe(result: Measured, device: Handle, clock: WallClock) -> None:
    """Shed once and leave the timer to run out. However it ends, the device is switched back on."""
    result.power_kw = power_kw = device.power_kw()
    timer_s, began_s = max(device.min_off_s, SHORTEST_TIMER_S), clock.now_s()
    try:
        if not await device.shed(timer_s):
            result.problem = "did not confirm the switch"
            return
        result.switch_delay_s = clock.now_s() - began_s
        if device.has_meter and power_kw > IDLE_KW:
            if await seconds_until(clock, lambda: device.power_kw() < 0.2 * power_kw, device.meter_timeout_s) is None:
                result.problem = "said that it was off, but its meter did not fall"
                return
            result.meter_delay_s = clock.now_s() - began_s
        if device.restores_itself():
            came_back = await seconds_until(clock, device.is_back, began_s + timer_s + _GRACE_S - clock.now_s())
            result.fail_safe = "failed" if came_back is None else "proved"
            result.problem = "did not come back by itself" if came_back is None else ""
        else:
            result.fail_safe = "has none"
            await clock.sleep(max(began_s + device.min_off_s - clock.now_s(), 0))
    finally:
        if not await device.restore():
            result.problem = "COULD NOT BE SWITCHED BACK ON"
    await seconds_until(clock, lambda: device.power_kw() >= 0.5 * power_kw, device.meter_timeout_s)


def plug_handle(plug: Supervisor, send: Callable[[Effects], None], clock: WallClock) -> Handle:
    driver = plug.driver

    async def switch(on: bool, command: Callable[[float], Effects]) -> bool:
        began_s = clock.now_s()
        # Were the bench killed now, the agent would know to switch it on.
        plug.owes_restore, plug.switched_s = True, began_s
        for _ in range(2):
            send(command(clock.now_s()))
            waited_s = await seconds_until(
                clock, lambda: driver.on is on and driver.on_at_s >= began_s, REPLY_TIMEOUT_S / 2
            )
            if waited_s is not None:
                plug.owes_restore = not on
                return True
        return False

    return Handle(
        shed=lambda for_s: switch(False, lambda now_s: driver.shed(for_s, now_s)),
        restore=lambda: switch(True, driver.restore),
        power_kw=lambda: driver.power_kw,
        is_back=lambda: bool(driver.on),
        restores_itself=lambda: driver.restores_itself,
        has_meter=driver.has_meter,
        min_off_s=plug.plug.min_off_s,
        meter_timeout_s=plug.plug.meter_timeout_s,
    )
