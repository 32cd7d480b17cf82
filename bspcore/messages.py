"""Every message on the bus. Power is in kW and consumption is positive.

    system operator -> coordinator   Activation, Cancellation, Frequency, Setpoint
    coordinator -> system operator   Reply, CancellationReply, Status, Offer
    coordinator -> coordinator       Beacon
    coordinator -> aggregator        Dispatch
    aggregator -> coordinator        Report, Outlook
    aggregator -> gateway            Command
    gateway -> aggregator            Readings

The other classes are parts of these. Messages to and from the system operator give times as ISO 8601 text; the others,
as seconds since the epoch. The names of the fields are those on the wire.
"""

from typing import Annotated, Any, Literal

from msgspec import Meta, Struct
from numpy.typing import NDArray

from bspcore.limits import LONGEST_REST_S, PROBLEM_CHARACTERS, PROBLEMS_OF_A_FLEET
from bspcore.services import Direction, FrequencyService

# Bounds keep NaN and infinities out of the controllers.
Kw = Annotated[float, Meta(ge=-1e9, le=1e9)]
Amount = Annotated[float, Meta(ge=0, le=1e9)]
Share = Annotated[float, Meta(ge=0, le=1)]
TimeS = Annotated[float, Meta(ge=0, le=1e11)]
Hz = Annotated[float, Meta(ge=45, le=55)]
Id = Annotated[str, Meta(min_length=1, max_length=128)]
Count = Annotated[int, Meta(ge=0, le=10**9)]
Problem = Annotated[str, Meta(max_length=PROBLEM_CHARACTERS)]
Columns = dict[str, NDArray[Any]]
"""Named arrays with one element per device."""
FleetState = Literal["normal", "emergency", "restoration"]
"""For loads with thresholds: no disturbance, the frequency outside its normal band, or the time just after that."""


class Activation(Struct, frozen=True, omit_defaults=True):
    """From the system operator to the coordinator: a request to deliver a service from `start` to `end`."""

    id: Id
    service: str
    start: str
    end: str
    delta_kw: Kw | None = None
    """For a step: the change from the baseline, which is negative to shed. Either this or `capacity_kw` is given."""
    capacity_kw: Kw | None = None
    """For a service that follows the frequency or a set-point: the size of the full response."""


class Reply(Struct, frozen=True, omit_defaults=True):
    """From the coordinator to the system operator: how much of an `Activation` is accepted, and why."""

    id: str
    status: Literal["accepted", "partial", "rejected"]
    accepted_kw: float
    """With the sign of the request."""
    reason: str
    retry: bool = False
    """It was rejected for a reason that may pass, and is not remembered, so it can be sent again as it is."""


class Cancellation(Struct, frozen=True):
    """From the system operator to the coordinator: the withdrawal of the activation with this id."""

    id: Id | int


class CancellationReply(Struct, frozen=True):
    """From the coordinator to the system operator: whether a `Cancellation` took effect, and why."""

    id: str
    cancelled: bool
    reason: str


class Beacon(Struct, frozen=True):
    """From a coordinator to any other on its site, each second: a sign that the site is taken."""

    journal: Id
    """The name of the sender's journal, which tells a rival from the same coordinator before a restart."""
    since_s: TimeS
    """When the sender began. Of two rivals, the younger gives way."""


class Frequency(Struct, frozen=True):
    """From the system operator to the coordinator, and to simulated meters: one sample of the grid's frequency."""

    time: str
    hz: Hz


class Setpoint(Struct, frozen=True):
    """From the system operator to the coordinator: the share of an aFRR activation's capacity to deliver now."""

    time: str
    id: Id
    """That of the activation."""
    value: Annotated[float, Meta(ge=-1, le=1)]
    """1 asks for the whole capacity as a decrease, as a system operator counts it."""


class LinkQuality(Struct, frozen=True):
    """Part of an `Outlook` and a `Status`: how an aggregator's devices report and obey, as it has measured."""

    report_s: Amount = 1.0
    """The time between two reports of a device."""
    delay_s: Amount = 0.0
    """The time within which nearly every device that obeys a command has done so."""
    steerable: Share | None = 1.0
    """The share of the devices that are heard and that obey. None until that has been measured."""

    @property
    def lag_s(self) -> float:
        """How much later the effect of a command is seen than with devices that obey and report each second."""
        return self.report_s - 1 + self.delay_s


class DeviceCounts(Struct, frozen=True):
    """Part of a `FleetHealth` and a `Status`: how many of a fleet's real devices are in each state."""

    on: Count = 0
    shed: Count = 0
    unavailable: Count = 0
    silent: Count = 0
    unmetered: Count = 0
    """How many of them all have no meter, and are counted by their rating."""


class FleetHealth(Struct, frozen=True):
    """Part of `Readings` and a `Report`: what keeps a gateway from seeing or steering its devices, and their states."""

    problems: Annotated[tuple[Problem, ...], Meta(max_length=PROBLEMS_OF_A_FLEET)] = ()
    """The first few, as sentences."""
    unnamed_problems: Count = 0
    """How many more there are."""
    devices: DeviceCounts | None = None

    @property
    def problem_count(self) -> int:
        return len(self.problems) + self.unnamed_problems


class AggregatorStatus(Struct, frozen=True):
    """Part of a `Status`: how one aggregator is doing."""

    power_kw: float | None
    """None while the aggregator is silent."""
    baseline_kw: float
    asked_kw: float | None
    """What the coordinator asks it to draw, if anything."""
    state: FleetState | None
    link: LinkQuality | None = None
    devices: DeviceCounts | None = None
    """None unless it has real devices and its reports arrive."""


class Status(Struct, frozen=True):
    """From the coordinator to the system operator, each second: what the portfolio draws and what it should."""

    time: str
    power_kw: float
    """A silent aggregator counts at its baseline."""
    baseline_kw: float
    target_kw: float
    """The baseline plus all that is requested now."""
    activations: list[str]
    """The ids of those that are running."""
    aggregators: dict[str, AggregatorStatus]
    simulated: bool
    problems: list[str]


class OfferInterval(Struct, frozen=True):
    """Part of an `Offer`: one interval's baseline, and how far the portfolio can move from it."""

    start: str
    baseline_kw: float
    increase_kw: dict[str, float]
    """By service, as is the next. The services share the same headroom, so they do not add up."""
    decrease_kw: dict[str, float]


class Offer(Struct, frozen=True):
    """From the coordinator to the system operator: what can be activated in the coming intervals.

    The broker retains it. An offer with no intervals says that the coordinator has stopped.
    """

    time: str
    intervals: list[OfferInterval]
    simulated: bool
    noise_kw: float = 0.0
    """The standard deviation by which the portfolio's 1-minute means miss their target by chance."""


class Report(Struct, frozen=True):
    """From an aggregator to the coordinator, for each batch of readings: its fleet's totals right now."""

    time_s: TimeS
    """When the gateway sent the readings."""
    power_kw: Kw
    """The sum of the devices' last readings. A device that has fallen silent counts as on its own control."""
    min_kw: Kw
    """The least that the loads could draw right now."""
    max_kw: Kw
    """The most that they could draw right now."""
    settled: bool
    """Its power has lately been close to the goal that it was given."""
    wish_kw: Kw = 0.0
    """The departure from its baseline that would suit its users, such as to repay energy."""
    response_kw: Kw = 0.0
    """The part of its power that answers the frequency by itself, which the coordinator must leave alone."""
    state: FleetState = "normal"
    problem: Annotated[str, Meta(max_length=200)] = ""
    """Why these readings cannot be believed."""
    step_kw: Amount = 0.0
    """It meets a goal only to within this, since it switches few and large loads."""

    believed_kw: Kw | None = None
    """Over a slow link: what it expects to draw, chance aside, once the commands on their way have arrived."""
    variance_kw2_s: Annotated[float, Meta(ge=0, le=1e24)] = 0.0
    """What each second adds to the variance of its metered energy, since power is unknown between two readings."""
    suspect_s: Annotated[int, Meta(ge=0, le=10**9)] = 0
    """For how long its readings have stood still, if they should have moved. They may be that old."""
    health: FleetHealth | None = None
    """As its gateway sent it, whether or not the readings can be believed."""
    is_steady: bool = False
    """It has settled, and needs readings less often than each second for as long as nothing changes."""

    @property
    def best_kw(self) -> float:
        """The power that control goes by. Settlement goes by `power_kw`."""
        return self.power_kw if self.believed_kw is None else self.believed_kw

    @property
    def dispatched_kw(self) -> float:
        """The part of `best_kw` that the coordinator steers, which leaves out the frequency response."""
        return self.best_kw - self.response_kw


class Headroom(Struct, frozen=True):
    """Part of an `Outlook`: how far an aggregator can move in one direction from its baseline."""

    sustained_kw: list[Amount]
    """For each interval, what it can hold for as long as asked."""
    burst_kw: Amount = 0.0
    """What it can add to that, from now until `stored_kwh` is spent."""
    stored_kwh: Amount = 0.0
    is_reservoir: bool = False
    """The store keeps until it is called on, so it can be offered and committed ahead."""


class PlugCounts(Struct, frozen=True):
    """Part of an `Outlook`: how many smart plugs an aggregator has, can use, and sees switched off."""

    total: int
    usable: int
    off: int


class Outlook(Struct, frozen=True):
    """From an aggregator to the coordinator, every few seconds: its baseline and headroom in the coming intervals.

    After the last of them, its last baseline and its least headroom hold.
    """

    start_s: TimeS
    baseline_kw: Annotated[list[Kw], Meta(min_length=1, max_length=400)]
    increase: Headroom
    decrease: Headroom
    response_s: Annotated[float, Meta(gt=0, le=86_400)]
    """From a new set-point to seeing it delivered. It includes the link's lag."""
    settling_s: Annotated[float, Meta(gt=0, le=86_400)]
    """How long its own control takes to settle on a new set-point."""
    drift_kw: list[Kw] | None = None
    """Per interval, a departure from the baseline that its users' needs will force."""
    follows_frequency: bool = False
    """It takes bands of frequency response to deliver by itself."""
    rebounds: bool = True
    """Its loads would overshoot if a step ended without a ramp."""
    revision: int = 0
    """Changes when it has a new plan, which is worth a new offer."""
    simulated: bool = False
    time_s: TimeS = 0.0
    """When the readings behind it were taken."""
    day_ahead_kw: Annotated[list[Kw], Meta(min_length=1, max_length=400)] | None = None
    """Its plan to the end of tomorrow, if that reaches further than its baseline. It is only shown."""
    plan_due_s: TimeS | None = None
    """For loads that plan their day: when the next plan is to be made."""
    plugs: PlugCounts | None = None
    threshold_response_s: Annotated[float, Meta(gt=0, le=86_400)] | None = None
    """From a change of frequency to answering it, if its loads measure that themselves and so need no network."""
    link: LinkQuality = LinkQuality()
    noise_kw: Amount = 0.0
    """The standard deviation by which its 1-minute means miss their goal by chance."""
    span_kw: Amount = 0.0
    """The furthest that its loads could stray from their baseline while nobody meters them."""
    is_watched: bool = False
    """It is only metered, and takes no part in any delivery."""

    def __post_init__(self) -> None:
        lists = [self.increase.sustained_kw, self.decrease.sustained_kw]
        if self.drift_kw:
            lists.append(self.drift_kw)
        if any(len(values) != len(self.baseline_kw) for values in lists):
            raise ValueError("every list needs one value per interval")


class Lease(Struct, frozen=True):
    """The base of `Dispatch` and `Command`: an instruction that lapses at `expires_s` unless a newer one renews it.

    So a receiver whose sender has died goes back to normal by itself.
    """

    id: int
    sent_s: TimeS
    expires_s: TimeS

    @staticmethod
    def next_id(last_id: int, now_s: float) -> int:
        """Return the id after `last_id`. Ids follow the clock in milliseconds, so they still rise after a restart."""
        return max(last_id + 1, round(now_s * 1000))

    @property
    def is_release(self) -> bool:
        """Whether this is a lease of no length, which only ends the one before it."""
        return self.expires_s <= self.sent_s


class Band(Struct, frozen=True):
    """Part of a `Dispatch`: the capacity of one frequency service that an aggregator is to deliver by itself."""

    service: FrequencyService
    increase_kw: Amount
    decrease_kw: Amount
    until_s: TimeS

    def capacity_kw(self, direction: Direction) -> float:
        return self.increase_kw if direction is Direction.INCREASE else self.decrease_kw


class Dispatch(Lease, frozen=True):
    """From the coordinator to one aggregator, each second: the power that its fleet is to draw."""

    power_kw: Kw
    ahead: tuple[tuple[TimeS, Kw], ...] = ()
    """The plan, as (until when, departure from the baseline)."""
    urgent: bool = False
    """A request has just begun or ended, so do not wait for the next control step."""
    bands: tuple[Band, ...] = ()
    """The frequency response to deliver on top of `power_kw`."""
    is_delivering: bool = False
    """Part of a request is being dispatched, rather than the baseline merely kept."""
    is_resting: bool = False
    """The site is at rest, so the coordinator needs a report only when the power changes, and every few seconds."""


class Fallback(Struct, frozen=True):
    """Part of a `Command`: the baseline, for each interval, that a gateway keeps to once its commands have lapsed."""

    start_s: TimeS
    power_kw: Annotated[list[Kw], Meta(min_length=1, max_length=400)]


class Command(Lease, frozen=True):
    """From an aggregator to its gateway: a setting for each load, or on another topic, its frequency thresholds.

    The gateway sends a device only what has changed for it.
    """

    columns: Columns
    fallback: Fallback | None = None
    rest_until_s: TimeS = 0.0
    """Until then, the gateway may leave out a batch of readings whose powers and health are those of the last."""


class Profiles(Struct, frozen=True):
    """Part of `Readings`: the total power and reserves, for each interval, of loads that plan for themselves."""

    start_s: TimeS
    power_kw: Annotated[list[Kw], Meta(min_length=1, max_length=399)]
    increase_kw: list[Amount]
    decrease_kw: list[Amount]
    revision: int
    """Changes with each new plan."""
    plan_due_s: TimeS
    """When the next plan is to be made."""

    def __post_init__(self) -> None:
        if not len(self.power_kw) == len(self.increase_kw) == len(self.decrease_kw):
            raise ValueError("every list needs one value per interval")


class Readings(Struct, frozen=True):
    """From a gateway to its aggregator, each second: the last reading of each device, as of `time_s`."""

    time_s: TimeS
    command_id: int | None
    """The command that the gateway was passing on then."""
    columns: Columns
    simulated: bool = False
    frequency_hz: Hz | None = None
    """The frequency as the loads measure it, if they do."""
    profiles: Profiles | None = None
    left_out: Annotated[int, Meta(ge=0, le=LONGEST_REST_S)] = 0
    """How many batches before this one were left out, as the command allowed."""
    health: FleetHealth | None = None
    """None if the gateway has neither real devices nor a problem."""
    age_s: NDArray[Any] | None = None
    """How long before `time_s` each device's reading was measured. None if all were measured then."""
    answer_s: Annotated[float, Meta(ge=0, le=86_400)] = 0.0
    """How long the slowest usable device takes to answer, where the gateway can time that."""
    room_kw: Amount | None = None
    """What the devices may draw together now, if they share their site's limit with a building."""
