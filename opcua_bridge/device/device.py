"""One live controller, as the rest of the bridge uses it. All on the event loop.

Operations raise OperationError. Cancelling one withdraws it, unless it has begun to write.
"""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Iterable
from contextlib import ExitStack
from typing import Any

from opcua_bridge.device import own
from opcua_bridge.device.point import Point
from opcua_bridge.device.reading import polling
from opcua_bridge.device.reading.context import registers_of
from opcua_bridge.device.reading.decoder import Published
from opcua_bridge.device.reading.reader import Reader
from opcua_bridge.device.stores import Stores
from opcua_bridge.device.transfers.journal import Journal
from opcua_bridge.device.transfers.memory import Memory
from opcua_bridge.device.writing.keeper import Keeper
from opcua_bridge.device.writing.run_state import RunState
from opcua_bridge.device.writing.sender import Sender
from opcua_bridge.device.writing.stops import Stops
from opcua_bridge.device.writing.turns import Turns
from opcua_bridge.device.writing.writer import Choose, Writer
from opcua_bridge.line.line import Line
from opcua_bridge.nodeset.conditions import Condition
from opcua_bridge.nodeset.image import Presentation
from opcua_bridge.nodeset.model import Method, Pace, Register, Variable
from opcua_bridge.order import Order
from opcua_bridge.site.model import DeviceSpec
from opcua_bridge.values import OperationError, Status, Value

log = logging.getLogger(__name__)

_LONGEST_REFRESH, _LONGEST_REFRESH_AFTER_STOP = 1.5, 0.25
"""How long a caller is kept waiting for the values that show the effect of its change."""
_LONGEST_WRITE, _LONGEST_TRANSFER = 3.0, 20.0
"""How long the bridge's shutdown waits for what is under way."""


class Device:
    def __init__(self, spec: DeviceSpec, line: Line, stores: Stores, *, shares_line: bool) -> None:
        self.name, self.spec, self.model, self.line = spec.name, spec, spec.model, line
        self._stores = stores
        self.own_points = {name: Point(variable) for name, variable in own.DEVICE_VARIABLES.items()}
        """The variables that the bridge keeps, beside those of the nodeset."""
        progress, report = (self.own_points[f"Diagnostics.Transfer{part}"] for part in ("Progress", "Report"))
        incomplete, wrong = Point(own.TRANSFER_INCOMPLETE), Point(own.WRONG_DEVICE)
        for point in (report, incomplete, wrong):
            point.set_good("")
        progress.set_good(0.0)
        enabled = spec.enabled and not stores.is_disabled(spec.name)
        self._reader = reader = Reader(
            spec,
            line,
            self._on_contact,
            shares_line=shares_line,
            state_dir=stores.folder,
            wrong_device=wrong,
            enabled=enabled,
        )
        self._tracker, self.station = reader.tracker, reader.station
        self._published = Published(spec.model, lambda name: self.point(name).reading[:2])
        self._wear = stores.ledger.of(spec.name, spec.write_budget, self._publish_wear)
        self._write_counts: dict[str, Point] = {}
        self._run_state = run_state = RunState(spec.model)
        self._turns = turns = Turns(line, self.station)
        self._sender = sender = Sender(spec, reader, turns, self._wear)
        journal = Journal(stores.folder, spec, line.name, incomplete)
        self._writer = Writer(reader, turns, sender, run_state, journal.refuse_if_incomplete)
        self._keeper = Keeper(reader, turns, sender, self._writer, run_state)
        self._stops = Stops(spec, line, reader, turns, sender, wrong)
        self.memory = Memory(spec, reader, turns, sender, journal, progress, report)
        # A journal may be left from a nodeset that took transfers.
        possible = [*own.troubles_of(spec.model), *([own.TRANSFER_INCOMPLETE] if journal.incomplete else [])]
        self.troubles = {p.variable.name: p for p in (incomplete, wrong) if p.variable in possible}
        """By the name of an alarm, its message; empty while all is well."""
        self._silence_reported = False
        self.own_points["Enabled"].set_good(True)
        self._publish_wear()
        if not enabled:
            self._show_enabled(False)

    def point(self, name: str) -> Point:
        """Raises KeyError if there is no such variable."""
        return self.own_points.get(name) or self._tracker.point(name)

    def write_count(self, name: str) -> Point:
        """How often the bridge has written the register of this stored variable."""
        if name not in self._write_counts:
            self._write_counts[name] = point = Point(own.write_count_variable(name))
            point.set_good(self._wear.count(self.model.variables[name].written_registers[0]))
        return self._write_counts[name]

    def evaluate(self, condition: Condition) -> bool | None:
        """Test a condition on the published values. None if the answer depends on one that is Bad."""
        return condition.evaluate(self._published.lookup)

    def presentation(self, name: str) -> Presentation:
        return self._published.presentation(self.point(name).variable)

    def watch_presentation(self, name: str, listener: Callable[[], None]) -> Callable[[], None]:
        """Call `listener` whenever unit, range or labels may have changed, until the result is called."""
        watches = ExitStack()
        for source in self.point(name).variable.presentation_sources:
            watches.callback(self.point(source).watch(lambda _: listener(), polling.SETTING_PERIOD))
        return watches.close

    def shortest_interval(self, name: str) -> float:
        """The fastest that new values can come, given what is asked of the line and what it delivers."""
        if name in self.own_points:
            return 1.0 if name.startswith("Diagnostics.") else 0.0
        variable = self.model.variables[name]
        asked = max(polling.shortest_interval(self.spec, variable), self._reader.live_cost)
        achieved = self.station.counters.poll_period or 0.0
        slowed = variable.pace is Pace.LIVE and achieved > 1.2 * asked and self.line.saturated
        return achieved if slowed else asked

    def refresh(self, names: Iterable[str], max_age: float) -> Awaitable[None] | None:
        """Read those that are older than `max_age` seconds. None if there is nothing to wait for.

        It never fails: what could not be read shows in the readings. Unread tables are always read.
        """
        return self._reader.refresh((name for name in names if name in self.model.variables), max_age)

    def expire_tables(self) -> None:
        self._reader.expire_tables()

    # Changes

    async def write(self, name: str, value: Value, order: Order | None = None) -> None:
        """Returns once the device is known to hold the value."""
        order = order or Order()
        if name == "Enabled":
            self._sender.permit(name, None)
            self.enable(bool(value))
            if not value:
                await self._stores.note_disabled(self.name)
            return
        variable = self.point(name).variable
        if variable.write_role is None or name in self.own_points:
            raise OperationError(Status.BadNotWritable, f"{name} is read-only")
        self._sender.permit(name, variable.guard)
        if stop := self._run_state.stop_by(variable, value):
            if await self._stops.run(stop, order, (variable, value)):
                await self._show_stop(stop, order)
            return
        self._refuse_if_following([variable])
        await self._writer.write(variable, value, order)
        if variable in self._tracker.holds:
            await self._show_effect(order, (), _LONGEST_REFRESH)

    def is_stop(self, name: str, value: Value) -> bool:
        """Whether this write is the very one that a stop makes."""
        variable = self.model.variables.get(name)
        return variable is not None and self._run_state.stop_by(variable, value) is not None

    async def call(self, name: str, order: Order | None = None) -> None:
        method, order = self.model.methods[name], order or Order()
        self._sender.permit(name, method.guard)
        if method.stops:
            await self._stops.run(method, order)
            await self._show_stop(method, order)
            return
        self._refuse_if_following(action.variable for action in method.actions)
        await self._writer.call(method, order)
        await self._show_effect(order, self._live_registers(), _LONGEST_REFRESH)

    async def keep(self, name: str, choose: Choose) -> None:
        """For following: write what `choose` makes of the variable's unit and limits of the moment."""
        variable = self.model.variables[name]
        self._sender.permit(name, variable.guard)
        await self._keeper.keep(variable, choose)

    async def _show_stop(self, method: Method, order: Order) -> None:
        registers = self._live_registers() | registers_of(action.variable for action in method.actions)
        await self._show_effect(order, registers, _LONGEST_REFRESH_AFTER_STOP)

    def _refuse_if_following(self, variables: Iterable[Variable]) -> None:
        for variable in variables:
            if leader := self.spec.follow.get(variable.name):
                message = f"{variable.name} follows {leader}"
                raise OperationError(Status.BadNotWritable, message)

    def _live_registers(self) -> set[Register]:
        variables = self.model.variables.values()
        return registers_of(v for v in variables if v.pace is Pace.LIVE and self.spec.fitted(v))

    async def _show_effect(self, order: Order, registers: Iterable[Register], patience: float) -> None:
        """Read these registers, so that the caller finds the new state once it has its answer."""
        # The change has succeeded, and the audit must say so even if the caller leaves now.
        order.goes_on = asyncio.get_running_loop().create_future()
        order.goes_on.set_result(None)
        await asyncio.wait([self._reader.fetch(registers)], timeout=patience)

    async def reset_write_counts(self) -> None:
        self._wear.reset()
        await self._stores.ledger.file.save()

    # Its place on the line

    @property
    def transferring(self) -> bool:
        return self.memory.transferring

    @property
    def under_way(self) -> list[asyncio.Future[Any]]:
        """The tasks of the changes and stops that wait or have begun."""
        return self._turns.under_way

    def share_line(self, shared: bool) -> None:
        self._reader.share_line(shared)

    def drain(self) -> None:
        """Refuse all but stops from now on, also what waits. What has its turn is finished."""
        self._turns.close(f"{self.name} is being changed or removed by a reload")

    def detach(self) -> None:
        """Leave the line for good, without waiting for anything."""
        self._reader.close()

    async def close(self) -> None:
        """Refuse all that waits, and give what is under way a while to end."""
        self._turns.close("the bridge is stopping")
        if under_way := self.under_way:
            await asyncio.wait(under_way, timeout=_LONGEST_TRANSFER if self.transferring else _LONGEST_WRITE)
        self._reader.close()

    def enable(self, enabled: bool) -> None:
        if enabled:
            self._stores.note_enabled(self.name)
        if enabled == self.station.enabled:
            return
        self.line.enable(self.station, enabled)
        self._show_enabled(enabled)

    def _show_enabled(self, enabled: bool) -> None:
        log.info("%s is %s", self.name, "back on the line" if enabled else "taken off the line")
        self._silence_reported = False
        # In this order, no alarm sees an enabled device that is not connected.
        if enabled:
            self.own_points["Connected"].set_bad(Status.BadWaitingForInitialData)
        self.own_points["Enabled"].set_good(enabled)
        if not enabled:
            self.own_points["Connected"].set_good(False)
        self._reader.lose_contact(Status.BadWaitingForInitialData if enabled else Status.BadOutOfService)

    def _on_contact(self, answers: bool, cause: str) -> None:
        # News of a return comes twice if the device was taken off the line and put back in between.
        if not self.station.enabled or (answers and self._reader.in_contact):
            return
        if answers:
            self._reader.gain_contact()
            if self._silence_reported:
                log.info("%s answers again", self.name)
            self._silence_reported = False
        elif cause != self.line.problem:  # The line has reported its own trouble once for all.
            self._silence_reported = True
            log.warning("%s does not answer: %s", self.name, cause)
        self.own_points["Connected"].set_good(answers)
        if not answers:
            self._reader.lose_contact(Status.BadNoCommunication)

    def _publish_wear(self) -> None:
        counts = self._wear.counts()
        self.own_points["Diagnostics.StoredWrites"].set_good(sum(counts))
        self.own_points["Diagnostics.MostWritesToOneRegister"].set_good(max(counts, default=0))
        for name, point in self._write_counts.items():
            point.set_good(self._wear.count(self.model.variables[name].written_registers[0]))
