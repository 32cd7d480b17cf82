"""The look that all plots share."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bspcore.arrays import Floats
from bspcore.times import HOUR_S

BLUE, ORANGE, GREY = "#1f6fc5", "#e07b00", "#6b7685"

_WIDTH_IN = 11.5
_PANEL_IN = 1.9
_TOP_MARGIN_IN, _BOTTOM_MARGIN_IN = 0.35, 0.55


def panels(labels: list[str], x_label: str, heights: list[float] | None = None) -> tuple[Figure, list[Axes]]:
    """Return a column of plots on one horizontal axis. Margins are fixed, as fitting them draws all twice."""
    heights = heights or [1.0] * len(labels)
    height_in = _PANEL_IN * sum(heights) + (_TOP_MARGIN_IN + _BOTTOM_MARGIN_IN)
    figure = Figure(figsize=(_WIDTH_IN, height_in), dpi=110)
    margins = {
        "left": 0.08,
        "right": 0.99,
        "top": 1 - _TOP_MARGIN_IN / height_in,
        "bottom": _BOTTOM_MARGIN_IN / height_in,
        "hspace": 0.12,
    }
    axes = list(
        figure.subplots(len(labels), sharex=True, squeeze=False, height_ratios=heights, gridspec_kw=margins).flat
    )
    for plot, label in zip(axes, labels, strict=True):
        plot.set_ylabel(label, parse_math=False)
        plot.spines[["top", "right"]].set_visible(False)
        plot.grid(color="#e6eaf0")
        plot.set_axisbelow(True)
        plot.margins(x=0)
    axes[-1].set_xlabel(x_label, parse_math=False)
    return figure, axes


def time_unit(duration_s: float) -> tuple[str, int]:
    """Return the name and the length of the unit that suits an axis so long."""
    return ("Hours", HOUR_S) if duration_s > 6 * HOUR_S else ("Minutes", 60)


def legend_above(plot: Axes, of: Axes | None = None) -> None:
    """Put a legend above the plot, of its own lines or those of another."""
    legend = plot.legend(
        *(of or plot).get_legend_handles_labels(),
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=8,
        frameon=False,
        borderaxespad=0,
    )
    for text in legend.get_texts():
        text.set_parse_math(False)


def power_panels(
    times: Floats, baseline_kw: Floats, target_kw: Floats, power_kw: Floats, x_label: str, *more: str
) -> tuple[Figure, list[Axes]]:
    """Return power against its target, above an empty panel for each further label."""
    figure, axes = panels(["Power, kW", *more], x_label, heights=[1.8] + [0.8] * len(more))
    axes[0].plot(times, baseline_kw, color=GREY, linestyle="--", label="Baseline")
    axes[0].plot(times, target_kw, color=ORANGE, linewidth=2.5, label="Target")
    axes[0].plot(times, power_kw, color=BLUE, linewidth=0.9, label="Drawn")
    legend_above(axes[0])
    return figure, axes
