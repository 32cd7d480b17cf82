"""The WebSocket server that chargers connect to, each with its own password."""

import asyncio
import contextlib
import hmac
import logging
from base64 import b64encode
from collections.abc import AsyncIterator, Mapping

from aiohttp import WSMsgType, web

from bspcore.clock import Clock
from bspcore.ports import listen_when_free
from hil.charge_point import ChargerLink, ChargerState
from hil.devices import Ocpp

log = logging.getLogger(__name__)

_LARGEST_FRAME_BYTES = 64 * 1024
_PING_EVERY_S = 10
_CLOSE_TIMEOUT_S = 1


class _Connection:
    """An aiohttp WebSocket with the two methods that the ocpp package calls."""

    def __init__(self, socket: web.WebSocketResponse) -> None:
        self.send = socket.send_str
        self._socket = socket

    async def recv(self) -> str:
        frame = await self._socket.receive()
        if frame.type is not WSMsgType.TEXT:
            raise ConnectionError
        return str(frame.data)


def _has_password(request: web.Request, name: str, state: ChargerState | None) -> bool:
    """Return whether a request logs in as this charger. The comparison is made even for a name that is unknown."""
    password = state.settings.secret() if state else ""
    expected = b"Basic " + b64encode(f"{name}:{password}".encode())
    given = request.headers.get("Authorization", "").encode(errors="replace")
    return hmac.compare_digest(given, expected)


@contextlib.asynccontextmanager
async def serving_ocpp(
    settings: Ocpp, states: Mapping[str, ChargerState], clock: Clock, fallback_kw: float | None
) -> AsyncIterator[None]:
    """Accept the chargers in `states` while the context lasts, and keep each one's `link` set while it is connected.

    `fallback_kw` is what each charger may draw when its profile has lapsed, or None for no limit.
    """
    sockets: dict[str, web.WebSocketResponse] = {}

    async def connect(request: web.Request) -> web.StreamResponse:
        name = request.match_info["name"]
        state = states.get(name)
        if not _has_password(request, name, state) or state is None:
            log.warning("refused a charger calling itself %r: unknown, or the wrong password", name[:64])
            return web.Response(status=401, headers={"WWW-Authenticate": 'Basic realm="flexbsp"'})
        socket = web.WebSocketResponse(
            protocols=["ocpp1.6"], heartbeat=_PING_EVERY_S, max_msg_size=_LARGEST_FRAME_BYTES, timeout=_CLOSE_TIMEOUT_S
        )
        await socket.prepare(request)
        link = ChargerLink(state, _Connection(socket), clock)
        sockets[name] = socket

        async def prepare() -> None:
            await link.prepare(fallback_kw)
            state.link = link

        # Preparing waits for replies, which only `link.start` reads.
        preparing = asyncio.create_task(prepare())
        log.info("charger %s has connected", name)
        try:
            with contextlib.suppress(ConnectionError):
                await link.start()
        finally:
            preparing.cancel()
            if state.link is link:  # The charger may have connected again already.
                state.link = None
        return socket

    app = web.Application()
    app.add_routes([web.get("/{name}", connect), web.get("/{path:.*}/{name}", connect)])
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
        await asyncio.gather(*(socket.close() for socket in sockets.values()))
        await runner.cleanup()
