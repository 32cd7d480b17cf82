"""Plans one home: solves, relaxes if it must, and lets nothing out that the checker has not passed."""

import logging

from dayahead.homes import fast
from dayahead.homes.check import faults
from dayahead.homes.plan import HomePlan, Schedule, Shortfall
from dayahead.homes.problem import Home
from dayahead.homes.relax import impossible_runs, relax, starts_outside_limits

log = logging.getLogger(__name__)


def plan_home(home: Home, *, exact: bool = False, time_limit_s: float = 60.0) -> HomePlan:
    """Return the cheapest plan found for a home, with its limits widened if it has no schedule within them.

    `exact` chooses the reference solver. The time limit holds for each solve, of which a home that must be relaxed
    takes three.
    """
    if impossible := list(impossible_runs(home)):
        return HomePlan("infeasible", home, None, impossible)
    solve = fast.solve
    if exact:
        from dayahead.homes.exact import solve  # cvxpy takes a second to import.

    shortfalls = list(starts_outside_limits(home))
    schedule = _checked(home, solve(home, time_limit_s))
    if schedule is None:
        relaxation = relax(home, time_limit_s)
        if relaxation.home is None:
            return HomePlan("infeasible", home, None, relaxation.shortfalls)
        home = relaxation.home
        shortfalls += relaxation.shortfalls
        schedule = _checked(home, solve(home, time_limit_s))
        if schedule is None:
            schedule = _checked(home, relaxation.schedule)
    if schedule is None:
        return HomePlan("infeasible", home, None, [Shortfall("solver", "check", 0, "", "no plan passed the check")])
    return HomePlan("relaxed" if shortfalls else "planned", home, schedule, shortfalls)


def _checked(home: Home, schedule: Schedule | None) -> Schedule | None:
    """Return the schedule, unless the checker finds a fault in it."""
    if schedule and (found := faults(home, schedule)):
        log.warning("%s: a solver's plan was thrown out, since %s", home.name, found[0])
        return None
    return schedule
