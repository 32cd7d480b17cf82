"""Keeps a site to one coordinator. Each sends a beacon, and of two that hear each other the younger gives way."""

from bspcore.errors import InputError
from bspcore.messages import Beacon


def site_is_taken(site: str) -> InputError:
    return InputError(f"another coordinator is running site {site} on this broker. Stop it, or change `site`.")


class Presence:
    """This coordinator's beacon, and whether it has had to give way to another."""

    def __init__(self, journal_name: str) -> None:
        self.has_given_way = False
        self._journal_name = journal_name
        self._beacon: Beacon | None = None

    def beacon(self, now_s: float) -> Beacon:
        """Return its beacon, which always gives the time at which it was first asked for."""
        if self._beacon is None:
            self._beacon = Beacon(self._journal_name, now_s)
        return self._beacon

    def hears_a_rival(self, other: Beacon, now_s: float) -> bool:
        """Return whether a beacon is another coordinator's, and give way if that one is older.

        A beacon with the same journal is its own, or a predecessor's that came late.
        """
        own = self.beacon(now_s)
        if other.journal == own.journal:
            return False
        if (other.since_s, other.journal) < (own.since_s, own.journal):  # The journals' names break a tie.
            self.has_given_way = True
        return True
