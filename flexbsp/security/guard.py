"""Access control for the HTTP server."""

import hmac
from dataclasses import dataclass, field

from aiohttp import web
from aiohttp.typedefs import Handler

from bspcore.address import is_loopback

_READING = ("GET", "HEAD")
_PROXY_HEADERS = ("Forwarded", "X-Forwarded-For", "X-Forwarded-Host", "X-Real-IP")


@dataclass(frozen=True)
class Guard:
    """Decides which HTTP requests are served.

    An action always needs the token, and is refused from a page of another origin. Reading needs the token too, unless
    the server listens on loopback and the request comes straight from this machine.
    """

    token: str | None = field(repr=False)
    is_exposed: bool
    """Whether the server listens on anything but loopback."""
    open_routes: frozenset[str] = frozenset()
    """The paths that anyone may read, since they tell a stranger nothing about the portfolio."""

    def may_read(self, request: web.Request) -> bool:
        if self._has_token(request):
            return True
        is_proxied = any(header in request.headers for header in _PROXY_HEADERS)
        if self.is_exposed or is_proxied:
            return False
        # A page from elsewhere can have its own name resolve to loopback, but the Host header gives it away.
        return is_loopback(_without_port(request.headers.get("Host", "")))

    @web.middleware
    async def check(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        """Pass a request on to its handler, or refuse it."""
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


def _without_port(host: str) -> str:
    if host.startswith("["):  # An IPv6 address has colons of its own.
        return host[1:].partition("]")[0]
    return host.partition(":")[0]


def refusal(status: int, reason: str) -> web.Response:
    """Return an HTTP error that gives its reason as JSON."""
    return web.json_response({"reason": reason}, status=status)
