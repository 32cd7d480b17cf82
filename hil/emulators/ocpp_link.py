"""The charge point's end of one OCPP-J connection. Frames are built here so as to share no library with the driver."""

import asyncio
import contextlib
import json
import uuid
from collections.abc import AsyncIterator, Callable, Mapping
from typing import Any, Protocol, TypeAlias

import aiohttp

Payload: TypeAlias = dict[str, Any]
Handlers: TypeAlias = Mapping[str, Callable[[Payload], Payload]]
"""By the action that each answers."""

_CALL, _RESULT, _ERROR = 2, 3, 4
_ANSWER_TIMEOUT_S = 10.0


class ClientSocket(Protocol):
    """A connection that carries frames. Both methods raise ConnectionError once it has ended."""

    async def send(self, text: str) -> None: ...

    async def receive(self) -> str: ...


class _WebSocket:
    def __init__(self, socket: aiohttp.ClientWebSocketResponse) -> None:
        self._socket = socket

    async def send(self, text: str) -> None:
        await self._socket.send_str(text)

    async def receive(self) -> str:
        while (frame := await self._socket.receive()).type is aiohttp.WSMsgType.PING:
            pass  # Only a charger that answers no pings gets to see one.
        if frame.type is not aiohttp.WSMsgType.TEXT:
            raise ConnectionError("the central system closed the connection")
        return str(frame.data)


@contextlib.asynccontextmanager
async def web_socket(url: str, authorization: str, *, answers_pings: bool) -> AsyncIterator[ClientSocket]:
    try:
        async with (
            aiohttp.ClientSession(headers={"Authorization": authorization}) as client,
            client.ws_connect(url, protocols=["ocpp1.6"], autoping=answers_pings) as socket,
        ):
            yield _WebSocket(socket)
    except aiohttp.ClientError as error:
        raise ConnectionError(error) from None


class OcppLink:
    """Makes calls to the central system, one at a time, and answers the central system's own.

    A frame is one of three JSON arrays:

        [2, id, action, payload]              a call
        [3, id, payload]                      its result
        [4, id, code, description, details]   its error
    """

    def __init__(self, socket: ClientSocket, drops_calls: Callable[[], bool]) -> None:
        self._socket = socket
        self._drops_calls = drops_calls
        self._answers: asyncio.Queue[list[Any]] = asyncio.Queue()

    async def call(self, action: str, payload: Payload) -> Payload:
        """Return the result, which is empty after a CallError. Raise TimeoutError if no answer comes."""
        call_id = str(uuid.uuid4())
        await self._socket.send(json.dumps([_CALL, call_id, action, payload]))
        async with asyncio.timeout(_ANSWER_TIMEOUT_S):
            while (frame := await self._answers.get())[1] != call_id:
                pass
        return dict(frame[2]) if frame[0] == _RESULT else {}

    async def listen(self, handlers: Handlers) -> None:
        """Answer calls, and raise ConnectionError when the other end has gone."""
        while True:
            frame = json.loads(await self._socket.receive())
            if frame[0] != _CALL:
                self._answers.put_nowait(frame)
                await asyncio.sleep(0)  # The caller goes first: the next frame may name the transaction just started.
            elif not self._drops_calls():
                _, call_id, action, payload = frame
                await self._socket.send(json.dumps(_answer(call_id, action, payload, handlers)))


def _answer(call_id: str, action: str, payload: Payload, handlers: Handlers) -> list[object]:
    if action not in handlers:
        return [_ERROR, call_id, "NotImplemented", action, {}]
    try:
        return [_RESULT, call_id, handlers[action](payload)]
    except (KeyError, TypeError, ValueError) as error:
        return [_ERROR, call_id, "FormationViolation", repr(error), {}]
