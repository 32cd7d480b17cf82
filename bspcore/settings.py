"""The base of everything that users configure."""

import difflib
from typing import Any, get_args

from pydantic import BaseModel, ConfigDict, model_validator


class SettingError(ValueError):
    """Lets a check of several keys point at the one to change."""

    def __init__(self, key: tuple[str | int, ...], problem: str) -> None:
        super().__init__(problem)
        self.key = key


class Settings(BaseModel):
    """A misspelt key is an error, never a default quietly taken."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _knows_every_key(cls, given: Any) -> Any:
        for key in given if isinstance(given, dict) else ():
            if key not in cls.model_fields:
                raise SettingError((str(key),), f"this key is unknown. {suggestion(str(key), list(cls.model_fields))}")
            if isinstance(given[key], bool) and not _takes_a_switch(cls.model_fields[key].annotation):
                raise SettingError((key,), f"{str(given[key]).lower()} is not allowed. Write a number or text")
        return given


def _takes_a_switch(annotation: Any) -> bool:
    """pydantic would take true for the number 1."""
    return bool in (annotation, *get_args(annotation))


def suggestion(word: str, known: list[str]) -> str:
    close = difflib.get_close_matches(word.lower(), known, n=1, cutoff=0.7)
    return f"Write {close[0]} if that is what you meant" if close else f"Use one of {', '.join(known)}"
