"""What `prequalify` writes: result.json, report.html and the logs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from bspcore.services import SERVICES
from flexbsp.outputs.cells import Cell
from flexbsp.outputs.page import Section, Table, write_page
from flexbsp.outputs.plots import BLUE, GREY, ORANGE, legend_above, panels
from flexbsp.outputs.tables import write_json
from flexbsp.portfolio import Portfolio
from flexbsp.sim.prequalify.campaign import Outcome
from flexbsp.sim.prequalify.model import Finding
from flexbsp.sim.prequalify.nordic_log import write_log
from flexbsp.sim.prequalify.products import ProductUnderTest
from flexbsp.sim.prequalify.sine import STABILITY_RADIUS, SineTest

_MOST_PLOTS = 3


@dataclass(frozen=True)
class Verdict:
    product: ProductUnderTest
    capacity_kw: float
    outcomes: Sequence[Outcome]
    searched: bool
    largest_kw: float | None
    conditions: str

    @property
    def failures(self) -> list[str]:
        failed = ((o.stage.title, f) for o in self.outcomes for f in o.findings if not (f.passed or f.is_guide))
        return [f"{title}: {finding.requirement}" for title, finding in failed]

    @property
    def headline(self) -> str:
        outcome = "fails" if self.failures else "passes"
        text = f"{self.capacity_kw:,g} kW of {self.product.title}, under {self.conditions}: {outcome}."
        if not self.searched:
            return text
        if self.largest_kw is None:
            return f"{text} No capacity that was tried passes."
        return f"{text} The largest capacity found to pass is {self.largest_kw:,g} kW."


def finding_row(finding: Finding) -> list[Cell]:
    verdict = "pass" if finding.passed else "missed" if finding.is_guide else "FAIL"
    notes = [note for note, holds in (("unverified", finding.unverified), ("guide", finding.is_guide)) if holds]
    measured: Cell = round(finding.measured, 3) if math.isfinite(finding.measured) else None
    return [finding.requirement, measured, finding.limit, verdict, ", ".join(notes)]


FINDING_HEADER = ["Requirement", "Measured", "Limit", "Verdict", "Rule"]


def write_results(portfolio: Portfolio, verdict: Verdict, folder: Path, area: str) -> None:
    product = verdict.product
    (folder / "logs").mkdir(exist_ok=True)
    logs = [
        write_log(folder / "logs", log, product, verdict.capacity_kw, portfolio.config.site, area)
        for outcome in verdict.outcomes
        for log in outcome.logs
    ]
    result = {
        "product": product.service,
        "variant": product.variant,
        "simulated": True,
        "fields": portfolio.fields,
        "capacity_kw": verdict.capacity_kw,
        "passed": not verdict.failures,
        "largest_passing_kw": verdict.largest_kw,
        "requirements": [_as_json(o.stage.title, finding) for o in verdict.outcomes for finding in o.findings],
        "logs": [log.relative_to(folder).as_posix() for log in logs],
    }
    write_json(folder / "result.json", result)
    notice = (
        "Every device here is simulated, so this says what a real test would likely find and is no proof of "
        "compliance. A rule marked unverified, or the tolerance put on it, was not confirmed in a regulation or a "
        "system operator's text. C is the capacity; a dash means that it never happened."
    )
    failed = " Not met: " + "; ".join(verdict.failures) + "." if verdict.failures else ""
    sections = [Section(verdict.headline, "; ".join(portfolio.descriptions.values()) + "." + failed)]
    for outcome in verdict.outcomes:
        table = Table(FINDING_HEADER, [finding_row(finding) for finding in outcome.findings])
        figures = [_response_plot(outcome, verdict)]
        if isinstance(outcome.stage.detail, SineTest):
            figures.append(_nyquist_plot(outcome, outcome.stage.detail, verdict))
        sections.append(Section(outcome.stage.title, table=table, figures=figures))
    write_page(folder, f"Prequalification of {portfolio.config.site}", notice, sections)


def _as_json(test: str, finding: Finding) -> dict[str, Any]:
    return {
        "test": test,
        "requirement": finding.requirement,
        "measured": round(finding.measured, 4),
        "unit": finding.unit,
        "lowest": finding.lowest,
        "highest": finding.highest,
        "passed": finding.passed,
        "unverified": finding.unverified,
        "decides": not finding.is_guide,
    }


def _response_plot(outcome: Outcome, verdict: Verdict) -> Figure:
    """Signals follow each other on one axis; of many, the first few."""
    figure, (frequency, response) = panels(["Frequency, Hz", "Power shed, kW"], "Seconds", heights=[0.6, 1.2])
    share_of_capacity = np.vectorize(SERVICES[verdict.product.service].share_of_capacity)
    offset_s = 0.0
    for log in outcome.logs[:_MOST_PLOTS]:
        times_s, labels = offset_s + log.times_s, ("Droop line", "Metered") if not offset_s else (None, None)
        frequency.plot(times_s, log.hz, color=GREY)
        response.plot(
            times_s, -verdict.capacity_kw * share_of_capacity(log.hz), color=ORANGE, linewidth=2.5, label=labels[0]
        )
        response.plot(times_s, log.baseline_kw - log.power_kw, color=BLUE, linewidth=0.9, label=labels[1])
        offset_s += 1.03 * log.times_s[-1]
    frequency.ticklabel_format(axis="y", useOffset=False)
    legend_above(frequency, of=response)
    return figure


def _nyquist_plot(outcome: Outcome, test: SineTest, verdict: Verdict) -> Figure:
    loop = test.loop([log.trace(verdict.product, verdict.capacity_kw) for log in outcome.logs])
    figure, (plot,) = panels(["Imaginary part"], "Real part of F G, on the low-inertia grid", heights=[2])
    plot.plot(loop.real, loop.imag, "o-", color=BLUE, markersize=4)
    for period_s, point in zip(test.periods_s, loop[1:], strict=True):
        plot.annotate(f"  {period_s} s", (point.real, point.imag), fontsize=8, color=GREY)
    plot.add_patch(Circle((-1, 0), STABILITY_RADIUS, color=ORANGE, alpha=0.4))
    plot.set(xlim=(-8, 6), ylim=(-4, 1), aspect="equal")
    return figure
