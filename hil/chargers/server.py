"""The WebSocket server that chargers connect to, each with its own password."""

import asyncio
import binascii
import contextlib
import hmac
import logging
from base64 import b64decode
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence

from aiohttp import WSMsgType, web

from bspcore.ports import listen_when_free
from hil.chargers.charger import RealCharger
from hil.chargers.rpc import Socket
from hil.devices import Ocpp
from hil.quirks import ChargerQuirk

log = logging.getLogger(__name__)

_LARGEST_FRAME_BYTES = 256 * 1024
_CLOSE_TIMEOUT_S = 1
_FRAMES_BEFORE_PONG = 10
"""A pong that has not come by then never will."""


class _WebSocket:
    """An aiohttp WebSocket as a `Socket`. Its one ping serves only to tell the testbench whether pings are answered."""

    def __init__(self, socket: web.WebSocketResponse, charger: RealCharger) -> None:
        self._socket = socket
        self._charger = charger
        self._frames_since_ping: int | None = 0

    async def send(self, text: str) -> None:
        await self._socket.send_str(text)

    async def receive(self) -> str:
        while True:
            frame = await self._socket.receive()
            if frame.type is WSMsgType.PING:
                await self._socket.pong(frame.data)
            elif frame.type is WSMsgType.PONG:
                self._frames_since_ping = None
            elif frame.type in (WSMsgType.TEXT, WSMsgType.BINARY):
                await self._watch_for_pong()
                return frame.data if isinstance(frame.data, str) else bytes(frame.data).decode(errors="replace")
            else:
                raise ConnectionError

    async def _watch_for_pong(self) -> None:
        if self._frames_since_ping is None:
            return
        if self._frames_since_ping == 0:
            await self._socket.ping()
        elif self._frames_since_ping == _FRAMES_BEFORE_PONG:
            self._charger.quirks.add(ChargerQuirk.IGNORES_PINGS)
        self._frames_since_ping += 1


def _login_in(request: web.Request) -> bytes:
    """Return the name, colon and password of a request's basic authentication, or nothing."""
    scheme, _, encoded = request.headers.get("Authorization", "").partition(" ")
    try:
        return b64decode(encoded.strip()) if scheme.lower() == "basic" else b""
    except ValueError:
        return b""


def _hex_key(password: str) -> bytes:
    """Return the bytes that a password in hexadecimal stands for, as the standard's key does, or else its own."""
    try:
        return binascii.unhexlify(password)
    except ValueError:
        return password.encode()


def _logs_in(request: web.Request, name: str, charger: RealCharger | None) -> bool:
    """Return whether a request logs in as this charger. The comparisons are made even for a name that is unknown."""
    password = charger.settings.secret() if charger else ""
    login, prefix = _login_in(request), f"{name}:".encode(errors="replace")
    is_text = hmac.compare_digest(login, prefix + password.encode())
    is_key = hmac.compare_digest(login, prefix + _hex_key(password))
    if charger and is_key and not is_text:
        charger.quirks.add(ChargerQuirk.HEX_KEY)
    return is_text or is_key


@contextlib.asynccontextmanager
async def serving_ocpp(
    settings: Ocpp, chargers: Sequence[RealCharger], drive: Callable[[RealCharger, Socket], Awaitable[None]]
) -> AsyncIterator[None]:
    """Accept these chargers while the context lasts, and hand each connection to `drive`."""
    by_name = {charger.name: charger for charger in chargers}
    sockets: set[web.WebSocketResponse] = set()

    async def connect(request: web.Request) -> web.StreamResponse:
        name = request.path.rstrip("/").rpartition("/")[2]
        charger = by_name.get(name)
        if not _logs_in(request, name, charger) or charger is None:
            log.warning("refused a charger calling itself %r: unknown, or the wrong password", name[:64])
            return web.Response(status=401, headers={"WWW-Authenticate": 'Basic realm="flexbsp"'})
        if request.path.endswith("/"):
            charger.quirks.add(ChargerQuirk.TRAILING_SLASH)
        socket = web.WebSocketResponse(
            protocols=["ocpp1.6"], autoping=False, max_msg_size=_LARGEST_FRAME_BYTES, timeout=_CLOSE_TIMEOUT_S
        )
        await socket.prepare(request)
        log.info("charger %s has connected", name)
        sockets.add(socket)
        try:
            await drive(charger, _WebSocket(socket, charger))
        finally:
            sockets.discard(socket)
        return socket

    app = web.Application()
    app.add_routes([web.get("/{path:.*}", connect)])
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=_CLOSE_TIMEOUT_S)
    await runner.setup()
    try:
        await listen_when_free(
            lambda: web.TCPSite(runner, settings.host, settings.port).start(),
            failure=f"OCPP cannot listen on {settings.host}:{settings.port}",
            fix="Change ocpp.host or ocpp.port",
        )
        yield
    finally:
        await asyncio.gather(*(socket.close() for socket in sockets))
        await runner.cleanup()
