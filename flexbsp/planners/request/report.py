"""What `plan request` writes: result.json, CSV tables, report.html, and a FlexOffer for a FlexRequest."""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from bspcore.times import to_iso
from dayahead.request.check import PlanEvaluation
from dayahead.request.problem import RequestPlan, RequestProblem
from flexbsp.outputs.cells import Cell
from flexbsp.outputs.page import Section, listing, write_page
from flexbsp.outputs.plots import BLUE, GREY, ORANGE, legend_above, panels
from flexbsp.outputs.tables import write_csv, write_json
from flexbsp.planners.request.file import RequestFile
from flexbsp.planners.request.uftp import write_flex_offer

OFFER = "FlexOffer.xml"
_NO_COST = 1e-9
"""A plan that costs no more than this has no gap."""
_KWH_DECIMALS = 7
"""An adjustment is rounded to these, so that the solver's rounding does not count as a change."""


class _ApplianceRow(NamedTuple):
    """A row of appliances.csv. The names of the fields are its header."""

    appliance: str
    usual_start_step: int
    start_step: int
    changed_kwh: float
    payment: float


def write_results(file: RequestFile, method: str, plan: RequestPlan, evaluation: PlanEvaluation, folder: Path) -> str:
    """Write every file, and return the headline that the report and the command line show."""
    problem, currency = file.problem, file.keys.currency
    bound = min(plan.bound, evaluation.cost)
    gap = 1 - bound / evaluation.cost if evaluation.cost > _NO_COST else 0.0
    households = _by_household(evaluation.payments)
    write_json(
        folder / "result.json",
        {
            "cost": evaluation.cost,
            "bound": bound,
            "gap": gap,
            "method": method,
            "currency": currency,
            "paid": evaluation.paid,
            "penalty": evaluation.penalty,
            "start_step": {each.name: step for each, step in zip(problem.shiftable, plan.start_step, strict=True)},
            "intensity": {each.name: values for each, values in zip(problem.adjustable, plan.intensity, strict=True)},
            "payment_by_household": households,
            "delivered_kw": evaluation.delivered_kw,
        },
        indent=None,
    )
    write_csv(
        folder / "steps.csv",
        ["step", "time", "request_min_kw", "request_max_kw", "delivered_kw", "missed_kw", "penalty_per_kwh"],
        _step_rows(file, evaluation),
    )
    write_csv(folder / "households.csv", ["household", "payment"], households.items())
    appliances = list(_appliance_rows(problem, plan, evaluation))
    write_csv(folder / "appliances.csv", list(_ApplianceRow._fields), appliances)
    if file.flex_request:
        price = evaluation.paid if file.keys.offer_price is None else file.keys.offer_price
        write_flex_offer(folder / OFFER, file.flex_request, evaluation.delivered_kw, price, currency)
    headline = (
        f"The plan costs {evaluation.cost:,.4f} {currency}: {evaluation.paid:,.4f} to households, and "
        f"{evaluation.penalty:,.4f} in penalties for {sum(evaluation.missed_kw) * problem.step_h:,.2f} kWh missed. "
        f"No plan costs less than {bound:,.4f}, a gap of {100 * gap:.2f} %."
    )
    sections = [
        Section("Requested and delivered", headline, figures=[_plot(problem, evaluation)]),
        listing(
            "Each household",
            ["Household", f"Payment, {currency}"],
            [[name, payment] for name, payment in sorted(households.items(), key=lambda item: -item[1])],
            "households.csv",
        ),
        listing(
            "Appliances that change",
            ["Appliance", "Usual start, step", "Start, step", "Moved or adjusted, kWh", f"Payment, {currency}"],
            [list(row) for row in appliances if row.changed_kwh],
            "appliances.csv",
        ),
    ]
    title = f"A DSO's request for {file.day.start:%Y-%m-%d}" if file.day else "A DSO's request"
    write_page(folder, title, "", sections)
    return headline


def _by_household(payments: dict[str, float]) -> dict[str, float]:
    """Add up the payments by household: flat-2/washer is flat-2's, and a name with no slash is its own household."""
    households: dict[str, float] = defaultdict(float)
    for name, payment in payments.items():
        household, _, _ = name.rpartition("/")
        households[household or name] += payment
    return households


def _step_rows(file: RequestFile, evaluation: PlanEvaluation) -> Iterator[list[Cell]]:
    problem, day = file.problem, file.day
    columns = (problem.lowest_kw, problem.highest_kw, evaluation.delivered_kw, evaluation.missed_kw)
    for step, values in enumerate(np.column_stack([*columns, problem.penalty_per_kwh]).tolist()):
        time = to_iso(day.start_s + 60 * day.step_min * step) if day else None
        yield [step, time, *values]


def _appliance_rows(problem: RequestProblem, plan: RequestPlan, evaluation: PlanEvaluation) -> Iterator[_ApplianceRow]:
    payments = evaluation.payments
    for machine, start in zip(problem.shiftable, plan.start_step.tolist(), strict=True):
        run_kwh = float(machine.profile_kw.sum()) * problem.step_h
        moved_kwh = 0.0 if start == machine.start_step else run_kwh
        yield _ApplianceRow(machine.name, machine.start_step, start, moved_kwh, payments[machine.name])
    for load, intensity in zip(problem.adjustable, plan.intensity, strict=True):
        total_change = float(np.abs(intensity - load.intensity).sum())
        changed_kwh = round(total_change * load.max_kw * problem.step_h, _KWH_DECIMALS)
        yield _ApplianceRow(load.name, load.start_step, load.start_step, changed_kwh, payments[load.name])


def _plot(problem: RequestProblem, evaluation: PlanEvaluation) -> Figure:
    """Plot what is delivered against the request. A range is drawn as the least change that meets it."""
    labels = ["Change in consumption, kW", "Missed, kW"]
    figure, (power, missed) = panels(labels, "Hours from the start", heights=[1.7, 0.7])
    edges_h = problem.step_h * np.arange(problem.steps + 1)
    nearest_kw = np.zeros(problem.steps).clip(problem.lowest_kw, problem.highest_kw)
    power.stairs(nearest_kw, edges_h, baseline=None, color=ORANGE, linewidth=3, label="Requested")
    power.stairs(evaluation.delivered_kw, edges_h, baseline=None, color=BLUE, linewidth=1.3, label="Delivered")
    if (problem.lowest_kw < problem.highest_kw).any():
        # The range may be far wider than anything that happens, so it does not set the scale.
        limits_kw = power.set_ylim(power.get_ylim())
        lowest_kw = problem.lowest_kw.clip(*limits_kw)
        highest_kw = problem.highest_kw.clip(*limits_kw)
        power.stairs(highest_kw, edges_h, baseline=lowest_kw, fill=True, color=ORANGE, alpha=0.15, label="No penalty")
    legend_above(power)
    missed.stairs(evaluation.missed_kw, edges_h, fill=True, color=GREY)
    return figure
