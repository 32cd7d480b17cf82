"""A real Mosquitto that holds messages, limits packets, and keeps topics from a login."""

import asyncio
import signal
from contextlib import asynccontextmanager

import pytest

from bspcore.address import ANONYMOUS, BrokerAddress, Login
from bspcore.broker_checks import PacketLimitCheck
from bspcore.clock import WallClock
from bspcore.errors import NoAnswerError
from bspcore.mqtt import MqttBus, MqttSession, connect
from bspcore.topics import OperatorTopics
from flexbsp.assembly import Assembly
from flexbsp.live.client import connected
from flexbsp.live.runtime import Runtime
from flexbsp.portfolio import Portfolio
from flexbsp.security.keyring import Keyring
from flexbsp.security.mosquitto import Listener, write_configuration
from tests.support.portfolios import FRIDGES, write_portfolio
from tests.support.processes import Mosquitto, eventually, flexbsp

TOPICS = OperatorTopics("north")


class Site:
    """A portfolio and its Mosquitto, under the generated configuration."""

    def __init__(self, processes, count=100):
        self.folder, self.broker = processes.folder, Mosquitto(processes)
        self.address, self.settings = BrokerAddress.parse(self.broker.url), self.folder / "mosquitto.conf"
        self.path = write_portfolio(self.folder, broker=self.broker.url, aggregators=[FRIDGES | {"count": count}])
        self.portfolio = Portfolio(self.path, live_from_s=WallClock().now_s())
        write_configuration(self.portfolio.config, [Listener("127.0.0.1", self.broker.port)], self.folder)
        self.keyring = Keyring(self.folder / "secrets")

    def start(self):
        self.broker.start(self.settings)
        return self

    def login(self, role):
        return self.keyring.login(self.address, "north", role)

    @asynccontextmanager
    async def daemon(self, only=(), login_of=None):
        runtime = Runtime(Assembly(self.portfolio, only).parts, self.address, WallClock(), login_of or self.login)
        async with runtime.running():
            yield runtime


async def until(check):
    """Return the first true result."""
    async with asyncio.timeout(60):
        while not (result := check()):  # noqa: ASYNC110
            await asyncio.sleep(0.02)
    return result


async def problem_with(text, runtime):
    return await until(lambda: next((problem for problem in runtime.problems() if text in problem), None))


@pytest.mark.parametrize(("activations", "ending"), [(3000, signal.SIGTERM), (10, signal.SIGKILL)])
def test_what_is_held_for_the_coordinator_is_all_there_after_a_restart_of_the_broker(processes, activations, ending):
    site, heard = Site(processes), []
    if ending == signal.SIGKILL:
        site.settings.write_text(site.settings.read_text().replace("autosave_interval 10\n", "autosave_interval 1\n"))
    site.start()

    async def coordinator_until(is_done):
        bus = MqttBus(site.address, site.login("coordinator"))
        bus.session = MqttSession("journal", TOPICS.offer, b"{}")
        bus.subscribe(TOPICS.activation, heard.append)
        bus.subscribe(TOPICS.cancel, heard.append)
        running = asyncio.create_task(bus.run())
        await until(lambda: bus.subscribed.is_set() and is_done())
        running.cancel()
        await asyncio.wait([running])

    async def operator():
        async with connect(site.address, site.login("operator")) as client:
            client.pending_calls_threshold = activations
            numbers = range(activations)
            await asyncio.gather(*(client.publish(TOPICS.activation.name, str(n), qos=1, timeout=60) for n in numbers))
            await client.publish(TOPICS.cancel.name, "the cancellation", qos=1)

    asyncio.run(coordinator_until(lambda: True))
    asyncio.run(operator())
    if ending == signal.SIGKILL:
        saved = site.folder / "data" / "mosquitto.db"
        eventually(lambda: saved.exists() and b"the cancellation" in saved.read_bytes(), 20)
    site.broker.process.send_signal(ending)
    site.broker.process.wait()
    site.start()
    asyncio.run(coordinator_until(lambda: b"the cancellation" in heard))
    assert heard == [b"%d" % number for number in range(activations)] + [b"the cancellation"]


def test_a_limit_on_packets_is_named_and_the_fleet_returns_once_it_is_lifted(processes, caplog):
    site = Site(processes, count=250_000)
    generated = site.settings.read_text()
    site.settings.write_text(generated.replace("max_packet_size 134218752", "max_packet_size 2000000"))  # As in 2.1.
    site.start()

    async def scenario():
        async with site.daemon(["fridges", "fridges/loads"]) as runtime:
            await until(lambda: any(bus.problems() and bus.subscribed.is_set() for bus in runtime.buses))
            problem = await problem_with("max_packet_size", runtime)
            (bus,) = [bus for bus in runtime.buses if bus.problems()]
            connections, unsent = bus.connections, bus.unsent
            await until(lambda: bus.unsent >= unsent + 2)
            assert bus.connections == connections
            site.broker.kill()
            site.settings.write_text(generated)
            site.start()
            await until(lambda: "fridges does not hear the coordinator" in runtime.problems())
            assert bus.problems() == []
            return problem

    problem = asyncio.run(scenario())
    assert "bytes on flexbsp/north/aggregator/fridges/loads/readings" in problem
    assert "Give Mosquitto `max_packet_size 134218752`" in problem
    assert "Give Mosquitto `max_packet_size" in caplog.text


def cut(check, *, timed_out=False):
    assert check.begin_trial("readings", 3_000_000)
    return check.note_end(timed_out=timed_out)


def test_a_broker_that_dies_and_a_slow_link_are_not_taken_for_a_limit_on_packets():
    check = PacketLimitCheck()
    for _ in range(3):
        assert cut(check) == ""
        check.begin_trial("readings", 3_000_000)
        check.note_passed()
        assert check.note_end(timed_out=False) == ""
    assert [cut(check, timed_out=True) for _ in range(3)] == [""] * 3
    assert check.problems() == []


def test_a_message_over_the_limit_is_tried_again_now_and_then():
    check = PacketLimitCheck()
    assert [bool(cut(check)) for _ in range(2)] == [False, True]
    assert not check.holds_back("readings", 1000)
    assert [check.holds_back("readings", 3_000_000) for _ in range(60)] == [True] * 59 + [False]
    check.begin_trial("readings", 3_000_000)
    check.note_passed()
    assert (check.problems(), check.holds_back("readings", 3_000_001)) == ([], False)


def test_clients_name_the_login_that_an_access_list_keeps_in_the_dark(processes, monkeypatch):
    site = Site(processes).start()

    async def scenario():
        async with site.daemon(), connected(site.address, site.login("viewer"), 30) as client:
            await client.status("north")
            client._timeout_s = 0.3
            with pytest.raises(NoAnswerError, match=r"daemon was heard.*access list.*login north\.viewer") as raised:
                await client.cancel("north", "a")
            assert site.broker.url not in str(raised.value)

    asyncio.run(scenario())
    monkeypatch.setenv("FLEXBSP_MQTT_USERNAME", "north.loads.fridges")
    monkeypatch.setenv("FLEXBSP_MQTT_PASSWORD", site.login("loads.fridges").password)
    for command in (["status"], ["activate", "--delta-kw", "-1"], ["cancel", "--id", "a"]):
        result = flexbsp(*command, site.path, "--timeout", "0.2")
        assert result.returncode == 1
        assert "access list does not let the login north.loads.fridges read" in result.stderr


@pytest.mark.parametrize(
    ("part", "finding"),
    [
        ("coordinator", "does not let the login north.viewer both write and read flexbsp/north/coordinator"),
        ("fridges", "If its sender is healthy, check that the broker's access list lets the login north.viewer read"),
    ],
)
def test_a_part_names_the_login_that_hears_nothing(processes, monkeypatch, caplog, part, finding):
    monkeypatch.setattr("bspcore.mqtt._DELIVERY_DUE_S", 0)
    site = Site(processes).start()

    async def scenario():
        async with site.daemon([part], login_of=lambda role: site.login("viewer")) as runtime:
            return await problem_with(finding, runtime)

    assert "access list" in asyncio.run(scenario())
    assert "the login north.viewer" in caplog.text


def test_parts_with_their_own_logins_suspect_nothing(processes, monkeypatch):
    monkeypatch.setattr("bspcore.mqtt._DELIVERY_DUE_S", 0)
    site = Site(processes).start()

    async def scenario():
        async with site.daemon() as runtime:
            await until(lambda: not runtime.problems())
            return [finding for bus in runtime.buses for finding in bus.problems() + bus.suspicions()]

    assert asyncio.run(scenario()) == []


@pytest.mark.parametrize("login", [ANONYMOUS, Login("guest")], ids=["anonymous", "named"])
def test_a_subscription_that_is_refused_outright_names_the_login(login):
    async def refuse_subscriptions(reader, writer):
        await reader.read(1000)
        writer.write(b"\x20\x02\x00\x00")
        packet_id = (await reader.read(1000))[2:4]
        writer.write(b"\x90\x03" + packet_id + b"\x80")
        await reader.read(1000)
        writer.close()

    async def scenario():
        async with await asyncio.start_server(refuse_subscriptions, "127.0.0.1", 0) as server:
            address = BrokerAddress(*server.sockets[0].getsockname())
            with pytest.raises(NoAnswerError) as raised:
                async with connected(address, login, 60) as client:
                    await client.status("north")
            bus = MqttBus(address, login)
            bus.subscribe(TOPICS.status, print)
            running = asyncio.create_task(bus.run())
            await until(lambda: bus.trouble != "no answer yet")
            running.cancel()
            return str(raised.value), bus.trouble

    who = "the login guest" if login.user else "a client with no login"
    for message in asyncio.run(scenario()):
        assert f"the broker refuses {who} a subscription to flexbsp/north/status" in message
