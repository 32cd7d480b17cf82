"""The portfolio's state in one second, as the system operator is told it."""

from collections.abc import Mapping, Sequence

from bspcore.messages import AggregatorStatus, FleetHealth, Status
from bspcore.times import to_iso
from coordinator.members import Member, Members

_MOST_DEVICE_PROBLEMS = 100
"""Of all fleets together, so that a status stays within its limit on size."""


def make_status(
    second: int,
    members: Members,
    heard: Sequence[Member],
    asked_kw: Mapping[str, float],
    requested_kw: Mapping[str, float],
    problems: list[str],
    healths: Mapping[str, FleetHealth],
) -> Status:
    """Return the status, given each aggregator's set-point (`asked_kw`) and each running activation's request.

    Its problems are the coordinator's own, and then those of the gateways.
    """
    heard_by_name = {member.name: member for member in heard}
    aggregators = {}
    for name in members.names:
        member = heard_by_name.get(name)
        aggregators[name] = AggregatorStatus(
            power_kw=round(member.report.power_kw, 3) if member else None,
            baseline_kw=members.baseline_kw(name, second),
            asked_kw=round(asked_kw[name], 3) if name in asked_kw else None,
            state=member.report.state if member else None,
            link=member.outlook.link if member else None,
            devices=healths[name].devices if name in healths else None,
        )
    baseline_kw = sum(each.baseline_kw for each in aggregators.values())
    # A silent aggregator's loads fall back to normal, so its baseline is the best guess at its power.
    power_kw = sum(each.baseline_kw if each.power_kw is None else each.power_kw for each in aggregators.values())
    return Status(
        time=to_iso(second),
        power_kw=round(power_kw, 3),
        baseline_kw=round(baseline_kw, 3),
        target_kw=round(baseline_kw + sum(requested_kw.values()), 3),
        activations=list(requested_kw),
        aggregators=aggregators,
        simulated=members.simulated,
        problems=problems + device_problems(healths),
    )


def device_problems(healths: Mapping[str, FleetHealth]) -> list[str]:
    """Return the gateways' problems, with a count of those that are left out.

    Each comes after its aggregator's name, unless it begins with its gateway's.
    """
    problems: list[str] = []
    left_out = 0
    for name, health in healths.items():
        if len(problems) >= _MOST_DEVICE_PROBLEMS:
            left_out += health.problem_count
            continue
        problems += [each if each.startswith(f"{name}/") else f"{name}: {each}" for each in health.problems]
        if health.unnamed_problems:
            problems.append(f"{name}: and {health.unnamed_problems} more")
    if left_out:
        problems.append(f"and {left_out} more in other fleets")
    return problems
