"""The charge point's end of one OCPP-J connection. Frames are built here so as to share no library with the driver."""

import asyncio
import json
import uuid
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import aiohttp

Payload: TypeAlias = dict[str, Any]

_CALL, _RESULT, _ERROR = 2, 3, 4
_ANSWER_TIMEOUT_S = 10.0


class OcppLink:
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

    async def listen(self, handlers: Mapping[str, Callable[[Payload], Payload]]) -> None:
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
                answer: list[object] = [_ERROR, call_id, "NotImplemented", action, {}]
                if action in handlers:
                    try:
                        answer = [_RESULT, call_id, handlers[action](payload)]
                    except (KeyError, TypeError, ValueError) as error:
                        answer = [_ERROR, call_id, "FormationViolation", repr(error), {}]
                await self._socket.send_json(answer)
        raise ConnectionError("the central system closed the connection")
