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
from flexbsp.sim.prequalify.campaign import StageResult
from flexbsp.sim.prequalify.nordic_log import write_log
from flexbsp.sim.prequalify.products import ProductUnderTest
from flexbsp.sim.prequalify.sine import STABILITY_RADIUS, SineTest
from flexbsp.sim.prequalify.stages import Finding

FINDING_HEADER = ["Requirement", "Measured", "Limit", "Verdict", "Rule"]
_MOST_PLOTTED_SIGNALS = 3
_GAP_SHARE = 0.03
"""The gap after each signal in a plot, as a share of its length."""
_NOTICE = (
    "Every device here is simulated, so this says what a real test would likely find and is no proof of "
    "compliance. A rule marked unverified, or the tolerance put on it, was not confirmed in a regulation or a "
    "system operator's text. C is the capacity; a dash means that it never happened."
)


@dataclass(frozen=True)
class Prequalification:
    """All that a campaign found: each stage's result at one capacity, and the largest capacity that passes."""

    product: ProductUnderTest
    capacity_kw: float
    results: Sequence[StageResult]
    searched: bool
    largest_kw: float | None
    """None if there was no search, or if nothing that it tried passed."""
    conditions: str
    """The fleets' field conditions, in words."""

    @property
    def failures(self) -> list[str]:
        """The stage and the name of each requirement that is not met."""
        return [
            f"{result.stage.title}: {finding.requirement}"
            for result in self.results
            for finding in result.findings
            if finding.fails_the_stage
        ]

    @property
    def advice(self) -> list[str]:
        """What the failures mean and what to do about them, each said once."""
        failed = (finding for result in self.results for finding in result.findings if finding.fails_the_stage)
        return list(dict.fromkeys(finding.advice for finding in failed if finding.advice))

    @property
    def headline(self) -> str:
        verdict = "fails" if self.failures else "passes"
        text = f"{self.capacity_kw:,g} kW of {self.product.title}, under {self.conditions}: {verdict}."
        if not self.searched:
            return text
        if self.largest_kw is None:
            return f"{text} No capacity that was tried passes."
        return f"{text} The largest capacity found to pass is {self.largest_kw:,g} kW."


def finding_row(finding: Finding) -> list[Cell]:
    """Return a finding's cells, in the order of `FINDING_HEADER`."""
    if finding.passed:
        verdict = "pass"
    elif finding.is_guide:
        verdict = "missed"
    else:
        verdict = "FAIL"
    notes = []
    if finding.unverified:
        notes.append("unverified")
    if finding.is_guide:
        notes.append("guide")
    measured: Cell = round(finding.measured, 3) if math.isfinite(finding.measured) else None
    return [finding.requirement, measured, finding.limit, verdict, ", ".join(notes)]


def write_results(portfolio: Portfolio, tested: Prequalification, folder: Path, area: str) -> None:
    site = portfolio.config.site
    (folder / "logs").mkdir(exist_ok=True)
    log_paths = [
        write_log(folder / "logs", log, tested.product, tested.capacity_kw, site, area)
        for result in tested.results
        for log in result.logs
    ]
    requirements = [_as_json(result.stage.title, finding) for result in tested.results for finding in result.findings]
    summary = {
        "product": tested.product.service,
        "variant": tested.product.variant,
        "simulated": True,
        "fields": portfolio.fields,
        "capacity_kw": tested.capacity_kw,
        "passed": not tested.failures,
        "largest_passing_kw": tested.largest_kw,
        "requirements": requirements,
        "advice": tested.advice,
        "logs": [path.relative_to(folder).as_posix() for path in log_paths],
    }
    write_json(folder / "result.json", summary)
    write_page(folder, f"Prequalification of {site}", _NOTICE, _sections(portfolio, tested))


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


def _sections(portfolio: Portfolio, tested: Prequalification) -> list[Section]:
    note = "; ".join(portfolio.descriptions.values()) + "."
    if tested.failures:
        note += f" Not met: {'; '.join(tested.failures)}."
    sections = [Section(tested.headline, " ".join([note, *tested.advice]))]
    for result in tested.results:
        table = Table(FINDING_HEADER, [finding_row(finding) for finding in result.findings])
        figures = [_response_plot(result, tested)]
        if isinstance(result.stage.detail, SineTest):
            figures.append(_nyquist_plot(result, result.stage.detail, tested))
        sections.append(Section(result.stage.title, table=table, figures=figures))
    return sections


def _response_plot(result: StageResult, tested: Prequalification) -> Figure:
    """Plot the frequency, the droop line and the metered response, for the stage's first few signals in a row."""
    figure, (frequency, response) = panels(["Frequency, Hz", "Power shed, kW"], "Seconds", heights=[0.6, 1.2])
    share_of_capacity = np.vectorize(SERVICES[tested.product.service].share_of_capacity)
    offset_s = 0.0
    for index, log in enumerate(result.logs[:_MOST_PLOTTED_SIGNALS]):
        times_s = offset_s + log.times_s
        owed_kw = -tested.capacity_kw * share_of_capacity(log.hz)
        shed_kw = log.baseline_kw - log.power_kw
        in_legend = index == 0
        frequency.plot(times_s, log.hz, color=GREY)
        response.plot(times_s, owed_kw, color=ORANGE, linewidth=2.5, label="Droop line" if in_legend else None)
        response.plot(times_s, shed_kw, color=BLUE, linewidth=0.9, label="Metered" if in_legend else None)
        offset_s += (1 + _GAP_SHARE) * log.times_s[-1]
    frequency.ticklabel_format(axis="y", useOffset=False)
    legend_above(frequency, of=response)
    return figure


def _nyquist_plot(result: StageResult, test: SineTest, tested: Prequalification) -> Figure:
    """Plot the curve of requirement 8, with the circle around -1 that it must stay clear of."""
    curve = test.nyquist_curve([log.trace(tested.product, tested.capacity_kw) for log in result.logs])
    figure, (plot,) = panels(["Imaginary part"], "Real part of F G, on the low-inertia grid", heights=[2])
    plot.plot(curve.real, curve.imag, "o-", color=BLUE, markersize=4)
    for period_s, point in zip(test.periods_s, curve[1:], strict=True):
        plot.annotate(f"  {period_s} s", (point.real, point.imag), fontsize=8, color=GREY)
    plot.add_patch(Circle((-1, 0), STABILITY_RADIUS, color=ORANGE, alpha=0.4))
    plot.set(xlim=(-8, 6), ylim=(-4, 1), aspect="equal")
    return figure
