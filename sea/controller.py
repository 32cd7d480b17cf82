"""What a kind of load must supply to become an aggregator: a `FleetController`, and the values that it exchanges."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from types import MappingProxyType

from msgspec import Struct

from bspcore.arrays import Bools
from bspcore.messages import Band, Columns, FleetState, Headroom, Outlook, Profiles
from bspcore.part import Effects
from bspcore.times import interval_start_s
from sea.beliefs.beliefs import Beliefs
from sea.beliefs.setting import SettingColumn

_SMALLEST_EXCESS_KW = 0.5


class Goal(Struct, frozen=True):
    """What the fleet should draw: the latest dispatch, already known to be live. `Dispatch` explains the fields."""

    power_kw: float
    ahead: tuple[tuple[float, float], ...] = ()
    bands: tuple[Band, ...] = ()
    is_delivering: bool = False
    bias_kw: float = 0.0
    """What has been taken off `power_kw`, because the meters show that much more than the controller believes."""


class Snapshot(Struct, frozen=True):
    """What a controller is shown: each device's last reading, and what is believed about it."""

    time_s: float
    columns: Columns
    power_kw: float
    """The sum of the last readings, with each silent device as it is believed to draw."""
    beliefs: Beliefs
    """The aggregator's own, not a copy. It is replaced only when the number of devices changes."""
    step_s: float = 1.0
    """The time since the controller last observed, on the clock of the beliefs."""
    goal_kw: float | None = None
    """What the readings should add up to, going by the commands that they can show.

    It is None if the gateway is forwarding no command of ours, or if the readings may be frozen.
    """
    command_age_s: float = 0.0
    """How long ago the command that the gateway is forwarding was sent."""
    commanded_s: float | None = None
    """When that command was sent."""
    frequency_hz: float | None = None
    profiles: Profiles | None = None
    room_kw: float | None = None
    """What the fleet may draw now, if it shares its site's limit with a building."""

    @property
    def is_unseen(self) -> Bools:
        """Which devices' readings were measured after the controller last observed."""
        return self.beliefs.reports.age_s < self.step_s


class Reach(Struct, frozen=True):
    """What a controller makes of a snapshot: the least and the most that its fleet could draw right now, and more."""

    min_kw: float
    max_kw: float
    preferred_delta_kw: float = 0.0
    """What it would like to add to its baseline for its users' sake, such as to repay energy."""
    response_kw: float = 0.0
    """The part of its power that answers the frequency."""
    state: FleetState = "normal"
    step_kw: float = 0.0
    """It meets a goal only to within this, since it switches few and large loads."""
    silent_extra_kw: float = 0.0
    """How much more its silent devices are believed to draw than their last readings say."""
    balance_kw: float | None = None
    """Its power by a balance of stored energy, if that is steadier than the sum of a few readings."""


class Thresholds(Struct, frozen=True):
    """Frequency thresholds for the loads.

    They have a lease of their own, long enough to outlast an outage of the network. One that ends now withdraws them.
    """

    columns: Columns
    until_s: float


class FleetController(ABC):
    """The part of an aggregator that knows one kind of load: its model, its baseline, and which devices to move.

    It knows its loads only by their readings, does no I/O, and is handed the time. The aggregator calls

        for each batch     `check_count`, `answer_s`, and once there is an outlook, `moving_columns`
        every `period_s`   `observe`, then `slow_work`
        every few seconds  `outlook`
        for a dispatch     `decide`, then `new_thresholds`

    `observe` is called before the first `slow_work`, `outlook` or `decide`.
    """

    reading_columns: tuple[str, ...]
    """The columns that it needs in every batch, besides `power_kw`."""
    slow_columns: tuple[str, ...] = ()
    """The columns that come only now and then, and are remembered for it in between."""
    optional_columns: tuple[str, ...] = ()
    """The columns that it uses if a batch has them."""
    plausible_ranges: Mapping[str, tuple[float, float]] = MappingProxyType({})
    """By column: the lowest and the highest that a working sensor reads."""
    period_s = 1.0
    """How often it observes and decides. Power is reported for every batch all the same."""
    slows_with_link = True
    """Over a slow link it observes and decides less often, since there is less to see."""
    setting: SettingColumn | None = None
    """The column of its commands that the devices report back, if there is one."""
    believed_kw: float | None = None
    """Over a slow link: what its fleet will draw once its commands have arrived. None if it goes by the meters."""
    bias_memory_s: float | None = None
    """If `believed_kw` can be lastingly off the meters: the shortest time constant with which to correct that."""
    keeps_baseline_alone = False
    """Its gateway is to keep to the baseline if the commands lapse."""

    @abstractmethod
    def observe(self, snapshot: Snapshot) -> Reach:
        """Take in new readings, and return what the fleet could draw now."""

    @abstractmethod
    def decide(self, goal: Goal, now_s: float) -> Columns:
        """Return a command for every load."""

    @abstractmethod
    def outlook(self, now_s: float) -> Outlook | None:
        """Return the baseline and the headroom around it, or None while they are unknown."""

    def new_thresholds(self) -> Thresholds | None:
        """Return frequency thresholds to go with the command just decided, if any are due."""
        return None

    def sense(self, hz: float, now_s: float) -> Columns | None:
        """For central dispatch: return a command that answers this frequency, if one is needed."""
        return None

    def moving_columns(self, snapshot: Snapshot, reach: Reach) -> tuple[str, ...]:
        """Return the columns that working sensors would not leave as they are now. If one stays, it is frozen.

        By default that is the power, while the fleet is above a goal within its reach by more than its largest load.
        """
        if snapshot.goal_kw is None:
            return ()
        excess_kw = snapshot.power_kw - reach.response_kw - max(snapshot.goal_kw, reach.min_kw)
        must_shed = excess_kw > _SMALLEST_EXCESS_KW and excess_kw > snapshot.columns["power_kw"].max()
        return ("power_kw",) if must_shed else ()

    def answer_s(self) -> float:
        """Return how late its devices answer, if they report no setting and it has timed that in its own way."""
        return 0.0

    def plausible_ranges_for(self, columns: Columns) -> Mapping[str, tuple[float, float]]:
        """Return `plausible_ranges`, or others if they depend on what this batch says of its devices."""
        return self.plausible_ranges

    def check_count(self, count: int) -> None:  # noqa: B027
        """Raise MalformedMessageError if readings for this many loads cannot be its own."""

    def slow_work(self, now_s: float) -> Effects:
        """Yield any solves that are due."""
        return ()

    def release(self) -> None:  # noqa: B027
        """Forget what was commanded: the loads are on their own again."""


def steady_headroom(sustained_kw: float, burst_kw: float = 0.0, stored_kwh: float = 0.0) -> Headroom:
    """Return headroom that is the same in every interval. Negative values count as none."""
    return Headroom([max(sustained_kw, 0)], max(burst_kw, 0), max(stored_kwh, 0))


def steady_outlook(
    now_s: float, baseline_kw: float, increase: Headroom, decrease: Headroom, response_s: float, settling_s: float
) -> Outlook:
    """Return the outlook of a fleet that is the same at every hour. It has one interval, which holds for all."""
    return Outlook(interval_start_s(now_s), [round(baseline_kw, 4)], increase, decrease, response_s, settling_s)
