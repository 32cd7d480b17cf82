"""All that is known of one real charger. It outlasts a connection, as a charging session does."""

import math
from collections import deque
from enum import Enum, auto

from hil.chargers.clock import ChargerClock
from hil.chargers.connector import Connector
from hil.chargers.obedience import SETTLING_S, Obedience
from hil.chargers.profiles import MIN_AMPERES, Dialect
from hil.chargers.samples import MAINS_V
from hil.devices import Charger
from hil.quirks import ChargerQuirk

_ASSUMED_INTERVAL_S = 60.0
_LONGEST_LEARNED_INTERVAL_S = 120.0
_REGISTER_LAG_S = 20.0
_SHORTEST_GAP_S = 0.5
_STALE_INTERVALS = 1.5
_STALE_GRACE_S = 10.0
_UNANSWERED_FOR_A_PROBLEM = 2


class LinkState(Enum):
    DOWN = auto()
    PREPARING = auto()
    READY = auto()
    """It has been asked what it can do, and may be sent profiles."""


class RealCharger:
    """One charger, with its connectors by their numbers. `rated_kw` and `min_kw` are those of each connector."""

    driver = "ocpp"
    """What reports show in the place of a plug's driver."""

    def __init__(self, settings: Charger, min_kw: float, rated_kw: float) -> None:
        self.settings = settings
        self.name = settings.name
        self.rated_kw = rated_kw
        self.min_kw = min(max(min_kw, MIN_AMPERES * MAINS_V * settings.phases / 1000), rated_kw)
        self.clock = ChargerClock()
        self.dialect = Dialect()
        self.obedience = Obedience()
        self.quirks: set[ChargerQuirk] = set()
        self.connectors = {number: self._new_connector(number) for number in range(1, settings.connectors + 1)}
        self.has_named_connectors = False
        """If not, `connectors` is only what the portfolio says."""

        self.link = LinkState.DOWN
        self.heard_s = -math.inf
        self.unanswered = 0
        """How many calls in a row it has not answered."""
        self.dropped_profiles = 0
        """How many profiles in a row it has not answered, though it answered other calls between them."""
        self.refuses_leases = False
        self.balked_s = -math.inf
        """When it last refused every form of lease, or dropped one profile too many."""
        self.refuses_defaults = False
        self.is_under_test = False
        """While the testbench sends the leases itself, the agent sends none."""

        self.set_interval_s: float | None = None
        """How often it is set to sample, if that is known."""
        self._gaps_s: deque[float] = deque(maxlen=3)

    def connector(self, number: int) -> Connector:
        """Return a connector that the charger has named. The first one takes the place of those that were assumed."""
        if not self.has_named_connectors:
            self.has_named_connectors = True
            self.connectors = {each.number: each for each in self.connectors.values() if each.number == number}
        if number not in self.connectors:
            self.connectors[number] = self._new_connector(number)
        if number > 1:
            self.quirks.add(ChargerQuirk.SECOND_CONNECTOR)
        return self.connectors[number]

    def note_gap(self, gap_s: float) -> None:
        """Learn from the time between two samples of one connector."""
        if _SHORTEST_GAP_S < gap_s <= max(_LONGEST_LEARNED_INTERVAL_S, _STALE_INTERVALS * (self.set_interval_s or 0)):
            self._gaps_s.append(gap_s)

    @property
    def meter_interval_s(self) -> float:
        """How often its samples come: the longest of the last gaps, or until there are three, its setting too."""
        if len(self._gaps_s) == self._gaps_s.maxlen:
            return max(self._gaps_s)
        return max([self.set_interval_s or _ASSUMED_INTERVAL_S, *self._gaps_s])

    @property
    def showing_s(self) -> float:
        """How long its meters take to show a large change."""
        gives_only_energy = any(each.meter.gives_only_energy for each in self.connectors.values())
        return self.meter_interval_s + (_REGISTER_LAG_S if gives_only_energy else 0.0)

    def is_blind(self, connector: Connector, now_s: float) -> bool:
        """Return whether a session's meter is overdue. Its last power then no longer counts."""
        if connector.session is None:
            return False
        if ChargerQuirk.NO_METER in self.quirks and not connector.meter.has_sampled:
            return True
        expected_since_s = max(connector.meter.time_s, connector.session_known_s, connector.status_since_s)
        stale_s = _STALE_INTERVALS * self.meter_interval_s + _STALE_GRACE_S
        if connector.meter.time_s < expected_since_s:  # A register takes two samples to show a power.
            stale_s += self.meter_interval_s
        return now_s - expected_since_s > stale_s

    def drawn_kw(self, connector: Connector, now_s: float) -> float:
        if connector.session is None or self.is_blind(connector, now_s):
            return 0.0
        meter, limits = connector.meter, connector.limits
        if not (meter.gives_only_energy and meter.power_kw) or self.obedience.failures:
            return meter.power_kw
        # A register shows only a range. Most cars draw their limit, so that is taken for as long as the range has it.
        since_s, allowed_kw = next(limits.ceilings(), (now_s, math.inf))
        allowed_kw = min(allowed_kw, connector.rated_kw)
        shown = meter.range_since(max(since_s, connector.status_since_s) + SETTLING_S)
        if shown and shown.least_kw <= allowed_kw <= shown.most_kw < math.inf:
            return allowed_kw
        return meter.power_under_kw(limits.most_since_kw(meter.time_s - SETTLING_S))

    def power_kw(self, now_s: float) -> float:
        return sum(self.drawn_kw(each, now_s) for each in self.connectors.values())

    def unseen_kw(self, now_s: float) -> float:
        """Return what its cars may still be drawing, if their meters have lapsed or it has yet to reach this agent."""
        return sum(
            min(each.limits.most_kw(now_s, now_s), each.rated_kw)
            for each in self.connectors.values()
            if (each.wants_energy(now_s) and self.is_blind(each, now_s) and each.was_in_sight)
            or (each.remembered_session and self.link is LinkState.DOWN)
        )

    def likely_kw(self, now_s: float) -> float:
        return self.power_kw(now_s) + self.unseen_kw(now_s)

    @property
    def is_answering(self) -> bool:
        return self.link is LinkState.READY and not (self.unanswered or self.drops_profiles)

    @property
    def drops_profiles(self) -> bool:
        return self.dropped_profiles >= _UNANSWERED_FOR_A_PROBLEM

    @property
    def takes_leases(self) -> bool:
        """Whether a lease that is sent now can be expected to act."""
        return self.is_answering and not (self.is_wayward or self.is_under_test)

    @property
    def is_wayward(self) -> bool:
        """Whether it has refused, dropped or ignored its leases."""
        return self.refuses_leases or self.drops_profiles or self.obedience.is_given_up

    def forgive(self, before_s: float) -> None:
        """Give it another try, if the last that it did wrong was before this time."""
        if max(self.balked_s, self.obedience.failed_s) < before_s and (self.is_wayward or self.obedience.failures):
            self.refuses_leases = False
            self.dropped_profiles = self.obedience.failures = 0

    def is_steerable(self, now_s: float) -> bool:
        """Return whether it can be offered as a reserve, for which it must be both steered and seen."""
        return self.takes_leases and not any(self.is_blind(each, now_s) for each in self.connectors.values())

    def observe(self, now_s: float) -> None:
        """Record what its limits allow, and judge it by its meters."""
        for connector in self.connectors.values():
            connector.meter.note_clock_set_back(now_s)
            if self.is_answering:
                connector.note_still_heard(now_s)
            if connector.meter.has_sampled:
                self.quirks.discard(ChargerQuirk.NO_METER)
            if not self.is_blind(connector, now_s):
                connector.was_in_sight = connector.session is not None
            elif self.is_answering and not any(each.meter.has_sampled for each in self.connectors.values()):
                self.quirks.add(ChargerQuirk.NO_METER)
            connector.limits.record(now_s)
            failures = self.obedience.failures
            self.obedience.judge(connector, now_s)
            if self.obedience.failed_s == now_s:
                self.dialect = self.dialect.in_other_kind()
            elif self.obedience.failures < failures and self.dialect.kind == "Relative":
                self.quirks.add(ChargerQuirk.IGNORES_ABSOLUTE)
        if self.obedience.is_given_up:
            self.quirks.add(ChargerQuirk.IGNORES_LIMITS)

    def problem(self, now_s: float) -> str:
        """Say why it cannot be seen or steered, or return an empty string."""
        connectors = self.connectors.values()
        if self.link is not LinkState.READY:
            return "is not connected" if self.link is LinkState.DOWN else "is connected, and has not answered yet"
        if self.unanswered >= _UNANSWERED_FOR_A_PROBLEM:
            return "does not answer"
        if self.drops_profiles:
            return "does not answer its charging profiles"
        if self.refuses_leases:
            return "refuses every form of charging profile for its session"
        if self.obedience.failures:
            return "draws more than the limit that it accepted. Check its `phases`, and that its smart charging is on"
        if any(self.is_blind(each, now_s) for each in connectors):
            return "sends no meter values, so its power is not counted. Check its MeterValuesSampledData"
        if any(each.is_left_waiting(now_s) for each in connectors):
            if self.settings.remote_start:
                return "has a car plugged in, and does not start a session when it is asked to"
            return "has a car that is waiting to be started. If it takes no cards, set `remote_start: true`"
        return ""

    def _new_connector(self, number: int) -> Connector:
        return Connector(number, self.min_kw, self.rated_kw)
