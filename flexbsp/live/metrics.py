"""A runtime's Prometheus metrics, read from its parts at each scrape. No label names a device."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, get_args

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric, SummaryMetricFamily
from prometheus_client.registry import Collector

from bspcore.part import DeviceState
from flexbsp.live.runtime import Runtime

if TYPE_CHECKING:
    from coordinator.coordinator import Coordinator

_WATTS_PER_KW = 1000

Values = Mapping[str, float] | Mapping[tuple[str, str], float]
"""A metric's values, by the value of its one label or of its two."""


class RuntimeMetrics(Collector):
    """Collects every metric afresh, so that the parts need keep none. docs/monitoring.md lists them."""

    def __init__(self, runtime: Runtime) -> None:
        self._runtime = runtime

    def collect(self) -> Iterator[Metric]:
        runtime = self._runtime
        now_s = runtime.clock.now_s()
        yield _metric("healthy", "1 if /healthz finds no problem", not runtime.problems())
        yield from _broker(runtime)
        yield from _ticks_and_solves(runtime)
        yield from _messages(runtime)
        yield _devices(runtime)
        due_s = runtime.plans_due_s()
        yield _labelled("plan_due_timestamp_seconds", "When the first unplanned day is to be planned", due_s, "planner")
        if coordinator := runtime.coordinator:
            yield from _delivery(coordinator)
            yield _offer(coordinator)
            yield from _aggregators(coordinator, now_s)
            yield from _fleet_healths(coordinator, now_s)


def _broker(runtime: Runtime) -> Iterator[Metric]:
    buses = runtime.buses
    is_connected = all(bus.subscribed.is_set() for bus in buses)
    yield _metric("broker_connected", "1 while subscribed to the broker", is_connected)
    yield _metric("broker_connections_total", "Connections made", sum(bus.connections for bus in buses))
    yield _metric("messages_unsent_total", "Dropped before the broker", sum(bus.unsent for bus in buses))


def _ticks_and_solves(runtime: Runtime) -> Iterator[Metric]:
    ticks = SummaryMetricFamily("flexbsp_tick_seconds", "Time spent in ticks", labels=["part"])
    solves = SummaryMetricFamily("flexbsp_solve_seconds", "Time spent waiting for solvers", labels=["solver"])
    fallbacks: dict[str, float] = {}
    for shell in runtime.shells:
        counts = shell.counts
        ticks.add_metric([shell.part.name], counts.ticks, counts.tick_s)
        for job, count in counts.solves.items():
            solves.add_metric([job], count, counts.solve_s[job])
            fallbacks[job] = counts.fallbacks[job]
    missed = {shell.part.name: shell.counts.missed_ticks for shell in runtime.shells}
    yield from (ticks, solves)
    yield _labelled("ticks_missed_total", "Ticks that a stall skipped", missed, "part")
    yield _labelled("solver_fallbacks_total", "Solves that failed or overran", fallbacks, "solver")


def _messages(runtime: Runtime) -> Iterator[Metric]:
    received = {shell.part.name: shell.counts.received for shell in runtime.shells}
    yield _labelled("messages_received_total", "Messages received", received, "part")
    malformed: Counter[str] = Counter()
    excess: Counter[str] = Counter()
    for shell in runtime.shells:
        for topic, count in shell.counts.malformed.items():  # It lists every topic, even at zero.
            label = topic if topic.startswith("flexbsp/") else "devices"  # A device's own topic would name it.
            malformed[label] += count
            excess[label] += shell.counts.too_many[topic]
    yield _labelled("messages_malformed_total", "Dropped as malformed or too large", malformed, "topic")
    yield _labelled("messages_excess_total", "Dropped beyond the limit on their rate", excess, "topic")


def _devices(runtime: Runtime) -> Metric:
    """Count each part's real devices by their state. A state that none is in is given as zero."""
    seen = Counter((part, device.state) for part, device in runtime.devices())
    counts = {(part, state): seen[part, state] for part, _ in seen for state in get_args(DeviceState)}
    return _labelled("devices", "Real devices that this process drives", counts, "part", "state")


def _delivery(coordinator: "Coordinator") -> Iterator[Metric]:
    answers = {status: coordinator.answers[status] for status in ("accepted", "partial", "rejected")}
    yield _labelled("activation_replies_total", "Replies to activations", answers, "status")
    if status := coordinator.status:
        yield _metric("simulated", "1 if any fleet is simulated", status.simulated)
        yield _metric("activations_running", "Activations running now", len(status.activations))
        for name, meaning, power_kw in (
            ("power", "Metered power", status.power_kw),
            ("baseline", "The fixed baseline", status.baseline_kw),
            ("target", "Baseline plus request", status.target_kw),
            ("tracking_error", "Power minus target", status.power_kw - status.target_kw),
            ("owed", "The least that the activations allow, given their ramps", coordinator.ledger.owed_kw),
            ("delivered", "Delivered to them, in the directions that they ask for", coordinator.ledger.delivered_kw),
        ):
            yield _metric(f"{name}_watts", meaning, power_kw * _WATTS_PER_KW)


def _offer(coordinator: "Coordinator") -> Metric:
    offered_w = {}
    if coordinator.offer and coordinator.offer.intervals:
        interval = coordinator.offer.intervals[0]
        for direction, offers_kw in (("increase", interval.increase_kw), ("decrease", interval.decrease_kw)):
            for service, power_kw in offers_kw.items():
                offered_w[service, direction] = power_kw * _WATTS_PER_KW
    return _labelled("offer_watts", "The first interval's offer", offered_w, "service", "direction")


def _aggregators(coordinator: "Coordinator", now_s: float) -> Iterator[Metric]:
    members = coordinator.members
    powers_w = {member.name: member.report.power_kw * _WATTS_PER_KW for member in members.heard(now_s)}
    ages_s = {name: age_s for name in members.names if (age_s := members.age_s(name, now_s)) is not None}
    up = {name: name in powers_w for name in members.names}
    yield _labelled("aggregator_up", "1 while it is heard and believed", up, "aggregator")
    yield _labelled("aggregator_power_watts", "Its metered power", powers_w, "aggregator")
    links = {member.name: member.outlook.link for member in members.heard(now_s)}
    periods_s = {name: link.report_s for name, link in links.items()}
    delays_s = {name: link.delay_s for name, link in links.items()}
    steerable = {name: link.steerable for name, link in links.items() if link.steerable is not None}
    yield _labelled("aggregator_report_period_seconds", "How often its devices report", periods_s, "aggregator")
    yield _labelled("aggregator_command_delay_seconds", "Within which its devices obey", delays_s, "aggregator")
    yield _labelled("aggregator_steerable_ratio", "The share of them that are heard and obey", steerable, "aggregator")
    yield _labelled("aggregator_message_age_seconds", "The age of its newest readings", ages_s, "aggregator")


def _fleet_healths(coordinator: "Coordinator", now_s: float) -> Iterator[Metric]:
    healths = coordinator.members.healths(now_s)
    problems = {name: healths[name].problem_count if name in healths else 0 for name in coordinator.members.names}
    devices = {name: health.devices for name, health in healths.items() if health.devices}
    states = {(name, state): getattr(its, state) for name, its in devices.items() for state in get_args(DeviceState)}
    unmetered = {name: its.unmetered for name, its in devices.items()}
    yield _labelled("aggregator_device_problems", "Problems that its gateway names", problems, "aggregator")
    yield _labelled("aggregator_devices", "Its real devices, wherever they are driven", states, "aggregator", "state")
    yield _labelled("aggregator_unmetered_devices", "Those of them that have no meter", unmetered, "aggregator")


def _family(name: str) -> type[CounterMetricFamily | GaugeMetricFamily]:
    """Return the type of a metric. By Prometheus's convention, a name that ends in _total is a counter's."""
    return CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily


def _metric(name: str, meaning: str, value: float) -> Metric:
    return _family(name)(f"flexbsp_{name}", meaning, value)


def _labelled(name: str, meaning: str, values: Values, *labels: str) -> Metric:
    metric = _family(name)(f"flexbsp_{name}", meaning, labels=labels)
    for key, value in values.items():
        metric.add_metric([key] if isinstance(key, str) else key, value)
    return metric
