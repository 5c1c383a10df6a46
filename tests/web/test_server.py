"""The listener, /healthz and /metrics."""

import asyncio
import errno
import logging
import re
import socket
import threading
from contextlib import AsyncExitStack
from dataclasses import replace
from pathlib import Path
from urllib.parse import urlsplit

import aiohttp
import pytest
from prometheus_client.parser import text_string_to_metric_families

from opcua_bridge.ua.stack.channel import Channel
from opcua_bridge.values import StartError
from tests.support.plant import OPEN_SERVER, running_bridge, until
from tests.support.ua import connected
from tests.support.web import WEB, running_page

KILN = "Kiln: {model: ht40a, address: 12, poll: 50ms, timeout: 300ms}"
TANK = "Tank: {model: sm1, address: 3, poll: 50ms}"


@pytest.fixture
async def page(tmp_path):
    async with running_page(tmp_path, KILN, TANK) as served:
        yield served


async def samples_of(page):
    families = text_string_to_metric_families(await page.text("metrics"))
    return {(s.name, s.labels.get("device")): s for family in families for s in family.samples}


async def test_a_whole_bridge_serves_the_page(tmp_path):
    async with running_bridge(tmp_path, KILN, top=f"{OPEN_SERVER}\n{WEB}") as (bridge, _):
        url = urlsplit(bridge.web_url)
        reader, writer = await asyncio.open_connection(url.hostname, url.port)
        writer.write(b"GET /metrics HTTP/1.0\r\n\r\n")
        assert b"\nopcua_bridge_server_sessions 0.0\n" in await reader.read()
        writer.close()


async def test_metrics_are_served_while_a_client_connects(tmp_path, monkeypatch):
    """They are collected in a thread, which must not walk through the connections while those change."""
    loop, closed = asyncio.get_running_loop(), Channel.closed.fget
    async with (
        running_bridge(tmp_path, KILN, top=f"{OPEN_SERVER}\n{WEB}") as (bridge, _),
        aiohttp.ClientSession() as browser,
        AsyncExitStack() as clients,
    ):

        def interrupted(channel):
            if threading.current_thread() is not threading.main_thread():
                arrival = clients.enter_async_context(connected(bridge.server))
                asyncio.run_coroutine_threadsafe(arrival, loop).result()
            return closed(channel)

        await clients.enter_async_context(connected(bridge.server))
        monkeypatch.setattr(Channel, "closed", property(interrupted))
        async with browser.get(f"{bridge.web_url}metrics") as response:
            assert "\nopcua_bridge_server_connections 1.0\n" in await response.text()


async def test_health_fails_while_the_opc_ua_port_is_lost(tmp_path, monkeypatch):
    def taken(*arguments):
        raise OSError(errno.EADDRINUSE, "In use")

    async def health_with(status):
        while (response := await browser.get(f"{bridge.web_url}healthz")).status != status:
            response.close()
            await asyncio.sleep(0.05)
        return await response.json()

    monkeypatch.setattr("opcua_bridge.listener.CHECK_PERIOD", 0.05)
    async with (
        running_bridge(tmp_path, KILN, top=f"{OPEN_SERVER}\n{WEB}") as (bridge, _),
        aiohttp.ClientSession() as browser,
    ):
        with monkeypatch.context() as patch:
            patch.setattr("opcua_bridge.listener._bind", taken)
            bridge.server._running.listener._ports[0].socket.close()
            assert "takes no connections" in (await health_with(503))["server"]["problem"]
        assert (await health_with(200))["server"] == {"problem": None}


async def test_a_port_in_use_is_refused_with_the_cure(page):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        page.site = replace(page.site, web=taken.getsockname())
        with pytest.raises(StartError, match=rf"port {page.site.web[1]}: another program.*`web: listen`"):
            await page.start()


@pytest.mark.parametrize(
    ("host", "status"),
    [
        ("localhost:8480", 200),
        ("127.0.0.1", 200),
        ("[::1]:8480", 200),
        ("plant.example", 421),
        ("127.0.0.1.plant.example:8480", 421),
        ("localhost.plant.example", 421),
    ],
)
async def test_on_loopback_only_loopback_names_are_answered(page, host, status):
    async with page.http.get(page.url + "healthz", headers={"Host": host}) as response:
        assert response.status == status


async def test_it_is_read_only(page):
    for method in ("POST", "PUT", "DELETE", "OPTIONS"):
        async with page.http.request(method, page.url + "_page/overview") as response:
            assert response.status == 405


async def test_every_answer_carries_the_policy(page):
    for path, status in {
        "": 200,
        "_page/static/main.js": 200,
        "_page/static/..%2Fserver.py": 404,
        "_page/devices/Nobody": 404,
        "_page/lines/Nowhere": 404,
        "_page/devices/Kiln/trend?span=1e9": 404,
    }.items():
        async with page.http.get(page.url + path) as response:
            assert response.status == status, path
            policy = response.headers["Content-Security-Policy"]
            assert "default-src 'none'" in policy and "unsafe" not in policy


async def test_a_malformed_request_is_refused_without_a_log_entry(page, caplog):
    url = urlsplit(page.url)
    reader, writer = await asyncio.open_connection(url.hostname, url.port)
    writer.write(b"HELF\x00\x00 not http\r\n\r\n")
    assert b" 400 " in await reader.read()
    writer.close()
    assert not [r for r in caplog.records if r.levelno >= logging.ERROR]


async def test_a_silent_device_degrades_health_but_only_a_dead_line_fails_it(page):
    body = await page.json("healthz")
    assert body["status"] == "ok"
    assert body["devices"] == {"connected": 2, "disconnected": 0, "disabled": 0, "waiting": 0}
    assert body["history"] == {"enabled": True, "problem": None}

    page.simulation.lines["Line"].faults.inject("no-reply", float("inf"), device="Kiln")
    body = await page.json("healthz", lambda body: body["status"] == "degraded")
    assert body["lines"]["Line"]["disconnected"] == ["Kiln"]
    assert "degraded" in await page.text("healthz")

    await page.plant.buses["Line"].line.stop()
    await until(lambda: not page.plant.buses["Line"].line.running)
    async with page.http.get(page.url + "healthz") as response:
        assert (response.status, (await response.json())["status"]) == (503, "failed")


async def test_metrics_count_what_happens(page):
    counters = page.plant.devices["Kiln"].station.counters
    page.simulation.lines["Line"].faults.inject("bad-checksum", device="Kiln")
    await until(lambda: counters.checksum_errors)
    samples = await samples_of(page)
    errors = samples["opcua_bridge_device_checksum_errors_total", "Kiln"]
    assert (errors.value, errors.labels) == (1, {"line": "Line", "device": "Kiln"})
    assert samples["opcua_bridge_device_checksum_errors_total", "Tank"].value == 0
    assert samples["opcua_bridge_device_info", "Tank"].labels["model"] == "sm1"
    assert samples["opcua_bridge_server_sessions", None].value == 2
    assert samples["opcua_bridge_server_sessions_created_total", None].value == 7
    assert samples["opcua_bridge_history_size_bytes", None].value > 0


async def test_the_manual_lists_exactly_the_metrics_that_exist(page):
    manual = (Path(__file__).parents[2] / "docs/status-page.md").read_text(encoding="utf-8")
    documented = set(re.findall(r"^\| `(opcua_bridge_\w+)`", manual, re.MULTILINE))
    assert (
        set(re.findall(r"^# TYPE (opcua_bridge_\w+)", await page.text("metrics"), re.MULTILINE)) == documented
    )
