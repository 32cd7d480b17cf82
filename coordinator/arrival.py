"""How much of what a fleet behind a slow link was told has taken effect.

Such a fleet reports what it will draw once the commands on their way have arrived. That suits its own controller, which
must not send them twice, but not the trim. A prompt fleet would give way as soon as the slow one was told to take over,
and the portfolio would be off by the whole hand-over until the commands arrived. If the prompt fleets are at the edge
of their reach, load is handed to and fro, and the portfolio swings.
"""

from collections.abc import Sequence

from msgspec.structs import replace

from coordinator.members import Member
from coordinator.trim import fastest_that_can_move

_MEAN_SHARE_OF_DELAY = 0.5
"""A link's `delay_s` is about the longest that a command takes, and the mean is taken to be this share of it."""


class Arrivals:
    """Holds back each believed power by the time that its commands take. Once a second, for each slow fleet, in kW:

        arrived += (believed - arrived) / max((its delay - the fastest aggregator's delay) / 2, 1)

    The fastest is the one that makes up the difference, and its own commands take time too, so only the delay beyond
    that counts. Metered power is left as it is, and so is a fleet's first belief.
    """

    def __init__(self) -> None:
        self._arrived_kw: dict[str, float] = {}

    def observe(self, heard: Sequence[Member]) -> None:
        """Move on by one second, and forget the aggregators that are no longer heard."""
        fastest = fastest_that_can_move(heard)
        fastest_delay_s = fastest.outlook.link.delay_s if fastest else 0.0
        arrived_kw = {}
        for member in heard:
            if member.report.believed_kw is None:
                continue
            time_constant_s = max(_MEAN_SHARE_OF_DELAY * (member.outlook.link.delay_s - fastest_delay_s), 1)
            believed_kw = member.report.dispatched_kw
            before_kw = self._arrived_kw.get(member.name, believed_kw)
            arrived_kw[member.name] = before_kw + (believed_kw - before_kw) / time_constant_s
        self._arrived_kw = arrived_kw

    def as_arrived(self, member: Member) -> Member:
        """Return an aggregator with what has arrived in place of its believed power."""
        if member.name not in self._arrived_kw:
            return member
        # Frequency response takes no command, so it is not held back.
        believed_kw = self._arrived_kw[member.name] + member.report.response_kw
        return replace(member, report=replace(member.report, believed_kw=believed_kw))
