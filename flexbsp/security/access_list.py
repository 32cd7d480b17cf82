"""Works out which topics each role of a portfolio may read and write on the broker."""

from collections import defaultdict
from dataclasses import dataclass, field
from itertools import zip_longest
from typing import Any

from bspcore.errors import InputError
from bspcore.part import COORDINATOR
from bspcore.topics import AggregatorTopics, OperatorTopics, Topic, beacon_topic
from flexbsp.portfolio.keys import PortfolioConfig
from flexbsp.security import roles
from hil.devices import Plug
from hil.discovery import announcement_filters


@dataclass
class Rights:
    """The topic filters that one role may read, and those that it may write."""

    reads: set[str] = field(default_factory=set)
    writes: set[str] = field(default_factory=set)


def access_list(config: PortfolioConfig) -> dict[str, Rights]:
    """Return the rights of each role. Raise InputError if one device could pose as another."""
    rights: dict[str, Rights] = defaultdict(Rights)

    def allow(sender: str, receivers: list[str], *topics: Topic[Any] | str) -> None:
        names = {topic if isinstance(topic, str) else topic.name for topic in topics}
        rights[sender].writes |= names
        for receiver in receivers:
            rights[receiver].reads |= names

    operator = OperatorTopics(config.site)
    allow(roles.OPERATOR, [COORDINATOR], operator.activation, operator.cancel, operator.setpoint)
    allow(roles.OPERATOR, [COORDINATOR], operator.frequency)
    published = (operator.reply, operator.cancel_reply, operator.status, operator.offer)
    allow(COORDINATOR, [roles.OPERATOR, roles.VIEWER], *published)
    allow(COORDINATOR, [COORDINATOR], beacon_topic(config.site))

    plugs_by_role: dict[str, Plug] = {}
    meter_topics: set[str] = set()
    for kind in config.aggregators:
        topics = AggregatorTopics(config.site, kind.name)
        aggregator, loads = roles.aggregator(kind.name), roles.loads(kind.name)
        allow(roles.OPERATOR, [aggregator, loads], operator.frequency)
        allow(COORDINATOR, [aggregator], topics.dispatch)
        allow(aggregator, [COORDINATOR], topics.report, topics.outlook)
        allow(aggregator, [loads], topics.command, topics.thresholds)
        allow(loads, [aggregator], topics.readings)
        if meter_topic := kind.meter_topic(topics):
            allow(roles.meter(kind.name), [loads], meter_topic)
            meter_topics.add(meter_topic.name)
        for plug in kind.plugs():
            if device_topics := plug.device_topics():
                device = plug.broker_role
                plugs_by_role[device] = plug
                for agent in (loads, roles.BENCH):
                    allow(agent, [device], *device_topics.commands)
                    allow(device, [agent], *device_topics.reports)
                allow(device, [device], *device_topics.own)

    if plugs_by_role:  # The testbench gets a login only where there are plugs on the broker to test.
        allow(roles.BENCH, [roles.BENCH], f"flexbsp/{roles.bench_site(config.site)}/#")
        rights[roles.BENCH].reads |= set(announcement_filters())
    _require_separate_topics(plugs_by_role, rights)
    _require_meters_apart(meter_topics, plugs_by_role, rights)
    return dict(rights)


def _require_separate_topics(plugs_by_role: dict[str, Plug], rights: dict[str, Rights]) -> None:
    """Refuse a device that may write on another's topics. The user chooses them, so one may lie within another's."""
    for role, plug in plugs_by_role.items():
        for other_role, other_plug in plugs_by_role.items():
            if role == other_role or plug.device_address == other_plug.device_address:
                continue  # The channels of one device share its topics.
            others_topics = rights[other_role].writes | rights[other_role].reads
            if any(_overlap(written, other) for written in rights[role].writes for other in others_topics):
                raise InputError(
                    f"{plug.name} could speak for {other_plug.name}, as their topics overlap. Give it another topic."
                )


def _require_meters_apart(meter_topics: set[str], plugs_by_role: dict[str, Plug], rights: dict[str, Rights]) -> None:
    """Refuse a building's meter on a plug's topics, where either could pose as the other."""
    for role, plug in plugs_by_role.items():
        for topic in meter_topics:
            if any(_overlap(topic, other) for other in rights[role].writes | rights[role].reads):
                raise InputError(f"{topic} is a topic of {plug.name}. Give the building's meter another.")


def _overlap(one: str, other: str) -> bool:
    """Return whether some topic matches both filters, whose only wildcard is '#'."""
    for level, other_level in zip_longest(one.split("/"), other.split("/")):
        if level != other_level:
            return "#" in (level, other_level)
    return True
