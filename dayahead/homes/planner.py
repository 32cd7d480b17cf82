"""Plans one home: solves, curtails and relaxes if it must, and lets nothing out that the checker has not passed."""

import logging
from collections.abc import Callable
from dataclasses import replace

from dayahead.homes import fast
from dayahead.homes.check import faults
from dayahead.homes.plan import HomePlan, Schedule, Shortfall
from dayahead.homes.problem import Curtailment, Home
from dayahead.homes.relax import impossible_runs, relax, starts_outside_limits, with_drawable_energies

log = logging.getLogger(__name__)


def plan_home(home: Home, *, exact: bool = False, time_limit_s: float = 60.0) -> HomePlan:
    """Return the cheapest plan found for a home, with its limits widened if it has no schedule within them.

    A home curtails its surplus only if it has no schedule otherwise, and always sooner than widen a limit.

    `exact` chooses the reference solver. The time limit holds for each solve, of which a home that must be relaxed
    takes three, or five if it has a surplus.
    """
    if impossible := list(impossible_runs(home)):
        return HomePlan("infeasible", home, None, impossible)
    solve = fast.solve
    if exact:
        from dayahead.homes.exact import solve  # cvxpy takes a second to import.

    home, shortfalls = with_drawable_energies(home)
    shortfalls += starts_outside_limits(home)
    generation = home.generation
    home, schedule = _solved_curtailing_if_needed(home, solve, time_limit_s)
    if schedule is None:
        relaxation = relax(home, time_limit_s)
        if relaxation.home is None:
            return HomePlan("infeasible", home, None, relaxation.shortfalls)
        shortfalls += relaxation.shortfalls
        # Within the wider limits, it may not need to curtail after all.
        widened = replace(relaxation.home, generation=generation)
        home, schedule = _solved_curtailing_if_needed(widened, solve, time_limit_s)
        if schedule is None:
            schedule = _checked(home, relaxation.schedule)
    if schedule is None:
        return HomePlan("infeasible", home, None, [Shortfall("solver", "check", 0, "", "no plan passed the check")])
    return HomePlan("relaxed" if shortfalls else "planned", home, schedule, shortfalls)


def _solved_curtailing_if_needed(
    home: Home, solve: Callable[[Home, float], Schedule | None], time_limit_s: float
) -> tuple[Home, Schedule | None]:
    """Solve a home as it is, or else with its surplus curtailed. Return the last problem tried, and its schedule."""
    schedule = _checked(home, solve(home, time_limit_s))
    may_pass_its_export_limit = (home.surplus_kw + home.margin_kw > 0).any()
    if schedule or home.generation is None or home.may_curtail or not may_pass_its_export_limit:
        return home, schedule
    home = replace(home, generation=replace(home.generation, curtailment=Curtailment.SURPLUS))
    return home, _checked(home, solve(home, time_limit_s))


def _checked(home: Home, schedule: Schedule | None) -> Schedule | None:
    """Return the schedule, unless the checker finds a fault in it."""
    if schedule and (found := faults(home, schedule)):
        log.warning("%s: a solver's plan was thrown out, since %s", home.name, found[0])
        return None
    return schedule
