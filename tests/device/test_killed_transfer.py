"""A real bridge, killed between two writes of a program."""

import asyncio

import pytest
from asyncua import Client, ua

import opcua_bridge
from tests.device.test_programs import ROWS, held, table
from tests.device.test_stops import SHORTER
from tests.support.plant import simulation_of, until, write_site
from tests.support.process import PATIENCE, running_command

OVEN = "Oven: {model: ctcrp, address: 1, poll: 100ms, timeout: 5s}"
FAILURE = 1


def call(client, method, *arguments):
    return client.get_node("ns=2;s=Oven").call_method(ua.NodeId(f"Oven.{method}", 2), *arguments)


async def comes_true(client, name, expected):
    node = client.get_node(f"ns=2;s=Oven.{name}")
    async with asyncio.timeout(PATIENCE):
        while (await node.read_data_value(raise_on_bad_status=False)).Value.Value != expected:
            await asyncio.sleep(0.05)


async def test_after_a_kill_nothing_starts_until_the_old_programs_are_back(tmp_path):
    with simulation_of(write_site(tmp_path, OVEN)) as simulation:
        site, oven = (
            write_site(tmp_path, OVEN, port=simulation.lines["Line"].port),
            simulation.devices["Oven"],
        )
        for name, value in table(ROWS).items():
            oven.set(name, value)
        write = oven.write
        async with running_command("run", site) as run:

            def write_and_kill(operation, **how):
                write(operation, **how)
                run.process.kill()

            oven.write = write_and_kill
            with pytest.raises((ConnectionError, ua.UaError, TimeoutError)):
                async with Client(run.endpoint, timeout=PATIENCE) as client:
                    await call(client, "WriteProgram", ua.Variant(1, ua.VariantType.UInt16), SHORTER)
            await until(lambda: run.process.returncode is not None)
        oven.write = write
        assert len(oven.writes) == 1
        assert held(oven) != ROWS
        async with opcua_bridge.Bridge(site) as bridge, Client(bridge.endpoint, timeout=PATIENCE) as client:
            await comes_true(client, "Connected", True)
            await comes_true(client, "Alarms.TransferIncomplete.ActiveState.Id", True)
            await comes_true(client, "DeviceHealth", FAILURE)
            with pytest.raises(ua.uaerrors.BadInvalidState):
                await call(client, "StartProgram")
            with pytest.raises(ua.uaerrors.BadInvalidState):
                await client.get_node("ns=2;s=Oven.Commands.StartProgram").write_value(True)
            assert len(oven.writes) == 1
            await call(client, "UndoTransfer")
            assert held(oven) == ROWS
            await comes_true(client, "Alarms.TransferIncomplete.ActiveState.Id", False)
            await call(client, "StartProgram")
