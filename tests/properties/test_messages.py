"""Whatever comes over the network is taken or counted as malformed, and never stops a part."""

import contextlib
import json
import logging
import random

import msgspec
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bspcore.errors import MalformedMessageError
from bspcore.messages import Frequency, Readings, Setpoint
from bspcore.part import Publish
from bspcore.times import to_iso
from bspcore.topics import AggregatorTopics
from hil.chargers.samples import SampledValues
from tests.support.mutations import seeded, spoil, spoiled_text
from tests.support.portfolios import CHARGERS, FRIDGES, PUMPS, START_S, Bench, write_portfolio

DEVICES = [{"name": d, "driver": d, "topic": f"t_{d}", "rated_kw": 1} for d in ("tasmota", "shelly", "zigbee2mqtt")]
EVERY_KIND = [
    *(kind | {"count": 20} for kind in (FRIDGES, PUMPS, {"name": "heating", "kind": "heaters"})),
    CHARGERS | {"count": 3},
    {"name": "street", "kind": "homes", "count": 1, "workers": 1},
    {"name": "lab", "kind": "plugs", "devices": DEVICES},
]


@pytest.fixture(scope="module")
def traffic(tmp_path_factory):
    """A running portfolio, and the latest real message on each of its topics."""
    bench = Bench(write_portfolio(tmp_path_factory.mktemp("traffic"), aggregators=EVERY_KIND, duration_min=6000))
    bus, operator, latest = bench.simulation.bus, bench.operator, {}
    publish = bus.publish
    bus.publish = lambda topic, payload: (latest.update({topic.name: (topic, payload)}), publish(topic, payload))
    operator.activate("a", "mfrr", START_S, 9000, delta_kw=-10)
    operator.activate("b", "fcr-n", START_S, 9000, capacity_kw=5)
    operator.cancel("c")
    operator.outbox.append(Publish(operator.topics.frequency, Frequency(to_iso(START_S), 49.95)))
    operator.outbox.append(Publish(operator.topics.setpoint, Setpoint(to_iso(START_S), "a", 1)))
    bench.clock.advance(30)
    # A rival's beacon is meant to stop a coordinator.
    heard = {route.topic.name for shell in bench.simulation.shells for route in shell.part.routes}
    names = sorted(name for name in latest.keys() & heard if not name.endswith("/coordinator"))
    logging.disable(logging.WARNING)
    yield bench, publish, latest, names
    logging.disable(logging.NOTSET)


@seeded(400)
@given(st.integers(0, 2**32))
def test_a_spoiled_message_stops_no_part(traffic, seed):
    bench, publish, latest, names = traffic
    dice = random.Random(seed)
    topic, payload = latest[dice.choice(names)]
    if "/loads/" in topic.name:
        document = msgspec.msgpack.decode(payload)
        for key in {"time_s", "sent_s", "expires_s"} & document.keys():
            document[key] += 1
        payload = msgspec.msgpack.encode(spoil(document, dice))
    elif payload.startswith(b"{"):
        payload = json.dumps(spoil(json.loads(payload), dice)).encode()
    else:
        payload = payload[::-1]
    publish(topic, payload)
    ticks = [shell.counts.ticks for shell in bench.simulation.shells]
    bench.clock.advance(2)
    assert all(shell.counts.ticks > before for shell, before in zip(bench.simulation.shells, ticks, strict=True))


@seeded(300)
@given(st.binary(max_size=60) | spoiled_text(['{"id": 1, "sent_s": 1, "expires_s": 2, "power_kw": 3}']).map(str.encode))
def test_any_bytes_are_a_message_or_malformed(payload):
    for topic in vars(AggregatorTopics("s", "x")).values():
        with contextlib.suppress(MalformedMessageError):
            assert isinstance(topic.decode(payload), bytes if topic.name.endswith("building") else msgspec.Struct)


@seeded(100)
@given(st.lists(st.floats(-(2.0**30), 2.0**30, width=32)), st.sampled_from(["f4", "f8"]))
def test_packed_arrays_come_back_as_they_were(values, kind):
    topic = AggregatorTopics("s", "x").readings
    column = topic.decode(topic.encode(Readings(0, None, {"x": np.array(values, kind)}))).columns["x"]
    assert (column.tolist(), column.dtype) == (values, kind)


@seeded(200)
@given(spoiled_text(["7400.5", "16"]), st.sampled_from(["Power.Active.Import", "Current.Import"]))
def test_a_chargers_meter_value_is_a_power_or_nothing(value, measurand):
    values = SampledValues()
    values.add([{"value": value, "measurand": measurand}])
    power_kw = values.sample().power_kw
    assert power_kw is None or 0 <= power_kw < 1e12
