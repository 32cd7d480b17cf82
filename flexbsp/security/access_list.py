"""Which topics each role of a portfolio may read and write."""

from collections import defaultdict
from dataclasses import dataclass, field
from itertools import zip_longest
from typing import Any

from bspcore.errors import InputError
from bspcore.part import COORDINATOR
from bspcore.topics import AggregatorTopics, OperatorTopics, Topic, beacon_topic
from flexbsp.portfolio.keys import PortfolioConfig
from flexbsp.security import roles
from hil.bank import MQTT_DRIVERS
from hil.discovery import ANNOUNCEMENTS


@dataclass
class Rights:
    reads: set[str] = field(default_factory=set)
    writes: set[str] = field(default_factory=set)


def access_list(config: PortfolioConfig) -> dict[str, Rights]:
    rights: dict[str, Rights] = defaultdict(Rights)

    def allow(sender: str, receivers: list[str], *topics: Topic[Any] | str) -> None:
        names = {topic if isinstance(topic, str) else topic.name for topic in topics}
        rights[sender].writes |= names
        for receiver in receivers:
            rights[receiver].reads |= names

    operator = OperatorTopics(config.site)
    allow(roles.OPERATOR, [COORDINATOR], operator.activation, operator.cancel, operator.setpoint)
    metering = [role(kind.name) for kind in config.aggregators for role in (roles.aggregator, roles.loads)]
    allow(roles.OPERATOR, [COORDINATOR, *metering], operator.frequency)
    published = (operator.reply, operator.cancel_reply, operator.status, operator.offer)
    allow(COORDINATOR, [roles.OPERATOR, roles.VIEWER], *published)
    allow(COORDINATOR, [COORDINATOR], beacon_topic(config.site))
    for kind in config.aggregators:
        topics = AggregatorTopics(config.site, kind.name)
        aggregator, loads = roles.aggregator(kind.name), roles.loads(kind.name)
        allow(COORDINATOR, [aggregator], topics.dispatch)
        allow(aggregator, [COORDINATOR], topics.report, topics.outlook)
        allow(aggregator, [loads], topics.command, topics.thresholds)
        allow(loads, [aggregator], topics.readings)
        for plug in (plug for plug in kind.plugs() if plug.driver in MQTT_DRIVERS):
            hears, says = MQTT_DRIVERS[plug.driver](plug).device_topics()
            for agent in (loads, roles.BENCH):
                allow(agent, [roles.device(plug)], *hears)
                allow(roles.device(plug), [agent], *says)
            if plug.driver == "zigbee2mqtt":
                allow(roles.device(plug), [roles.device(plug)], f"{plug.base_topic}/#")
    if roles.BENCH in rights:
        allow(roles.BENCH, [roles.BENCH], f"flexbsp/{roles.bench_site(config.site)}/#")
        rights[roles.BENCH].reads |= set(ANNOUNCEMENTS)
    _require_own_voices(config, rights)
    return dict(rights)


def _require_own_voices(config: PortfolioConfig, rights: dict[str, Rights]) -> None:
    """Devices' topics are the user's choice, and one may lie within another's."""
    owners = {roles.device(p): p for kind in config.aggregators for p in kind.plugs() if p.driver in MQTT_DRIVERS}
    for role, plug in owners.items():
        for other, other_plug in owners.items():
            is_same_device = plug.address[:-1] == other_plug.address[:-1]  # Two channels.
            theirs = rights[other].writes | rights[other].reads
            if role != other and not is_same_device and _any_overlap(rights[role].writes, theirs):
                raise InputError(
                    f"{plug.name} could speak for {other_plug.name}, as their topics overlap. Give it another topic."
                )


def _any_overlap(ours: set[str], theirs: set[str]) -> bool:
    def overlap(one: str, other: str) -> bool:
        differing = (pair for pair in zip_longest(one.split("/"), other.split("/")) if pair[0] != pair[1])
        return "#" in next(differing, ("#",))

    return any(overlap(one, other) for one in ours for other in theirs)
