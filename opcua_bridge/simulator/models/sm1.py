"""The Lumel SM1, built for two Pt100 sensors. Every register is one float."""

import math
import operator
import struct
from collections.abc import Mapping

from opcua_bridge.driver import Cause, Raw, RefusedError
from opcua_bridge.files.scalars import Format
from opcua_bridge.nodeset.model import Register
from opcua_bridge.simulator.controller import Controller
from opcua_bridge.simulator.process import wave
from opcua_bridge.values import Status, Value

MEASUREMENTS, SETTINGS = range(7500, 7518), range(7600, 7671)
STATUS_1, STATUS_2, FUNCTION = 7501, 7502, 7507
BAUD, MODE, ADDRESS, APPLY = 7601, 7602, 7603, 7604
ARGUMENTS, OPERATORS, FINISH = range(7637, 7641), range(7641, 7644), 7644
RESET_ALL, FACTORY_RESET = 7665, 7670
INPUTS = ((7503, 7605, 7608), (7504, 7613, 7616))
"""Each one's result, switch, and characteristic: on or off, X1, Y1, X2, Y2."""
EXTREMES = {7503: 7508, 7504: 7510, FUNCTION: 7516}
"""By result, its minimum; the maximum follows."""
RESETS = {7655: 7508, 7656: 7509, 7657: 7510, 7658: 7511, 7663: 7516, 7664: 7517}
VARIANT = 3
OUT_OF_RANGE: float = struct.unpack(">f", bytes.fromhex("60AD78EC"))[0]
BAUDS = (2400, 4800, 9600, 19200, 38400, 57600, 115200)
MODES = {
    code: (f"modbus-{'ascii' if code < 4 else 'rtu'}", Format(int(text[0]), text[1], int(text[2])))
    for code, text in enumerate(("8N1", "7E1", "7O1", "8N2", "8E1", "8O1", "8N1"), 1)
}
_FACTORY = {BAUD: 2, MODE: 4, ADDRESS: 1, 7605: 1, 7607: 1, 7613: 1}


class Sm1(Controller):
    MAX_BLOCK = 28
    REFUSES_HOLES = True
    SENSOR = "Input1"

    def _power_on(self) -> None:
        for address in (*MEASUREMENTS, *SETTINGS):
            self._put(address, _FACTORY.get(address, 0))
        for address in (MEASUREMENTS[0], SETTINGS[0]):
            self._put(address, 0x8800 | VARIANT)
        self._memory.registers.update({("identity", 0): 0x88FF0000 | VARIANT, ("identity", 1): 0x3F800000})
        usual = 1 if self.protocol == "modbus-ascii" else 7
        mode = next((code for code, link in MODES.items() if link == (self.protocol, self.format)), usual)
        baud = BAUDS.index(self.baud) if self.baud in BAUDS else 2
        difference = {ARGUMENTS[0]: 1, ARGUMENTS[1]: 2, OPERATORS[0]: 1}  # The function: Input1 - Input2.
        for address, value in {BAUD: baud, MODE: mode, ADDRESS: self.driver.unit, **difference}.items():
            self._put(address, value)
        self._link_status = mode << 6 | baud << 3
        self._signals: dict[int, float] = {}
        self._extremes: dict[int, float] = {}

    def _float(self, address: int) -> float:
        number: float = struct.unpack(">f", int(self._memory.registers["holding", address]).to_bytes(4))[0]
        return number

    def _put(self, address: int, number: float) -> None:
        self._memory.registers["holding", address] = int.from_bytes(struct.pack(">f", number))

    def _measure(self, name: str, value: Value | Status) -> bool:
        """An input is set as the sensor gives it, before the characteristic."""
        if name not in ("Input1", "Input2") or isinstance(value, Status):
            return False
        self._signals[int(name[-1]) - 1] = float(value)
        return True

    def _admit(self, changes: Mapping[Register, Raw]) -> Mapping[Register, Raw]:
        """A value out of range is acknowledged and dropped."""
        if any(address not in SETTINGS[1:] for _, address in changes):
            raise RefusedError(Cause.ADDRESS)
        memory = self._memory
        return {
            r: value for r, value in changes.items() if r in memory.writable and memory.accepts({r: value})
        }

    def _store(self, register: Register, value: Raw) -> None:
        super()._store(register, value)
        address = register[1]
        if address not in (*RESETS, RESET_ALL, APPLY, FACTORY_RESET):
            return
        commanded = self._float(address) == 1
        self._put(address, 0)
        if not commanded:
            return
        if address == FACTORY_RESET:
            for setting in SETTINGS[1:]:
                self._put(setting, _FACTORY.get(setting, 0))
        if address in (APPLY, FACTORY_RESET):
            self._apply_link()
        else:
            for extreme in RESETS.values() if address == RESET_ALL else (RESETS[address],):
                self._extremes.pop(extreme, None)

    def _apply_link(self) -> None:
        mode, baud = int(self._float(MODE)), int(self._float(BAUD)) % len(BAUDS)
        self._link_status = mode << 6 | baud << 3
        if mode in MODES:
            self._relink(MODES[mode][0], int(self._float(ADDRESS)), BAUDS[baud], MODES[mode][1])
        else:
            self.dead = True  # Mode 0 switches the interface off.

    def _input(self, index: int) -> float:
        """Plus or minus infinity when the signal is out of range."""
        _, switch, characteristic = INPUTS[index]
        if not self._float(switch):
            return 0.0
        usual = (62.0, 48.0)[index] + 4 * wave(self._seconds, 2400 - 700 * index, index)
        signal: float = self._signals.get(index, round(usual, 2))
        low, high = (0, 400) if self._float(switch + 1) else (-200, 850)
        if not low <= signal <= high:
            return math.copysign(math.inf, signal)
        on, x1, y1, x2, y2 = (self._float(characteristic + offset) for offset in range(5))
        if not on:
            return signal
        return y1 + (signal - x1) * (y2 - y1) / (x2 - x1) if x1 != x2 else 0.0

    def _function(self) -> float:
        """A op B op C op D, products before sums, then the finishing operation."""
        terms: list[float] = []
        for argument, joint in zip(ARGUMENTS, (None, *OPERATORS), strict=True):
            form, index = divmod(int(self._float(argument)) - 1, 4)
            if form < 0 or index > 1:
                continue
            value = self._float(INPUTS[index][0])
            if value == OUT_OF_RANGE:
                return OUT_OF_RANGE
            value = math.pow(value, (1, 0.5, 2)[form % 3])
            how = int(self._float(joint)) if joint and terms else 0
            if how < 2:
                terms.append(-value if how else value)
            else:
                terms[-1] = (operator.mul if how == 2 else operator.truediv)(terms[-1], value)
        return math.pow(sum(terms), (1, 0.5, 2, -1)[int(self._float(FINISH)) % 4])

    def _advance(self, seconds: float) -> None:
        values = [self._input(index) for index in range(2)]
        for value, (result, _, _) in zip(values, INPUTS, strict=True):
            self._put(result, value if abs(value) < OUT_OF_RANGE else OUT_OF_RANGE)
        self._apply_pins()
        status_1, status_2 = 0, self._link_status | VARIANT
        for index, (result, switch, characteristic) in enumerate(INPUTS):
            if self._float(result) == OUT_OF_RANGE:
                status_1 |= (0x20 if values[index] == -math.inf else 0x10) << 2 * index
            status_1 |= bool(self._float(characteristic)) << index
            status_2 |= bool(self._float(switch)) << 9 + index
        self._put(STATUS_1, status_1)
        self._put(STATUS_2, status_2)
        try:
            function = self._function()
        except (ArithmeticError, ValueError):
            function = OUT_OF_RANGE
        self._put(FUNCTION, function if abs(function) < OUT_OF_RANGE else OUT_OF_RANGE)
        for result, minimum in EXTREMES.items():
            value = self._float(result)
            for extreme, choose in ((minimum, min), (minimum + 1, max)):
                pair = (self._extremes.get(extreme, value), value)
                self._extremes[extreme] = OUT_OF_RANGE if OUT_OF_RANGE in pair else choose(pair)
                self._put(extreme, self._extremes[extreme])
