"""HTH8 Ht40A, Ht40B and Ht40T. One address can mean different things in the three."""

import calendar
import math
from collections.abc import Iterator, Mapping
from datetime import datetime
from typing import ClassVar

from opcua_bridge.driver import Raw
from opcua_bridge.nodeset.model import Register
from opcua_bridge.simulator.models.heater import Heater
from opcua_bridge.simulator.process import AMBIENT, Leg, Program

INPUT_KIND, VALUE, ACTIVE_SETPOINT, AMBIENT_VALUE, POWER, OUTPUT_2, ALARM = 1, 20, 21, 22, 23, 24, 25
SETPOINT, ALARM_HIGH, SENSOR, DECIMALS, CALIBRATION, OUTPUT_2_USE = 100, 131, 200, 201, 202, 230
LIMIT_BELOW, LIMIT_SWITCH, LIMIT_ABOVE, REMOTE_LIMIT = 225, 226, 227, 1110
OFF, UNDEFINED = -22000, -32000

# fmt: off
_COMMON = {
    0: 102, 2: 1, 3: 1, 4: 2, 110: 200, 111: 100, 112: 24, 113: 200, 114: 100, 115: 24, 116: 20,
    ALARM_HIGH: 11000, SENSOR: 2, DECIMALS: 1, 204: 1000, 220: 1, 222: 1, 224: 250,
    LIMIT_BELOW: 100, LIMIT_SWITCH: 250, LIMIT_ABOVE: 100,
}
# fmt: on


class _Ht40(Heater):
    MAX_BLOCK = 32
    PRESET: ClassVar[Mapping[int, int]]

    def _power_on(self) -> None:
        self._put_all({**_COMMON, **self.PRESET})
        self._target: float | None = None

    def _load(self, register: Register) -> Raw:
        # Functions 03 and 04 read the same registers.
        return self._memory.registers.get(("holding", register[1]), UNDEFINED & 0xFFFF)

    def _factor(self) -> int:
        return int(10 ** (min(max(self._word(DECIMALS), 0), 3) + 1)) if self._word(INPUT_KIND) else 10

    def _scaled(self, address: int) -> float:
        return self._word(address) / self._factor()

    def _value(self) -> float:
        return self.furnace.temperature + self._scaled(CALIBRATION)

    def _to_celsius(self, shown: float) -> float:
        return shown - self._scaled(CALIBRATION)

    def _regulate(self, target: float | None, seconds: float, remote_limit: float = 100.0) -> None:
        self._target = target
        limit = self._word(LIMIT_BELOW if self._value() < self._scaled(LIMIT_SWITCH) else LIMIT_ABOVE)
        self._control(target if self._word(SENSOR) else None, seconds, min(limit, remote_limit))

    def _outside(self, low: int, high: int, sides: int, origin: float = 0.0) -> bool:
        """`sides` is 0 for both limits, 1 for the high one, 2 for the low one."""
        value = self._value() - origin
        return (sides != 2 and value > self._scaled(high)) or (sides != 1 and value < self._scaled(low))

    def _publish(self) -> None:
        factor = self._factor()
        self._put(VALUE, self._value() * factor if self._word(SENSOR) else OFF)
        self._put(ACTIVE_SETPOINT, OFF if self._target is None else self._target * factor)
        self._put(AMBIENT_VALUE, AMBIENT * 10)
        self._put(POWER, self.furnace.power * 10)
        self._put(OUTPUT_2, self._signal())
        self._put(ALARM, self._alarm())

    def _signal(self) -> bool:
        raise NotImplementedError

    def _alarm(self) -> bool:
        return self._value() > self._scaled(ALARM_HIGH)


class Ht40A(_Ht40):
    """One program: a delay, a ramp and a soak."""

    STATE, START, STOP, RATE, TARGET, SOAK, DELAY, SIGNAL_HIGH = 40, 60, 61, 101, 102, 103, 104, 121
    IDLE_CONTROL, DELAY_ALLOWED, BAND = 250, 253, 254
    WAITING, RAMPING, SOAKING = 1, 2, 3
    # fmt: off
    PRESET: ClassVar[Mapping[int, int]] = {
        SETPOINT: 4500, RATE: 3000, TARGET: 6000, SOAK: 30, SIGNAL_HIGH: 1000, OUTPUT_2_USE: 1,
        IDLE_CONTROL: 1, 252: 12000, DELAY_ALLOWED: 1, BAND: 200, 255: 1, 256: 25, REMOTE_LIMIT: 100,
    }
    # fmt: on

    _program: Program | None = None
    _finished = False

    def _store(self, register: Register, value: Raw) -> None:
        if register[1] not in (self.START, self.STOP):
            super()._store(register, value)
        elif value:
            self._program = Program(self._value(), self._legs()) if register[1] == self.START else None
            self._finished = False

    def _legs(self) -> Iterator[Leg]:
        if self._word(self.DELAY_ALLOWED) and self._word(self.DELAY):
            yield Leg(self.WAITING, 60 * self._word(self.DELAY))
            assert self._program is not None
            self._program.jump(self._value())
        rate, target = self._scaled(self.RATE), self._scaled(self.TARGET)
        yield Leg(self.RAMPING, 3600 * abs(target - self._value()) / rate if rate else 0.0, target)
        yield Leg(self.SOAKING, 60 * self._word(self.SOAK))

    def _advance(self, seconds: float) -> None:
        target = self._scaled(SETPOINT) if self._word(self.IDLE_CONTROL) else None
        if program := self._program:
            band = self._scaled(self.BAND) or math.inf
            if program.leg.step == self.WAITING or abs(self._value() - program.setpoint) <= band:
                program.advance(seconds)
            if program.ended:
                self._program, self._finished = None, True
            else:
                target = None if program.leg.step == self.WAITING else program.setpoint
        self._put(self.STATE, self._program.leg.step if self._program else 0)
        self._regulate(target, seconds, self._word(REMOTE_LIMIT))

    def _signal(self) -> bool:
        too_high = self._value() > self._scaled(self.SIGNAL_HIGH)
        return {1: self._program is not None, 2: self._finished, 3: too_high}.get(
            self._word(OUTPUT_2_USE), False
        )


class Ht40B(_Ht40):
    """Follows a master's setpoint for as long as it keeps coming, and can latch its alarm."""

    CLEAR_ALARM, SOURCE, DIFFERENCE, CASCADE_LOW, CASCADE_HIGH = 80, 101, 102, 103, 104
    SIGNAL_SIDES, ALARM_USE, LATCH, ALARM_SIDES, PATIENCE, FALL_BACK = 234, 240, 241, 243, 254, 255
    REMOTE_SETPOINT, CASCADE = 1100, 1102
    # fmt: off
    PRESET: ClassVar[Mapping[int, int]] = {
        SETPOINT: 1800, CASCADE_HIGH: 1000, 120: 200, 121: 100, 122: 24, 123: 20, 124: -4990, 125: 24990,
        126: -990, 127: 990, 130: -4990, 132: -990, 133: 990, 205: 10, 232: 10, 233: 15, ALARM_USE: 1,
        244: 20, 252: 12000, PATIENCE: 5, 256: 25, 260: 15, 261: 1, REMOTE_LIMIT: 100,
    }
    # fmt: on

    _refreshed = -math.inf
    _latched = False

    def _store(self, register: Register, value: Raw) -> None:
        if register[1] == self.CLEAR_ALARM:
            self._latched = self._latched and not value
            return
        if register[1] in (self.REMOTE_SETPOINT, self.CASCADE):
            self._refreshed = self._seconds
        super()._store(register, value)

    def _master_is_silent(self) -> bool:
        # The master lives in real time, however fast the process runs.
        waited = (self._seconds - self._refreshed) / self._speed
        return self._word(self.SOURCE) != 0 and waited > self._word(self.PATIENCE)

    def _advance(self, seconds: float) -> None:
        target: float | None = self._scaled(SETPOINT)
        if self._master_is_silent():
            target = target if self._word(self.FALL_BACK) else None
        elif self._word(self.SOURCE) == 1:
            target = self._scaled(self.REMOTE_SETPOINT) + self._scaled(self.DIFFERENCE)
        elif self._word(self.SOURCE) == 2:
            low, high = self._scaled(self.CASCADE_LOW), self._scaled(self.CASCADE_HIGH)
            target = low + (high - low) * self._word(self.CASCADE) / 100
        self._regulate(target, seconds, self._word(REMOTE_LIMIT) if self._word(220) else 0)
        use, sides = self._word(self.ALARM_USE), self._word(self.ALARM_SIDES)
        tripped = (use == 1 and self._outside(130, 131, sides)) or (
            use == 2 and target is not None and self._outside(132, 133, sides, target)
        )
        self._latched = tripped or (self._latched and bool(self._word(self.LATCH)))

    def _signal(self) -> bool:
        use, sides = self._word(OUTPUT_2_USE), self._word(self.SIGNAL_SIDES)
        if use == 4 and self._target is not None:
            return self._outside(126, 127, sides, self._target)
        return (use == 3 and self._outside(124, 125, sides)) or (use == 5 and self._master_is_silent())

    def _alarm(self) -> bool:
        return self._latched


class Ht40T(_Ht40):
    """Changes its setpoint by the time of day. Its clock runs in real time."""

    FIXED, SIGNAL_SIDES = 101, 231
    YEAR, MONTH, DAY, HOUR, MINUTE, WEEKDAY = range(500, 506)
    STEP_COUNTS: ClassVar[Mapping[int, int]] = {600: 252, 640: 253, 680: 254}
    """By the first address of each day's program."""
    # fmt: off
    PRESET: ClassVar[Mapping[int, int]] = {
        SETPOINT: 600, FIXED: 1, 120: -4990, 121: 24990, 122: -990, 123: 990, 251: 3000, 255: 25,
    }
    DAYS = (
        ((360, 600), (480, 850), (960, 600), (1320, 400)),
        ((480, 600), (840, 400)),
        ((0, 400),),
    )
    # fmt: on

    def _power_on(self) -> None:
        super()._power_on()
        now = datetime.now().astimezone()
        parts = (now.year % 100, now.month, now.day, now.hour, now.minute, now.isoweekday())
        self._put_all(dict(enumerate(parts, self.YEAR)))
        self._second = float(now.second)
        for (first, count), steps in zip(self.STEP_COUNTS.items(), self.DAYS, strict=True):
            self._put(count, len(steps))
            for index in range(10):
                self._put_all(
                    dict(enumerate(steps[index] if index < len(steps) else (0, 0), first + 2 * index))
                )

    def _store(self, register: Register, value: Raw) -> None:
        if register[1] == self.MINUTE:
            self._second = 0.0
        super()._store(register, value)

    def _tick(self) -> None:
        """One minute on. The parts are written one by one, so they need not make a date."""
        _, days = calendar.monthrange(
            2000 + self._word(self.YEAR) % 100, (self._word(self.MONTH) - 1) % 12 + 1
        )
        parts = (
            (self.MINUTE, 0, 59),
            (self.HOUR, 0, 23),
            (self.DAY, 1, days),
            (self.MONTH, 1, 12),
            (self.YEAR, 0, 99),
        )
        for address, least, most in parts:
            if address == self.DAY:
                self._put(self.WEEKDAY, self._word(self.WEEKDAY) % 7 + 1)
            carries = self._word(address) >= most
            self._put(address, least if carries else self._word(address) + 1)
            if not carries:
                return

    def _steps(self, weekday: int) -> range:
        first = {6: 640, 7: 680}.get(weekday, 600)
        return range(first, first + 2 * max(self._word(self.STEP_COUNTS[first]), 1), 2)

    def _advance(self, seconds: float) -> None:
        minutes, self._second = divmod(self._second + seconds / self._speed, 60)
        for _ in range(int(minutes)):
            self._tick()
        source = SETPOINT
        if not self._word(self.FIXED):
            now, weekday = 60 * self._word(self.HOUR) + self._word(self.MINUTE), self._word(self.WEEKDAY)
            begun = [step for step in self._steps(weekday) if self._word(step) <= now]
            source = (begun or self._steps((weekday - 2) % 7 + 1))[-1] + 1
        self._regulate(self._scaled(source), seconds)

    def _signal(self) -> bool:
        use, sides = self._word(OUTPUT_2_USE), self._word(self.SIGNAL_SIDES)
        if use == 2 and self._target is not None:
            return self._outside(122, 123, sides, self._target)
        return use == 1 and self._outside(120, 121, sides)
