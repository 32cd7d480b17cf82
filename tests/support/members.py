"""Made-up aggregators, as the coordinator sees them."""

from bspcore.messages import Headroom, Outlook, Report
from bspcore.services import SERVICES, direction_of
from coordinator.commitment import Commitment
from coordinator.members import Member


def member(name, response_s, room_kw, *, power_kw=100, stored_kwh=0, settled=True, settling_s=60, drift_kw=None):
    """Its baseline is 100 kW; `room_kw` is a number, or one for each interval."""
    rooms_kw = room_kw if isinstance(room_kw, list) else [room_kw]
    room = Headroom(rooms_kw, burst_kw=1000 if stored_kwh else 0, stored_kwh=stored_kwh)
    outlook = Outlook(0, [100] * len(rooms_kw), room, room, response_s, settling_s, drift_kw)
    return Member(name, Report(0, power_kw, 100 - rooms_kw[0], 100 + rooms_kw[0], settled), outlook, {})


def step(service, delta_kw, start_s=0, end_s=900, name="a"):
    return Commitment(name, SERVICES[service], start_s, end_s, abs(delta_kw), direction_of(delta_kw))


def following(service, capacity_kw, start_s=0, end_s=900, name="a"):
    return Commitment(name, SERVICES[service], start_s, end_s, capacity_kw)
