"""What `plan request` writes: result.json, CSV tables, report.html, and a FlexOffer for a FlexRequest."""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from bspcore.times import to_iso
from dayahead.request.check import Settlement
from dayahead.request.problem import Plan, Problem
from flexbsp.outputs.cells import Cell
from flexbsp.outputs.page import Section, listing, write_page
from flexbsp.outputs.plots import BLUE, GREY, ORANGE, legend_above, panels
from flexbsp.outputs.tables import write_csv, write_json
from flexbsp.planners.request.file import RequestFile
from flexbsp.planners.request.uftp import write_flex_offer

OFFER = "FlexOffer.xml"


def write_results(file: RequestFile, method: str, plan: Plan, settlement: Settlement, folder: Path) -> str:
    """Return the headline."""
    problem, currency = file.problem, file.keys.currency
    bound = min(plan.bound, settlement.cost)
    gap = 1 - bound / settlement.cost if settlement.cost > 1e-9 else 0.0
    households = _by_household(settlement.payments)
    write_json(
        folder / "result.json",
        {
            "cost": settlement.cost,
            "bound": bound,
            "gap": gap,
            "method": method,
            "currency": currency,
            "paid": settlement.paid,
            "penalty": settlement.penalty,
            "start_step": {each.name: step for each, step in zip(problem.shiftable, plan.start_step, strict=True)},
            "intensity": {each.name: values for each, values in zip(problem.adjustable, plan.intensity, strict=True)},
            "payment_by_household": households,
            "delivered_kw": settlement.delivered_kw,
        },
        indent=None,
    )
    write_csv(
        folder / "steps.csv",
        ["step", "time", "request_min_kw", "request_max_kw", "delivered_kw", "missed_kw", "penalty_per_kwh"],
        _step_rows(file, settlement),
    )
    write_csv(folder / "households.csv", ["household", "payment"], households.items())
    appliances = list(_appliance_rows(problem, plan, settlement))
    write_csv(
        folder / "appliances.csv", ["appliance", "usual_start_step", "start_step", "changed_kwh", "payment"], appliances
    )
    if file.flex_request:
        price = settlement.paid if file.keys.offer_price is None else file.keys.offer_price
        write_flex_offer(folder / OFFER, file.flex_request, settlement.delivered_kw, price, currency)
    headline = (
        f"The plan costs {settlement.cost:,.4f} {currency}: {settlement.paid:,.4f} to households, and "
        f"{settlement.penalty:,.4f} in penalties for {sum(settlement.missed_kw) * problem.step_h:,.2f} kWh missed. "
        f"No plan costs less than {bound:,.4f}, a gap of {100 * gap:.2f} %."
    )
    sections = [
        Section("Requested and delivered", headline, figures=[_plot(problem, settlement)]),
        listing(
            "Each household",
            ["Household", f"Payment, {currency}"],
            [[name, payment] for name, payment in sorted(households.items(), key=lambda item: -item[1])],
            "households.csv",
        ),
        listing(
            "Appliances that change",
            ["Appliance", "Usual start, step", "Start, step", "Moved or adjusted, kWh", f"Payment, {currency}"],
            [row for row in appliances if row[3]],
            "appliances.csv",
        ),
    ]
    title = f"A DSO's request for {file.day.start:%Y-%m-%d}" if file.day else "A DSO's request"
    write_page(folder, title, "", sections)
    return headline


def _by_household(payments: dict[str, float]) -> dict[str, float]:
    """An appliance named flat-2/washer is flat-2's. One with no slash is a household of its own."""
    households: dict[str, float] = defaultdict(float)
    for name, payment in payments.items():
        households[name.rpartition("/")[0] or name] += payment
    return households


def _step_rows(file: RequestFile, settlement: Settlement) -> Iterator[list[Cell]]:
    problem, day = file.problem, file.day
    columns = (problem.lowest_kw, problem.highest_kw, settlement.delivered_kw, settlement.missed_kw)
    for step, values in enumerate(np.column_stack([*columns, problem.penalty_per_kwh]).tolist()):
        yield [step, to_iso(day.start_s + 60 * day.step_min * step) if day else None, *values]


def _appliance_rows(problem: Problem, plan: Plan, settlement: Settlement) -> Iterator[list[Cell]]:
    for machine, start in zip(problem.shiftable, plan.start_step.tolist(), strict=True):
        moved_kwh = float(machine.profile_kw.sum()) * problem.step_h * (start != machine.start_step)
        yield [machine.name, machine.start_step, start, moved_kwh, settlement.payments[machine.name]]
    for load, intensity in zip(problem.adjustable, plan.intensity, strict=True):
        changed_kwh = round(float(np.abs(intensity - load.intensity).sum()) * load.max_kw * problem.step_h, 7)
        yield [load.name, load.start_step, load.start_step, changed_kwh, settlement.payments[load.name]]


def _plot(problem: Problem, settlement: Settlement) -> Figure:
    figure, (power, missed) = panels(["Change in consumption, kW", "Missed, kW"], "Hours from the start", [1.7, 0.7])
    edges_h = problem.step_h * np.arange(problem.steps + 1)
    nearest_kw = np.zeros(problem.steps).clip(problem.lowest_kw, problem.highest_kw)
    power.stairs(nearest_kw, edges_h, baseline=None, color=ORANGE, linewidth=3, label="Requested")
    power.stairs(settlement.delivered_kw, edges_h, baseline=None, color=BLUE, linewidth=1.3, label="Delivered")
    if (problem.lowest_kw < problem.highest_kw).any():
        # The range may be far wider than anything that happens, so it does not set the scale.
        limits_kw = power.set_ylim(power.get_ylim())
        lowest_kw, highest_kw = problem.lowest_kw.clip(*limits_kw), problem.highest_kw.clip(*limits_kw)
        power.stairs(highest_kw, edges_h, baseline=lowest_kw, fill=True, color=ORANGE, alpha=0.15, label="No penalty")
    legend_above(power)
    missed.stairs(settlement.missed_kw, edges_h, fill=True, color=GREY)
    return figure
