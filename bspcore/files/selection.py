"""Picks the rows of one register or entity from a file that has several, and refuses to take several as one."""

import json
import re
from collections.abc import Mapping

import numpy as np

from bspcore.arrays import Bools, Floats, Ints
from bspcore.errors import InputError
from bspcore.files.column import Column
from bspcore.files.table import CLOCK, DATE, NUMBER, TextTable, equal_to, listed, with_the_words

_ENTITY_NAME = re.compile(
    r"(entity|sensor|device|meter|channel|station|statistic|series|tag)[ _]?(id|name)?|_field|_measurement|topic|obis",
    re.IGNORECASE,
)
_MOST_LISTED = 8


def rows_where(table: TextTable, where: Mapping[str, str]) -> TextTable:
    """Return the rows in which each named column has the wanted text, or else has it as whole words."""
    for name, wanted in where.items():
        column = table[table.named(name, "where")]
        is_kept = _matches(column, wanted)
        if not is_kept.any():
            raise InputError(
                f"{table.path}: no row has {wanted!r} under {column.name!r}. Set `where` to one of {_some_of(column)}."
            )
        table = table.rows(is_kept)
    return table


def where_option(name: str, wanted: str) -> str:
    """Return the option that picks these rows, as a message gives it."""
    return f"`where: {json.dumps({name: wanted}, ensure_ascii=False)}`"


def refuse_if_told_apart(table: TextTable, rows: tuple[int, int], times_s: Floats, value_name: str) -> None:
    """Raise InputError if a column of labels tells apart these two rows, which give two values for one instant."""
    first, second = rows
    differing = [column for column in table.columns.values() if column[first] != column[second]]
    candidates = [column for column in differing if column.name != value_name and _holds_labels(column)]
    if not candidates:
        return
    # The best leaves the fewest instants with several rows, and then the most rows. `Import` may cover more than
    # `Import night` does.
    choices = [
        (column, wanted)
        for column in candidates
        for wanted in (column[first], column[first].split(" ")[0])
        if not _matches(column, wanted)[second]
    ]
    column, wanted = min(choices, key=lambda choice: _repeats_and_left_out(times_s, _matches(*choice)))
    raise _several_series(table, column, wanted)


def refuse_mingled_entities(table: TextTable, times_s: Floats, chosen: set[str]) -> None:
    """Raise InputError if the rows are of several sensors or meters at once. `chosen` columns were picked from."""
    for name in set(filter(_ENTITY_NAME.fullmatch, table.names)) - chosen:
        if len(set(table[name].sample)) > 1 and _holds_labels(table[name]):
            codes = table[name].texts().codes[np.argsort(times_s, kind="stable")]
            if _count_runs(codes) > len(np.unique(codes)):  # One that follows another has only been replaced.
                raise _several_series(table, table[name], table[name].sample[0])


def refuse_if_of_other_entities(table: TextTable, row: int, good_row: int) -> None:
    """Raise InputError if a row that cannot be read is of another sensor or meter than one that can."""
    for name in filter(_ENTITY_NAME.fullmatch, table.names):
        if table[name][row] != table[name][good_row] and _holds_labels(table[name]):
            raise _several_series(table, table[name], table[name][good_row])


def refuse_mixed_units(table: TextTable, name: str, has_value: Bools) -> None:
    """Raise InputError unless all values have the same unit in this column."""
    units = table[name].rows(has_value)
    if len({text.lower() for text in units.texts().distinct} - {""}) > 1:
        raise _several_series(table, units, units.sample[0])


def _several_series(table: TextTable, column: Column, wanted: str) -> InputError:
    return InputError(
        f"{table.path}: holds several series, which {column.name!r} tells apart: {_some_of(column)}. "
        f"Pick the rows of one, for example with {where_option(column.name, wanted)}."
    )


def _matches(column: Column, wanted: str) -> Bools:
    texts = column.texts()
    distinct = list(texts.distinct)
    return texts.by_row(texts.distinct.isin(equal_to(wanted, distinct) or with_the_words(wanted, distinct)))


def _holds_labels(column: Column) -> bool:
    """Tell whether the column has words, or else numbers that repeat as those of meters do."""
    if column.mostly_matches(DATE) or column.mostly_matches(CLOCK):
        return False
    if not column.mostly_matches(NUMBER):
        return True
    return all(map(str.isdecimal, column.sample)) and 2 * len(set(column.sample)) <= len(column.sample)


def _repeats_and_left_out(times_s: Floats, is_kept: Bools) -> tuple[float, int]:
    kept_s = times_s[is_kept]
    share_repeated = 1 - len(np.unique(kept_s)) / len(kept_s)
    return round(share_repeated, 1), -len(kept_s)


def _count_runs(codes: Ints) -> int:
    return 1 + int(np.count_nonzero(np.diff(codes)))


def _some_of(column: Column) -> str:
    distinct = list(column.texts().distinct)
    more = f" and {len(distinct) - _MOST_LISTED:,} more" if len(distinct) > _MOST_LISTED else ""
    return listed(distinct[:_MOST_LISTED]) + more
