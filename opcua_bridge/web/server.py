"""The HTTP listener: its routes, and the rules that hold for every request."""

import ipaddress
import logging
import socket
from asyncio import to_thread
from collections.abc import AsyncIterator, Callable
from contextlib import AsyncExitStack, asynccontextmanager

from aiohttp import web
from aiohttp.http import HttpProcessingError
from aiohttp.typedefs import Handler, Middleware

from opcua_bridge.alarms.engine import Alarms
from opcua_bridge.device.plant import Plant
from opcua_bridge.history.store import History
from opcua_bridge.listener import Listener
from opcua_bridge.site.addresses import is_loopback
from opcua_bridge.site.model import Site
from opcua_bridge.web import health
from opcua_bridge.web.metrics import ServerStatistics, render
from opcua_bridge.web.page import Page
from opcua_bridge.web.summaries import Summaries

log = logging.getLogger(__name__)

_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cache-Control": "no-store",
}
_PROMETHEUS_TEXT = "text/plain; version=0.0.4; charset=utf-8"


@asynccontextmanager
async def serving_web(
    site: Site,
    plant: Plant,
    alarms: Alarms,
    history: History | None,
    server_statistics: Callable[[], ServerStatistics],
    server_problem: Callable[[], str | None],
) -> AsyncIterator[str]:
    """Yields the page's URL. Raises StartError if it cannot listen.

    `server_problem` tells why OPC UA clients cannot connect, if they cannot.
    """
    assert site.web is not None
    host, port = site.web
    page = Page(plant, Summaries(plant, alarms, history, server_statistics), history)

    async def healthz(request: web.Request) -> web.Response:
        body = health.health(plant, history, server_problem())
        return web.json_response(body, status=503 if body["status"] == health.FAILED else 200)

    async def metrics(request: web.Request) -> web.Response:
        # In a thread, as a large site has thousands of samples. The server may be asked only on the loop.
        body = await to_thread(render, plant, alarms, history, server_statistics())
        return web.Response(body=body, headers={"Content-Type": _PROMETHEUS_TEXT})

    app = web.Application()
    app.on_response_prepare.append(_add_headers)
    app.add_routes([web.get("/healthz", healthz), web.get("/metrics", metrics), *page.routes()])
    app.middlewares.append(_guard(lambda: host if is_loopback(listener.host) else None))
    runner = web.AppRunner(app, access_log=None, logger=log, shutdown_timeout=1.0)
    async with AsyncExitStack() as started:
        started.push_async_callback(page.close)
        await runner.setup()
        started.push_async_callback(runner.cleanup)
        assert runner.server is not None
        listener = await Listener.open(
            "The status page", host, port, runner.server, "web: listen", every_address=False
        )
        started.push_async_callback(listener.close)
        shown = socket.gethostname() if ipaddress.ip_address(listener.host).is_unspecified else host
        yield f"http://{f'[{shown}]' if ':' in shown else shown}:{listener.port}/"


def _guard(loopback_name: Callable[[], str | None]) -> Middleware:
    """On loopback, a foreign Host means that some web site has pointed its own name at this machine."""

    @web.middleware
    async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
        if (own_name := loopback_name()) is not None:
            host = _without_port(request.headers.get("Host", "localhost").lower())
            if host != own_name and not is_loopback(host):
                raise web.HTTPMisdirectedRequest(text="This page answers only to localhost or 127.0.0.1.")
        if request.method not in ("GET", "HEAD"):
            raise web.HTTPMethodNotAllowed(request.method, ("GET", "HEAD"), text="This page is read-only.")
        return await handler(request)

    return guard


def _without_port(host: str) -> str:
    return host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0]


async def _add_headers(request: web.Request, response: web.StreamResponse) -> None:
    """A handler's own header stands: a batch report has a stricter policy."""
    for name, value in _HEADERS.items():
        response.headers.setdefault(name, value)
    response.headers["Server"] = "opcua-bridge"


def _is_our_fault(record: logging.LogRecord) -> bool:
    """aiohttp logs a traceback for each malformed request, so any port scanner could fill the log."""
    return not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError))


log.addFilter(_is_our_fault)
