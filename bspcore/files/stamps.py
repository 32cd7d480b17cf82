"""Brings each time stamp into one text of the usual form, from however many columns a file spreads it over.

The seconds are taken out as numbers first. What is left is the same for a whole minute, so that a file of ten rows a
second has few distinct texts to parse.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bspcore.arrays import Bools, Floats
from bspcore.errors import InputError
from bspcore.files.column import Block, Column, Texts, characters_of, texts_of
from bspcore.files.table import HOUR_SPAN, TextTable
from bspcore.files.time_columns import AT_MIDNIGHT, clock_column, date_column
from bspcore.files.zones import PLACE, ZONE

_AM_PM = re.compile(r"[AaPp]\.?[Mm]\.?")
_ZONE_NAME = re.compile(r"zone|offset|\btz", re.IGNORECASE)
_ONLY_A_ZONE = re.compile(ZONE)
_ENDS_IN_A_ZONE = re.compile(rf".*:\d\d.*?({ZONE})\)?")
_STARTS_WITH_A_DIGIT = re.compile(r"\d.*")
_SECONDS = re.compile(rb"[^:]*:\d\d:(\d\d(?:[.,]\d{1,12})?)(?![:\d]|[.,]\d)|\d{8}T?\d{4}(\d\d)Z?$")
_PERIOD = re.compile(
    r"^(?P<start>(?P<date>.*?)(?P<from>\d\d?:\d\d)(?::\d\d)?)(?P<own>.*?) +[-\u2013] +(?=\d)"
    r"(?P<end>(?P<end_date>.*?)(?P<to>\d\d?:\d\d)(?::\d\d)? ?(?P<half>[AaPp][Mm])?)(?P<zone>.*)$"
)
"""A start and an end with a dash and spaces between them. `own` is what follows the start, such as its zone."""
_TIGHT_PERIOD = r"(?<![\d:])(\d\d?):(\d\d)-(\d\d?):(\d\d)"
"""A period without spaces, such as 12:00-13:00, which could as well be a time with its UTC offset."""
_COMPACT = re.compile(r"^(\d{8})([T:]?)(\d\d)(\d\d)(\d\d)?(Z?)$")
"""A stamp without separators, such as 20250501120000, or 20250501:1200 as PVGIS writes it in UTC."""
_DAY_MIN = 24 * 60


@dataclass(frozen=True)
class Stamps:
    """The time of each row, as text. Where that has a period, it is written as `2025-05-01 12:00 - 13:00`."""

    table: TextTable
    header: str
    """The names of its date and its time of day, and a place that is the zone of all rows."""
    columns: list[Column]
    texts: Texts
    seconds: Floats | float
    """What is to be added to each row, whose text has zeros in its place."""

    def starts(self) -> "pd.Series[str]":
        """Return the distinct texts, with each period cut down to its start."""
        return self.texts.distinct.str.replace(_PERIOD, _start_of_period, regex=True)

    def ends(self) -> "Stamps | None":
        """Return the ends of the periods, if any row has one. An end without a date gets that of its start."""
        ends = [_end_of_period(period) if (period := _PERIOD.match(text)) else "" for text in self.texts.distinct]
        if not any(ends):
            return None
        return replace(self, texts=Texts(pd.Series(ends, dtype=object), self.texts.codes), seconds=0.0)

    def reject(self, wrong: Bools, complaint: str) -> None:
        """Raise InputError for the first of the wrong rows, if there is one."""
        if wrong.any():
            raise self.error(wrong, complaint)

    def error(self, wrong: Bools, complaint: str) -> InputError:
        row = int(wrong.argmax())
        cell = " ".join(column[row] for column in self.columns)
        return self.table.error(row, self.header, cell, complaint)


def stamps_of(table: TextTable, name: str) -> Stamps:
    """Return the column's stamps, with the date, the time of day, the AM or PM and the zone from any other columns."""
    if date_name := date_column(table, name):
        columns = [table[date_name], table[name]]
    else:
        columns = [table[each] for each in (name, clock_column(table, name)) if each]
    header = " ".join(column.name for column in columns)
    texts, seconds = without_seconds(columns[-1])
    if len(columns) > 1:
        dates = _rewritten(columns[0].texts(), lambda cells: cells.str.replace(AT_MIDNIGHT, r"\1", regex=True))
        clocks = _rewritten(
            texts, lambda cells: cells.str.replace(f"^{HOUR_SPAN.pattern}$", r"\1:00 - \2:00", regex=True)
        )
        texts = dates.joined(clocks, " ")
    others = [column for column in table.columns.values() if not column.mostly_matches(_STARTS_WITH_A_DIGIT)]
    if am_pm := next((column for column in others if column.mostly_matches(_AM_PM)), None):
        columns.append(am_pm)
        texts = texts.joined(am_pm.texts(), " ")
    for other in (column for column in others if _ZONE_NAME.search(column.name)):
        if other.mostly_matches(PLACE) and len(places := set(other.texts().distinct) - {""}) == 1:
            header = f"{header} ({places.pop()})"
        elif other.mostly_matches(_ONLY_A_ZONE) and not any(each.mostly_matches(_ENDS_IN_A_ZONE) for each in columns):
            columns.append(other)
            texts = _rewritten(texts.joined(other.texts(), " "), lambda cells: cells.str.strip())
            break
    return Stamps(table, header, columns, _rewritten(texts, _in_the_usual_spelling), seconds)


def without_seconds(column: Column) -> tuple[Texts, Floats | float]:
    """Return the cells with zeros for the digits of their seconds, and those seconds."""
    shapes = column.shapes()
    found = [_SECONDS.match(shape.encode()) for shape in shapes.distinct]
    span_by_shape = [seconds.span(seconds.lastindex or 0) if seconds else None for seconds in found]
    spans = list(dict.fromkeys(filter(None, span_by_shape)))
    if not spans:
        return column.texts(), 0.0
    span_numbers = shapes.by_row(np.array([spans.index(span) if span else -1 for span in span_by_shape], np.int16))
    seconds = np.zeros(len(column))
    by_block = zip(column.blocks, column.by_block(span_numbers), column.by_block(seconds), strict=True)
    zeroed = (
        _take_seconds(block, {span: numbers == i for i, span in enumerate(spans)}, into)
        for block, numbers, into in by_block
    )
    return texts_of(zeroed), seconds


def _take_seconds(block: Block, rows_by_span: dict[tuple[int, int], Bools], seconds: Floats) -> Block:
    """Fill in `seconds` from the bytes that each span covers in its rows, and return a block with zeros there."""
    block = block.copy()
    characters = characters_of(block)
    for (first, end), has_span in rows_by_span.items():
        if not has_span.any():
            continue
        is_valid = has_span & (characters[:, first] < ord("6"))  # The others stay as they are, and are refused later.
        rows = slice(None) if is_valid.all() else is_valid
        decimal_places = range(first + 3, end)
        count = np.zeros(np.count_nonzero(is_valid), np.int64)
        for place in (first, first + 1, *decimal_places):
            count = 10 * count + (characters[rows, place] - ord("0"))
            characters[rows, place] = ord("0")
        seconds[rows] = count / 10 ** len(decimal_places)
    return block


def _rewritten(texts: Texts, rewrite: Callable[["pd.Series[str]"], "pd.Series[str]"]) -> Texts:
    return Texts(rewrite(texts.distinct), texts.codes)


def _in_the_usual_spelling(cells: "pd.Series[str]") -> "pd.Series[str]":
    sample = " ".join(cells.iloc[:: 1 + len(cells) // 50])
    if any(map(_COMPACT.match, cells)):
        cells = cells.str.replace(_COMPACT, _with_separators, regex=True)
    if re.search(r"\d ?[AaPp]\.?[Mm]", sample):
        cells = cells.str.replace(r"(?<=[\d ])([AaPp])\.([Mm])\.?", r"\1\2", regex=True)
        cells = cells.str.replace(r" (\d\d?) ?([AaPp][Mm])\b", r" \1:00 \2", regex=True)
    if re.search(_TIGHT_PERIOD, sample) and _are_tight_periods(cells):
        cells = cells.str.replace(r"-(\d\d?:\d\d)$", r" - \1", regex=True)
    return cells


def _with_separators(compact: re.Match[str]) -> str:
    date, separator, hour, minute, second, zone = compact.groups("00")
    return f"{date} {hour}:{minute}:{second}{'Z' if separator == ':' else zone}"


def _are_tight_periods(cells: "pd.Series[str]") -> bool:
    """Tell whether cells like 12:00-13:00 are periods: each ends within an hour, or where the next starts."""
    parts = cells[cells != ""].str.extract(f"{_TIGHT_PERIOD}$").astype(float)
    from_h, from_min, to_h, to_min = (column for _, column in parts.items())
    starts_min = (60 * from_h + from_min) % _DAY_MIN
    ends_min = (60 * to_h + to_min) % _DAY_MIN
    are_short = ((ends_min - starts_min) % _DAY_MIN).between(1, 60).all()
    follow_on = (ends_min.iloc[:-1].to_numpy() == starts_min.iloc[1:].to_numpy()).all() and ends_min.nunique() > 1
    return len(parts) > 1 and bool(are_short or follow_on)


def _start_of_period(period: re.Match[str]) -> str:
    """Return the start of a period, with any AM or PM and any zone that is written only after its end."""
    own = period["own"]
    am_pm = ""
    if period["half"] and not _AM_PM.search(own):
        ends_pm = period["half"][0] in "Pp"
        passes_twelve = _minutes_past_twelve(period["from"]) >= _minutes_past_twelve(period["to"])
        starts_pm = ends_pm != passes_twelve
        am_pm = " PM" if starts_pm else " AM"
    has_own_zone = bool(_AM_PM.sub("", own).strip())
    zone = "" if has_own_zone else period["zone"]
    return f"{period['start']}{own}{am_pm}{zone}"


def _end_of_period(period: re.Match[str]) -> str:
    date = "" if period["end_date"] else period["date"]
    return f"{date}{period['end']}{period['zone']}"


def _minutes_past_twelve(clock: str) -> int:
    hour, minute = clock.split(":")
    return int(hour) % 12 * 60 + int(minute)
