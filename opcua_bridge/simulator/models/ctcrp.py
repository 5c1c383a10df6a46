"""The CTCRP: several programs in one table of 16 steps."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence

from opcua_bridge.driver import Cause, MaskWrite, Raw, Read, RefusedError, Write
from opcua_bridge.nodeset.model import Register
from opcua_bridge.simulator.models.heater import Heater, swapped
from opcua_bridge.simulator.process import Leg, Program

PV, STA, MV, SV, RSA, MODE, STEP, RAMP_LEFT, SOAK_LEFT = range(0x2000, 0x2009)
INP, FL, FH, DP, UT, PS = range(0x2010, 0x2016)
AL, HY, AD, OLH, GSK, PTN, TABLE = 0x2020, 0x2024, 0x2028, 0x204B, 0x2055, 0x2060, 0x2062
ADD, BAD, DTC, PRTY = range(0x2FF0, 0x2FF4)
RUN, PAUSE, STOP, TUNE = range(4)
BY_PROGRAM, FIXED, MANUAL = -1, 0, 1
HOLD_STEP, STOP_STEP, REPEAT_STEP = -1, -2, -3
FAHRENHEIT = 26
TUNING_SECONDS = 600.0

# fmt: off
_PRESET = {
    SV: 150, RSA: STOP, MODE: BY_PROGRAM, FL: -50, FH: 1200, UT: 25, 0x2016: 10, 0x2017: 10,
    AL: 60, AL + 1: 60, HY: 1, HY + 1: 1, AD: 3, AD + 1: 0, 0x2040: -1, 0x2041: 1, 0x2045: 30, 0x2046: 120,
    0x2047: 30, 0x2048: 20, 0x2049: 5, OLH: 1000, 0x204D: -50, 0x204E: 1200, 0x2052: 1000, GSK: 50, PTN: 1,
    0x2FF5: 10,
}
_STEPS = (
    (100, 30, 40), (200, 20, 60), (100, 20, 40), (25, 30, STOP_STEP),
    (180, 15, 45), (60, 60, STOP_STEP),
    *[(0, 0, 0)] * 9, (0, 0, STOP_STEP),
)
_SENSOR_RANGES = (
    (-50, 1200), (0, 1200), (0, 850), (-50, 400), (250, 1800), (-10, 1700), (-10, 1600), (-50, 1200),
    (-200, 600), (-200, 500), (-50, 150), (-50, 150),
)
# fmt: on
_FIRST_RTD = 8

_Step = tuple[int, float, int, int]
"""Number, target, ramp time, soak time."""


class Ctcrp(Heater):
    MAX_BLOCK = 32
    REFUSES_HOLES = True

    def _power_on(self) -> None:
        self._put_all({**_PRESET, **dict(enumerate(itertools.chain(*_STEPS), TABLE))})
        parity = "NEO".index(self.format.parity)
        self._put_all({ADD: self.driver.unit, BAD: self.baud > 4800, DTC: 10 * self._low_first, PRTY: parity})
        self._fixed = self._word(SV)
        self._program: Program | None = None
        self._steps: Sequence[_Step] = ()
        self._tuned = 0.0
        self._alarms = [False, False]

    @property
    def fixed_setpoint(self) -> float:
        """What was written to SV, which cannot be read while a program runs."""
        return self._fixed / self._factor()

    def read(self, operation: Read) -> Sequence[Raw]:
        return self._on_the_wire(super().read(operation))

    def write(self, operation: Write | MaskWrite, *, keep: bool = True, clamp: bool = False) -> None:
        if isinstance(operation, Write):
            operation = Write(operation.area, operation.address, self._on_the_wire(operation.values))
        super().write(operation, keep=keep, clamp=clamp)

    def _on_the_wire(self, values: Sequence[Raw]) -> tuple[Raw, ...]:
        """The registers are held in the byte order that the device started with."""
        if (self._word(DTC) // 10 == 1) == self._low_first:
            return tuple(values)
        return tuple(swapped(int(value)) for value in values)

    def _admit(self, changes: Mapping[Register, Raw]) -> Mapping[Register, Raw]:
        numbers = {address: self._signed(value) for (_, address), value in changes.items()}
        if numbers.get(RSA) == TUNE and numbers.get(MODE, self._word(MODE)) != FIXED:
            raise RefusedError(Cause.VALUE)
        if PTN in numbers and not 1 <= numbers[PTN] <= len(self._programs()):
            raise RefusedError(Cause.VALUE)
        if SV in numbers and not self._word(FL) <= numbers[SV] <= self._word(FH):
            raise RefusedError(Cause.VALUE)
        sensor, first_mode, second_mode = (numbers.get(a, self._word(a)) for a in (INP, AD, AD + 1))
        if DP in numbers and sensor < len(_SENSOR_RANGES) and numbers[DP] != (sensor >= _FIRST_RTD):
            raise RefusedError(Cause.VALUE)
        if numbers.keys() & {AD, AD + 1} and first_mode > 6 and second_mode:
            raise RefusedError(Cause.VALUE)
        return super()._admit(changes)

    def _store(self, register: Register, value: Raw) -> None:
        super()._store(register, value)
        address, number = register[1], self._signed(value)
        if address == SV:
            self._fixed = number
        elif address == INP and 0 <= number < len(_SENSOR_RANGES):
            self._fit_to_sensor(number)
        elif address == RSA:
            self._tuned = 0.0
            if self._program and number == RUN:
                self._program.paused = False
        elif address in (ADD, BAD, PRTY):
            format = self.format._replace(parity="NEO"[self._word(PRTY) % 3])
            self._relink(self.protocol, self._word(ADD), 9600 if self._word(BAD) else 4800, format)

    def _fit_to_sensor(self, sensor: int) -> None:
        """The other settings keep their raw numbers (section V, on P)."""
        self._put(DP, sensor >= _FIRST_RTD)
        ends = (end * 1.8 + 32 if self._word(UT) == FAHRENHEIT else end for end in _SENSOR_RANGES[sensor])
        low, high = (end * self._factor() for end in ends)
        self._put_all(
            {FL: min(max(self._word(FL), low), high - 1), FH: max(min(self._word(FH), high), low + 1)}
        )

    def _factor(self) -> int:
        return int(10 ** min(max(self._word(DP), 0), 3))

    def _scaled(self, address: int) -> float:
        return self._word(address) / self._factor()

    def _value(self) -> float:
        celsius = self.furnace.temperature
        return (celsius * 1.8 + 32 if self._word(UT) == FAHRENHEIT else celsius) + self._scaled(PS)

    def _to_celsius(self, shown: float) -> float:
        shown -= self._scaled(PS)
        return (shown - 32) / 1.8 if self._word(UT) == FAHRENHEIT else shown

    def _setpoint(self) -> float:
        return self._program.setpoint if self._program else self.fixed_setpoint

    def _programs(self) -> list[list[_Step]]:
        programs: list[list[_Step]] = [[]]
        for number, address in enumerate(range(TABLE, TABLE + 48, 3), 1):
            programs[-1].append(
                (number, self._scaled(address), self._word(address + 1), self._word(address + 2))
            )
            if self._word(address + 2) in (STOP_STEP, REPEAT_STEP) and number < 16:
                programs.append([])
        return programs

    def _legs(self) -> Iterator[Leg]:
        for number, target, ramp, soak in itertools.cycle(self._steps):
            yield Leg(number, 60 * ramp, target)
            if soak == STOP_STEP:
                return
            yield Leg(number, 60 * max(soak, 0), pauses=soak == HOLD_STEP)

    def _advance(self, seconds: float) -> None:
        state, mode = self._word(RSA), self._word(MODE)
        if state == TUNE:
            self._tuned += seconds
            if self._tuned >= TUNING_SECONDS:
                self._put(RSA, RUN)
        if state == STOP or mode != BY_PROGRAM:
            self._program = None
        elif state == RUN:
            self._run_program(seconds)
        if self._word(RSA) == STOP:
            self._control(None, seconds)
        elif mode == MANUAL:
            self.furnace.heat(min(max(self._word(MV) / 10, 0), 100), seconds)
        else:
            self._control(self._setpoint(), seconds, min(self._word(OLH) / 10, 100))

    def _run_program(self, seconds: float) -> None:
        if self._program is None:
            # An edit takes effect only after stop and run (section VI), so the steps are copied.
            programs = self._programs()
            self._steps = programs[(self._word(PTN) - 1) % len(programs)]
            self._program = Program(self._value(), self._legs())
        if abs(self._value() - self._program.setpoint) <= (self._scaled(GSK) or math.inf):
            self._program.advance(seconds)
        if self._program.paused:
            self._put(RSA, PAUSE)
        elif self._program.ended:
            self._put(RSA, STOP)
            self._program = None

    def _alarm(self, index: int) -> bool:
        """Modes 1 to 6. Those that follow the setpoint rest while control is stopped."""
        mode, limit, value = self._word(AD + index), self._scaled(AL + index), self._value()
        deviation, width = value - self._setpoint(), abs(limit)
        excess = {1: value - limit, 2: limit - value}
        if self._word(RSA) != STOP:
            excess |= {3: deviation - width, 4: -deviation - width}
            excess |= {5: abs(deviation) - width, 6: width - abs(deviation)}
        return excess.get(mode, -math.inf) > (-self._scaled(HY + index) if self._alarms[index] else 0)

    def _publish(self) -> None:
        factor, program, state = self._factor(), self._program, self._word(RSA)
        value = round(self._value() * factor)
        self._put(PV, value)
        self._put(SV, self._setpoint() * factor)
        if self._word(MODE) != MANUAL:
            self._put(MV, self.furnace.power * 10)
        self._alarms = [self._alarm(0), self._alarm(1)]
        under, over = value < self._word(FL), value > self._word(FH)
        bits = (self.furnace.power > 0, False, *self._alarms, state == TUNE, under, over, state == STOP)
        self._put(STA, sum(bit << index for index, bit in enumerate(bits)))
        ramp_left = soak_left = 0
        if program:
            left = math.ceil((program.leg.seconds - program.elapsed) / 60)
            soak = self._steps[program.leg.step - self._steps[0][0]][3]
            ramp_left, soak_left = (left, max(soak, 0)) if program.ramping else (0, left)
        self._put_all({STEP: program.leg.step if program else 0, RAMP_LEFT: ramp_left, SOAK_LEFT: soak_left})
