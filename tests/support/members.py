"""Made-up aggregators and commitments, as the coordinator sees them."""

from bspcore.messages import Headroom, Outlook, Report
from bspcore.services import SERVICES, direction_of
from coordinator.commitment import Commitment
from coordinator.members import Member


def member(name, response_s, headroom_kw, *, power_kw=100, stored_kwh=0, settled=True, settling_s=60, drift_kw=None):
    """Return an aggregator with a baseline of 100 kW. Its headroom, both ways, is a number or one for each interval."""
    sustained_kw = headroom_kw if isinstance(headroom_kw, list) else [headroom_kw]
    headroom = Headroom(sustained_kw, burst_kw=1000 if stored_kwh else 0, stored_kwh=stored_kwh)
    outlook = Outlook(0, [100] * len(sustained_kw), headroom, headroom, response_s, settling_s, drift_kw)
    report = Report(0, power_kw, min_kw=100 - sustained_kw[0], max_kw=100 + sustained_kw[0], settled=settled)
    return Member(name, report, outlook, fixed_baselines_kw={})


def step(service, delta_kw, start_s=0, end_s=900, name="a"):
    return Commitment(name, SERVICES[service], start_s, end_s, abs(delta_kw), direction_of(delta_kw))


def following(service, capacity_kw, start_s=0, end_s=900, name="a"):
    """Return a capacity that follows the frequency or a set-point."""
    return Commitment(name, SERVICES[service], start_s, end_s, capacity_kw)
