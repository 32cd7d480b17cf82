"""What a plan delivers and costs, worked out step by step. It shares no code with the solvers, on purpose."""

from dataclasses import dataclass

from dayahead.request.problem import LIMIT_TOLERANCE_KW, RequestPlan, RequestProblem

_ROUNDING = 1e-9
"""How far an intensity may pass its limits."""


class BrokenPlanError(RuntimeError):
    """A solver has gone past what an owner or the DSO allows."""


@dataclass(frozen=True)
class PlanEvaluation:
    """What a plan delivers in each step, and what the aggregator pays for it."""

    delivered_kw: list[float]
    """The change in consumption."""
    missed_kw: list[float]
    """How far that change lies outside the requested range."""
    payments: dict[str, float]
    """What each appliance's owner is paid, by the name of the appliance."""
    penalty: float

    @property
    def paid(self) -> float:
        return sum(self.payments.values())

    @property
    def cost(self) -> float:
        return self.paid + self.penalty


def evaluate(problem: RequestProblem, plan: RequestPlan) -> PlanEvaluation:
    """Work out the terms of the objective (11). Raise BrokenPlanError if the plan breaks a limit."""
    delivered_kw = [0.0] * problem.steps
    payments = {}
    for machine, start in zip(problem.shiftable, plan.start_step.tolist(), strict=True):
        if not machine.earliest_step <= start <= machine.latest_step:
            raise BrokenPlanError(f"{machine.name} starts at step {start}, outside its window")
        payments[machine.name] = 0.0
        if start != machine.start_step:
            payments[machine.name] = machine.payment
            for offset, power_kw in enumerate(machine.profile_kw.tolist()):
                delivered_kw[machine.start_step + offset] -= power_kw
                delivered_kw[start + offset] += power_kw
    for load, intensities in zip(problem.adjustable, plan.intensity, strict=True):
        payments[load.name] = 0.0
        for offset, (usual, planned) in enumerate(zip(load.intensity.tolist(), intensities.tolist(), strict=True)):
            if not load.min_intensity - _ROUNDING <= planned <= load.max_intensity + _ROUNDING:
                raise BrokenPlanError(f"{load.name} runs at {planned}, outside its limits")
            change_kw = load.max_kw * (planned - usual)
            delivered_kw[load.start_step + offset] += change_kw
            payments[load.name] += load.payment_per_kwh * abs(change_kw) * problem.step_h
    steps = zip(problem.lowest_kw.tolist(), delivered_kw, problem.highest_kw.tolist(), strict=True)
    missed_kw = [max(lowest_kw - power_kw, power_kw - highest_kw, 0.0) for lowest_kw, power_kw, highest_kw in steps]
    for step in problem.limited_steps:
        if missed_kw[step] > LIMIT_TOLERANCE_KW:
            raise BrokenPlanError(f"step {step} changes by {delivered_kw[step]} kW, outside the DSO's limits")
    penalty = problem.step_h * sum(
        price * power_kw for price, power_kw in zip(problem.penalty_per_kwh.tolist(), missed_kw, strict=True)
    )
    return PlanEvaluation(delivered_kw, missed_kw, payments, penalty)
