"""Puts tables and plots into one HTML file that needs nothing else."""

import base64
import io
from dataclasses import dataclass, field
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from flexbsp.outputs.cells import Cell, format_cell
from flexbsp.outputs.folders import REPORT

_ROWS_LISTED = 250


@dataclass(frozen=True)
class Table:
    """A table to show, on a page or in a terminal."""

    header: list[str]
    rows: list[list[Cell]]


@dataclass(frozen=True)
class Section:
    """One titled part of a page."""

    title: str
    note: str = ""
    table: Table | None = None
    figures: list[Figure] = field(default_factory=list)


def listing(title: str, header: list[str], rows: list[list[Cell]], file_name: str) -> Section:
    """Return a section with the first rows of a table, which the named file holds whole."""
    if not rows:
        return Section(title, "None.")
    note = f"The first {_ROWS_LISTED}; {file_name} has all." if len(rows) > _ROWS_LISTED else ""
    return Section(title, note, Table(header, rows[:_ROWS_LISTED]))


def write_page(folder: Path, title: str, notice: str, sections: list[Section]) -> None:
    """Write report.html. Every text is escaped, so users' names stay text."""
    pages = Environment(loader=PackageLoader("flexbsp.outputs", "."), autoescape=True, undefined=StrictUndefined)
    pages.filters.update(png=_as_png, cell=format_cell)
    html = pages.get_template("page.html").render(title=title, notice=notice, sections=sections)
    (folder / REPORT).write_text(html, encoding="utf-8")


def _as_png(figure: Figure) -> str:
    image = io.BytesIO()
    figure.savefig(image, format="png", metadata={"Software": None}, pil_kwargs={"compress_level": 3})
    return "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()
