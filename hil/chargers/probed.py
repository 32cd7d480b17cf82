"""A charger as the testbench probes it."""

from bspcore.clock import WallClock
from hil.chargers.agent import ChargerAgent
from hil.chargers.charger import RealCharger
from hil.chargers.obedience import SETTLING_S
from hil.probe import ProbedDevice
from hil.supervisor import SHED_SHARE

_SHORTEST_METER_TIMEOUT_S = 25.0


def probed_charger(charger: RealCharger, agent: ChargerAgent, clock: WallClock) -> ProbedDevice:
    """Return the operations on a charger, whose shed is a lease of 0 kW for each car."""
    charging_kw = charger.power_kw(clock.now_s())
    occupied = [each for each in charger.connectors.values() if each.session]
    meter_s = charger.showing_s

    async def shed(for_s: float) -> bool:
        limiter = agent.limiter(charger)
        if limiter is None:
            return False
        await limiter.try_relative(occupied[0], for_s)
        return all([await limiter.lease(each, 0, for_s) for each in occupied])

    async def restore() -> bool:
        limiter = agent.limiter(charger)
        if agent.lengths.is_behind_fuse:  # Nothing is cleared there. The agent's next lease takes the shed's place.
            return limiter is not None
        return limiter is not None and all([await limiter.clear(each) for each in occupied])

    return ProbedDevice(
        shed=shed,
        restore=restore,
        power_kw=lambda: charger.power_kw(clock.now_s()),
        is_back=lambda: charger.power_kw(clock.now_s()) > SHED_SHARE * charging_kw,
        restores_itself=lambda: True,
        min_off_s=meter_s + SETTLING_S,
        meter_timeout_s=max(2 * meter_s, _SHORTEST_METER_TIMEOUT_S),
        meter_interval_s=meter_s,
    )
