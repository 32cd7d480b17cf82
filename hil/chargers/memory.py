"""What the next agent must know of each charger: the limits that it may hold, its sessions, and what it took."""

from collections.abc import Sequence
from pathlib import Path

import msgspec

from hil.chargers.charger import RealCharger
from hil.chargers.connector import Connector, Session
from hil.chargers.limits import HeldLease, LeaseLengths
from hil.chargers.profiles import Dialect
from hil.memory import StateFile


class _StoredConnector(msgspec.Struct):
    default_kw: float | None
    has_loan: bool
    """Its size is left out, since that changes too often for a Pi's card."""
    session: Session | None


class _StoredCharger(msgspec.Struct):
    dialect: Dialect
    is_proven: bool
    failures: int
    clock_behind_s: float
    connectors: dict[int, _StoredConnector]


class ChargerMemory:
    """The file in which a site's chargers are kept. With no path it keeps nothing, as suits emulated ones."""

    def __init__(self, path: Path | None, chargers: Sequence[RealCharger], lengths: LeaseLengths) -> None:
        self._file = StateFile(
            path,
            "chargers",
            if_unreadable="Delete it. The chargers are then set up anew as they connect",
            if_unsaved="After a restart, a charger that is not connected may be counted too low",
        )
        self._chargers = chargers
        self._lengths = lengths
        self._stored = self._file.load(lambda stored: msgspec.convert(stored, dict[str, _StoredCharger], str_keys=True))

    def recall(self, now_s: float) -> None:
        """Give the chargers what the last agent knew."""
        for charger in self._chargers:
            if stored := (self._stored or {}).get(charger.name):
                charger.dialect = stored.dialect
                charger.obedience.is_proven = stored.is_proven
                charger.obedience.failures = stored.failures
                charger.clock.behind_s = stored.clock_behind_s
                for number, each in stored.connectors.items():
                    self._recall(charger.connector(number), each, now_s)

    def save(self, now_s: float) -> None:
        stored = {
            charger.name: _StoredCharger(
                charger.dialect,
                charger.obedience.is_proven,
                charger.obedience.failures,
                round(charger.clock.behind_s),
                {number: _stored(each, now_s) for number, each in charger.connectors.items()},
            )
            for charger in self._chargers
            if charger.has_named_connectors or charger.dialect != Dialect()
        }
        self._file.save(msgspec.to_builtins(stored, str_keys=True))

    def _recall(self, connector: Connector, stored: _StoredConnector, now_s: float) -> None:
        connector.remembered_session = stored.session
        if stored.default_kw is not None:
            connector.limits.default_kw = stored.default_kw
        if stored.has_loan:
            connector.limits.lease = HeldLease(connector.rated_kw, latest_end_s=now_s + self._lengths.lease_s)
        elif stored.session:  # It may hold a lease that is lower, which would have to be lifted.
            connector.limits.lease = HeldLease(latest_end_s=now_s + self._lengths.lease_s)


def _stored(connector: Connector, now_s: float) -> _StoredConnector:
    limits = connector.limits
    return _StoredConnector(
        default_kw=None if limits.default_kw == float("inf") else limits.default_kw,
        has_loan=limits.most_kw(now_s, now_s) > limits.default_kw,
        session=connector.session or connector.remembered_session,
    )
