"""The Mikrorem MR210LW, with Modbus or transmit-only. Its addresses count bytes."""

import itertools
import math
from collections.abc import Iterator, Mapping

from opcua_bridge.driver import Cause, Raw, RefusedError
from opcua_bridge.nodeset.model import Register
from opcua_bridge.simulator.models.heater import Heater
from opcua_bridge.simulator.process import Leg, Program

VALUE, ACTIVE_SETPOINT, INPUTS, RELAYS, WRITE_STATUS, RUN_NUMBER, FLAGS, SEGMENT, TIME = range(0x60, 0x72, 2)
PROGRAM, DIAGRAMS, SEGMENTS = 0x4002, 0x4004, 0x40B8
FIRST, LAST, START_FROM, START_SETPOINT, HOLD_MODE, HOLD_BAND, FORMAT, SHOW_OUTPUTS, POWER = range(0, 18, 2)
SETPOINT, POWER_LIMIT, CYCLE, POINT, OFFSET, RELAY_USES = 0x4388, 0x4390, 0x4392, 0x43AC, 0x43B0, 0x43C0
HOLD_BANDS = 0x43F0
RAM, EEPROM = range(0x60, 0x74, 2), range(0x4002, 0x4462, 2)
RUN_INPUT, HOLD_INPUT, COUNT_INPUT, RESUME_INPUT = 1, 2, 4, 8
FULL_POWER, LONG_FORMAT, PAUSES = 19 << 7, 2, 1 << 12
STORE_TIME = 0.01
"""How long it is busy storing each register. The manual gives no figure."""

# fmt: off
_PRESET = {
    SETPOINT: 2500, 0x438A: 200, 0x438C: 240, 0x438E: 40, POWER_LIMIT: 100, CYCLE: 20, 0x43A4: 2, 0x43A6: 2,
    0x43A8: -0x8000, POINT: 1, 0x43AE: 7, 0x43B2: 0, 0x43B4: 9999, RELAY_USES: 9, RELAY_USES + 2: 3,
}
# fmt: on
_FIRING = ((80, 300, 0), (0, 30, LONG_FORMAT), (40, 650, 0), (0, 240, LONG_FORMAT), (10, 400, 0))


class Mr210lw(Heater):
    MAX_BLOCK = 125
    REFUSES_HOLES = True

    def _power_on(self) -> None:
        for address in (*RAM, *EEPROM):
            self._memory.registers.setdefault(("holding", address), 0)
        self._put_all(_PRESET)
        for diagram in range(DIAGRAMS, SEGMENTS, 18):
            self._put_all({diagram + HOLD_BAND: 100, diagram + POWER: 100})
        for segment, (rate, length, bits) in enumerate(_FIRING + ((0, 0, 0),) * (120 - len(_FIRING))):
            address = SEGMENTS + 6 * segment
            self._put_all({address: rate, address + 2: length, address + 4: bits | FULL_POWER})
        self._put(DIAGRAMS + LAST, len(_FIRING) - 1)
        self._program: Program | None = None
        self._held = False
        self._busy_until = -math.inf
        self._inputs = self._runs = 0

    def _check_ready(self) -> None:
        if self.clock() < self._busy_until:
            raise RefusedError(Cause.BUSY)

    def _admit(self, changes: Mapping[Register, Raw]) -> Mapping[Register, Raw]:
        if self._program:
            first = 12 * self._word(PROGRAM)
            last = first + max(self._setting(LAST), 11)
            header = range(DIAGRAMS + 18 * self._word(PROGRAM), DIAGRAMS + 18 * (self._word(PROGRAM) + 1))
            segments = range(SEGMENTS + 6 * first, SEGMENTS + 6 * min(last + 1, 120))
            if any(address == PROGRAM or address in header or address in segments for _, address in changes):
                raise RefusedError(Cause.VALUE)
        # Unlike the bridge, it takes any L that it can show.
        levels = {r for r in changes if r[1] in range(SEGMENTS + 2, SETPOINT, 6)}
        if not all(-1999 <= self._signed(changes[register]) <= 9999 for register in levels):
            raise RefusedError(Cause.VALUE)
        super()._admit({register: value for register, value in changes.items() if register not in levels})
        return changes

    def _written(self, count: int, *, kept: bool) -> None:
        if count > 1:
            self._busy_until = self.clock() + STORE_TIME * count
            self._put(WRITE_STATUS, not kept)

    def _setting(self, offset: int) -> int:
        """A setting of the chosen diagram."""
        return self._word(DIAGRAMS + 18 * self._word(PROGRAM) + offset)

    def _segment(self, step: int) -> int:
        return SEGMENTS + 6 * ((12 * self._word(PROGRAM) + step) % 120)

    def _by_point(self, raw: int) -> float:
        return raw / 10 if self._word(POINT) else raw

    def _value(self) -> float:
        return self.furnace.temperature + self._word(OFFSET) / 10

    def _to_celsius(self, shown: float) -> float:
        return shown - self._word(OFFSET) / 10

    def _setpoint(self) -> float:
        return self._program.setpoint if self._program else self._by_point(self._word(SETPOINT))

    def _legs(self, setpoint: float) -> Iterator[Leg]:
        """Section 6.9: rate 0 makes a soak."""
        for step in range(self._setting(FIRST), self._setting(LAST) + 1):
            rate, length, bits = (self._word(self._segment(step) + offset) for offset in (0, 2, 4))
            fine_rate, fine_target, minutes = bits & 1, bits & 2, bits & 2
            if (common := self._setting(FORMAT) - 1) >= 0:
                fine_rate, fine_target, minutes = common & 4, common & 2, common & 1
            if rate:
                target = length / 10 if fine_target else length
                seconds = 60 * abs(target - setpoint) / abs(rate / (100 if fine_rate else 10))
                yield Leg(step, seconds, target, bool(bits & PAUSES))
                setpoint = target
            else:
                yield Leg(step, max(length, 0) * (60 if minutes else 1), None, bool(bits & PAUSES))

    def _strayed(self, program: Program) -> bool:
        """Whether the value has left the hold band around the setpoint."""
        mode = self._setting(HOLD_MODE)
        if mode == 4:
            bits = self._word(self._segment(program.leg.step) + 4)
            mode = bits >> 11 & 0b1100 | bits >> 5 & 0b11
            mode += mode > 3
        if mode > 4:
            above, below = (self._word(HOLD_BANDS + 4 * (mode - 5) + offset) for offset in (0, 2))
        else:
            above, below = (self._setting(HOLD_BAND) * bool(mode & side) for side in (2, 1))
        deviation = 10 * (self._value() - program.setpoint)
        return 0 < above < deviation or 0 < below < -deviation

    def _advance(self, seconds: float) -> None:
        inputs = self._word(INPUTS)
        self._runs += bool(inputs & ~self._inputs & COUNT_INPUT)
        self._inputs = inputs
        if not inputs & RUN_INPUT:
            self._program = None
        elif self._program is None:
            starts = {0: self._value(), 2: self._by_point(self._setting(START_SETPOINT))}
            start = starts.get(self._setting(START_FROM), self._setpoint())
            self._program = Program(start, self._legs(start))
        if program := self._program:
            program.paused = program.paused and not inputs & RESUME_INPUT
            self._held = not program.ended and (bool(inputs & HOLD_INPUT) or self._strayed(program))
            if not self._held:
                program.advance(seconds)
        self._control(self._setpoint(), seconds, self._word(POWER_LIMIT))

    def _publish(self) -> None:
        program = self._program
        flags = (False,) * 5
        outputs = tenths = 0
        if program:
            flags = (not program.ended, program.ended, self._held, program.ramping, program.paused)
            outputs = self._word(self._segment(program.leg.step) + 4) if self._setting(SHOW_OUTPUTS) else 0
            tenths = round(10 * program.elapsed)
        running, ended, _, _, paused = flags
        heating = self._seconds / max(self._word(CYCLE), 1) % 1 < self.furnace.power / 100
        signals = {1: True, 3: ended, 7: paused, 8: paused or ended, 9: running, 10: heating}
        signals |= {4: bool(outputs & 4), 5: bool(outputs & 8), 6: bool(outputs & 16)}
        relays = (heating, *(signals.get(self._word(RELAY_USES + offset), False) for offset in (0, 2, 4)))
        self._put(VALUE, 10 * self._value())
        self._put(ACTIVE_SETPOINT, 10 * self._setpoint())
        self._put(RELAYS, _bits(relays))
        self._put(RUN_NUMBER, self._runs if self._inputs & COUNT_INPUT else 0)
        self._put(FLAGS, _bits(flags))
        self._put(SEGMENT, program.leg.step if program else 0)
        halves = (tenths >> 16, (tenths + 0x8000) % 0x10000 - 0x8000)
        high_first = self.model.link.word_order == "high-first"
        self._put_all(dict(zip((TIME, TIME + 2), halves if high_first else halves[::-1], strict=True)))


def _bits(flags: tuple[bool, ...]) -> int:
    return sum(flag << index for index, flag in enumerate(flags))


class Mr210lwTonl(Heater):
    """Nothing can be written to it, so it runs one diagram again and again."""

    def _power_on(self) -> None:
        legs = (Leg(0, 1800, 250.0), Leg(1, 1200), Leg(2, 5400, 150.0), Leg(3, 600))
        self._program = Program(self.furnace.temperature, itertools.cycle(legs))

    def _advance(self, seconds: float) -> None:
        self._program.advance(seconds)
        self._control(self._program.setpoint, seconds)

    def _publish(self) -> None:
        program, heating = self._program, int(self.furnace.power > 0)
        value, setpoint = round(self.furnace.temperature, 1), round(program.setpoint, 1)
        for address, field in enumerate((value, setpoint, 2, program.leg.step, heating, RUN_INPUT, 1, 0, 0)):
            self._memory.registers["record", address] = field
