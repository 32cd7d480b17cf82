"""Works out what a broker does without a word: it drops a client for a large packet, or delivers nothing on a topic.

MQTT 3.1.1 has no way to tell a client of either.
"""

from collections import Counter
from collections.abc import Iterable
from typing import Any

from bspcore import limits
from bspcore.address import Login
from bspcore.topics import Topic

_CUTS_TO_BE_SURE = 2
"""One connection may end by chance just as a large message goes out."""
_TRY_EVERY_MESSAGES = 60
_ECHOES_ON_THEIR_WAY = 2
"""So many of a connection's own messages on one topic may simply not have come back yet."""


class PacketLimitCheck:
    """Finds the topics whose messages are too large for the broker, and holds those back.

    A message that is larger than any that the connection has carried is *on trial* until the broker has answered a
    later request. A topic is over the limit once two connections in a row have ended in a trial of its message. Its
    large messages are then held back, so that all else on the connection goes on. One in 60 is tried again, and so is
    the next after a connection has ended for another reason, since the broker may have been given a higher limit.
    """

    def __init__(self) -> None:
        self._passed_bytes = limits.MESSAGE_BYTES
        self._on_trial: tuple[str, int] | None = None
        """The topic and the size of the message."""
        self._cuts: Counter[str] = Counter()
        self._refused_bytes: dict[str, int] = {}
        self._held_back: Counter[str] = Counter()

    def holds_back(self, topic: str, size_bytes: int) -> bool:
        """Return whether to drop this message unsent, and count it if so."""
        if topic not in self._refused_bytes or size_bytes <= self._passed_bytes:
            return False
        self._held_back[topic] += 1
        return self._held_back[topic] % _TRY_EVERY_MESSAGES != 0

    def begin_trial(self, topic: str, size_bytes: int) -> bool:
        """Note a message that is about to be sent, and return whether it is on trial."""
        self._on_trial = (topic, size_bytes) if size_bytes > self._passed_bytes else None
        return self._on_trial is not None

    def note_passed(self) -> None:
        """Note that the broker has taken the message on trial, and so would take any that is no larger."""
        if self._on_trial:
            topic, self._passed_bytes = self._on_trial
            self._on_trial = None
            passed = [each for each, size_bytes in self._refused_bytes.items() if size_bytes <= self._passed_bytes]
            for each in (topic, *passed):
                self._refused_bytes.pop(each, None)
                del self._cuts[each]

    def note_end(self, *, timed_out: bool) -> str:
        """Note the end of a connection. Return the problem if the limit ended it, and else an empty string."""
        on_trial, self._on_trial = self._on_trial, None
        self._passed_bytes = limits.MESSAGE_BYTES
        if on_trial is None or timed_out:  # A slow link is no limit of the broker's.
            self._cuts.clear()
            self._refused_bytes.clear()
            return ""
        topic, size_bytes = on_trial
        self._cuts[topic] += 1
        if self._cuts[topic] < _CUTS_TO_BE_SURE:
            return ""
        self._refused_bytes[topic] = size_bytes
        return self._problem(topic)

    def problems(self) -> list[str]:
        return [self._problem(topic) for topic in self._refused_bytes]

    def _problem(self, topic: str) -> str:
        return (
            f"the broker closes the connection at each message of {self._refused_bytes[topic]:,} bytes on {topic}, "
            f"which must be over its limit on packets. Give Mosquitto `max_packet_size {limits.PACKET_BYTES}`, "
            "or split the fleet"
        )


class DeliveryCheck:
    """Finds the steady topics on which nothing has come since the connection was made.

    Under an access list in a file, Mosquitto grants every subscription and acknowledges every message, and then drops
    what the login may not read or write. That looks like a sender that is not running, unless the sender is on this
    very connection.
    """

    def __init__(self, login: Login, topics: Iterable[Topic[Any]] = ()) -> None:
        self._login = login
        self._unheard = {topic.name for topic in topics if topic.steady}
        self._sent: Counter[str] = Counter()
        self._is_due = False

    def note_sent(self, topic: str, size_bytes: int) -> None:
        # A large message proves nothing, since a broker may drop it for its size alone.
        if topic in self._unheard and size_bytes <= limits.MESSAGE_BYTES:
            self._sent[topic] += 1

    def note_heard(self, topic: str) -> None:
        self._unheard.discard(topic)

    def make_due(self) -> None:
        """Note that there has been time enough for a message on each."""
        self._is_due = True

    def problems(self) -> list[str]:
        """Return what the access list certainly keeps from it: its own messages."""
        topics = [topic for topic in self._unheard if self._sent[topic] > _ECHOES_ON_THEIR_WAY]
        if not (self._is_due and topics):
            return []
        return [
            f"the broker's access list does not let {self._login.title} both write and read {_first_of(topics)}. "
            "Use the login of this part, or run `flexbsp mosquitto` again and restart the broker"
        ]

    def suspicions(self) -> list[str]:
        """Return what the access list may be keeping from it. Without a login, there is hardly such a list."""
        if not (self._is_due and self._unheard and self._login.user) or self.problems():
            return []
        return [
            f"nothing has come on {_first_of(self._unheard)}. If its sender is healthy, check that the broker's access "
            f"list lets {self._login.title} read it, and the sender's login write it"
        ]


def _first_of(topics: Iterable[str]) -> str:
    first, *others = sorted(topics)
    return f"{first} and {len(others)} more" if others else first
