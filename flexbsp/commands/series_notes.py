"""Collects and prints what each series of a configuration was taken to be."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

_MOST_PRINTED = 20


@contextmanager
def series_notes() -> Iterator[list[str]]:
    """Yield a list that gains a line for each series that is read meanwhile."""
    notes: list[str] = []

    def take(record: logging.LogRecord) -> bool:
        if record.levelno == logging.INFO:
            notes.append(record.getMessage())
        return record.levelno > logging.INFO

    log = logging.getLogger("flexbsp.inputs.sources")
    level = log.level
    log.setLevel(logging.INFO)
    log.addFilter(take)
    try:
        yield notes
    finally:
        log.removeFilter(take)
        log.setLevel(level)


def print_notes(notes: list[str]) -> None:
    distinct = list(dict.fromkeys(notes))
    for note in distinct[:_MOST_PRINTED]:
        print(note)
    if len(distinct) > _MOST_PRINTED:
        print(f"and {len(distinct) - _MOST_PRINTED:,} more series")
