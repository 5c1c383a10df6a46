"""What the temperature controllers share: a furnace, and signed 16-bit holding registers."""

from collections.abc import Mapping

from opcua_bridge.simulator.controller import Controller, Setup
from opcua_bridge.simulator.process import Furnace, wave
from opcua_bridge.values import Status, Value

_RIPPLE, _RIPPLE_PERIOD = 0.5, 900.0


def swapped(word: int) -> int:
    return word >> 8 | (word & 0xFF) << 8


class Heater(Controller):
    def __init__(self, setup: Setup) -> None:
        self.furnace = Furnace()
        self._low_first = setup.model.link.byte_order == "low-first"
        super().__init__(setup)

    def _measure(self, name: str, value: Value | Status) -> bool:
        if name != "ProcessValue" or isinstance(value, Status):
            return False
        self.furnace.temperature = self._to_celsius(float(value))
        return True

    def _to_celsius(self, shown: float) -> float:
        return shown

    def _control(self, target: float | None, seconds: float, limit: float = 100.0) -> None:
        """Head for the target with a small ripple, as no real loop stands still."""
        if target is not None:
            target = self._to_celsius(target) + _RIPPLE * wave(self._seconds, _RIPPLE_PERIOD)
        self.furnace.control(target, seconds, limit)

    def _word(self, address: int) -> int:
        return self._signed(self._memory.registers.get(("holding", address), 0))

    def _signed(self, held: float) -> int:
        word = swapped(int(held)) if self._low_first else int(held)
        return word - 0x10000 if word & 0x8000 else word

    def _put(self, address: int, number: float) -> None:
        word = min(max(round(number), -0x8000), 0x7FFF) & 0xFFFF
        self._memory.registers["holding", address] = swapped(word) if self._low_first else word

    def _put_all(self, numbers: Mapping[int, float]) -> None:
        for address, number in numbers.items():
            self._put(address, number)
