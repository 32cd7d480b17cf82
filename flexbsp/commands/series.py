"""`flexbsp series`: a data file as it is read."""

import json
import logging
import re
import shlex
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, cast

import typer

from bspcore.errors import InputError
from flexbsp.commands.options import DAY_FORMATS

if TYPE_CHECKING:
    from bspcore.files.formats import DecimalMark
    from bspcore.files.periods import StampedAt
    from bspcore.series import Series


class Mark(StrEnum):
    POINT = "."
    COMMA = ","


class Side(StrEnum):
    START = "start"
    END = "end"


def series(
    file: Annotated[Path, typer.Argument(help="A data file.", show_default=False)],
    column: Annotated[str | None, typer.Option(metavar="NAME", help="Its name, words of it, or its number.")] = None,
    timezone: Annotated[str | None, typer.Option(metavar="ZONE", help="Of --day, and of times that name none.")] = None,
    day: Annotated[datetime | None, typer.Option(metavar="DATE", formats=DAY_FORMATS, help="Only this day.")] = None,
    day_first: Annotated[bool | None, typer.Option("--day-first/--month-first", help="How to read 01/02/2025.")] = None,
    time_column: Annotated[str | None, typer.Option(metavar="NAME", help="If several hold times.")] = None,
    sheet: Annotated[str | None, typer.Option(metavar="NAME", help="Of a workbook, or a list in JSON.")] = None,
    decimal: Annotated[Mark | None, typer.Option(help="The decimal mark.")] = None,
    where: Annotated[list[str] | None, typer.Option(metavar="COLUMN=TEXT", help="Only these rows.")] = None,
    stamped_at: Annotated[Side | None, typer.Option(help="Which end of its step each time is.")] = None,
) -> None:
    """Print a data file as time,value: times in UTC and ascending, with the file's own units and steps."""
    from bspcore.files.series import read_series
    from bspcore.times import to_iso, zone_of

    try:
        zone_of(timezone or "UTC")
    except ValueError as error:
        raise InputError(f"--timezone: {error}.") from None
    wanted = _texts_by_column(where or [])
    try:
        with _warnings_with_flags():
            read = read_series(
                file,
                column=column,
                time_column=time_column,
                timezone=timezone,
                day_first=day_first,
                sheet=sheet,
                decimal=cast("DecimalMark | None", decimal),
                where=wanted,
                stamped_at=cast("StampedAt | None", stamped_at),
            )
    except InputError as error:
        raise InputError(_with_flags(str(error))) from None
    if day:
        read = _of_day(file, read, day, timezone)
    elif read.elapsed:
        _note("the file gives running time, so it is counted from 1970. --day starts it on another day")
    if gap := read.first_gap(read.start_s, read.end_s):
        _note(f"values are missing, first from {to_iso(gap[0])} to {to_iso(gap[1])}")
    rows = zip(read.times_s.tolist(), read.values.tolist(), strict=True)
    sys.stdout.writelines(["time,value\n", *(f"{to_iso(time_s)},{value!r}\n" for time_s, value in rows)])


def _of_day(file: Path, read: "Series", day: datetime, timezone: str | None) -> "Series":
    """Return the part of a series on one local day. One that gives running time is placed on that day."""
    from datetime import timedelta

    from bspcore.times import local_time_s, span, zone_of

    zone = zone_of(timezone or read.zone or "UTC")
    if timezone is None:
        _note(f"the day is that of {zone.key}. --timezone names another zone")
    if not 1970 < day.year < 3000:
        raise InputError(f"--day {day.date()}: no file goes that far. Write a day such as 2025-10-26.")
    start_s, end_s = (local_time_s(day.date() + timedelta(days), zone) for days in (0, 1))
    read = read.starting_at(start_s) if read.elapsed else read
    within = (start_s <= read.times_s) & (read.times_s < end_s)
    if not within.any():
        raise InputError(
            f"{file} has no value on {day.date()}; it covers {span(read.start_s, read.end_s)}. Change --day."
        )
    return read.only(within)


def _texts_by_column(pairs: list[str]) -> dict[str, str]:
    if wrong := [pair for pair in pairs if "=" not in pair]:
        raise InputError(f"--where {wrong[0]}: it names no column. Write it as --where Register=Import.")
    return dict(pair.split("=", 1) for pair in pairs)


def _with_flags(message: str) -> str:
    """Return a reader's message with its options as flags, since it names them as a configuration spells them."""
    message = message.replace("Set `day_first` to true or false", "Pass --day-first or --month-first")
    message = re.sub(r'`where: (\{".*"\})`', lambda option: _where_flag(json.loads(option[1])), message)
    return re.sub(
        r"`(column|time_column|timezone|day_first|sheet|decimal|where|stamped_at)(?::( \w+))?`",
        lambda option: f"--{option[1].replace('_', '-')}{option[2] or ''}",
        message,
    )


def _where_flag(wanted: dict[str, str]) -> str:
    [(column, text)] = wanted.items()
    return f"--where {shlex.quote(f'{column}={text}')}"


@contextmanager
def _warnings_with_flags() -> Iterator[None]:
    def rewrite(record: logging.LogRecord) -> bool:
        record.msg, record.args = _with_flags(record.getMessage()), ()
        return True

    handlers = list(logging.getLogger().handlers)
    for handler in handlers:
        handler.addFilter(rewrite)
    try:
        yield
    finally:
        for handler in handlers:
            handler.removeFilter(rewrite)


def _note(text: str) -> None:
    print(f"note: {text}.", file=sys.stderr)
