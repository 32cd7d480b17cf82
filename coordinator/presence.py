"""Keeps a site to one coordinator. Each sends a beacon, and of two that hear each other the younger gives way."""

from bspcore.errors import InputError
from bspcore.messages import Beacon


def site_is_taken(site: str) -> InputError:
    return InputError(f"another coordinator is running site {site} on this broker. Stop it, or change `site`.")


class Presence:
    def __init__(self, journal_name: str) -> None:
        self.has_given_way = False
        self._journal_name = journal_name
        self._beacon: Beacon | None = None

    def beacon(self, now_s: float) -> Beacon:
        self._beacon = self._beacon or Beacon(self._journal_name, now_s)
        return self._beacon

    def hears_a_rival(self, other: Beacon, now_s: float) -> bool:
        """One with the same journal is a predecessor, whose last messages came late."""
        own = self.beacon(now_s)
        is_rival = other.journal != own.journal
        self.has_given_way |= is_rival and (other.since_s, other.journal) < (own.since_s, own.journal)
        return is_rival
