"""Keeps one device's alarms, and its DeviceHealth, in step with its values."""

import asyncio
from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple

from opcua_bridge.alarms import limits
from opcua_bridge.alarms.condition import Condition, Timers
from opcua_bridge.alarms.state import Definition, Side
from opcua_bridge.device import own
from opcua_bridge.device.device import Device
from opcua_bridge.device.point import Listener
from opcua_bridge.device.reading.polling import SETTING_PERIOD
from opcua_bridge.device.writing.follow import NOT_FOLLOWING
from opcua_bridge.nodeset.conditions import UNREAD
from opcua_bridge.nodeset.model import Alarm, Pace, Variable
from opcua_bridge.site.model import DeviceSpec
from opcua_bridge.site.schema import LimitAlarm
from opcua_bridge.values import Reading, Status

COMMUNICATION_LOST = "CommunicationLost"
COMMUNICATION_SEVERITY = 800

NORMAL = 0
HEALTH = {"failure": 1, "check-function": 2, "off-spec": 3, "maintenance-required": 4}
"""NAMUR NE 107 as DI numbers it. The lowest number takes precedence."""


class _Trouble(NamedTuple):
    """What the bridge itself finds wrong with a device, whether or not that answers."""

    severity: int
    health: str


_TROUBLES = {
    "TransferIncomplete": _Trouble(900, "failure"),
    "WrongDevice": _Trouble(900, "failure"),
    "NotFollowing": _Trouble(700, "off-spec"),
}


class Monitor:
    def __init__(self, device: Device, make: Callable[[Definition], Condition], timers: Timers) -> None:
        self._device, self._timers = device, timers
        self._connected, self._enabled = device.point("Connected"), device.point("Enabled")
        self._due: set[str] = set()
        self._delays: dict[str, asyncio.TimerHandle] = {}
        self._unwatch: list[Callable[[], None]] = []
        self._troubles = {definition.name for definition in _trouble_alarms(device)}
        self.conditions = {definition.name: make(definition) for definition in _definitions(device)}

        self._watch(("Connected", "Enabled"), tuple(self.conditions))
        for name, alarm in device.model.alarms.items():
            tests = [test for alternative in alarm.condition.alternatives for test in alternative]
            by_value = {test.variable for test in tests if test.statuses is None}
            self._watch(by_value, (name,))
            self._watch(set(alarm.condition.variables) - by_value, (name,), status_only=True)
        for name, limit in device.spec.alarms.items():
            self._watch(_inputs(limit), (name,), interval=device.spec.poll)
        for name, trouble in device.troubles.items():
            self._unwatch.append(trouble.watch(partial(self._changed, (name,))))
        self._due.update(self.conditions)
        self._update()

    def _watch(
        self,
        inputs: Iterable[str],
        alarms: tuple[str, ...],
        interval: float | None = None,
        *,
        status_only: bool = False,
    ) -> None:
        for name in inputs:
            variable = self._device.model.variables.get(name)
            # What is read only on demand would otherwise never be read at all.
            is_unpolled = interval is None and variable and variable.pace is Pace.DEMAND
            point, changed = self._device.point(name), partial(self._changed, alarms)
            listener = _on_new_status(point.status, changed) if status_only else changed
            self._unwatch.append(point.watch(listener, SETTING_PERIOD if is_unpolled else interval))

    def close(self) -> None:
        for unwatch in self._unwatch:
            unwatch()
        for delay in self._delays.values():
            delay.cancel()
        self._unwatch, self._delays, self._due = [], {}, set()

    def _changed(self, alarms: tuple[str, ...], reading: Reading) -> None:
        # One reply changes several values in turn. Judging between two of them could trip on a state that
        # the device was never in.
        if not self._due:
            asyncio.get_running_loop().call_soon(self._update)
        self._due.update(alarms)

    def _update(self) -> None:
        due, self._due = self._due, set()
        if not due:
            return
        blackout = self._blackout()
        for name, condition in self.conditions.items():
            if name not in due:
                continue
            if name == COMMUNICATION_LOST:
                self._judge_communication(condition)
            elif name in self._troubles:
                self._judge_trouble(condition)
            elif blackout:
                self._hold(condition, *blackout)
            elif name in self._device.spec.alarms:
                self._judge_limit(condition, self._device.spec.alarms[name])
            else:
                self._judge_declared(condition, self._device.model.alarms[name])
        self._update_health()

    def _blackout(self) -> tuple[Status, float] | None:
        """Why, and since when, none of the device's values says anything."""
        connected, enabled = self._connected.reading, self._enabled.reading
        if enabled.value is False:
            return Status.BadOutOfService, enabled.time
        if not connected.value:
            return connected.status or Status.BadNoCommunication, connected.time
        return None

    def _hold(self, condition: Condition, status: Status, when: float) -> None:
        self._end_delay(condition)
        condition.set_bad_input(status, when)

    def _judge_communication(self, condition: Condition) -> None:
        connected, enabled = self._connected.reading, self._enabled.reading
        if enabled.value is False:
            condition.set_input(None, enabled.time)
        elif connected.status:
            condition.set_bad_input(connected.status, connected.time)
        else:
            condition.set_input(None if connected.value else Side.On, connected.time)

    def _judge_trouble(self, condition: Condition) -> None:
        message, status, when = self._device.troubles[condition.definition.name].reading
        if status:
            condition.set_bad_input(status, when)
        else:
            condition.set_input(Side.On if message else None, when, str(message))

    def _judge_declared(self, condition: Condition, alarm: Alarm) -> None:
        readings = [self._device.point(name).reading for name in alarm.condition.variables]
        when = max(reading.time for reading in readings)
        verdict = self._device.evaluate(alarm.condition)
        if verdict is None:
            self._hold(condition, _first_bad(readings), when)
        else:
            condition.set_input(Side.On if verdict else None, when)

    def _judge_limit(self, condition: Condition, alarm: LimitAlarm, *, delay_is_over: bool = False) -> None:
        readings = [self._device.point(name).reading for name in _inputs(alarm)]
        when = self._timers.wall_clock() if delay_is_over else max(reading.time for reading in readings)
        numbers = [reading.value for reading in readings if isinstance(reading.value, int | float)]
        if len(numbers) < len(readings):
            self._hold(condition, _first_bad(readings), when)
            return
        side = limits.judge(alarm, numbers[0] - sum(numbers[1:]), condition.tripped)
        if side and not condition.tripped and alarm.delay and not delay_is_over:
            name, side = condition.definition.name, None
            if name not in self._delays:
                finish = partial(self._judge_limit, condition, alarm, delay_is_over=True)
                self._delays[name] = self._timers.call_later(alarm.delay, finish)
        else:
            self._end_delay(condition)
        condition.set_input(side, when)

    def _end_delay(self, condition: Condition) -> None:
        if delay := self._delays.pop(condition.definition.name, None):
            delay.cancel()

    def _update_health(self) -> None:
        value, status = self._health()
        point = self._device.point("DeviceHealth")
        if point.reading[:2] != (value, status):
            point.set(Reading(value, status, self._timers.wall_clock()))

    def _health(self) -> tuple[int | None, Status]:
        """Judged by the alarms' inputs, so that disabling an alarm does not make a broken device healthy."""
        connected = self._connected.reading
        if self._enabled.reading.value is False:
            return HEALTH["check-function"], Status.Good
        troubles = [
            HEALTH[_TROUBLES[name].health] for name, point in self._device.troubles.items() if point.value
        ]
        if connected.value is False or HEALTH["failure"] in troubles:
            return HEALTH["failure"], Status.Good
        if connected.status:
            return None, connected.status
        alarms = [
            (self.conditions[a.name], HEALTH[a.health])
            for a in self._device.model.alarms.values()
            if a.health
        ]
        unread = {condition.quality for condition, _ in alarms} & UNREAD
        known = troubles + [
            health for condition, health in alarms if condition.tripped and condition.quality not in UNREAD
        ]
        if known or not unread:
            return min(known, default=NORMAL), Status.Good
        refused = Status.BadConfigurationError
        return None, refused if refused in unread else Status.BadWaitingForInitialData


def trouble_definitions(spec: DeviceSpec, troubles: Iterable[Variable] | None = None) -> list[Definition]:
    """The alarms for these troubles, or for all that the device can have, unless their names are taken."""
    if troubles is None:
        troubles = [*own.troubles_of(spec.model), *([NOT_FOLLOWING] if spec.follow else [])]
    return [
        Definition(spec.name, t.name, "SystemOffNormalAlarmType", _TROUBLES[t.name].severity, t.description)
        for t in troubles
        if t.name not in (*spec.model.alarms, *spec.alarms)
    ]


def _trouble_alarms(device: Device) -> list[Definition]:
    return trouble_definitions(device.spec, (point.variable for point in device.troubles.values()))


def _definitions(device: Device) -> Iterable[Definition]:
    yield Definition(
        device.name,
        COMMUNICATION_LOST,
        "SystemOffNormalAlarmType",
        COMMUNICATION_SEVERITY,
        "The device does not answer",
        input="Connected",
    )
    yield from _trouble_alarms(device)
    for name, alarm in device.model.alarms.items():
        inputs = alarm.condition.variables
        yield Definition(
            device.name,
            name,
            "OffNormalAlarmType",
            alarm.severity,
            alarm.message,
            is_process=alarm.health is None,
            input=inputs[0] if len(inputs) == 1 else "",
        )
    for name, limit in device.spec.alarms.items():
        yield limits.define(device.name, name, limit)


def _on_new_status(status: Status, listener: Listener) -> Listener:
    """Pass on only changes of status, which are rare, while a measurement changes at every poll."""

    def sift(reading: Reading) -> None:
        nonlocal status
        if reading.status != status:
            status = reading.status
            listener(reading)

    return sift


def _inputs(alarm: LimitAlarm) -> tuple[str, ...]:
    """The variable, then what is subtracted from it."""
    if alarm.kind == "deviation" and alarm.setpoint:
        return alarm.variable, alarm.setpoint
    return (alarm.variable,)


def _first_bad(readings: Iterable[Reading]) -> Status:
    return next((reading.status for reading in readings if reading.status), Status.BadConfigurationError)
