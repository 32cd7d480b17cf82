"""From a JSON list of records to a table: Nord Pool's data portal, ACN-Data's export, and their like."""

import json
from pathlib import Path
from typing import Any

import pandas as pd

from bspcore.errors import InputError
from bspcore.files.table import Table, listed

_ACN_MEASURED = ("connectionTime", "disconnectTime", "kWhDelivered")
_ACN_STATED = ("requestedDeparture", "kWhRequested")


def parse_records(path: Path, text: str) -> Table:
    try:
        document = json.loads(text)
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        raise InputError(f"{path}, {place}: broken JSON ({error.msg}). Export it again.") from error
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: broken JSON ({error!s:.80}). Export it again.") from error
    name, items = _find_list(path, document)
    records = [_object(item) for item in items]
    if name == "_items":
        records = list(map(_acn_session, records))
    elif name == "multiAreaEntries":
        records = [_nord_pool_period(record, document.get("currency", "")) for record in records]
    rows = [
        {key: str(value).strip() for key, value in record.items() if isinstance(value, str | int | float)}
        for record in records
    ]
    names = list(dict.fromkeys(key for record in records for key in record))
    cells = pd.DataFrame([[row.get(key, "") for key in names] for row in rows], range(1, len(rows) + 1), names, object)
    return Table(path, cells, place="item")


def _find_list(path: Path, document: Any) -> tuple[str, list[Any]]:
    members = document if isinstance(document, dict) else {"": document}
    known = members.keys() & {"_items", "multiAreaEntries"}
    lists = {
        name: items
        for name, items in members.items()
        if (name in known or not known) and isinstance(items, list) and any(map(_object, items))
    }
    if len(lists) != 1:
        problem = f"several lists of records, {listed(list(lists))}" if lists else "no list of records"
        raise InputError(f"{path}: this JSON holds {problem}. Give one list, or a CSV table.")
    return lists.popitem()


def _object(value: object) -> dict[str, Any]:
    return value if isinstance(value, dict) else {}


def _acn_session(record: dict[str, Any]) -> dict[str, Any]:
    inputs = record.get("userInputs")
    # Later inputs are revisions that nobody knew of on arrival.
    stated = _object(inputs[0] if isinstance(inputs, list) and inputs else None)
    return {key: record.get(key) for key in _ACN_MEASURED} | {key: stated.get(key) for key in _ACN_STATED}


def _nord_pool_period(record: dict[str, Any], currency: object) -> dict[str, Any]:
    prices = {f"{area} ({currency}/MWh)": price for area, price in _object(record.get("entryPerArea")).items()}
    return {"deliveryStart": record.get("deliveryStart")} | prices
