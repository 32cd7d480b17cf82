"""The base of everything that users configure."""

import difflib
from collections.abc import Hashable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, get_args

from pydantic import BaseModel, ConfigDict, model_validator

from bspcore.errors import InputError

Key = tuple[str | int, ...]
"""The path from the top of a file to one of its values."""


class SettingError(ValueError):
    """A wrong setting, with the path to its key. It lets a check of several keys point at the one to change."""

    def __init__(self, key: Key, problem: str) -> None:
        super().__init__(problem)
        self.key = key


@contextmanager
def concerning(*key: str | int) -> Iterator[None]:
    """Turn any error of input within the block into a SettingError for this key, or for a key under it."""
    try:
        yield
    except SettingError as error:
        raise SettingError((*key, *error.key), str(error)) from None
    except (ValueError, InputError) as error:
        raise SettingError(key, str(error)) from None


class Settings(BaseModel):
    """The base of every frozen group of keys. A misspelt key is an error, and never a default quietly taken."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _knows_every_key(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        fields = cls.model_fields
        for key, value in given.items():
            # YAML reads {count: 4,000} as count: 4 and a key 000 that has no value.
            if value is None and not isinstance(key, str):
                raise ValueError("a comma inside a number ends it. Write 4000 or 15.5")
            if key not in fields:
                raise SettingError((str(key),), f"this key is unknown. {suggestion(str(key), list(fields))}")
            if isinstance(value, bool) and not _accepts_bool(fields[key].annotation):
                raise SettingError(
                    (key,), f"{str(value).lower()} is not allowed. Write a number, or put text in quotes"
                )
        # A key with nothing under it, such as a list that is all commented out, takes its default.
        return {key: value for key, value in given.items() if value is not None or fields[key].is_required()}


def _accepts_bool(annotation: Any) -> bool:
    """Tell whether a field is meant to take true or false. Unchecked, pydantic would take true for the number 1."""
    return bool in (annotation, *get_args(annotation))


def suggestion(word: str, known: list[str]) -> str:
    """Return advice for an unknown word: the known one that is close to it, or else all of them."""
    close = difflib.get_close_matches(word.lower(), known, n=1, cutoff=0.7)
    return f"Write {close[0]} if that is what you meant" if close else f"Use one of {', '.join(known)}"


def require_distinct(section: str, key: str, values: Iterable[Hashable]) -> None:
    """Raise SettingError if two entries of the list `section` have the same value for `key`."""
    seen = set()
    for index, value in enumerate(values):
        if value in seen:
            raise SettingError((section, index, key), f"{value!r} is used twice. Give each its own {key}")
        seen.add(value)
