"""A node's Prometheus metrics, read from its parts at each scrape. No label names a device."""

from collections import Counter
from collections.abc import Iterator
from typing import TYPE_CHECKING

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric, SummaryMetricFamily
from prometheus_client.registry import Collector

from flexbsp.node import Node

if TYPE_CHECKING:
    from coordinator.coordinator import Coordinator

_WATTS_PER_KW = 1000


class NodeMetrics(Collector):
    def __init__(self, node: Node) -> None:
        self._node = node

    def collect(self) -> Iterator[Metric]:
        node = self._node
        yield _gauge("healthy", "1 if /healthz finds no problem", not node.problems())
        yield _gauge(
            "broker_connected", "1 while subscribed to the broker", all(bus.subscribed.is_set() for bus in node.buses)
        )
        yield CounterMetricFamily(
            "flexbsp_broker_connections", "Connections made", sum(bus.connections for bus in node.buses)
        )
        yield CounterMetricFamily(
            "flexbsp_messages_unsent", "Dropped for want of a connection", sum(bus.unsent for bus in node.buses)
        )
        yield from self._parts()
        if node.coordinator:
            yield from _coordinator(node.coordinator)

    def _parts(self) -> Iterator[Metric]:
        ticks = SummaryMetricFamily("flexbsp_tick_seconds", "Time spent in ticks", labels=["part"])
        solves = SummaryMetricFamily("flexbsp_solve_seconds", "Time spent waiting for solvers", labels=["job"])
        missed = CounterMetricFamily("flexbsp_ticks_missed", "Ticks that a stall skipped", labels=["part"])
        received = CounterMetricFamily("flexbsp_messages_received", "Messages received", labels=["part"])
        malformed = CounterMetricFamily("flexbsp_messages_malformed", "Messages dropped as malformed", labels=["topic"])
        fallbacks = CounterMetricFamily("flexbsp_solver_fallbacks", "Solves that failed or overran", labels=["job"])
        drops: Counter[str] = Counter()
        for shell in self._node.shells:
            counts = shell.counts
            ticks.add_metric([shell.part.name], counts.ticks, counts.tick_s)
            missed.add_metric([shell.part.name], counts.missed_ticks)
            received.add_metric([shell.part.name], counts.received)
            for topic, count in counts.malformed.items():
                drops[topic if topic.startswith("flexbsp/") else "devices"] += count
            for job, count in counts.solves.items():
                solves.add_metric([job], count, counts.solve_s[job])
                fallbacks.add_metric([job], counts.fallbacks[job])
        for topic, count in drops.items():
            malformed.add_metric([topic], count)
        yield from (ticks, missed, solves, received, malformed, fallbacks)


def _coordinator(coordinator: "Coordinator") -> Iterator[Metric]:
    answers = CounterMetricFamily("flexbsp_activation_replies", "Replies to activations", labels=["status"])
    for answer in ("accepted", "partial", "rejected"):
        answers.add_metric([answer], coordinator.answers[answer])
    yield answers
    if status := coordinator.status:
        yield _gauge("simulated", "1 if any fleet is simulated", status.simulated)
        yield _gauge("activations_running", "Activations running now", len(status.activations))
        yield _gauge("power_watts", "Metered power", status.power_kw * _WATTS_PER_KW)
        yield _gauge("baseline_watts", "The fixed baseline", status.baseline_kw * _WATTS_PER_KW)
        yield _gauge("target_watts", "Baseline plus request", status.target_kw * _WATTS_PER_KW)
        up = GaugeMetricFamily("flexbsp_aggregator_up", "1 while it is heard", labels=["aggregator"])
        power = GaugeMetricFamily("flexbsp_aggregator_power_watts", "Its metered power", labels=["aggregator"])
        for name, aggregator in status.aggregators.items():
            up.add_metric([name], aggregator.power_kw is not None)
            if aggregator.power_kw is not None:
                power.add_metric([name], aggregator.power_kw * _WATTS_PER_KW)
        yield from (up, power)
    if coordinator.offer:
        offered = GaugeMetricFamily(
            "flexbsp_offer_watts", "The first interval's offer", labels=["service", "direction"]
        )
        interval = coordinator.offer.intervals[0]
        for direction, offers_kw in (("increase", interval.increase_kw), ("decrease", interval.decrease_kw)):
            for service, power_kw in offers_kw.items():
                offered.add_metric([service, direction], power_kw * _WATTS_PER_KW)
        yield offered


def _gauge(name: str, meaning: str, value: float) -> Metric:
    return GaugeMetricFamily(f"flexbsp_{name}", meaning, value)
