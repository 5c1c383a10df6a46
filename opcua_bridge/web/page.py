"""The status page's files, and the private JSON routes under /_page/ that its script asks."""

import asyncio
import json
import re
import time
from collections.abc import Awaitable, Callable, Hashable, Mapping
from functools import partial
from importlib.resources import files
from pathlib import PurePath
from typing import TypeVar
from urllib.parse import quote

from aiohttp import web

from opcua_bridge.batches.report import CONTENT_SECURITY_POLICY
from opcua_bridge.device.device import Device
from opcua_bridge.device.plant import Plant
from opcua_bridge.history.samples import LATEST, microseconds
from opcua_bridge.history.spreadsheet import FIRST_LOCAL, LAST_LOCAL, local
from opcua_bridge.history.store import History
from opcua_bridge.values import OperationError
from opcua_bridge.version import __version__
from opcua_bridge.web import exchanges, records, variables
from opcua_bridge.web.programs import Programs
from opcua_bridge.web.readings import Json
from opcua_bridge.web.summaries import Summaries

T = TypeVar("T")

SNAPSHOT_LIFE = 0.8
"""A little less than the period at which the page asks."""

# Not from `mimetypes`, which on Windows repeats whatever the registry says.
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}


class Snapshots:
    """Answers that all viewers share, so that ten of them cost little more than one."""

    def __init__(self) -> None:
        self._made: dict[Hashable, asyncio.Task[bytes]] = {}
        self._started = time.time()

    async def answer(self, key: Hashable, life: float, make: Callable[[], Awaitable[Json]]) -> web.Response:
        if (made := self._made.get(key)) is None:
            made = self._made[key] = asyncio.create_task(self._encoded(make))
            made.add_done_callback(lambda done: done.get_loop().call_later(life, self._made.pop, key))
        return web.Response(body=await asyncio.shield(made), content_type="application/json")

    async def _encoded(self, make: Callable[[], Awaitable[Json]]) -> bytes:
        body = {**await make(), "now": time.time(), "started": self._started, "version": __version__}
        return json.dumps(body, separators=(",", ":")).encode()

    async def close(self) -> None:
        for made in self._made.values():
            made.cancel()
        await asyncio.gather(*self._made.values(), return_exceptions=True)


class Page:
    def __init__(self, plant: Plant, summaries: Summaries, history: History | None) -> None:
        self._plant, self._summaries = plant, summaries
        self._snapshots, self._programs, self._records = Snapshots(), Programs(), records.Records(history)
        self._files = {
            file.name: (file.read_bytes(), _TYPES[suffix])
            for file in (files(__package__) / "static").iterdir()
            if (suffix := PurePath(file.name).suffix) in _TYPES
        }

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/", self._file),
            web.get("/_page/static/{name}", self._file),
            web.get("/_page/overview", self._overview),
            web.get("/_page/devices/{name}", self._device),
            web.get("/_page/devices/{name}/catalogue", self._catalogue),
            web.get("/_page/devices/{name}/trend", self._trend),
            web.get("/_page/devices/{name}/trend.csv", self._csv, allow_head=False),
            web.get("/_page/devices/{name}/batches", self._batches),
            web.get("/_page/batches/{id:[0-9]{1,18}}", self._report),
            web.get("/_page/lines/{name}", self._line),
        ]

    async def close(self) -> None:
        await self._snapshots.close()
        await self._programs.close()

    def _device_of(self, request: web.Request) -> Device:
        return _named(self._plant.devices, request.match_info["name"], "device")

    async def _file(self, request: web.Request) -> web.Response:
        body, content_type = _named(self._files, request.match_info.get("name", "index.html"), "file")
        return web.Response(body=body, content_type=content_type, charset="utf-8")

    async def _overview(self, request: web.Request) -> web.Response:
        return await self._snapshots.answer("overview", SNAPSHOT_LIFE, self._summaries.site)

    async def _device(self, request: web.Request) -> web.Response:
        device = self._device_of(request)
        opened = frozenset(variables.sections(device.model).keys() & request.query.getall("open", ()))
        program = next((n for n in device.model.programs if str(n) == request.query.get("program")), None)

        async def make() -> Json:
            return {
                **self._summaries.device(device),
                "revision": self._summaries.revision(device),
                "readings": variables.readings(device, opened),
                "program": self._programs.view(device, program),
            }

        return await self._snapshots.answer(("device", device, opened, program), SNAPSHOT_LIFE, make)

    async def _catalogue(self, request: web.Request) -> web.Response:
        device = self._device_of(request)

        async def make() -> Json:
            return {**variables.catalogue(device), "revision": self._summaries.revision(device)}

        return await self._snapshots.answer(("catalogue", device), SNAPSHOT_LIFE, make)

    async def _trend(self, request: web.Request) -> web.Response:
        device = self._device_of(request)
        names = self._summaries.headline(device)
        if "from" in request.query:
            times = _range(request)
            read = partial(self._records.trend, device, names, *times)
            return await self._snapshots.answer(("trend", device, times), SNAPSHOT_LIFE, read)
        span = _named({str(span): span for span in records.SPANS}, request.query.get("span", ""), "span")
        read = partial(self._records.latest_trend, device, names, span)
        return await self._snapshots.answer(("trend", device, span), records.refresh_period(span), read)

    async def _csv(self, request: web.Request) -> web.StreamResponse:
        device = self._device_of(request)
        start, end = _range(request)
        has_comma = request.query.get("decimal") == "comma"
        pages = self._records.csv(
            device, self._summaries.headline(device), start, end, decimal_comma=has_comma
        )
        name = quote(f"{device.name} {local(microseconds(start)):%Y-%m-%d %H%M}.csv")
        response = web.StreamResponse(headers={"Content-Disposition": f"attachment; filename*=UTF-8''{name}"})
        response.content_type, response.charset = "text/csv", "utf-8"
        try:
            async for page in pages:
                await response.prepare(request)
                await response.write(page)
        except OperationError as error:
            if not response.prepared:
                raise web.HTTPServiceUnavailable(text=str(error)) from None
            if request.transport:
                request.transport.abort()  # Half a file must not pass for a whole one.
        except ConnectionError:
            pass  # The viewer has cancelled it.
        return response

    async def _batches(self, request: web.Request) -> web.Response:
        device = self._device_of(request)
        before = _whole_number(request, "before", LATEST) if "before" in request.query else LATEST
        read = partial(self._records.batches, device, before)
        return await self._snapshots.answer(("batches", device, before), SNAPSHOT_LIFE, read)

    async def _report(self, request: web.Request) -> web.Response:
        try:
            html = await self._records.report(int(request.match_info["id"]))
        except OperationError as error:
            raise web.HTTPServiceUnavailable(text=str(error)) from None
        if html is None:
            raise web.HTTPNotFound(text="There is no such batch.")
        headers = {"Content-Security-Policy": CONTENT_SECURITY_POLICY}
        return web.Response(text=html, content_type="text/html", headers=headers)

    async def _line(self, request: web.Request) -> web.Response:
        bus = _named(self._plant.buses, request.match_info["name"], "line")

        async def make() -> Json:
            return exchanges.traffic(bus)

        return await self._snapshots.answer(("line", bus), SNAPSHOT_LIFE, make)


def _whole_number(request: web.Request, key: str, most: float) -> int:
    text = request.query.get(key, "")
    if not (re.fullmatch("[0-9]{1,18}", text) and int(text) <= most):
        raise web.HTTPBadRequest(text=f"`{key}` must be a whole number up to {most:.0f}.")
    return int(text)


def _range(request: web.Request) -> tuple[float, float]:
    """The query's `from` and `to`, in seconds since 1970."""
    start, end = (max(_whole_number(request, key, LAST_LOCAL), FIRST_LOCAL) for key in ("from", "to"))
    if start >= end:
        raise web.HTTPBadRequest(text="`from` must lie before `to`.")
    return start, end


def _named(known: Mapping[str, T], name: str, kind: str) -> T:
    if name not in known:
        raise web.HTTPNotFound(text=f"There is no such {kind}.")
    return known[name]
