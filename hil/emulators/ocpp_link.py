"""The charge point's end of one OCPP-J connection. Frames are built here so as to share no library with the driver."""

import asyncio
import json
import uuid
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import aiohttp

Payload: TypeAlias = dict[str, Any]
Handlers: TypeAlias = Mapping[str, Callable[[Payload], Payload]]
"""By the action that each answers."""

_CALL, _RESULT, _ERROR = 2, 3, 4
_ANSWER_TIMEOUT_S = 10.0


class OcppLink:
    """Makes calls to the central system, one at a time, and answers the central system's own.

    A frame is one of three JSON arrays:

        [2, id, action, payload]              a call
        [3, id, payload]                      its result
        [4, id, code, description, details]   its error
    """

    def __init__(self, socket: aiohttp.ClientWebSocketResponse, is_silent: Callable[[], bool]) -> None:
        self._socket = socket
        self._is_silent = is_silent
        self._answers: asyncio.Queue[list[Any]] = asyncio.Queue()

    async def call(self, action: str, payload: Payload) -> Payload:
        """Return the result, which is empty after a CallError. Raise TimeoutError if no answer comes."""
        call_id = str(uuid.uuid4())
        await self._socket.send_json([_CALL, call_id, action, payload])
        async with asyncio.timeout(_ANSWER_TIMEOUT_S):
            while (frame := await self._answers.get())[1] != call_id:
                pass
        return dict(frame[2]) if frame[0] == _RESULT else {}

    async def listen(self, handlers: Handlers) -> None:
        """Answer calls, and raise ConnectionError when the other end has gone."""
        async for received in self._socket:
            if received.type is not aiohttp.WSMsgType.TEXT:
                continue
            frame = json.loads(received.data)
            if frame[0] != _CALL:  # Let through even in silence, so that falling silent never drops the connection.
                self._answers.put_nowait(frame)
                await asyncio.sleep(0)  # The caller goes first: the next frame may name the transaction just started.
            elif not self._is_silent():
                _, call_id, action, payload = frame
                await self._socket.send_json(_answer(call_id, action, payload, handlers))
        raise ConnectionError("the central system closed the connection")


def _answer(call_id: str, action: str, payload: Payload, handlers: Handlers) -> list[object]:
    if action not in handlers:
        return [_ERROR, call_id, "NotImplemented", action, {}]
    try:
        return [_RESULT, call_id, handlers[action](payload)]
    except (KeyError, TypeError, ValueError) as error:
        return [_ERROR, call_id, "FormationViolation", repr(error), {}]
