"""How a table's cell is written, on a page and in a terminal alike."""

Cell = str | float | None


def format_cell(cell: Cell) -> str:
    if cell is None or isinstance(cell, str):
        return "-" if cell is None else cell
    return f"{cell:z,.0f}" if cell == round(cell) else f"{cell:z,.{2 if abs(cell) >= 1 else 3}f}"
