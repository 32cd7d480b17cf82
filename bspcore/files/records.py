"""Reads a JSON list of records as a table: Nord Pool's data portal, ACN-Data's export, and their like."""

import json
from pathlib import Path
from typing import Any

import pandas as pd

from bspcore.errors import InputError
from bspcore.files.table import TextTable, listed

_NORD_POOL_LIST = "multiAreaEntries"
_ACN_LIST = "_items"
_ACN_MEASURED = ("connectionTime", "disconnectTime", "kWhDelivered")
_ACN_STATED = ("requestedDeparture", "kWhRequested")


def parse_records(path: Path, text: str) -> TextTable:
    """Return a row for each record and a column for each key. Nested values and nulls count as missing."""
    try:
        document = json.loads(text)
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        raise InputError(f"{path}, {place}: broken JSON ({error.msg}). Export it again.") from error
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: broken JSON ({error!s:.80}). Export it again.") from error
    name, items = _find_list(path, document)
    records = [_as_object(item) for item in items]
    if name == _ACN_LIST:
        records = list(map(_acn_session, records))
    elif name == _NORD_POOL_LIST:
        records = [_nord_pool_period(record, document.get("currency", "")) for record in records]
    rows = [
        {key: str(value).strip() for key, value in record.items() if isinstance(value, str | int | float)}
        for record in records
    ]
    names = list(dict.fromkeys(key for record in records for key in record))
    texts = [[row.get(key, "") for key in names] for row in rows]
    cells = pd.DataFrame(texts, index=range(1, len(rows) + 1), columns=names, dtype=object)
    return TextTable(path, cells, place="item")


def _find_list(path: Path, document: Any) -> tuple[str, list[Any]]:
    """Return the name and the items of the document's one list of records. A portal's own list goes before others."""
    members = document if isinstance(document, dict) else {"": document}
    known = members.keys() & {_ACN_LIST, _NORD_POOL_LIST}
    if known:
        members = {name: items for name, items in members.items() if name in known}
    lists = {name: items for name, items in members.items() if isinstance(items, list) and any(map(_as_object, items))}
    if len(lists) != 1:
        problem = f"several lists of records, {listed(list(lists))}" if lists else "no list of records"
        raise InputError(f"{path}: this JSON holds {problem}. Give one list, or a CSV table.")
    return lists.popitem()


def _as_object(value: object) -> dict[str, Any]:
    return value if isinstance(value, dict) else {}


def _acn_session(record: dict[str, Any]) -> dict[str, Any]:
    """Flatten a session of ACN-Data to what was measured and what the driver stated on arrival."""
    inputs = record.get("userInputs")
    # Later inputs are revisions that nobody knew of on arrival.
    stated = _as_object(inputs[0] if isinstance(inputs, list) and inputs else None)
    return {key: record.get(key) for key in _ACN_MEASURED} | {key: stated.get(key) for key in _ACN_STATED}


def _nord_pool_period(record: dict[str, Any], currency: object) -> dict[str, Any]:
    """Flatten a delivery period of Nord Pool to its start and a price for each area."""
    prices = {f"{area} ({currency}/MWh)": price for area, price in _as_object(record.get("entryPerArea")).items()}
    return {"deliveryStart": record.get("deliveryStart")} | prices
