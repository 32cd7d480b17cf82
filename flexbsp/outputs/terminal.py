"""Progress bars and tables. Users' text is never read as markup."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Protocol

from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn
from rich.table import Table
from rich.text import Text

from flexbsp.outputs.cells import Cell, format_cell

_LINES_WITHOUT_A_TERMINAL = 10


class Advance(Protocol):
    """Is told the share of the work that is done, from 0 to 1, with a note to show beside it."""

    def __call__(self, share: float, note: str = "") -> None: ...


@contextmanager
def progress_bar(title: str) -> Iterator[Advance]:
    """Show progress on standard error. In a log or a pipe it prints a line for each tenth instead of a bar."""
    console = Console(stderr=True)
    columns = (TextColumn(title), BarColumn(20), TaskProgressColumn(), TimeRemainingColumn())
    note_column = TextColumn("{task.description}", markup=False)
    with Progress(*columns, note_column, console=console, disable=not console.is_terminal, refresh_per_second=4) as bar:
        task = bar.add_task("", total=1)
        printed = 0

        def advance(share: float, note: str = "") -> None:
            nonlocal printed
            bar.update(task, completed=share, description=note)
            if not console.is_terminal and int(share * _LINES_WITHOUT_A_TERMINAL) > printed:
                printed = int(share * _LINES_WITHOUT_A_TERMINAL)
                console.out(f"{title} {share:4.0%} {note}".rstrip(), highlight=False)

        yield advance


def print_table(header: Sequence[str], rows: Sequence[Sequence[Cell]]) -> None:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for index, name in enumerate(header):
        is_text = any(isinstance(row[index], str) for row in rows)
        table.add_column(Text(name), justify="left" if is_text else "right", overflow="fold")
    for row in rows:
        table.add_row(*(Text(format_cell(cell)) for cell in row))
    console = Console()
    console.width = console.width if console.is_terminal else 120
    console.print(table)


def print_summary(summary: dict[str, Any]) -> None:
    """Print what summary.json holds, as `simulate` and `demo` end."""
    columns = {
        "id": "activation",
        "service": "service",
        "status": "answer",
        "accepted_kw": "accepted\nkW",
        "requested_kwh": "requested\nkWh",
        "delivered_kwh": "delivered\nkWh",
        "activation_time_s": "reached\nin s",
        "mean_error_kw": "mean error\nkW",
    }
    if scores := summary["activations"]:
        print_table(list(columns.values()), [[score[key] for key in columns] for score in scores])
    for score in scores:
        has_caveat = ";" in score["reason"]
        if score["status"] != "accepted" or has_caveat:
            print(f"{score['id']} ({score['status']}): {score['reason']}")
    broken = ", ".join(f"{name} {count}" for name, count in summary["violations"].items())
    overrules = sum(figures.get("guard_overrules", 0) for figures in summary["aggregators"].values())
    fields = ", ".join(dict.fromkeys(summary["fields"].values()))
    print(f"Every device was simulated{f', under field {fields}' if fields else ''}.")
    print(f"Comfort limits broken: {broken}. The devices' own guards overruled a command {overrules:g} times.")
