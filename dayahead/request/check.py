"""What a schedule delivers and costs, worked out step by step. It shares no code with the solvers, on purpose."""

from dataclasses import dataclass

from dayahead.request.problem import Plan, Problem

_ROUNDING = 1e-9


class BrokenPlanError(RuntimeError):
    """A solver has gone past what an owner allows."""


@dataclass(frozen=True)
class Settlement:
    delivered_kw: list[float]
    missed_kw: list[float]
    payments: dict[str, float]
    """By appliance."""
    penalty: float

    @property
    def paid(self) -> float:
        return sum(self.payments.values())

    @property
    def cost(self) -> float:
        return self.paid + self.penalty


def settle(problem: Problem, plan: Plan) -> Settlement:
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
    missed_kw = [
        max(lowest_kw - power_kw, power_kw - highest_kw, 0.0)
        for lowest_kw, power_kw, highest_kw in zip(
            problem.lowest_kw.tolist(), delivered_kw, problem.highest_kw.tolist(), strict=True
        )
    ]
    penalty = problem.step_h * sum(
        price * power_kw for price, power_kw in zip(problem.penalty_per_kwh.tolist(), missed_kw, strict=True)
    )
    return Settlement(delivered_kw, missed_kw, payments, penalty)
