"""A line's worker against the simulator, on a clock that jumps from one event to the next."""

import math
from collections import deque

from opcua_bridge.device.reading.polling import plan_polls, plan_probes, planner_for
from opcua_bridge.line.connection import Connection
from opcua_bridge.line.port import BasePort, HangUpError, PortError, PortSpec
from opcua_bridge.line.station import Job, Name, Priority, Station
from opcua_bridge.line.steps import Call, Listen, Rest
from opcua_bridge.line.worker import Worker
from opcua_bridge.simulator.line import SimulatedLine
from opcua_bridge.values import Status
from tests.support.plant import simulation_of, write_site
from tests.support.rig import PLAIN_NODESET


class Cable(BasePort):
    """The master's port. `End` is its other end."""

    def __init__(self, bench):
        self._bench, self.arrived, self.hung_up, self.muted = bench, deque(), None, False

    def write(self, data):
        if self.hung_up:
            raise HangUpError("closed", orderly=self.hung_up.orderly, undelivered=True)
        self._bench.sent.append((self._bench.now, data))
        if not self.muted:
            self._bench.wire.receive(data)

    def take(self):
        if self.hung_up and not self.arrived:
            raise self.hung_up
        return b"".join(self.arrived.popleft() for _ in range(len(self.arrived)))

    def close(self, *, abruptly=False):
        self.hung_up = HangUpError("closed", orderly=True)


class End:
    port, takes_time = "scripted", False

    def __init__(self, network):
        self.network, self.cable, self.connections, self.plugged = network, None, 0, True

    def send(self, data):
        if self.cable and not (self.cable.hung_up or self.cable.muted):
            self.cable.arrived.append(data)

    def baud(self):
        return None

    def plug(self):
        self.plugged = True

    def unplug(self):
        self.plugged = False
        self.cable.hung_up = HangUpError("reset", orderly=False) if self.network else PortError("gone")

    def hang_up(self):
        if self.cable:
            self.cable.hung_up = HangUpError("closed", orderly=True)

    def mute(self, *, refuse_others=False):
        self.cable.muted, self.plugged = True, not refuse_others


class ScriptedLine:
    """Each device is polled as the bridge would. `polled` and `contacts` hold what the loop would hear."""

    leaves_lying = False
    """Whether nothing is taken from the port before it is expected, as among many lines."""
    pieces = 0
    """How often something was taken."""

    def __init__(
        self, folder, *devices, network=False, line="", nodeset=PLAIN_NODESET, crowded=lambda: False
    ):
        (folder / "plain.yaml").write_text(nodeset)
        self.now, self.sent, self.polled, self.contacts, self.dialled = 0.0, [], [], [], []
        simulation = simulation_of(write_site(folder, *devices, line=line), clock=self.clock)
        spec, self.controllers, self.end = simulation.site.lines["Line"], simulation.devices, End(network)
        self.wire = SimulatedLine(spec, self.end, self.controllers, True, self.clock)
        port = PortSpec("socket://scripted:1" if network else "scripted", spec.baud, spec.format, spec.echo)
        self.connection = Connection(Name("Line"), port, self._dial, self.clock)
        self.worker = Worker(Name("Line"), self.connection, lambda news: news(), crowded, self.clock)
        self.stations = {name: self._attach(d, len(devices) > 1) for name, d in spec.devices.items()}
        self._steps, self._step = self.worker.run(0), Rest(0.0)

    def clock(self):
        return self.now

    def _dial(self, _):
        self.dialled.append(self.now)
        if not self.end.plugged:
            raise PortError("refused")
        self.end.cable = Cable(self)
        self.end.connections += 1
        return self.end.cable

    def _attach(self, spec, shared):
        planner = planner_for(spec, shares_line=shared)
        polls, link = plan_polls(spec, planner), spec.model.link
        station = Station(spec.name, planner.driver(spec.address, link.dialect), planner.timing, link.retries)
        station.probes = plan_probes(planner, polls)
        station.on_contact = lambda answers, why: self.contacts.append((spec.name, answers, self.now, why))
        self.worker.stations.append(station)
        if not station.driver.listens:
            self.worker.schedule.add(Job(station, station.probes[0], Priority.LIVE, None, period=0.0))
        for read, priority, period in polls:

            def deliver(outcome, read=read):
                self.polled.append((spec.name, read, outcome, self.now))

            due = 0.0 if period < math.inf else math.inf
            self.worker.schedule.add(
                Job(station, read, priority, deliver, period, cost=planner.cost(read), due=due)
            )
        return station

    def submit(self, name, operation, priority=Priority.COMMAND, **more):
        """Returns a list that gets the outcome."""
        outcomes = []
        job = Job(self.stations[name], operation, priority, outcomes.append, due=self.now, **more)
        self.worker.schedule.add(job)
        self.changed()
        return outcomes

    def changed(self):
        self.worker.changed = True
        if isinstance(self._step, Rest):
            self._step = Rest(self.now)

    def ask(self, name, operation, priority=Priority.COMMAND, **more):
        outcomes = self.submit(name, operation, priority, **more)
        self.run_until(lambda: outcomes)
        [outcome] = outcomes
        return outcome

    def run_until(self, condition, within=60):
        """Returns how long it took."""
        began = self.now
        self.run(within, condition)
        assert condition(), f"not within {within} s"
        return self.now - began

    def run(self, seconds, done=lambda: False):
        end = self.now + seconds
        while not done():
            due, step = self.wire.advance(), self._step
            lying = self.leaves_lying and isinstance(step, Listen) and step.expected
            look_at = min(step.expected + 0.001, step.until) if lying else 0  # Those timers are coarse.
            try:
                result = self._result_of(step) if look_at <= self.now else None
            except PortError as error:
                self._step = self._steps.throw(error)
                continue
            if isinstance(step, Call) or result or step.until <= self.now:
                self._step = self._steps.send(result)
            elif self.now >= end:
                return
            else:
                self.now = max(self.now, min(due, look_at if look_at > self.now else step.until, end))

    def _result_of(self, step):
        if isinstance(step, Call):
            return step.function()
        if isinstance(step, Listen) and (piece := step.port.take()):
            self.pieces += 1
            return piece
        return None

    def values(self, name, address, since=0.0):
        """Each first register that a poll of this address has brought."""
        return [
            outcome.values[0]
            for device, read, outcome, at in self.polled
            if (device, read.address) == (name, address) and at >= since and outcome.values
        ]

    def outages(self):
        """Who was lost, or had a poll fail."""
        failed = {
            name
            for name, _, outcome, _ in self.polled
            if outcome.status is not Status.Good or outcome.refusal
        }
        return failed | {name for name, answers, _, _ in self.contacts if not answers}

    def heard(self, name, since=0.0):
        return [each for each in self.controllers[name].requests if each.time >= since]
