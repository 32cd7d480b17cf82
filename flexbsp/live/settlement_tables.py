"""Settlements as tables: by activation, by quarter-hour, by each party's share of those, and by party in all.

The headers are the columns of the CSV files that `report` writes, and docs/settlement.md explains them.
"""

from collections import defaultdict
from collections.abc import Sequence

from coordinator.settlement import Account, Settlement
from flexbsp.outputs.cells import Cell
from flexbsp.outputs.page import Table

MONEY_COLUMNS = ["availability", "exercise", "penalty", "net", "currency"]
_ENERGY_COLUMNS = ["requested_kwh", "owed_kwh", "delivered_kwh"]
_ACCOUNT_COLUMNS = [*_ENERGY_COLUMNS, *MONEY_COLUMNS, "unmetered_s", "withheld_kwh"]
_ACTIVATION_COLUMNS = [
    "id",
    "service",
    "start",
    "end",
    "requested_kw",
    "accepted_kw",
    "status",
    "verdict",
    "activation_time_s",
    "allowed_s",
    "unmetered_s",
    *_ENERGY_COLUMNS,
    *MONEY_COLUMNS,
    "reason",
    "withheld_kwh",
]
_PROVIDER = "provider"
"""The party that stands for the sum of the others."""


class TimeCell(float):
    """Marks a cell as seconds since the epoch, so that a file can give it in UTC and the page in local time."""


def activations_table(settlements: Sequence[Settlement]) -> Table:
    return Table(_ACTIVATION_COLUMNS, [_activation_row(settlement) for settlement in settlements])


def quarters_table(settlements: Sequence[Settlement]) -> Table:
    rows: list[list[Cell]] = []
    for settlement in settlements:
        activation_id = settlement.entry.request.id
        for quarter in settlement.quarters:
            account = _account_cells(quarter.total, settlement.contract.currency)
            rows.append([activation_id, TimeCell(quarter.start_s), quarter.verdict, quarter.tolerance_kwh, *account])
    return Table(["id", "start", "verdict", "tolerance_kwh", *_ACCOUNT_COLUMNS], rows)


def shares_table(settlements: Sequence[Settlement]) -> Table:
    rows: list[list[Cell]] = []
    for settlement in settlements:
        activation_id = settlement.entry.request.id
        for quarter in settlement.quarters:
            for party, share in quarter.shares.items():
                account = _account_cells(share, settlement.contract.currency)
                rows.append([activation_id, TimeCell(quarter.start_s), party, *account])
    return Table(["id", "start", "party", *_ACCOUNT_COLUMNS], rows)


def totals_table(settlements: Sequence[Settlement]) -> Table:
    """Return a row for each currency and party. Within a currency, the provider comes last."""
    totals: dict[str, dict[str, Account]] = defaultdict(lambda: defaultdict(Account))
    for settlement in settlements:
        for quarter in settlement.quarters:
            for party, account in ({_PROVIDER: quarter.total} | quarter.shares).items():
                totals[settlement.contract.currency][party] += account
    rows: list[list[Cell]] = []
    for currency, accounts in sorted(totals.items()):
        for party in sorted(accounts, key=lambda party: (party == _PROVIDER, party)):
            rows.append([party, *_account_cells(accounts[party], currency)])
    return Table(["party", *_ACCOUNT_COLUMNS], rows)


def _activation_row(settlement: Settlement) -> list[Cell]:
    entry = settlement.entry
    total = settlement.total
    return [
        entry.request.id,
        entry.request.service.name,
        TimeCell(entry.span.start_s),
        TimeCell(entry.span.end_s),
        entry.request.signed_kw,
        entry.reply.accepted_kw,
        entry.reply.status,
        settlement.verdict,
        settlement.activation_time_s,
        entry.request.service.full_activation_s,
        settlement.unmetered_s,
        *_account_cells(total, settlement.contract.currency, [*_ENERGY_COLUMNS, *MONEY_COLUMNS]),
        entry.reply.reason,
        total.withheld_kwh,
    ]


def _account_cells(account: Account, currency: str, columns: Sequence[str] = _ACCOUNT_COLUMNS) -> list[Cell]:
    """Return a cell for each column. All but the currency are named after a field of the account."""
    return [currency if column == "currency" else getattr(account, column) for column in columns]
