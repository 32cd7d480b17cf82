"""The central system's end of one OCPP-J connection: lenient in what it reads, and strict in what it sends.

A frame is one of three JSON arrays:

    [2, id, action, payload]              a call
    [3, id, payload]                      its result
    [4, id, code, description, details]   its error

Of the ocpp package only the standard's schemas are used. Its own dispatcher refuses a whole message for one odd field,
and logs that message, card ids and all.
"""

import asyncio
import json
import logging
import uuid
from collections.abc import Callable
from decimal import Decimal
from typing import Any, Protocol, TypeAlias

from ocpp.messages import MessageType, get_validator

log = logging.getLogger(__name__)

Payload: TypeAlias = dict[str, Any]

REPLY_TIMEOUT_S = 8.0


class Socket(Protocol):
    """A connection that carries frames. `send` and `receive` raise ConnectionError once it has ended."""

    async def send(self, text: str) -> None: ...

    async def receive(self) -> str: ...


def fits_schema(message_type: int, action: str, payload: Payload) -> bool:
    """Return whether a call or a result is as OCPP 1.6 prescribes."""
    # In binary floats, 6.1 is no multiple of 0.1.
    exact = json.loads(json.dumps(payload), parse_float=Decimal)
    return bool(get_validator(message_type, action, "1.6", parse_float=Decimal).is_valid(exact))


class Rpc:
    """Makes calls to one charger, one at a time, and answers the charger's own."""

    def __init__(self, name: str, socket: Socket) -> None:
        self._name = name
        self._socket = socket
        self._turn = asyncio.Lock()
        self._awaited: dict[str, asyncio.Future[Payload]] = {}
        self._has_sent_nonsense = False

    async def call(self, action: str, payload: Payload, timeout_s: float = REPLY_TIMEOUT_S) -> Payload | None:
        """Return the charger's result, which is empty if it answered with an error, or None if no answer came."""
        if not fits_schema(MessageType.Call, action, payload):
            raise ValueError(f"this is no valid {action}: {payload}")
        call_id = str(uuid.uuid4())
        async with self._turn:
            answer: asyncio.Future[Payload] = asyncio.get_running_loop().create_future()
            self._awaited[call_id] = answer
            try:
                async with asyncio.timeout(timeout_s):
                    await self._socket.send(json.dumps([MessageType.Call, call_id, action, payload]))
                    return await answer
            except (TimeoutError, ConnectionError):
                return None
            finally:
                del self._awaited[call_id]

    async def listen(self, answer: Callable[[str, Payload], Payload | None], on_frame: Callable[[], None]) -> None:
        """Read frames until the connection ends. `answer` gives a call's result, or None for an unknown action."""
        while True:
            frame = _parse(await self._socket.receive())
            on_frame()
            match frame:
                case [MessageType.Call, str() | int() as call_id, str(action), *rest]:
                    await self._reply(call_id, answer(action, _payload_in(rest)))
                case [MessageType.CallResult, str(call_id), *rest]:
                    self._take_answer(call_id, _payload_in(rest))
                case [MessageType.CallError, str(call_id), *_]:
                    self._take_answer(call_id, {})
                case _ if not self._has_sent_nonsense:
                    log.warning("%s sends frames that are not OCPP, which are dropped", self._name)
                    self._has_sent_nonsense = True

    async def _reply(self, call_id: str | int, result: Payload | None) -> None:
        if result is None:
            await self._socket.send(json.dumps([MessageType.CallError, call_id, "NotImplemented", "", {}]))
        else:
            await self._socket.send(json.dumps([MessageType.CallResult, call_id, result]))

    def _take_answer(self, call_id: str, result: Payload) -> None:
        answer = self._awaited.get(call_id)
        if answer and not answer.done():
            answer.set_result(result)


def _parse(text: str) -> object:
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        return None


def _payload_in(rest: list[Any]) -> Payload:
    return rest[0] if rest and isinstance(rest[0], dict) else {}
