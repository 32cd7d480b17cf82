"""Serves the page and its data. Only `/` is a documented route; the rest are for the page's own use."""

from importlib import resources
from typing import Any

import msgspec
from aiohttp import web
from aiohttp.typedefs import Handler

from flexbsp.live.runtime import Runtime
from flexbsp.security.guard import refusal

_CONTENT_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript"}
_ASSETS = (
    "style.css",
    "main.js",
    "api.js",
    "charts.js",
    "dom.js",
    "form.js",
    "tables.js",
    "uplot/uPlot.iife.min.js",
    "uplot/uPlot.min.css",
)
_FILES = {"/": "index.html"} | {f"/dashboard/{name}": name for name in _ASSETS}
"""The file under static/ that each route serves."""
STATIC_ROUTES = frozenset(_FILES)
"""These tell nothing about the portfolio, so they need no token."""
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; frame-ancestors 'none'; form-action 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}
_WINDOWS_S = (900, 3600, 21_600)
"""The spans of history that the page can show. The first is the default."""
_LATEST_TIME_S = 1e11


def dashboard_routes(runtime: Runtime, site: str, timezone: str) -> list[web.RouteDef]:
    settlement_cache: dict[int, Any] = {}

    async def live(request: web.Request) -> web.Response:
        if (history := _history_wanted(request)) is None:
            return refusal(400, f"window_s is one of {_WINDOWS_S}, and since_s a time in whole seconds")
        window_s, since_s = history
        now_s = runtime.clock.now_s()
        shown: dict[str, Any] = {
            "site": site,
            "timezone": timezone,
            "now_s": now_s,
            "problems": runtime.problems(),
            "devices": runtime.devices(),
            "plans_due_s": runtime.plans_due_s(),
        }
        if runtime.coordinator:
            from flexbsp.live.dashboard import view  # It brings a solver, which an agent must not load.

            shown["coordinator"] = view.live(runtime.coordinator, now_s, window_s, since_s, settlement_cache)
        return _json(shown)

    async def plan(request: web.Request) -> web.Response:
        if runtime.coordinator is None:
            return refusal(404, "this process runs no coordinator")
        from flexbsp.live.dashboard import view

        return _json(view.plan(runtime.coordinator, runtime.clock.now_s()))

    files = [web.get(route, _file_handler(name)) for route, name in _FILES.items()]
    return [*files, web.get("/dashboard/live", live), web.get("/dashboard/plan", plan)]


def _history_wanted(request: web.Request) -> tuple[int, int] | None:
    """Return the query's `window_s` and `since_s`, or None if either is not valid."""
    try:
        window_s = int(request.query.get("window_s", _WINDOWS_S[0]))
        since_s = int(request.query.get("since_s", 0))
    except ValueError:
        return None
    if window_s in _WINDOWS_S and 0 <= since_s < _LATEST_TIME_S:
        return window_s, since_s
    return None


def _file_handler(name: str) -> Handler:
    """Return a handler for one file. It is read now, so that an upgrade under a running daemon cannot mix versions."""
    body = resources.files(__package__).joinpath(f"static/{name}").read_bytes()
    _, _, extension = name.rpartition(".")

    async def serve(request: web.Request) -> web.Response:
        return web.Response(body=body, content_type=_CONTENT_TYPES[extension], charset="utf-8", headers=_HEADERS)

    return serve


def _json(data: Any) -> web.Response:
    return web.Response(body=msgspec.json.encode(data), content_type="application/json", headers=_HEADERS)
