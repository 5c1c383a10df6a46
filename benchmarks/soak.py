"""A mixed line with every fault at random, while OPC UA clients read and write, under the eye of an oracle.

    python -m benchmarks.soak --exchanges 100000

The oracle knows what the simulated controllers really held, and checks that no Good value was another,
that each Good write was applied, that nothing but a stop was sent twice, that no start undid a later stop,
that no half-written program went unreported or was started, and that all recovers when the faults stop.
"""

import argparse
import asyncio
import gc
import logging
import random
import sys
import tempfile
import threading
import time
from collections import Counter, defaultdict
from functools import partial
from pathlib import Path

import psutil
from asyncua import Client, ua

from benchmarks import odd_devices
from benchmarks.soak_commands import Commands
from opcua_bridge.assembly import Assembly
from opcua_bridge.simulator.faults import Fault
from opcua_bridge.simulator.gateway import Gateway
from opcua_bridge.simulator.simulation import Simulation
from opcua_bridge.site.load import load_site
from opcua_bridge.values import Status

SITE = """
server: {endpoint: 'opc.tcp://127.0.0.1:0', security: none, anonymous: engineer}
write_budget: unlimited
nodesets: [.]
lines:
  Mixed:
    port: mixed
    devices:
      Kiln: {model: ht40a, address: 1, gap: 0ms, <<: &quick {poll: 0s, timeout: TIMEOUT}}
      Zone: {model: ht40b, address: 2, gap: 0ms, <<: *quick}
      Oven: {model: ctcrp, address: 3, <<: *quick}
      Furnace: {model: mr210lw, address: 4, <<: *quick}
      Tank: {model: sm1, address: 5, protocol: modbus-ascii, <<: *quick}
      Meter: {model: meter, address: 6, <<: *quick}
      Curer: {model: ctcrp, address: 7, <<: *quick}
      Rack: {model: tc800-ascii, address: 100, baud: 4800, format: 8E1, inputs: [1, 2], <<: *quick}
      Left: {model: tc800-binary, address: 101, baud: 4800, format: 8E1, <<: *quick}
      Right: {model: tc800-binary, address: 102, baud: 4800, format: 8E1, <<: *quick}
  Gateway:
    port: gateway
    devices:
      East: {model: ht40b, address: 1, protocol: modbus-tcp, gap: 0ms, <<: *quick}
      West: {model: ht40b, address: 2, protocol: modbus-tcp, gap: 0ms, <<: *quick}
  Talker:
    port: talker
    devices:
      Recorder: {model: mr210lw-tonl, timeout: 3s}
"""
MEASURED = [
    *(f"{device}.ProcessValue" for device in ("Kiln", "Zone", "Oven", "Furnace", "East", "West", "Recorder")),
    *("Tank.Input1", "Rack.Input1", "Rack.Input2", "Left.Input1", "Right.Input1"),
]
WRITTEN = [
    *("Kiln.Setpoint", "Kiln.ProportionalBand", "Zone.RemoteSetpoint", "Oven.Setpoint", "Oven.HoldBand"),
    *("Furnace.Setpoint", "Furnace.IntegralTime", "Tank.AveragingTime", "East.Setpoint"),
]
BAND = 10
"""Each variable has its own band of whole numbers, so that a value in the wrong variable shows."""
COMMAND, COMMAND_REGISTER = "Zone.Commands.ResetAlarmLatch", 80
OLDEST_REPLY = 2.0
"""A Good value's timestamp may be this many seconds later than the moment at which the device reported it."""
RECOVERY = 60.0
SETTLING = 5.0
"""For what was under way when its client gave up."""


class Oracle:
    """Sits inside the simulated controllers, and is told what clients see."""

    def __init__(self, simulation):
        self.violations = []
        self.counts = Counter()
        self.executed = defaultdict(list)
        self._controllers = simulation.devices
        self._reported = defaultdict(dict)
        for controller in simulation.devices.values():
            controller.read = partial(self._read, controller, controller.read)
            controller.write = partial(self._write, controller, controller.write)

    def held(self, name):
        device, variable = name.split(".")
        return self._controllers[device].get(variable)

    def _read(self, controller, read, operation):
        values = read(operation)
        for name in (*MEASURED, *WRITTEN):
            if name.startswith(f"{controller.name}."):
                self._reported[name][self.held(name)] = time.time()
        return values

    def _write(self, controller, write, operation, **options):
        write(operation, **options)
        if any(name.startswith(f"{controller.name}.") for name in WRITTEN):
            self.executed[controller.name].append(operation)

    def saw(self, name, data_value):
        self.counts["values seen Good" if data_value.StatusCode.is_good() else "values seen Bad"] += 1
        if data_value.StatusCode.is_good():
            value, at = data_value.Value.Value, data_value.SourceTimestamp.timestamp()
            reported = max((t for v, t in list(self._reported[name].items()) if _same(v, value)), default=0)
            self.expect(reported > at - OLDEST_REPLY, f"{name} was Good with {value}, which it did not hold")

    def datachange_notification(self, node, _, data):
        self.saw(node.nodeid.Identifier, data.monitored_item.Value)

    def expect(self, truth, otherwise):
        if not truth:
            self.violations.append(otherwise)


def _same(held, value):
    return not isinstance(held, Status) and value is not None and abs(held - value) < 1e-4


class Soak:
    def __init__(self, simulation, oracle, seed):
        self.simulation, self.oracle, self.random = simulation, oracle, random.Random(seed)
        self.running = True
        self._one_at_a_time = defaultdict(asyncio.Lock)

    def any_value(self, name):
        return float(70 + BAND * (*MEASURED, *WRITTEN).index(name) + self.random.randrange(BAND))

    async def move_processes(self):
        while self.running:
            self.move(self.random.choice(MEASURED))
            await asyncio.sleep(0.05)

    def move(self, name):
        device, variable = name.split(".")
        self.simulation.devices[device].set(variable, self.any_value(name))

    async def turn_decimal_points(self, plant):
        """No master can see a change between its last look and its write, or one that is undone unseen."""
        while self.running:
            await asyncio.sleep(self.random.uniform(0.5, 3))
            device = self.random.choice(["Oven", "Furnace"])
            if plant.devices[device].point("DecimalPoint").value != self.oracle.held(
                f"{device}.DecimalPoint"
            ):
                continue
            async with self._one_at_a_time[device]:
                self.simulation.devices[device].shift_decimal_point()
                self.simulation.lines["Mixed"].faults.counts[Fault.DECIMAL_POINT] += 1

    async def keep_reading(self, client):
        while self.running:
            name = self.random.choice([*MEASURED, *WRITTEN])
            self.oracle.saw(name, await _node(client, name).read_data_value(raise_on_bad_status=False))
            await asyncio.sleep(0.03)

    async def keep_writing(self, client):
        while self.running:
            name = self.random.choice([*WRITTEN, COMMAND])
            async with self._one_at_a_time[name.partition(".")[0]]:
                await self._write(client, name)
            await asyncio.sleep(0.05)

    async def _write(self, client, name):
        oracle, kind = self.oracle, "commands" if name == COMMAND else "writes"
        executed = oracle.executed[name.partition(".")[0]]
        oracle.expect(not executed, f"{executed} was sent when nobody was waiting for it")
        value = True if name == COMMAND else self.any_value(name)
        try:
            await _node(client, name).write_value(ua.DataValue(ua.Variant(value)))
        except TimeoutError:
            oracle.counts[f"{kind} BadTimeout"] += 1
            await asyncio.sleep(SETTLING)
        except ua.UaStatusCodeError as error:
            oracle.counts[f"{kind} {ua.StatusCode(error.code).name}"] += 1
            await asyncio.sleep(0.05)  # The simulator may not have heard the last request yet.
        else:
            oracle.counts[f"{kind} Good"] += 1
            ran = [write.address for write in executed] == [COMMAND_REGISTER]
            applied = ran if name == COMMAND else _same(oracle.held(name), value)
            oracle.expect(applied, f"writing {value} to {name} was Good, but not applied")
        oracle.expect(len(executed) <= 1, f"one write to {name} became {executed}")
        executed.clear()

    async def expect_recovery(self, client):
        deadline, names = time.monotonic() + RECOVERY, [*MEASURED, *WRITTEN]
        while names and time.monotonic() < deadline:
            shown = await _node(client, names[0]).read_data_value(raise_on_bad_status=False)
            if _same(self.oracle.held(names[0]), shown.Value.Value):
                names.pop(0)
            else:
                await asyncio.sleep(0.1)
        self.oracle.expect(not names, f"{names[:1]} did not recover")


def _node(client, name):
    return client.get_node(ua.NodeId(name, 2))


def _resources():
    gc.collect()
    process = psutil.Process()
    memory = process.memory_info().rss / 2**20
    descriptors = process.num_handles() if sys.platform == "win32" else process.num_fds()
    return f"{memory:.1f} MiB, {threading.active_count()} threads, {descriptors} descriptors"


async def soak(folder, exchanges, seed=1, rate=0.02, timeout="100ms", report=lambda line: None, until=None):
    """Returns the oracle, and how often each fault struck. With `until`, it goes on until `until(oracle)`."""
    (folder / "site.yaml").write_text(SITE.replace("TIMEOUT", timeout))
    (folder / "meter.yaml").write_text(odd_devices.METER)
    simulation = Simulation(load_site(folder / "site.yaml"), paced=False, frozen=True)
    simulation.devices["Recorder"].period = 0.2
    oracle = Oracle(simulation)
    actors = Soak(simulation, oracle, seed)
    commands = Commands(actors)
    for name in MEASURED:
        actors.move(name)
    with simulation:
        line = simulation.lines["Mixed"]
        simulation.lines["Gateway"].gateway = Gateway(timeout=0.3, reports=True, checks_unit=False)
        async with (
            Assembly(simulation.site) as bridge,
            Client(bridge.server.endpoint, timeout=30, watchdog_intervall=30) as one,
            Client(bridge.server.endpoint, timeout=30, watchdog_intervall=30) as other,
        ):
            subscription = await one.create_subscription(50, oracle)
            await subscription.subscribe_data_change(
                [_node(one, n) for n in (*MEASURED, *WRITTEN)], queuesize=100
            )
            for each in simulation.lines.values():
                # No master could tell a foreign frame on which a gateway has put the right unit's number.
                spared = {
                    Fault.DECIMAL_POINT,
                    *([Fault.FOREIGN_FRAME, Fault.WRONG_UNIT] if each.gateway else []),
                }
                each.faults.at_random(rate, seed, [fault for fault in Fault if fault not in spared])
            async with asyncio.TaskGroup() as tasks:
                for actor in (
                    *(actors.move_processes(), actors.turn_decimal_points(bridge.plant)),
                    odd_devices.misbehave(actors, bridge.plant),
                    commands.keep_stopping(one),
                    commands.keep_programming(other, bridge.plant.devices["Curer"]),
                ):
                    tasks.create_task(actor)
                for client in (one, other):
                    tasks.create_task(actors.keep_reading(client))
                    tasks.create_task(actors.keep_writing(client))
                for fifth in range(1, 6):
                    while line.exchanges < exchanges * fifth / 5:
                        await asyncio.sleep(0.1)
                    report(f"after {line.exchanges} exchanges: {_resources()}")
                while until and not until(oracle):
                    await asyncio.sleep(0.1)
                actors.running = False
                for each in simulation.lines.values():
                    each.faults.clear()
            await actors.expect_recovery(one)
            busy = [name for name, device in bridge.plant.devices.items() if device.under_way]
            oracle.expect(not busy, f"a change of {busy} never ended")
    return oracle, sum((each.faults.counts for each in simulation.lines.values()), Counter())


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--exchanges", type=int, default=100_000)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument(
        "--rate", type=float, default=0.02, help="the share of exchanges that a fault strikes"
    )
    options = parser.parse_args()
    logging.disable(logging.ERROR)
    with tempfile.TemporaryDirectory() as folder:
        run = soak(
            Path(folder), options.exchanges, options.seed, options.rate, report=partial(print, flush=True)
        )
        oracle, faults = asyncio.run(run)
    print(
        f"{faults.total()} faults:", ", ".join(f"{count} {fault}" for fault, count in sorted(faults.items()))
    )
    print(", ".join(f"{count} {what}" for what, count in sorted(oracle.counts.items())))
    print(f"{len(oracle.violations)} violations", *oracle.violations[:20], sep="\n")
    sys.exit(bool(oracle.violations))


if __name__ == "__main__":
    main()
