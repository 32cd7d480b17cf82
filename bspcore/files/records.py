"""Reads the records in a JSON document as a table, however deep they lie.

Records are a list of objects, a list of pairs, an object of parallel lists, or an object whose keys are times. Lists
at the same path are one table, in which the texts of the objects around them become columns. That is how a list for
each meter turns into rows that `where` can pick.
"""

import json
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from bspcore.errors import InputError
from bspcore.files.stated_unit import UNIT_NAME
from bspcore.files.table import DATE, NUMBER, TextTable, equal_to, listed, table_of, with_the_words

_NORD_POOL_LIST = "multiAreaEntries"
_ACN_LIST = "_items"
_ACN_MEASURED = ("connectionTime", "disconnectTime", "kWhDelivered")
_ACN_STATED = ("requestedDeparture", "kWhRequested")
_DEEPEST = 20
_EARLIEST_EPOCH_S = 1e9

Record = dict[str, Any]


class _List(NamedTuple):
    """Records, with the plain values of the objects that they lie in."""

    records: list[Record]
    surroundings: Record


def parse_records(path: Path, text: bytes, sheet: str | None) -> TextTable:
    """Return a row for each record and a column for each key. `sheet` names one of several lists."""
    try:
        document = json.loads(text)
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        raise InputError(f"{path}, {place}: broken JSON ({error.msg}). Export it again.") from error
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: broken JSON ({error!s:.80}). Export it again.") from error
    lists = _portals_list(document) or _chosen_lists(path, document, sheet)
    records = [record for each in lists for record in each.records]
    main_columns = frozenset(key for record in records for key, value in record.items() if _is_plain(value))
    kept = _telling_keys(lists)
    rows = [
        {key: each.surroundings.get(key) for key in kept} | dict(_flattened(record))
        for each in lists
        for record in each.records
    ]
    names = list(dict.fromkeys(key for row in rows for key in row if key not in kept)) + kept
    cells = {name: [_text(row.get(name)) for row in rows] for name in names}
    units = dict(_units_by_name(document, set(names)))
    return table_of(path, cells, list(range(1, len(rows) + 1)), place="item", main_columns=main_columns, units=units)


def _chosen_lists(path: Path, document: Any, sheet: str | None) -> list[_List]:
    """Return the lists that make the document's one table, or else the one that `sheet` names."""
    found: dict[str, list[_List]] = defaultdict(list)
    for place, each in _find_lists(document, (), {}):
        found[".".join(place)].append(each)
    timed = [name for name, lists in found.items() if _has_times_and_numbers(lists)]
    names = timed or list(found)
    if sheet is not None and len(names) > 1:
        matches = equal_to(sheet, names) or [name for name in names if name.endswith(f".{sheet}")]
        matches = matches or with_the_words(sheet, names)
        names = matches if len(matches) == 1 else names
    # Records that hold lists of their own are still the table.
    names = [name for name in names if not any(_lies_within(name, other) for other in names)]
    have_the_same_keys = len({frozenset(found[name][0].records[0]) for name in names}) == 1
    if len(names) > 1 and timed and have_the_same_keys and sheet is None:
        # Such as today's and tomorrow's prices.
        return [_List(each.records, each.surroundings | {"list": name}) for name in names for each in found[name]]
    if len(names) > 1:
        raise InputError(f"{path}: this JSON holds several lists of records. Set `sheet` to one of {listed(names)}.")
    if not names:
        raise InputError(f"{path}: this JSON holds no list of records. Give one list, or a CSV table.")
    return found[names[0]]


def _find_lists(
    value: Any, place: tuple[str, ...], around: Record, depth: int = 0
) -> Iterator[tuple[tuple[str, ...], _List]]:
    """Yield all records within this value, with the keys that lead to them."""
    if depth > _DEEPEST:
        return
    if records := _records_of(value, place[-1] if place else "value"):
        yield place, _List(records, around)
    if isinstance(value, dict):
        around = around | {key: member for key, member in value.items() if _is_plain(member)}
        for key, member in value.items():
            if not _is_plain(member):
                yield from _find_lists(member, (*place, key), around, depth + 1)
    elif isinstance(value, list):
        for item in value:
            if _holds_more(item):
                yield from _find_lists(item, place, around, depth + 1)


def _records_of(value: Any, name: str) -> list[Record]:
    """Return the records that this value is, if it is any. A value that has no key of its own is called `name`."""
    if isinstance(value, list):
        if any(isinstance(item, dict) and item for item in value):
            return [_as_object(item) for item in value]
        if value and all(isinstance(item, list) and len(item) > 1 and _is_a_time(item[0]) for item in value):
            return [{"time": time, **_numbered(name, others)} for time, *others in value]
    elif isinstance(value, dict) and value:
        if all(map(_is_a_time, value)):
            return [{"time": time} | (_as_object(member) or {name: member}) for time, member in value.items()]
        lists = {key: member for key, member in value.items() if isinstance(member, list) and member}
        lists = {
            key: member for key, member in lists.items() if all(item is None or _is_plain(item) for item in member)
        }
        if times := next((member for member in lists.values() if _is_a_time(member[0])), None):
            parallel = {key: member for key, member in lists.items() if len(member) == len(times)}
            return [dict(zip(parallel, row, strict=True)) for row in zip(*parallel.values(), strict=True)]
    return []


def _numbered(name: str, values: list[Any]) -> Record:
    return (
        {name: values[0]} if len(values) == 1 else {f"{name} {number}": each for number, each in enumerate(values, 1)}
    )


def _has_times_and_numbers(lists: list[_List]) -> bool:
    for record in (record for each in lists for record in each.records):
        values = [value for _, value in _flattened(record)]
        numbers = [value for value in values if not _is_a_time(value) and NUMBER.fullmatch(_text(value))]
        if numbers and any(map(_is_a_time, values)):
            return True
    return False


def _lies_within(name: str, other: str) -> bool:
    return name != other and (not other or name.startswith(f"{other}."))


def _telling_keys(lists: list[_List]) -> list[str]:
    """Return the keys of the surroundings that give a unit, or tell one list from another."""
    keys = dict.fromkeys(key for each in lists for key in each.surroundings)
    differing = {key for key in keys if len({each.surroundings.get(key) for each in lists}) > 1}
    own = {key for each in lists for key in each.records[0]}
    return [key for key in keys if key not in own and (key in differing or UNIT_NAME.fullmatch(key))]


def _units_by_name(value: Any, names: set[str], key: str = "", depth: int = 0) -> Iterator[tuple[str, str]]:
    """Yield the units in objects like `"hourly_units": {"temperature": "°C"}` and `"power": {"units": "W"}`."""
    if not isinstance(value, dict) or depth > _DEEPEST:
        return
    for inner_key, member in value.items():
        if isinstance(member, str) and UNIT_NAME.fullmatch(key) and inner_key in names:
            yield inner_key, member
        elif isinstance(member, str) and UNIT_NAME.fullmatch(inner_key) and key in names:
            yield key, member
        else:
            yield from _units_by_name(member, names, inner_key, depth + 1)


def _flattened(record: Record, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield each key and value, with those of inner objects under names like `price.total`."""
    for key, value in record.items():
        if isinstance(value, dict) and prefix.count(".") < _DEEPEST:
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def _is_plain(value: Any) -> bool:
    return isinstance(value, str | int | float)


def _holds_more(value: Any) -> bool:
    """Tell whether an item of a list may have records within it."""
    if isinstance(value, dict):
        return any(isinstance(member, dict | list) for member in value.values())
    return isinstance(value, list)


def _is_a_time(value: Any) -> bool:
    if isinstance(value, str):
        return bool(DATE.fullmatch(value)) or (value.isdecimal() and len(value) in (10, 13))
    return isinstance(value, int | float) and value >= _EARLIEST_EPOCH_S


def _text(value: Any) -> str:
    return str(value).strip() if _is_plain(value) else ""


def _as_object(value: object) -> Record:
    return value if isinstance(value, dict) else {}


def _portals_list(document: Any) -> list[_List]:
    """Return the records of Nord Pool's data portal or of ACN-Data's export, if the document is one of those."""
    members = _as_object(document)
    if sessions := _records_of(members.get(_ACN_LIST), ""):
        return [_List(list(map(_acn_session, sessions)), {})]
    if periods := _records_of(members.get(_NORD_POOL_LIST), ""):
        return [_List([_nord_pool_period(period, members.get("currency", "")) for period in periods], {})]
    return []


def _acn_session(record: Record) -> Record:
    """Flatten a session of ACN-Data to what was measured and what the driver stated on arrival."""
    inputs = record.get("userInputs")
    # Later inputs are revisions that nobody knew of on arrival.
    stated = _as_object(inputs[0] if isinstance(inputs, list) and inputs else None)
    return {key: record.get(key) for key in _ACN_MEASURED} | {key: stated.get(key) for key in _ACN_STATED}


def _nord_pool_period(record: Record, currency: object) -> Record:
    """Flatten a delivery period of Nord Pool to its start and a price for each area."""
    prices = {f"{area} ({currency}/MWh)": price for area, price in _as_object(record.get("entryPerArea")).items()}
    return {"deliveryStart": record.get("deliveryStart")} | prices
