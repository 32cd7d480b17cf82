"""How a table's cell is written, on a page and in a terminal alike."""

Cell = str | float | None


def format_cell(cell: Cell) -> str:
    """Return a whole number without decimals, any other with two, or with three if it is below 1. None is a dash."""
    if cell is None:
        return "-"
    if isinstance(cell, str):
        return cell
    if cell == round(cell):
        return f"{cell:z,.0f}"
    decimals = 2 if abs(cell) >= 1 else 3
    return f"{cell:z,.{decimals}f}"
