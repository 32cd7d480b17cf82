"""Beyond each stated limit comes a refusal that names it."""

import gzip

import pytest

from bspcore import limits
from bspcore.errors import InputError, MalformedMessageError
from bspcore.files.text import read_text
from bspcore.messages import Frequency
from bspcore.times import to_iso
from bspcore.topics import OperatorTopics
from flexbsp.portfolio import Portfolio
from tests.support.portfolios import FRIDGES, START_S, Bench

LAUGHS = "a0: &a0 [x]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 10}]\n" for n in range(12))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (LAUGHS, "line 8: aliases take it over the limit"),
        ("a: &a [*a]", "aliases take it over the limit"),
        ("a: " + "[" * 100_000, "nested over the limit of 40"),
        ('{"a": ' + "[" * 50 + "]" * 50 + "}", "nested over the limit of 40"),
        ("# x\n" * 5 * limits.MIB, "over the limit of 16 MiB"),
        ("aggregators: [{name: f, kind: ter, count: 2000001}]", "2000000 or less"),
        ("aggregators: [" + "".join(f"{{name: f{n}, kind: ter}}, " for n in range(1001)) + "]", "1000 at most"),
        ("aggregators: [" + "".join(f"{{name: f{n}, kind: ter, count: 2000000}}, " for n in range(11)) + "]", "fewer"),
    ],
    ids=range(8),
)
def test_a_portfolio_beyond_a_limit(tmp_path, text, words):
    (tmp_path / "big.yaml").write_text(text)
    with pytest.raises(InputError, match=words):
        Portfolio(tmp_path / "big.yaml").require_simulable()


def test_a_file_beyond_the_limit_packed_or_not(tmp_path):
    with (tmp_path / "sparse.csv").open("wb") as file:
        file.truncate(limits.FILE_BYTES + 1)
    (tmp_path / "packed.csv.gz").write_bytes(gzip.compress(b"1" * limits.MIB) * 513)
    for path in tmp_path.iterdir():
        with pytest.raises(InputError, match="over the limit of 512 MiB"):
            read_text(path)


def test_a_message_beyond_the_limit():
    with pytest.raises(MalformedMessageError, match="over the limit of 64 KiB"):
        OperatorTopics("north").activation.decode(b"{}" + b" " * limits.MESSAGE_BYTES)


def test_floods_are_dropped_or_refused_and_delivery_goes_on(portfolio_file):
    bench = Bench(portfolio_file(aggregators=[FRIDGES]))
    bench.operator.activate("a", "mfrr", START_S, 900, delta_kw=-20)
    topic = bench.operator.topics.frequency
    for _ in range(5000):
        bench.simulation.bus.publish(topic, topic.encode(Frequency(to_iso(START_S), 50)))
    for number in range(1200):
        bench.operator.activate(str(number), "rr", START_S - 900, 60, delta_kw=-1)
    assert bench.delivered_kw(30)[-10:] == pytest.approx(-20, abs=0.5)
    assert bench.shell("coordinator").counts.too_many == {topic.name: 3000}
    assert sum("over the limit of 10 new" in reply.reason for reply in bench.operator.heard["reply"]) == 201
    assert len(bench.operator.heard["reply"]) == 1201
