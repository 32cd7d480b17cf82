"""Tells which of a table's columns hold times, which go together as a date and a time of day, and which are ends."""

import logging
import re
from dataclasses import replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from bspcore.errors import InputError
from bspcore.files.column import Column, Texts, block_of
from bspcore.files.table import CLOCK, DATE, TextTable, listed

log = logging.getLogger(__name__)

HOUR_NAME = re.compile(
    r"(hours?|hr|hh|he|ora|hora|heure|stunde|uur|timme|tunti|godzina)( ?(ending|beginning))?", re.IGNORECASE
)
SECONDS_NAME = re.compile(r"(t|.*time|elapsed)[\W_]+(s|secs?|seconds)\W*|secs?|seconds?", re.IGNORECASE)
AT_MIDNIGHT = re.compile(r"^(.*\d)[T ]+0?0:00(?::00(?:[.,]0+)?)?Z?$")
"""A date that has been given a time of day it never had, as databases export them."""

_HAS_CLOCK = re.compile(r".*:.*|\d{8}T?\d\d.*|.* \d\d?(\.\d\d.*| ?[AaPp]\.?[Mm].*)")
"""A date that has a time of day with it."""
_EPOCH_COUNT = re.compile(r"1\d{9}(\d{3})?([.,]\d+)?|[23]\d{9}([.,]\d+)?")
_DATE_AND_HOUR = re.compile(r"20\d\d[01]\d[0-3]\d[0-2]\d")
_TIME_NAME = re.compile(r"time|date|epoch|unix|^ts?$|^column 1$|^(start|end|from|to)$", re.IGNORECASE)
_BARE_TIME_NAME = re.compile(r"t|time|timestamp|elapsed([ _]time)?", re.IGNORECASE)
_DATE_OR_TIME = re.compile(r"dat(?:um|[eao])|time|(?:uhr)?zeit|tijd(?:stip)?|tid|heure|fecha|h?ora|utc|[\W_]")
_WORDS = re.compile(r"[A-Z]?[^\W\d_A-Z]+|[A-Z]+(?![a-z])")
_ENDS = {
    *("end", "ending", "endtime", "enddate", "to", "till", "until", "stop", "finished", "bis", "ende", "endzeit"),
    *("enddatum", "fin", "fine", "hasta", "tot", "einde", "eind", "til", "slut", "slutt"),
}
_STARTS = {
    *("start", "starting", "starts", "starttime", "begin", "beginning", "from", "von", "beginn", "startzeit"),
    *("van", "début", "debut", "inizio", "inicio", "desde", "fra", "från"),
}
_BOOKKEEPING = re.compile(r"publi|creat|updat|modif|export|issue", re.IGNORECASE)
"""Names a time at which a row was published or changed, rather than one at which its value holds."""
_PART_NAMES = {
    "year": re.compile(r"year|yr|yyyy|jahr|jaar|ann[ée]e|anno|año|ano|år|vuosi|rok", re.IGNORECASE),
    "month": re.compile(r"month|mon?|mm?|monat|maand|mois|mese?|månad|måned|kk|kuukausi|miesiąc", re.IGNORECASE),
    "day": re.compile(r"day|dy|dd?|tag|dag|jour|giorno|d[íi]a|pv|päivä|dzień", re.IGNORECASE),
    "hour": HOUR_NAME,
    "minute": re.compile(r"minut(es?|o|a|en)?|minuut|min|mi", re.IGNORECASE),
}
_SMALL_WHOLE_NUMBER = re.compile(r"\d{1,4}")


class _Rank(NamedTuple):
    """What speaks against a column as the time at which values begin to hold, the weightiest first. The lowest wins."""

    is_bookkeeping: bool
    is_an_end: bool
    lacks_a_clock: bool
    is_no_start: bool
    is_not_utc: bool


def time_column(table: TextTable, named: str | None) -> tuple[str, bool]:
    """Return the name of the column at whose times the values begin to hold, and whether it gives running time."""
    names = [named] if named else table.names
    dated = [name for name in names if is_dated(table, name) or (named and counts_from_the_epoch(table[name]))]
    if dated:
        ranks = {name: _rank(name, has_a_clock=has_clock(table, name)) for name in dated}
        best, *tied = (name for name in dated if ranks[name] == min(ranks.values()))
        if tied and table[best].sample != table[tied[0]].sample:
            log.warning("%s: the times are those of %r. `time_column` names another column", table.path, best)
        return best, False
    if named and date_column(table, named):
        return named, False
    for name in names:
        if SECONDS_NAME.fullmatch(name) or _BARE_TIME_NAME.fullmatch(name) or table[name].mostly_matches(CLOCK):
            return name, True
    raise InputError(
        f"{table.path}: none of the columns {listed(names)} holds times. "
        "Give times like 2025-05-01 12:00:00 or 0:00:02, or seconds in a column named time_s."
    )


def end_column(table: TextTable, start_name: str) -> str | None:
    """Return the column that says until when each value holds, if there is one."""
    taken = {start_name, clock_column(table, start_name)}
    ends = [name for name in table.names if name not in taken and names_an_end(name) and not _BOOKKEEPING.search(name)]
    dated = [name for name in ends if is_dated(table, name)]
    candidates = dated or [name for name in ends if table[name].mostly_matches(CLOCK)]
    is_in_utc = "utc" in start_name.lower()
    return min(candidates, key=lambda name: ("utc" in name.lower()) != is_in_utc, default=None)


def is_dated(table: TextTable, name: str) -> bool:
    column = table[name]
    return column.mostly_matches(DATE) or bool(_TIME_NAME.search(name) and counts_from_the_epoch(column))


def counts_from_the_epoch(column: Column) -> bool:
    """Tell whether the column has seconds or milliseconds since 1970. 2025050112 is more likely a date and an hour."""
    return column.mostly_matches(_EPOCH_COUNT) and not all(map(_DATE_AND_HOUR.fullmatch, column.sample))


def has_clock(table: TextTable, name: str) -> bool:
    """Tell whether a column of times gives more than dates, by itself or with a column of times of day."""
    if not table[name].mostly_matches(DATE):
        return True  # It counts from the epoch, or is itself the time of day.
    return table[name].mostly_matches(_HAS_CLOCK) or clock_column(table, name) is not None


def clock_column(table: TextTable, name: str) -> str | None:
    """Return the column with the time of day, if this one has only dates."""
    column = table[name]
    if not column.mostly_matches(DATE):
        return None
    clocks = [other for other in table.names if table[other].mostly_matches(CLOCK)]
    # `start_date` goes with `start_time`, and a plain `date` with the start.
    same_subject = [other for other in clocks if _subject(other) == _subject(name)]
    if not column.mostly_matches(_HAS_CLOCK):
        return min(same_subject or clocks, key=_rank, default=None)
    if all(map(AT_MIDNIGHT.fullmatch, column.sample)):
        starts = [other for other in clocks if not _subject(name) and _words(other) & _STARTS]
        return min(same_subject or starts, key=_rank, default=None)
    return None


def date_column(table: TextTable, name: str) -> str | None:
    """Return the column with the date, if this one has only times of day."""
    if not table[name].mostly_matches(CLOCK):
        return None
    dates = [other for other in table.names if clock_column(table, other)]
    return min(dates, key=lambda other: (_subject(other) != _subject(name), _rank(other)), default=None)


def names_an_end(name: str) -> bool:
    """Tell whether a header speaks of an end, and not of a start as well."""
    words = _words(name)
    return bool(words & _ENDS and not words & _STARTS)


def with_parts_joined(table: TextTable) -> tuple[TextTable, set[str]]:
    """Return the table with columns of dates or of times of day added, if it has those in parts; and the parts' names.

    The parts are columns such as Year, Month and Day, or Hour and Minute. Hours that are numbered from 1 are left.
    """
    dated = [name for name in table.names if is_dated(table, name)]
    if any(has_clock(table, name) for name in dated):
        return table, set()
    numbers = [column for column in table.columns.values() if column.mostly_matches(_SMALL_WHOLE_NUMBER)]
    parts = {
        part: column for part, name in _PART_NAMES.items() for column in numbers[::-1] if name.fullmatch(column.name)
    }
    groups: list[tuple[list[Column], str, str]] = []
    if not dated and {"year", "month", "day"} <= parts.keys():
        groups.append(([parts["year"], parts["month"], parts["day"]], "-", ""))
    if (dated or groups) and {"hour", "minute"} <= parts.keys():
        groups.append(([parts["hour"], parts["minute"]], ":", ""))
    elif groups and "hour" in parts and parts["hour"].where(lambda cell: cell in ("0", "00")).any():
        groups.append(([parts["hour"]], ":", ":00"))
    joined = {column.name: column for column in (_joined(*group) for group in groups)}
    used = {column.name for columns, _, _ in groups for column in columns}
    return replace(table, columns={**table.columns, **joined}), used


def _joined(parts: list[Column], between: str, after: str) -> Column:
    padded = [Texts(texts.distinct.str.zfill(2), texts.codes) for texts in (part.texts() for part in parts)]
    texts = reduce(lambda left, right: left.joined(right, between), padded)
    block = texts.by_row(block_of(texts.distinct + after))
    block[~np.logical_and.reduce([part.is_filled for part in parts])] = b""
    return Column(between.join(part.name for part in parts) + after, [block])


def _rank(name: str, *, has_a_clock: bool = True) -> _Rank:
    return _Rank(
        is_bookkeeping=bool(_BOOKKEEPING.search(name)),
        is_an_end=names_an_end(name),
        lacks_a_clock=not has_a_clock,
        is_no_start=not _words(name) & _STARTS,
        is_not_utc="utc" not in name.lower(),
    )


def _words(name: str) -> set[str]:
    return {word.lower() for word in _WORDS.findall(name)}


def _subject(name: str) -> str:
    """Return what a header's date or time is of: `start` for both `Start Date` and `start_time`."""
    return _DATE_OR_TIME.sub("", name.lower())
