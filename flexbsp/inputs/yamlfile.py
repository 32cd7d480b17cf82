"""Reads a YAML file into settings, and turns whatever is wrong into one message: file, line, key and fix."""

import contextlib
import json
import logging
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails
from ruamel.yaml import YAML
from ruamel.yaml.composer import Composer, ComposerError
from ruamel.yaml.constructor import DuplicateKeyError, SafeConstructor
from ruamel.yaml.error import MarkedYAMLError, YAMLError
from ruamel.yaml.events import AliasEvent, ScalarEvent
from ruamel.yaml.nodes import MappingNode, ScalarNode, SequenceNode
from ruamel.yaml.reader import ReaderError

from bspcore import limits
from bspcore.errors import InputError
from bspcore.files.text import read_text
from bspcore.settings import Key, SettingError, concerning

log = logging.getLogger(__name__)

S = TypeVar("S", bound=BaseModel)

_FIXES = {
    "greater_than": "Make it more than {gt:.10g}",
    "greater_than_equal": "Make it {ge:.10g} or more",
    "less_than": "Make it less than {lt:.10g}",
    "less_than_equal": "Make it {le:.10g} or less",
    "too_short": "List {min_length} or more",
    "too_long": "List {max_length} at most",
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
_EMPTY_KEY = "this key is empty, so it counts as left out. Give it a value, remove it, or write null."


class _Constructor(SafeConstructor):
    """Builds values from YAML, but leaves times as text, since YAML would take one without an offset for UTC."""


_Constructor.add_constructor("tag:yaml.org,2002:timestamp", SafeConstructor.construct_yaml_str)


class _OverLimitError(Exception):
    pass


class _Composer(Composer):
    """Counts values and levels as it reads, so that a file is refused before it can exhaust the stack or the memory.

    It also notes the keys that have nothing after them, which once loaded cannot be told from an explicit null.
    """

    def __init__(self, loader: Any = None) -> None:
        super().__init__(loader)
        self.warn_double_anchors = False
        self.empty_keys: dict[Key, int] = {}
        """The line of each."""
        self._path: list[Any] = []
        """For each level, the key's node or the index in a list. It is None at the top, and within a key."""
        self._deepest = self._values = 0
        self._extents: dict[int, tuple[int, int]] = {}
        """Of each finished node that has an anchor: how many values it holds, and how deep it is."""

    def compose_node(self, parent: Any, index: Any) -> Any:
        event, values_before, deepest_before = self.parser.peek_event(), self._values, self._deepest
        place = f"line {event.start_mark.line + 1}"
        values, depth = 1, 1
        if isinstance(event, AliasEvent) and event.anchor in self.anchors:
            # An alias within its own anchor would never end.
            values, depth = self._extents.get(id(self.anchors[event.anchor]), (limits.YAML_VALUES, 1))
        self._values, self._deepest = self._values + values, len(self._path) + depth
        if self._deepest > limits.YAML_DEPTH:
            raise _OverLimitError(f"{place}: it is nested over the limit of {limits.YAML_DEPTH} levels. Flatten it.")
        if self._values > limits.YAML_VALUES:
            raise _OverLimitError(
                f"{place}: aliases take it over the limit of {limits.YAML_VALUES:,} values. Use fewer."
            )
        self._path.append(index)
        if isinstance(event, ScalarEvent) and not (event.value or event.style or event.tag):
            self._note_empty(index)
        node = super().compose_node(parent, index)
        self._path.pop()
        if event.anchor:
            self._extents[id(node)] = (self._values - values_before, self._deepest - len(self._path))
        self._deepest = max(self._deepest, deepest_before)
        return node

    def _note_empty(self, key_node: Any) -> None:
        # A key that is no text is the rest of a number with a comma, which has an error of its own.
        if isinstance(key_node, ScalarNode) and key_node.tag == "tag:yaml.org,2002:str":
            key = tuple(part if isinstance(part, int) else str(part.value) for part in self._path if part is not None)
            self.empty_keys[key] = key_node.start_mark.line + 1


class YamlFile:
    """A user's YAML or JSON file, which can say on which line any of its keys stands."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._text = read_text(path, save_as="YAML")

    def parse(self, settings: type[S]) -> S:
        """Return the file's content as these settings. Validators find the file's folder in their context.

        Each empty key gets a warning, unless it is the subject of the error.
        """
        document, empty_keys = self._load()
        try:
            return settings.model_validate(document, context={"folder": self.path.parent})
        except ValidationError as invalid:
            detail = invalid.errors()[0]
            error = detail.get("ctx", {}).get("error")
            key = (*detail["loc"], *error.key) if isinstance(error, SettingError) else detail["loc"]
            empty_keys.pop(key, None)
            raise self.error(key, _explain(detail)) from None
        finally:
            for empty_key, line in empty_keys.items():
                log.warning("%s: %s", self._place(empty_key, line), _EMPTY_KEY)

    def error(self, key: Key, problem: str) -> InputError:
        """Return the error to raise for a problem with this key, such as `('aggregators', 0, 'count')`."""
        return InputError(self.message(key, problem))

    def message(self, key: Key, problem: str) -> str:
        """Return the text of an error or a warning about this key, which begins with the file, the line and the key."""
        place = self._place(key, self._line(key)) if key else str(self.path)
        return f"{place}: {problem.rstrip('.')}."

    @contextlib.contextmanager
    def blaming(self, *key: str | int) -> Iterator[None]:
        """Report any bad input that is found within the block as a problem with this key of the file."""
        try:
            with concerning(*key):
                yield
        except SettingError as error:
            raise self.error(error.key, str(error)) from None

    def _place(self, key: Key, line: int) -> str:
        dotted = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in key).lstrip(".")
        return f"{self.path}, line {line}, {dotted}"

    def _load(self) -> tuple[Any, dict[Key, int]]:
        """Return the file's content, and the line of each key that has nothing after it."""
        # Large files are JSON, which YAML reads slowly. YAML still explains whatever is not plain JSON.
        with contextlib.suppress(ValueError, RecursionError):
            return _shallow(json.loads(self._text, object_pairs_hook=_without_repeats)), {}
        if len(self._text) > limits.YAML_BYTES:
            size = limits.size_text(limits.YAML_BYTES)
            raise InputError(f"{self.path} is over the limit of {size} for YAML. Write it as plain JSON.")
        yaml = _yaml()
        try:
            return yaml.load(self._text), yaml.composer.empty_keys
        except _OverLimitError as error:
            raise InputError(f"{self.path}, {error}") from None
        except ReaderError as error:
            line = self._text.count("\n", 0, error.position) + 1
            raise InputError(
                f"{self.path}, line {line}: it has the control character {error.character:#04x}. Delete that."
            ) from None
        except MarkedYAMLError as error:
            line = error.problem_mark.line + 1 if error.problem_mark else 1
            raise InputError(f"{self.path}, line {line}: {_explain_syntax(error, self._text)}.") from None
        except (YAMLError, RecursionError, ValueError, TypeError) as error:
            raise InputError(
                f"{self.path}: this is not plain YAML ({' '.join(str(error).split())[:200]}). Write it again."
            ) from None

    def _line(self, key: Key) -> int:
        """Return the line of the key, or of the nearest thing above it that is in the file."""
        node, line = None, 0
        with contextlib.suppress(YAMLError, _OverLimitError):  # Not all JSON is YAML.
            node = _yaml().compose(self._text) if len(self._text) <= limits.YAML_BYTES else None
        for part in key:
            if isinstance(node, MappingNode) and (pairs := [pair for pair in node.value if pair[0].value == part]):
                key_node, node = pairs[0]
                line = key_node.start_mark.line
            elif isinstance(node, SequenceNode) and isinstance(part, int) and part < len(node.value):
                node = node.value[part]
                line = node.start_mark.line
        return line + 1


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(keys := dict(pairs)) < len(pairs):
        raise ValueError("a key is repeated")
    return keys


def _shallow(document: Any) -> Any:
    """Return the document, or raise ValueError if it is nested beyond the limit."""
    level = [document]
    for _ in range(limits.YAML_DEPTH):
        nests = (each.values() if isinstance(each, dict) else each for each in level if isinstance(each, dict | list))
        if not (level := list(chain.from_iterable(nests))):
            return document
    raise ValueError("it is nested too deeply")


def _yaml() -> YAML:
    yaml = YAML(typ="safe", pure=True)  # YAML 1.2, in which 20:00 and off stay text.
    yaml.Constructor, yaml.Composer = _Constructor, _Composer
    return yaml


def _explain_syntax(error: MarkedYAMLError, text: str) -> str:
    """Return what is wrong at the place where the YAML parser stopped, with the fix."""
    problem = str(error.problem)[:200]
    if isinstance(error, DuplicateKeyError | ComposerError):
        return f"{problem}. Keep one"
    if error.problem_mark and text.startswith("\t", error.problem_mark.index):
        return "it has a tab, which YAML does not allow here. Use spaces instead"
    if error.problem_mark and text.startswith("```", error.problem_mark.index):
        return "it has the ``` that encloses an example in Markdown. Delete the lines that begin so"
    return f"{problem}. Check the indentation, quotes and brackets"


def _explain(detail: ErrorDetails) -> str:
    """Return pydantic's complaint in plain words, with the fix. A password is never repeated."""
    kind, context = detail["type"], detail.get("ctx", {})
    value = "an empty value" if detail["input"] is None else f"{detail['input']!r:.60}"
    if "password" in detail["loc"]:
        value = "this"
    if kind == "value_error":
        return str(context["error"])
    if kind == "missing":
        return "this key is missing. Add it"
    if kind in _FIXES:
        return f"{value} is not allowed. {_FIXES[kind].format(**context)}"
    expected = _EXPECTED.get(kind.split("_")[0])
    fix = f"Write {expected}" if expected else detail["msg"]
    return f"{value} is not allowed. {fix}"
