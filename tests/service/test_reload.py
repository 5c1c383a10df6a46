import asyncio
import gc
import json
import signal
import sys
import threading
import weakref
from contextlib import asynccontextmanager
from types import SimpleNamespace

import psutil
import pytest
from asyncua import Client, ua

from opcua_bridge.assembly import Assembly
from opcua_bridge.device.plant import Plant
from opcua_bridge.files.problems import InputError
from opcua_bridge.site.load import load_site
from opcua_bridge.values import Status
from tests.support.alarm_client import alarm_feed, value_feed
from tests.support.model import call, outcome, read, write
from tests.support.plant import OPEN_SERVER, PATIENCE, shows, simulation_of, until, write_site
from tests.support.process import run_command, running_command
from tests.support.rig import refused

HOT = "alarms: {Hot: {variable: Setpoint, kind: high, limit: 1}}"
DEVICES = {
    "Kiln": f"model: ht40a, address: 1, {HOT}",
    "Zone": f"model: ht40b, address: 2, {HOT}",
    "Oven": "model: oven, address: 3",
    "Curing": "model: ctcrp, address: 4, timeout: 30s",
}
OVEN = "model: oven\nvariables: {ProcessValue: {address: 0}}"


def site_text(ports, lines, top=OPEN_SERVER, **more_keys):
    """`lines` gives each line's devices as names with spaces between."""
    text = f"{top}\nnodesets: [.]\nlines:\n"
    for line, names in lines.items():
        text += f"  {line}:\n    port: {ports[line]}\n    devices:\n"
        for name in names.split():
            text += f"      {name}: {{{DEVICES[name]}, poll: 50ms, gap: 0ms, {more_keys.get(name, '')}}}\n"
    return text


@asynccontextmanager
async def reloadable(folder, **lines):
    """Every device is wired to the line A. Another Oven is wired to B."""
    path = folder / "site.yaml"
    (folder / "oven.yaml").write_text(OVEN)
    wired = site_text({"A": "a"}, {"A": " ".join(DEVICES)})
    path.write_text(f"{wired}  B: {{port: b, devices: {{Other: {{{DEVICES['Oven']}}}}}}}")
    with simulation_of(path) as simulation:
        ports = {name: line.port for name, line in simulation.lines.items()}
        ports["Renamed"] = ports["A"]

        def edit(lines, **keys):
            path.write_text(site_text(ports, lines, **keys))

        edit(lines)
        yield SimpleNamespace(path=path, edit=edit, controllers=simulation.devices)


@asynccontextmanager
async def running(folder, **lines):
    async with reloadable(folder, **lines) as site, Assembly(load_site(site.path)) as site.bridge:
        site.devices, site.events = site.bridge.plant.devices, []
        site.bridge.events.listen(site.events.append)

        async def reload(lines, **keys):
            site.edit(lines, **keys)
            return await site.bridge.reload()

        site.reload = reload
        for device in site.devices.values():
            await until(lambda device=device: not device.point("ProcessValue").status)
        async with Client(site.bridge.server.endpoint, timeout=PATIENCE) as site.client:
            yield site


async def comes(feed, expected):
    while outcome(await feed.next()) != expected:
        pass


async def test_an_unchanged_device_notices_nothing_of_its_neighbours_or_its_line(tmp_path):
    async with running(tmp_path, A="Kiln") as site:
        kiln, statuses = site.devices["Kiln"], []
        hot = await until(lambda: (alarm := site.bridge.alarms.of("Kiln")["Hot"]).active and alarm)
        hot.acknowledge(None, "Known", "anna")
        for name in ("ProcessValue", "Connected", "DeviceHealth"):
            await until(lambda name=name: not kiln.point(name).status)
            kiln.point(name).watch(lambda reading: statuses.append(reading.status), every_read=True)
        feed = await value_feed(site.client, "ns=2;s=Kiln.ProcessValue")
        site.events.clear()

        assert await site.reload({"A": "Kiln Zone"}) == "Device Zone is added to A"
        await shows(site.devices["Zone"], "Connected", True)
        assert await site.reload({"Renamed": "Kiln"}, Kiln="description: Lid") == (
            "Line A is removed\nLine Renamed is added\n"
            "Device Zone is removed\nDevice Kiln is changed: description"
        )
        site.controllers["Kiln"].set("ProcessValue", 123.0)
        while (value := await feed.next()).Value.Value != 123:
            assert value.StatusCode.is_good()
        assert statuses and not any(statuses)
        hot = site.bridge.alarms.of("Kiln")["Hot"]
        assert (hot.active, hot.state.acked, hot.state.comment) == (True, True, "Known")
        assert not [e for e in site.events if e.source == "Kiln"]
        assert (await read(site.client, "Kiln", ua.AttributeIds.Description)).Text == "Lid"
        assert await read(site.client, "Lines.Renamed.Problem") == ""
        assert await read(site.client, "Lines.A.Problem") == "BadNodeIdUnknown"


async def test_items_and_alarms_of_a_removed_device_go_and_come_back_with_it(tmp_path):
    async with running(tmp_path, A="Kiln Zone") as site:
        await until(lambda: site.bridge.alarms.of("Zone")["Hot"].active)
        values = await value_feed(site.client, "ns=2;s=Zone.Setpoint")
        server = site.client.nodes.server
        alarms = await alarm_feed(site.client, server, ["SourceName", "Retain"])
        changes = await alarm_feed(site.client, server, ["EventType"], ua.ObjectIds.BaseModelChangeEventType)
        await comes(values, 180)

        await site.reload({"A": "Kiln"})
        await comes(values, "BadNodeIdUnknown")
        assert await changes.next()
        while [field.Value for field in (await alarms.next()).values()] != ["Zone", False]:
            pass
        assert await write(site.client, "Zone.Setpoint", 50.0) == "BadNodeIdUnknown"
        device_set = site.client.get_node("ns=3;i=5001")
        assert [node.nodeid.Identifier for node in await device_set.get_children()] == ["Kiln"]
        requests, polls = len(site.controllers["Zone"].requests), site.devices["Kiln"].station.counters.polls
        await until(lambda: site.devices["Kiln"].station.counters.polls > polls + 10)
        assert len(site.controllers["Zone"].requests) == requests

        await site.reload({"A": "Kiln Zone"})
        await comes(values, 180)
        assert await write(site.client, "Zone.Setpoint", 50.0) == "Good"
        await comes(values, 50)


async def test_a_moved_device_and_a_changed_nodeset_reach_the_same_monitored_item(tmp_path):
    async with running(tmp_path, A="Kiln Oven") as site:
        site.controllers["Oven"].set("ProcessValue", 100)
        site.controllers["Other"].set("ProcessValue", 200)
        values = await value_feed(site.client, "ns=2;s=Oven.ProcessValue")
        await comes(values, 100)
        assert "Device Oven is moved from A to B" in await site.reload({"A": "Kiln", "B": "Oven"})
        await comes(values, 200)
        (tmp_path / "oven.yaml").write_text(
            OVEN.replace("0}", "0, decimals: 1}, Half: {address: 0, scale: 0.5, overlaps: true}")
        )
        assert "Oven is changed: nodeset" in await site.bridge.reload()
        await comes(values, 20)
        assert await read(site.client, "Oven.Half") == 100
        assert await read(site.client, "Types.oven.Half", ua.AttributeIds.NodeClass) == ua.NodeClass.Variable


async def test_limit_alarms_following_and_enabled_change_on_a_running_device(tmp_path):
    async with running(tmp_path, A="Kiln Zone") as site:
        zone, slave, alarms = site.devices["Zone"], site.controllers["Zone"], site.bridge.alarms
        await until(lambda: alarms.of("Zone")["Hot"].active)
        active = await value_feed(site.client, "ns=2;s=Zone.Alarms.Hot.Active")
        site.controllers["Kiln"].set("Setpoint", 300)
        site.edit({"A": "Kiln Zone"}, Zone="follow: {RemoteSetpoint: Kiln.ActiveSetpoint}")
        site.path.write_text(site.path.read_text().replace("limit: 1}", "limit: 900}"))
        await site.bridge.reload()
        await comes(active, False)
        await until(lambda: slave.get("RemoteSetpoint") == 300)
        assert await write(site.client, "Zone.RemoteSetpoint", 20.0) == "BadNotWritable"

        # The follower stays as it is while its leader is made anew.
        await site.reload(
            {"A": "Kiln Zone"}, Zone="follow: {RemoteSetpoint: Kiln.ActiveSetpoint}", Kiln="retries: 5"
        )
        site.controllers["Kiln"].set("Setpoint", 310)
        await until(lambda: slave.get("RemoteSetpoint") == 310)

        await site.reload({"A": "Kiln Zone"}, Kiln="retries: 5, enabled: false")
        assert await write(site.client, "Zone.RemoteSetpoint", 20.0) == "Good"
        assert await read(site.client, "Kiln.ProcessValue") == "BadOutOfService"
        assert site.devices["Zone"] is zone and "NotFollowing" not in alarms.of("Zone")


async def test_a_device_made_anew_or_renamed_stays_off_the_line_or_on_it(tmp_path):
    async with running(tmp_path, A="Kiln Zone") as site:
        await site.reload({"A": "Kiln Zone"}, Zone="enabled: false")
        assert await write(site.client, "Zone.Enabled", True) == "Good"
        assert await write(site.client, "Kiln.Enabled", False) == "Good"
        site.edit({"A": "Kiln Zone"}, Zone="enabled: false, retries: 5")
        site.path.write_text(site.path.read_text().replace("Kiln:", "Kiln7:"))
        assert "Device Kiln7 is added to A, in the place of Kiln" in await site.bridge.reload()
        await shows(site.devices["Zone"], "Connected", True)
        assert await call(site.client, "Kiln7.StartProgram") == ("BadOutOfService",)
    assert not Plant(load_site(site.path)).devices["Kiln7"].station.enabled
    assert [mark.name for mark in tmp_path.rglob("disabled-*")] == ["disabled-Kiln7"]


async def test_a_device_renamed_while_the_bridge_is_stopped_stays_off_the_line(tmp_path):
    def start(**addresses):
        entries = (f"{name}: {{model: ht40a, address: {address}}}" for name, address in addresses.items())
        return Plant(load_site(write_site(tmp_path, *entries))).devices

    def disabled(**addresses):
        return [name for name, device in start(**addresses).items() if not device.station.enabled]

    await start(Kiln=1, Zone=2)["Kiln"].write("Enabled", False)
    assert disabled(Zone=2) == []
    assert disabled(Kiln7=1, Zone=2) == ["Kiln7"]
    assert disabled(Kiln7=3, Zone=2, Kiln=4) == ["Kiln7"]
    assert disabled(Kiln8=3, Zone=1) == ["Kiln8"]
    await start(Kiln8=3)["Kiln8"].write("Enabled", True)
    assert disabled(Kiln8=3, Kiln7=1, Kiln=4) == []


async def test_a_mistake_changes_nothing_and_both_outcomes_are_audited(tmp_path):
    async with running(tmp_path, A="Kiln") as site:
        site.edit({"A": "Kiln Zone Oven"}, Oven="pol: 1s")
        with pytest.raises(InputError, match=r"site\.yaml:9: unknown key 'pol'"):
            await site.bridge.reload()
        assert (await call(site.client, "Bridge.Reload"))[0] == "BadInvalidArgument"
        assert list(site.devices) == ["Kiln"]
        site.edit({"A": "Kiln Zone"})
        assert await call(site.client, "Bridge.Reload") == ("Good", "Device Zone is added to A")
        audited = [(e.message, e.fields["Status"]) for e in site.events if e.type.startswith("AuditUpdate")]
        assert ("The site was reloaded. Device Zone is added to A", True) in audited
        assert any(
            "not reloaded" in message and "site.yaml:9" in message for message, ok in audited if not ok
        )


@asynccontextmanager
async def reload_during_a_transfer(site, caplog):
    """The controller holds up a program write until the block ends."""
    caplog.set_level("INFO", "opcua_bridge.assembly")
    memory, controller = site.devices["Curing"].memory, site.controllers["Curing"]
    recipe = json.loads(await memory.read_program(1))
    recipe["steps"][0]["Target"] = 77
    reached, go_on, plain_write = threading.Event(), threading.Event(), controller.write

    def slow_write(*arguments, **options):
        reached.set()
        go_on.wait(PATIENCE)
        plain_write(*arguments, **options)

    controller.write = slow_write
    transfer = asyncio.create_task(call(site.client, "Curing.WriteProgram", 1, json.dumps(recipe)))
    await until(reached.is_set)
    reload = asyncio.create_task(site.reload({"A": "Curing"}, Curing="retries: 5"))
    await until(lambda: "waits until Curing has finished" in caplog.text)
    yield reload
    go_on.set()
    assert await transfer == ("Good",)
    assert controller.get("Step1.Target") == 77


async def test_a_device_in_a_transfer_is_changed_only_after_it_and_can_be_stopped_meanwhile(tmp_path, caplog):
    async with running(tmp_path, A="Curing") as site:
        curing = site.devices["Curing"]
        async with reload_during_a_transfer(site, caplog) as reload:
            assert site.devices["Curing"] is curing
            stop = asyncio.create_task(curing.call("StopProgram"))
            await asyncio.sleep(0)
        await stop
        assert "Curing is changed" in await reload
        assert site.devices["Curing"] is not curing
        assert not site.bridge.alarms.of("Curing")["TransferIncomplete"].active


async def test_the_bridges_own_stop_ends_a_reload_that_waits_for_a_transfer(tmp_path, caplog):
    async with running(tmp_path, A="Curing") as site:
        async with reload_during_a_transfer(site, caplog) as reload:
            stopping = asyncio.create_task(site.bridge.__aexit__())
            await refused(reload, Status.BadShutdown, "nothing was reloaded")
        await stopping


async def test_a_hundred_reloads_leave_threads_descriptors_and_objects_level(tmp_path):
    async with running(tmp_path, A="Kiln") as site:
        await value_feed(site.client, "ns=2;s=Kiln.ProcessValue")
        process = psutil.Process()
        count_handles = process.num_handles if sys.platform == "win32" else process.num_fds

        replaced = []

        async def reload(count):
            for number in range(count // 2):
                (tmp_path / "oven.yaml").write_text(f"{OVEN}\ndescription: Edition {count} {number}")
                await site.reload(
                    {"A": "Kiln Zone", "B": "Oven"},
                    Kiln="retries: 5",
                    Zone="follow: {RemoteSetpoint: Kiln.Setpoint}",
                )
                replaced.extend(map(weakref.ref, parts_that_go(site)))
                await site.reload({"A": "Kiln"})
            await shows(site.devices["Kiln"], "Connected", True)
            site.events.clear()

        def count_threads():
            return sum(
                not thread.name.startswith(("asyncio", "history-read")) for thread in threading.enumerate()
            )

        await reload(2)
        threads, handles, small = count_threads(), count_handles(), count_small_parts()
        await reload(100)
        await until(lambda: count_threads() <= threads and count_handles() <= handles + 2)
        async with asyncio.timeout(PATIENCE):
            while count_small_parts() > small + 50 or any(part() is not None for part in replaced):
                await asyncio.sleep(0.2)


def parts_that_go(site):
    oven = site.devices["Oven"]
    return *site.devices.values(), oven.model, oven.line


def count_small_parts():
    """Those that take no weak reference, or that only the address space holds."""
    gc.collect()
    return sum(type(each).__name__ in ("Condition", "TypeTree") for each in gc.get_objects())


async def test_the_command_and_the_signal_reach_a_running_program(tmp_path):
    async with (
        reloadable(tmp_path, A="Kiln") as site,
        running_command("run", site.path) as run,
        Client(run.endpoint, timeout=PATIENCE) as client,
    ):
        site.edit({"A": "Kiln Zone"}, top=OPEN_SERVER.replace(":0", ":1"))
        result = await run_command("reload", site.path)
        assert (result.code, result.out.splitlines()) == (
            0,
            ["Device Zone is added to A", "`server.endpoint` has changed, which takes a restart"],
        )
        assert (await read(client, "Zone.Model")).Text == "Ht40B"
        site.edit({"A": "Kiln Oven"}, Oven="pol: 1s")
        result = await run_command("reload", site.path)
        assert result.code == 2 and "site.yaml:8: unknown key 'pol'" in result.err
        if hasattr(signal, "SIGHUP"):
            values = await value_feed(client, "ns=2;s=Zone.Setpoint")
            run.process.send_signal(signal.SIGHUP)
            site.edit({"A": "Kiln"})
            run.process.send_signal(signal.SIGHUP)
            await comes(values, "BadNodeIdUnknown")
    assert sys.platform == "win32" or run.code == 0
