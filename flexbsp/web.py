"""A node's HTTP side: the dashboard, health, metrics, and for a coordinator the operator's actions."""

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
from bspcore.errors import InputError, MalformedMessageError
from bspcore.part import Effects, Publish
from bspcore.topics import Topic
from flexbsp.config import PortfolioConfig
from flexbsp.dashboard.routes import STATIC_ROUTES, dashboard_routes
from flexbsp.metrics import NodeMetrics
from flexbsp.node import Node
from flexbsp.security.guard import Guard, refusal


@asynccontextmanager
async def serving_http(
    node: Node, config: PortfolioConfig, host: str, port: int, token: str | None
) -> AsyncIterator[str]:
    """Yield the server's URL."""
    guard = Guard(token, not is_loopback(host), STATIC_ROUTES | {"/healthz"})
    app = web.Application(middlewares=[guard.check], client_max_size=limits.MESSAGE_BYTES)
    app.add_routes([*dashboard_routes(node, config.site, config.timezone), *_watching(node, guard), *_acting(node)])
    # It would log a malformed request's headers, token and all.
    logging.getLogger("aiohttp.server").addFilter(_is_our_fault)
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=1)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, host, port).start()
        except OSError as error:
            raise InputError(f"--http {host}:{port}: {error.strerror}. Choose another address.") from None
        yield f"http://{host_and_port(host, runner.addresses[0][1])}"
    finally:
        await runner.cleanup()


def _is_our_fault(record: logging.LogRecord) -> bool:
    return not (record.exc_info and type(record.exc_info[1]).__module__ == "aiohttp.http_exceptions")


def _watching(node: Node, guard: Guard) -> list[web.RouteDef]:
    registry = CollectorRegistry()
    registry.register(NodeMetrics(node))

    async def health(request: web.Request) -> web.Response:
        problems = node.problems()
        details = {"problems": problems} if guard.may_read(request) else {}
        return web.json_response({"healthy": not problems} | details, status=503 if problems else 200)

    async def metrics(request: web.Request) -> web.Response:
        encode, content_type = choose_encoder(request.headers.get("Accept", ""))
        return web.Response(body=encode(registry), headers={"Content-Type": content_type})

    return [web.get("/healthz", health), web.get("/metrics", metrics)]


def _acting(node: Node) -> list[web.RouteDef]:
    """Each route takes and gives what the MQTT topic of its name does, except that a malformed body gets a 400."""
    if (coordinator := node.coordinator) is None:
        return []
    shell = next(shell for shell in node.shells if shell.part is coordinator)

    def action(asked: Topic[Any], take: Callable[[Any, float], Effects], answered: Topic[Any]) -> Handler:
        async def handle(request: web.Request) -> web.Response:
            if coordinator.status is None:
                return refusal(503, "the coordinator is starting. Try again in a few seconds")
            try:
                effects = list(take(asked.decode(await request.read()), node.clock.now_s()))
            except MalformedMessageError as error:
                return refusal(400, str(error))
            shell.apply(effects)
            reply = next(each.message for each in effects if isinstance(each, Publish) and each.topic is answered)
            return web.Response(body=answered.encode(reply), content_type="application/json")

        return handle

    topics = coordinator.topics
    return [
        web.post("/activation", action(topics.activation, coordinator.take_activation, topics.reply)),
        web.post("/activation/cancel", action(topics.cancel, coordinator.take_cancellation, topics.cancel_reply)),
    ]
