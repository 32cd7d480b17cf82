"""Reads a YAML file into settings, and turns whatever is wrong into one message: file, line, key and fix."""

import contextlib
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails
from ruamel.yaml import YAML
from ruamel.yaml.composer import ComposerError
from ruamel.yaml.constructor import DuplicateKeyError, SafeConstructor
from ruamel.yaml.error import MarkedYAMLError, YAMLError
from ruamel.yaml.nodes import MappingNode, SequenceNode

from bspcore.errors import InputError
from bspcore.files.text import read_text
from bspcore.settings import SettingError

S = TypeVar("S", bound=BaseModel)
Key = Sequence[str | int]

_FIXES = {
    "greater_than": "Make it more than {gt:.10g}",
    "greater_than_equal": "Make it {ge:.10g} or more",
    "less_than": "Make it less than {lt:.10g}",
    "less_than_equal": "Make it {le:.10g} or less",
    "too_short": "List {min_length} or more",
    "string_too_short": "Give it some text",
    "string_too_long": "Shorten it to {max_length} characters",
    "string_pattern_mismatch": "Use up to 64 ASCII letters, digits, '-', '_' and '.', and no sign first",
    "literal_error": "Use {expected}",
}
_EXPECTED = {
    "int": "a whole number",
    "float": "a plain number, with a decimal point and no unit",
    "finite": "a finite number",
    "bool": "true or false",
    "string": "text",
    "path": "a file's path",
    "list": "a list",
    "tuple": "a list",
    "model": "keys with values, as in {key: value}",
    "dict": "keys with values, as in {key: value}",
}


class _Constructor(SafeConstructor):
    """Leaves times as text, since YAML would take one without an offset for UTC."""


_Constructor.add_constructor("tag:yaml.org,2002:timestamp", SafeConstructor.construct_yaml_str)


class YamlFile:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._text = read_text(path, save_as="YAML")

    def parse(self, settings: type[S]) -> S:
        """Validators find the file's folder under `folder` in their context."""
        try:
            return settings.model_validate(self._load(), context={"folder": self.path.parent})
        except ValidationError as invalid:
            detail = invalid.errors()[0]
            error = detail.get("ctx", {}).get("error")
            key = (*detail["loc"], *error.key) if isinstance(error, SettingError) else detail["loc"]
            raise self.error(key, _explain(detail)) from None

    def error(self, key: Key, problem: str) -> InputError:
        dotted = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in key).lstrip(".")
        place = f"{self.path}, line {self._line(key)}, {dotted}" if key else str(self.path)
        return InputError(f"{place}: {problem.rstrip('.')}.")

    def _load(self) -> Any:
        # Large files are JSON, which YAML reads slowly. YAML still explains whatever is not plain JSON.
        with contextlib.suppress(ValueError, RecursionError):
            return json.loads(self._text, object_pairs_hook=_without_repeats)
        try:
            return _yaml().load(self._text)
        except MarkedYAMLError as error:
            line = error.problem_mark.line + 1 if error.problem_mark else 1
            fix = (
                "Keep one"
                if isinstance(error, DuplicateKeyError | ComposerError)
                else "Check the indentation, quotes and brackets"
            )
            raise InputError(f"{self.path}, line {line}: {str(error.problem)[:200]}. {fix}.") from None
        except (YAMLError, RecursionError, ValueError, TypeError) as error:
            raise InputError(f"{self.path}: this is not plain YAML ({str(error)[:200]}). Write it again.") from None

    def _line(self, key: Key) -> int:
        """Return the line of the key, or of the nearest thing above it that is in the file."""
        node = _yaml().compose(self._text)
        line = 0
        for part in key:
            if isinstance(node, MappingNode) and (pairs := [p for p in node.value if p[0].value == part]):
                line, node = pairs[0][0].start_mark.line, pairs[0][1]
            elif isinstance(node, SequenceNode) and isinstance(part, int) and part < len(node.value):
                node = node.value[part]
                line = node.start_mark.line
        return line + 1


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(keys := dict(pairs)) < len(pairs):
        raise ValueError("a key is repeated")
    return keys


def _yaml() -> YAML:
    yaml = YAML(typ="safe", pure=True)  # YAML 1.2, in which 20:00 and off stay text.
    yaml.Constructor = _Constructor
    return yaml


def _explain(detail: ErrorDetails) -> str:
    kind, context = detail["type"], detail.get("ctx", {})
    value = "an empty value" if detail["input"] is None else f"{detail['input']!r:.60}"
    if kind == "value_error":
        return str(context["error"])
    if kind == "missing":
        return "this key is missing. Add it"
    if kind in _FIXES:
        return f"{value} is not allowed. {_FIXES[kind].format(**context)}"
    expected = _EXPECTED.get(kind.split("_")[0])
    return f"{value} is not allowed. " + (f"Write {expected}" if expected else detail["msg"])
