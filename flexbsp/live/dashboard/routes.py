"""Serves the page and its data. Only `/` is a public route; the rest are the page's own."""

from importlib import resources
from typing import Any

import msgspec
from aiohttp import web
from aiohttp.typedefs import Handler

from flexbsp.live.runtime import Runtime
from flexbsp.security.guard import refusal

_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript"}
_FILES = {"/": "index.html"} | {
    f"/dashboard/{name}": name
    for name in (
        *("style.css", "main.js", "api.js", "charts.js", "dom.js", "form.js", "tables.js"),
        *("uplot/uPlot.iife.min.js", "uplot/uPlot.min.css"),
    )
}
STATIC_ROUTES = frozenset(_FILES)
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; frame-ancestors 'none'; form-action 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}
_WINDOWS_S = (900, 3600, 21_600)


def dashboard_routes(runtime: Runtime, site: str, timezone: str) -> list[web.RouteDef]:
    settled: dict[int, Any] = {}

    async def live(request: web.Request) -> web.Response:
        try:
            window_s, since_s = int(request.query.get("window_s", _WINDOWS_S[0])), int(request.query.get("since_s", 0))
        except ValueError:
            window_s = since_s = 0
        if window_s not in _WINDOWS_S or not 0 <= since_s < 1e11:
            return refusal(400, f"window_s is one of {_WINDOWS_S}, and since_s a time in whole seconds")
        now_s = runtime.clock.now_s()
        shown: dict[str, Any] = {"site": site, "timezone": timezone, "now_s": now_s, "problems": runtime.problems()}
        shown |= {"devices": runtime.devices(), "plans_due_s": runtime.plans_due_s()}
        if runtime.coordinator:
            from flexbsp.live.dashboard import view  # It brings a solver, which an agent must not load.

            shown["coordinator"] = view.live(runtime.coordinator, now_s, window_s, since_s, settled)
        return _json(shown)

    async def plan(request: web.Request) -> web.Response:
        if runtime.coordinator is None:
            return refusal(404, "this process runs no coordinator")
        from flexbsp.live.dashboard import view

        return _json(view.plan(runtime.coordinator, runtime.clock.now_s()))

    files = [web.get(route, _file(name)) for route, name in _FILES.items()]
    return [*files, web.get("/dashboard/live", live), web.get("/dashboard/plan", plan)]


def _file(name: str) -> Handler:
    """Read at the start, so that an upgrade under a running daemon cannot mix two versions."""
    body = resources.files(__package__).joinpath(f"static/{name}").read_bytes()

    async def serve(request: web.Request) -> web.Response:
        return web.Response(body=body, content_type=_TYPES[name.rpartition(".")[2]], charset="utf-8", headers=_HEADERS)

    return serve


def _json(data: Any) -> web.Response:
    return web.Response(body=msgspec.json.encode(data), content_type="application/json", headers=_HEADERS)
