"""Which message travels on which topic, and how it is encoded."""

import codecs
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Generic, TypeVar

import msgspec
import numpy as np
from numpy.typing import NDArray

from bspcore import limits, messages
from bspcore.errors import MalformedMessageError

M = TypeVar("M")

NAME_PATTERN = r"^[A-Za-z0-9][A-Za-z0-9_.-]{0,63}$"
"""Sites and aggregators name topics, columns and metric labels, so their names stay plain."""

_SMALL_INTEGERS = 2
_ARRAY_TYPES: dict[int, np.dtype[Any]] = {0: np.dtype("<f4"), 1: np.dtype("<f8"), _SMALL_INTEGERS: np.dtype("i1")}
"""The types that a packed array may have, by their codes as MessagePack extensions."""
_ARRAY_CODES = {dtype: code for code, dtype in _ARRAY_TYPES.items()} | {np.dtype(bool): _SMALL_INTEGERS}
_LARGEST_SQUARE = 1e28
"""The limit on the sum of an array's squares."""


@dataclass(frozen=True, eq=False)
class Topic(Generic[M]):
    """The name of a topic, with the encoding and the delivery of the one type of message that it carries."""

    name: str
    encode: Callable[[M], bytes]
    _decode: Callable[[bytes], M]
    reliable: bool = False
    """It is sent with QoS 1. Everything else is renewed each second, and is better lost than late."""
    retained: bool = False
    """It is published as retained. Only on such a topic is a message that the broker has kept believed."""
    largest_bytes: int = limits.MESSAGE_BYTES
    steady: bool = False
    """A healthy sender publishes on it every few seconds at least, so silence on it has a cause."""

    def decode(self, payload: bytes) -> M:
        """Return the message in a payload, or raise MalformedMessageError."""
        if len(payload) > self.largest_bytes:
            raise MalformedMessageError(f"it is over the limit of {limits.size_text(self.largest_bytes)}")
        try:
            return self._decode(payload.removeprefix(codecs.BOM_UTF8))
        except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
            raise MalformedMessageError(str(error)) from error


def raw(name: str, *, retained: bool = False) -> Topic[bytes]:
    """Return a device's own topic, whose payloads pass as bytes in whatever format they have."""
    return Topic(name, bytes, bytes, retained=retained)


def _json(name: str, kind: type[M], *, reliable: bool = False, retained: bool = False) -> Topic[M]:
    return Topic(name, msgspec.json.encode, msgspec.json.Decoder(kind).decode, reliable=reliable, retained=retained)


def _packed(name: str, kind: type[M]) -> Topic[M]:
    """Return a topic in MessagePack, for messages that hold arrays with a value for each load."""
    encoder = msgspec.msgpack.Encoder(enc_hook=_pack_array)
    decoder = msgspec.msgpack.Decoder(kind, dec_hook=_unpack_array)
    return Topic(name, encoder.encode, decoder.decode, largest_bytes=limits.FLEET_MESSAGE_BYTES)


def _steady(topic: Topic[M]) -> Topic[M]:
    return replace(topic, steady=True)


def _pack_array(array: Any) -> msgspec.msgpack.Ext:
    return msgspec.msgpack.Ext(_ARRAY_CODES[array.dtype], array.tobytes())


def _unpack_array(_: type, packed: object) -> Any:
    if not isinstance(packed, msgspec.msgpack.Ext) or packed.code not in _ARRAY_TYPES:
        raise ValueError("not a packed array")
    array: NDArray[Any] = np.frombuffer(memoryview(packed.data), _ARRAY_TYPES[packed.code])
    # One pass finds NaN, infinities, and values that would overflow on the way.
    if packed.code != _SMALL_INTEGERS and not array.dot(array) < _LARGEST_SQUARE:
        raise ValueError("a value is not finite")
    return array


class OperatorTopics:
    """The topics between the system operator and the coordinator."""

    def __init__(self, site: str) -> None:
        root = f"flexbsp/{site}"
        # Left untyped here, so that a faulty activation can still be answered by its id.
        self.activation = _json(f"{root}/activation", dict[str, Any], reliable=True)
        self.reply = _json(f"{root}/activation/reply", messages.Reply, reliable=True)
        self.cancel = _json(f"{root}/activation/cancel", messages.Cancellation, reliable=True)
        self.cancel_reply = _json(f"{root}/activation/cancel/reply", messages.CancellationReply, reliable=True)
        self.frequency = _json(f"{root}/frequency", messages.Frequency)
        self.setpoint = _json(f"{root}/setpoint", messages.Setpoint)
        self.status = replace(_json(f"{root}/status", messages.Status), largest_bytes=limits.STATUS_BYTES)
        self.offer = _json(f"{root}/offer", messages.Offer, reliable=True, retained=True)


def beacon_topic(site: str) -> Topic[messages.Beacon]:
    return _steady(_json(f"flexbsp/{site}/coordinator", messages.Beacon))


class AggregatorTopics:
    """The topics between one aggregator, the coordinator above it and the gateway below it."""

    def __init__(self, site: str, name: str) -> None:
        root = f"flexbsp/{site}/aggregator/{name}"
        self.dispatch = _steady(_json(f"{root}/dispatch", messages.Dispatch))
        self.report = _steady(_json(f"{root}/report", messages.Report))
        self.outlook = _json(f"{root}/outlook", messages.Outlook)
        self.command = _packed(f"{root}/loads/command", messages.Command)
        self.thresholds = _packed(f"{root}/loads/thresholds", messages.Command)
        self.readings = _steady(_packed(f"{root}/loads/readings", messages.Readings))
        self.building = raw(f"{root}/loads/building")


def require_columns(columns: messages.Columns, names: tuple[str, ...], count: int) -> None:
    """Raise MalformedMessageError unless each of these columns is there, with a value for each load."""
    for name in names:
        if name not in columns or len(columns[name]) != count:
            raise MalformedMessageError(f"column {name} must have one value for each of {count} loads")
