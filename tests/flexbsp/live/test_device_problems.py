"""What a gateway knows of its real devices reaches the coordinator, and all that shows the coordinator's state."""

import msgspec
import pytest
from msgspec.structs import replace

from bspcore.address import BrokerAddress
from bspcore.health import fleet_health
from bspcore.limits import AGGREGATORS, MESSAGE_BYTES, STATUS_BYTES
from bspcore.messages import DeviceCounts, Readings, Report
from bspcore.topics import AggregatorTopics
from coordinator.status import device_problems
from flexbsp.commands.status import _print
from flexbsp.live.dashboard import view
from flexbsp.live.metrics import RuntimeMetrics
from flexbsp.live.runtime import Runtime
from tests.support.plugs import Lab, plug
from tests.support.portfolios import FRIDGES, Bench, step

PLUGS = [plug("tasmota", 0), plug("tasmota", 1), plug("tasmota", 2, has_meter=False)]
LAB = {"name": "lab", "kind": "plugs", "devices": PLUGS}


@pytest.fixture
def bench(portfolio_file):
    """Three plugs beside simulated fridges. One of the plugs has just been found silent."""
    bench = Lab(portfolio_file(aggregators=[LAB, FRIDGES | {"count": 10}]))
    bench.plugs["tasmota0"].silent = True
    while not bench.shell("lab/loads").part.problems(bench.clock.now_s()):
        assert bench.last("status").problems == []
        bench.run(1)
    bench.run(2)
    return bench


def runtime_of(bench, *names):
    """Return the runtime of a process that has only these of the bench's parts."""
    assembly = bench.simulation.assembly
    parts = {part: role for part, role in assembly.parts.items() if part.name in names}
    runtime = Runtime(parts, BrokerAddress("127.0.0.1", 1883), bench.clock, coordinator=assembly.coordinator)
    runtime.buses[0].subscribed.set()
    return runtime


def test_a_silent_plug_is_named_in_the_status_within_two_seconds_and_until_it_answers(bench, capsys):
    status = bench.last("status")
    assert status.problems == ["lab: tasmota0 does not answer"]
    assert status.aggregators["lab"].devices == DeviceCounts(on=2, silent=1, unmetered=1)
    assert status.aggregators["fridges"].devices is None
    _print("north", status, bench.last("offer"))
    shown = capsys.readouterr().out
    assert "problem: lab: tasmota0 does not answer\ndevices of lab: 2 on, 1 silent (1 unmetered)\n" in shown
    bench.plugs["tasmota0"].silent = False
    bench.run(30)
    assert bench.last("status").problems == []


def test_a_process_names_it_once_whether_the_agent_is_its_own_or_elsewhere(bench):
    assert runtime_of(bench, "coordinator").problems() == ["lab: tasmota0 does not answer"]
    assert runtime_of(bench, "coordinator", "lab", "lab/loads").problems() == ["tasmota0 does not answer"]


def test_the_metrics_and_the_dashboard_of_a_coordinator_that_runs_apart_count_it(bench):
    runtime = runtime_of(bench, "coordinator")
    samples = [sample for metric in RuntimeMetrics(runtime).collect() for sample in metric.samples]
    values = {(sample.name.removeprefix("flexbsp_"), *sample.labels.values()): sample.value for sample in samples}
    assert [values["aggregator_device_problems", name] for name in ("lab", "fridges")] == [1, 0]
    assert [values["aggregator_devices", "lab", state] for state in ("on", "shed", "silent")] == [2, 0, 1]
    assert (values["aggregator_unmetered_devices", "lab"], values["healthy",]) == (1, False)
    lab, fridges = view.live(runtime.coordinator, bench.clock.now_s(), 60, 0, {})["aggregators"]
    assert (lab["device_problems"], lab["devices"].silent, "devices" in fridges) == (1, 1, False)


def test_nothing_is_said_of_the_devices_once_their_gateway_is_gone(bench):
    bench.kill("lab/loads")
    bench.run(12)
    assert (bench.last("status").problems, bench.last("status").aggregators["lab"].devices) == (["lab is silent"], None)


@pytest.mark.parametrize(
    ("spoil", "after_s", "problem"),
    [
        (lambda first_kw: first_kw, 40, "fridges has frozen readings"),
        (lambda first_kw: first_kw[:1], 6, "fridges cannot use its readings"),
    ],
    ids=["frozen", "malformed"],
)
def test_a_problem_gets_through_while_the_readings_are_dropped(portfolio_file, spoil, after_s, problem):
    bench = Bench(portfolio_file(aggregators=[FRIDGES], activations=[step(-20, 0.1, 5)]))
    gateway = bench.shell("fridges/loads").part
    readings = gateway.fleet.readings
    first_kw = readings()["power_kw"].copy()
    gateway.fleet.readings = lambda: readings() | {"power_kw": spoil(first_kw)}
    bench.run(after_s)
    gateway.problems = lambda now_s: ["the fuse is not safe", "fridges/loads has no plan"]
    bench.run(5)
    assert bench.last("status").problems == [problem, "fridges: the fuse is not safe", "fridges/loads has no plan"]


def test_a_plug_that_stands_in_for_a_simulated_unit_counts_too(portfolio_file):
    heaters = {"name": "heating", "kind": "heaters", "count": 50, "stand_ins": [plug("shelly", rated_kw=2)]}
    bench = Lab(portfolio_file(aggregators=[heaters]))
    bench.plugs["shelly0"].silent = True
    bench.run(30)
    status = bench.last("status")
    assert status.problems == ["heating: shelly0 does not answer"]
    assert status.aggregators["heating"].devices == DeviceCounts(silent=1)


def test_problems_are_cut_in_number_and_length_and_cannot_steer_a_terminal():
    health = fleet_health(["says \x1b[2J\n\ud800!", *["🔌" * 5000] * 24], [])
    problems = device_problems({"lab": health})
    assert (problems[0], len(problems), problems[-1]) == ("lab: says  [2J  !", 11, "lab: and 15 more")
    topic = AggregatorTopics("north", "lab").report
    report = Report(0, 0, 0, 0, settled=False, health=health)
    assert topic.decode(topic.encode(report)) == report
    assert len(topic.encode(report)) < MESSAGE_BYTES / 2
    of_all = device_problems({f"{number:064}": health for number in range(AGGREGATORS)})
    assert of_all[-1] == f"and {25 * (AGGREGATORS - 10)} more in other fleets"
    assert len(msgspec.json.encode(of_all)) < STATUS_BYTES / 4


def test_parts_that_know_nothing_of_health_and_those_that_do_understand_each_other():
    topics = AggregatorTopics("north", "lab")
    health = fleet_health(["boiler does not answer"], [])
    for topic, codec, message in (
        (topics.readings, msgspec.msgpack, Readings(1, None, {}, health=health)),
        (topics.report, msgspec.json, Report(1, 2, 0, 3, settled=True, health=health)),
    ):
        fields = codec.decode(topic.encode(message))
        # To a part, a field that it does not know is as this one is to an older part.
        fields["of_a_later_release"] = fields.pop("health")
        assert topic.decode(codec.encode(fields)) == replace(message, health=None)
