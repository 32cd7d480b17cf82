"""A runtime's HTTP server: the dashboard, health, metrics, and for a coordinator the operator's actions."""

import logging
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from typing import Any

from aiohttp import web
from aiohttp.typedefs import Handler
from prometheus_client import CollectorRegistry
from prometheus_client.exposition import choose_encoder

from bspcore import limits
from bspcore.address import host_and_port, is_loopback
from bspcore.errors import MalformedMessageError
from bspcore.part import Effects, Publish
from bspcore.ports import listen_when_free
from bspcore.topics import Topic
from flexbsp.live.dashboard.routes import STATIC_ROUTES, dashboard_routes
from flexbsp.live.metrics import RuntimeMetrics
from flexbsp.live.runtime import Runtime
from flexbsp.portfolio.keys import PortfolioConfig
from flexbsp.security.guard import Guard, refusal


@asynccontextmanager
async def serving_http(
    runtime: Runtime, config: PortfolioConfig, host: str, port: int, token: str | None
) -> AsyncIterator[str]:
    """Serve HTTP for as long as the context lasts, and yield the server's URL."""
    guard = Guard(token, is_exposed=not is_loopback(host), open_routes=STATIC_ROUTES | {"/healthz"})
    app = web.Application(middlewares=[guard.check], client_max_size=limits.MESSAGE_BYTES)
    app.add_routes(dashboard_routes(runtime, config.site, config.timezone))
    app.add_routes(_monitoring_routes(runtime, guard))
    app.add_routes(_action_routes(runtime))
    logging.getLogger("aiohttp.server").addFilter(_is_safe_to_log)
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=1)
    await runner.setup()
    try:
        await listen_when_free(
            lambda: web.TCPSite(runner, host, port).start(),
            failure=f"HTTP cannot listen on {host_and_port(host, port)}",
            fix="Give --http another address",
        )
        _, bound_port, *_ = runner.addresses[0]
        yield f"http://{host_and_port(host, bound_port)}"
    finally:
        await runner.cleanup()


def _is_safe_to_log(record: logging.LogRecord) -> bool:
    """Keep out aiohttp's record of a malformed request, which would show its headers, token and all."""
    if not record.exc_info:
        return True
    _, error, _ = record.exc_info
    return type(error).__module__ != "aiohttp.http_exceptions"


def _monitoring_routes(runtime: Runtime, guard: Guard) -> list[web.RouteDef]:
    registry = CollectorRegistry()
    registry.register(RuntimeMetrics(runtime))

    async def health(request: web.Request) -> web.Response:
        """Tell anybody whether the process is healthy, but only those who may read why not."""
        problems = runtime.problems()
        details = {"problems": problems} if guard.may_read(request) else {}
        return web.json_response({"healthy": not problems} | details, status=503 if problems else 200)

    async def metrics(request: web.Request) -> web.Response:
        encode, content_type = choose_encoder(request.headers.get("Accept", ""))
        return web.Response(body=encode(registry), headers={"Content-Type": content_type})

    return [web.get("/healthz", health), web.get("/metrics", metrics)]


def _action_routes(runtime: Runtime) -> list[web.RouteDef]:
    """Return the routes that activate and cancel, if this process runs the coordinator.

    Each takes and gives what the MQTT topic of its name does, except that a malformed body gets a 400.
    """
    if (coordinator := runtime.coordinator) is None:
        return []
    shell = next(shell for shell in runtime.shells if shell.part is coordinator)

    def action(requests: Topic[Any], take: Callable[[Any, float], Effects], replies: Topic[Any]) -> Handler:
        async def handle(request: web.Request) -> web.Response:
            if coordinator.status is None:
                return refusal(503, "the coordinator is starting. Try again in a few seconds")
            try:
                effects = list(take(requests.decode(await request.read()), runtime.clock.now_s()))
            except MalformedMessageError as error:
                return refusal(400, str(error))
            shell.apply(effects)
            reply = next(each.message for each in effects if isinstance(each, Publish) and each.topic is replies)
            return web.Response(body=replies.encode(reply), content_type="application/json")

        return handle

    topics = coordinator.topics
    return [
        web.post("/activation", action(topics.activation, coordinator.take_activation, topics.reply)),
        web.post("/activation/cancel", action(topics.cancel, coordinator.take_cancellation, topics.cancel_reply)),
    ]
