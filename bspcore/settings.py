"""The base of everything that users configure."""

import difflib
from collections.abc import Hashable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, get_args

from pydantic import BaseModel, ConfigDict, model_validator

from bspcore.errors import InputError

Key = tuple[str | int, ...]
"""The way from the top of a file to one of its values."""


class SettingError(ValueError):
    """Lets a check of several keys point at the one to change."""

    def __init__(self, key: Key, problem: str) -> None:
        super().__init__(problem)
        self.key = key


@contextmanager
def concerning(*key: str | int) -> Iterator[None]:
    """Point whatever input proves wrong within at this key, or at a key under it."""
    try:
        yield
    except SettingError as error:
        raise SettingError((*key, *error.key), str(error)) from None
    except (ValueError, InputError) as error:
        raise SettingError(key, str(error)) from None


class Settings(BaseModel):
    """A misspelt key is an error, never a default quietly taken."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _knows_every_key(cls, given: Any) -> Any:
        for key in given if isinstance(given, dict) else ():
            if given[key] is None and not isinstance(key, str):
                raise ValueError("a comma inside a number ends it. Write 4000 or 15.5")
            if key not in cls.model_fields:
                raise SettingError((str(key),), f"this key is unknown. {suggestion(str(key), list(cls.model_fields))}")
            if isinstance(given[key], bool) and not _takes_a_switch(cls.model_fields[key].annotation):
                raise SettingError(
                    (key,), f"{str(given[key]).lower()} is not allowed. Write a number, or put text in quotes"
                )
        if isinstance(given, dict):  # A key with nothing under it, such as a list that is all commented out.
            return {
                key: value for key, value in given.items() if value is not None or cls.model_fields[key].is_required()
            }
        return given


def _takes_a_switch(annotation: Any) -> bool:
    """pydantic would take true for the number 1."""
    return bool in (annotation, *get_args(annotation))


def suggestion(word: str, known: list[str]) -> str:
    close = difflib.get_close_matches(word.lower(), known, n=1, cutoff=0.7)
    return f"Write {close[0]} if that is what you meant" if close else f"Use one of {', '.join(known)}"


def require_distinct(section: str, key: str, values: Iterable[Hashable]) -> None:
    seen = set()
    for index, value in enumerate(values):
        if value in seen:
            raise SettingError((section, index, key), f"{value!r} is used twice. Give each its own {key}")
        seen.add(value)
