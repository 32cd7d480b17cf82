"""The portfolio's state in one second, as the system operator is told it."""

from collections.abc import Mapping, Sequence

from bspcore.messages import AggregatorStatus, Status
from bspcore.times import to_iso
from coordinator.members import Member, Members


def make_status(
    second: int,
    members: Members,
    heard: Sequence[Member],
    asked_kw: Mapping[str, float],
    requested_kw: Mapping[str, float],
    problems: list[str],
) -> Status:
    reports = {member.name: member.report for member in heard}
    links = {member.name: member.outlook.link for member in heard}
    aggregators = {
        name: AggregatorStatus(
            round(reports[name].power_kw, 3) if name in reports else None,
            members.baseline_kw(name, second),
            round(asked_kw[name], 3) if name in asked_kw else None,
            reports[name].state if name in reports else None,
            links.get(name),
        )
        for name in members.names
    }
    baseline_kw = sum(its.baseline_kw for its in aggregators.values())
    # A silent aggregator's loads fall back to normal, so its baseline is the best guess at its power.
    power_kw = sum(its.baseline_kw if its.power_kw is None else its.power_kw for its in aggregators.values())
    totals_kw = (round(power_kw, 3), round(baseline_kw, 3), round(baseline_kw + sum(requested_kw.values()), 3))
    return Status(to_iso(second), *totals_kw, list(requested_kw), aggregators, members.simulated, problems)
