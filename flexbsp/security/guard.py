"""Who may ask what of the HTTP server."""

import hmac
from dataclasses import dataclass, field

from aiohttp import web
from aiohttp.typedefs import Handler

from bspcore.address import is_loopback

_READING = ("GET", "HEAD")
_PROXY_HEADERS = ("Forwarded", "X-Forwarded-For", "X-Forwarded-Host", "X-Real-IP")


@dataclass(frozen=True)
class Guard:
    """Actions always need the token. So does reading, from anywhere but this machine."""

    token: str | None = field(repr=False)
    is_exposed: bool
    open_routes: frozenset[str] = frozenset()
    """Those that tell a stranger nothing about the portfolio."""

    def may_read(self, request: web.Request) -> bool:
        # A page from elsewhere can have its own name resolve to loopback, but the Host header gives it away.
        host = request.headers.get("Host", "")
        name = host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0]
        is_proxied = any(header in request.headers for header in _PROXY_HEADERS)
        return self._has_token(request) or (not (self.is_exposed or is_proxied) and is_loopback(name))

    @web.middleware
    async def check(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        if request.method in _READING:
            is_allowed = request.path in self.open_routes or self.may_read(request)
        else:
            origin = request.headers.get("Origin")
            if origin is not None and origin.partition("://")[2] != request.headers.get("Host"):
                return refusal(403, "actions from another origin are refused")
            is_allowed = self._has_token(request)
        if not is_allowed:
            response = refusal(401, "the token is missing or wrong")
            response.headers["WWW-Authenticate"] = "Bearer"
            return response
        return await handler(request)

    def _has_token(self, request: web.Request) -> bool:
        scheme, _, given = request.headers.get("Authorization", "").partition(" ")
        if self.token is None or scheme.lower() != "bearer":
            return False
        return hmac.compare_digest(given.strip().encode(errors="replace"), self.token.encode())


def refusal(status: int, reason: str) -> web.Response:
    return web.json_response({"reason": reason}, status=status)
