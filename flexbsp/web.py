"""A node's HTTP side: /healthz and /metrics."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from aiohttp import web
from prometheus_client import CollectorRegistry
from prometheus_client.exposition import choose_encoder

from bspcore.errors import InputError
from flexbsp.metrics import NodeMetrics
from flexbsp.node import Node


@asynccontextmanager
async def serving_http(node: Node, host: str, port: int) -> AsyncIterator[str]:
    """Yield the server's URL."""
    registry = CollectorRegistry()
    registry.register(NodeMetrics(node))

    async def index(request: web.Request) -> web.Response:
        return web.Response(text="flexbsp\n/healthz\n/metrics\n")

    async def health(request: web.Request) -> web.Response:
        problems = node.problems()
        return web.json_response({"healthy": not problems, "problems": problems}, status=503 if problems else 200)

    async def metrics(request: web.Request) -> web.Response:
        encode, content_type = choose_encoder(request.headers.get("Accept", ""))
        return web.Response(body=encode(registry), headers={"Content-Type": content_type})

    app = web.Application()
    app.add_routes([web.get("/", index), web.get("/healthz", health), web.get("/metrics", metrics)])
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=1)
    await runner.setup()
    try:
        site = web.TCPSite(runner, host, port)
        try:
            await site.start()
        except OSError as error:
            raise InputError(f"--http {host}:{port}: {error.strerror}. Choose another address.") from None
        shown_host = f"[{host}]" if ":" in host else host
        yield f"http://{shown_host}:{runner.addresses[0][1]}"
    finally:
        await runner.cleanup()
