import pytest
from msgspec.structs import replace

from bspcore.errors import MalformedMessageError
from coordinator.admission import decide
from coordinator.capacity import CapacityTable
from coordinator.journal.journal import Journal
from coordinator.open_commitments import OpenCommitments
from coordinator.request_handler import RequestHandler, read_activation, refuse_malformed
from coordinator.settings import CoordinatorSettings
from tests.support.members import following, member, step

FAST, SLOW = member("fast", 5, 30), member("slow", 120, 50)
ACTIVATION = {
    "id": "a",
    "service": "mfrr",
    "start": "2026-01-12T09:00+01:00",
    "end": "2026-01-12T09:15+01:00",
    "delta_kw": -10,
}


@pytest.mark.parametrize(
    ("members", "earlier", "wanted", "accepted_kw"),
    [
        pytest.param([FAST, SLOW], [], step("mfrr", -80), -80, id="all the headroom"),
        pytest.param([FAST, SLOW], [], step("mfrr", 500), 80, id="cut down, signed as asked"),
        pytest.param([FAST, SLOW], [], step("fcr", -80), -30, id="only the fast one is in time"),
        pytest.param([SLOW], [], step("fcr", -1), 0, id="nobody is in time"),
        pytest.param([FAST, SLOW], [step("mfrr", -50)], following("fcr", 40), 30, id="the slow one carries the mFRR"),
        pytest.param([FAST, SLOW], [step("mfrr", -70)], following("fcr", 40), 10, id="which spills onto the fast one"),
        pytest.param([FAST, SLOW], [following("fcr", 25)], step("rr", 80), 55, id="FCR is not sold twice"),
        pytest.param([FAST, SLOW], [step("fcr", -30)], step("fcr", -30, 100), 0, id="not yet handed over"),
        pytest.param([FAST, SLOW], [step("fcr", -30)], step("fcr", -30, 300), -30, id="handed over"),
        pytest.param([FAST], [step("rr", 30)], step("rr", -60), -30, id="opposite requests are not netted"),
        pytest.param([FAST], [step("rr", -30)], step("rr", -30, 900, 1800), -30, id="one after the other"),
        pytest.param([member("x", 5, [30, 10, 30])], [], step("rr", -30, 0, 2700), -10, id="the worst interval"),
        pytest.param([member("x", 5, [30, 10])], [], step("rr", -30, 9e5, 1e6), -10, id="beyond the outlook"),
        pytest.param([member("x", 5, 30, stored_kwh=5)], [], step("rr", -99), -50, id="5 kWh over 15 min"),
        pytest.param([member("x", 5, 30, stored_kwh=5)], [], step("rr", -99, 0, 3600), -35, id="and over an hour"),
        pytest.param([member("x", 5, 30, stored_kwh=5)], [], step("rr", -99, 900, 1800), -30, id="but not later"),
        pytest.param([member("x", 5, 30, drift_kw=[8])], [], step("rr", -99), -22, id="drift must be made up"),
        pytest.param([FAST], [], step("rr", -1, -900, 0), 0, id="in the past"),
        pytest.param([FAST], [], step("rr", -1, 0, 4e7), 0, id="a mistyped year"),
        pytest.param([replace(FAST, report_delay_s=6)], [], step("fcr-d-up", -1), 0, id="a slow network"),
        pytest.param([], [], step("rr", -1), 0, id="nobody reports"),
    ],
)
def test_what_is_admitted(members, earlier, wanted, accepted_kw):
    reply = decide(wanted, earlier, CapacityTable(members, 0))
    assert reply.accepted_kw == accepted_kw
    assert reply.status == {0: "rejected", wanted.signed_kw: "accepted"}.get(accepted_kw, "partial")
    assert reply.reason


def test_the_same_message_counts_once_and_its_id_cannot_be_reused():
    open_commitments = OpenCommitments(CoordinatorSettings())
    capacity = CapacityTable([FAST], 1_768_204_800)
    handler = RequestHandler(open_commitments, Journal(None, "north"), {})
    first, again, changed = (
        handler.answer(read_activation(fields), capacity.now_s, lambda: capacity)[0]
        for fields in (
            ACTIVATION,
            ACTIVATION | {"extra": 1, "start": "2026-01-12T08:00Z"},
            ACTIVATION | {"delta_kw": -11},
        )
    )
    assert first == again
    assert (first.status, changed.status) == ("accepted", "rejected")
    assert [commitment.size_kw for commitment in open_commitments] == [10]


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"start": "2026-01-12T09:00"}, "with an offset"),
        ({"end": "2026-01-12T08:00+01:00"}, "end must be after start"),
        ({"service": "inertia"}, "Use one of fcr"),
        ({"delta_kw": "lots"}, "delta_kw"),
        ({"capacity_kw": 5}, "either delta_kw"),
        ({"service": "fcr-d-down"}, "can only increase"),
    ],
)
def test_a_faulty_activation_is_refused_with_the_reason(change, reason):
    with pytest.raises(MalformedMessageError) as raised:
        read_activation(ACTIVATION | change)
    reply = refuse_malformed(ACTIVATION | change, raised.value)
    assert (reply.id, reply.status) == ("a", "rejected")
    assert reason in reply.reason
