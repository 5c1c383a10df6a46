"""Compares the blocks that the bridge would read with reads of one value at a time."""

from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import groupby

from opcua_bridge.commissioning.prober import Answer
from opcua_bridge.device.reading.planner import Planner
from opcua_bridge.driver import Raw, Read
from opcua_bridge.nodeset.model import Register
from opcua_bridge.nodeset.probes import NOT_THERE
from opcua_bridge.values import Status

_ROUNDS = 6
"""With so many, a value that flickers between two numbers passes for a difference in one of 2,000 cases."""
_MOST_SUSPECTS = 3
_STEPS = (1, 2, 4)


class SilenceError(Exception):
    """The device has ceased to answer."""


@dataclass
class Comparison:
    registers: dict[Register, Raw] = field(default_factory=dict)
    """What the single reads gave."""
    blocks: int = 0
    differing: list[Register] = field(default_factory=list)
    true_steps: set[int] = field(default_factory=set)
    """The values of `address_step` that would explain a difference."""
    refused_holes: list[Register] = field(default_factory=list)
    longest_accepted: int | None = None
    """The fewest registers to which a refused block had to be cut."""


def singles_of(planner: Planner, block: Read) -> list[Read]:
    """The block as one read for each value. A value of two registers is never torn apart."""
    return [read for read, _ in groupby(planner.plan([register])[0] for register in planner.covered(block))]


class Comparer:
    def __init__(
        self,
        planner: Planner,
        ask: Callable[[Read], Answer],
        answered: Read | None,
        on_single: Callable[[], None],
    ) -> None:
        """`answered` is a read that the device is known to answer, by which to test whether it is alive."""
        self.result = Comparison()
        self._planner, self._model, self._ask, self._on_single = planner, planner.model, ask, on_single
        self._last_answered = answered

    def compare(self, block: Read) -> None:
        singles = singles_of(self._planner, block)
        for single in singles:
            absent = dict.fromkeys(self._model.registers_in(single), Status.BadConfigurationError)
            self.result.registers.update(self._values(single) or absent)
            self._on_single()
        if len(singles) < 2:
            return
        self.result.blocks += 1
        values = self._values(block)
        if values is None:
            block = self._cut(block, singles)
            values = self._values(block) or {}
        held = self.result.registers
        suspects = [
            (single, register)
            for single in singles
            for register in self._model.registers_in(single)
            if register in values
            and not isinstance(held[register], Status)
            and values[register] != held[register]
        ]
        # A value that moves is mostly a live one, and those stand first.
        for single, register in suspects[::-1][:_MOST_SUSPECTS]:
            if self._differs(block, single, register):
                self.result.differing.append(register)
                self._find_step(block, values)
                break

    def _values(self, read: Read) -> dict[Register, Raw] | None:
        answer = self._ask(read)
        if not isinstance(answer, tuple):
            # Some devices meet what they do not like with silence. Others have been switched off.
            if answer is None and (self._last_answered is None or self._ask(self._last_answered) is None):
                raise SilenceError
            return None
        self._last_answered = read
        return dict(zip(self._model.registers_in(read), answer, strict=True))

    def _differs(self, block: Read, single: Read, register: Register) -> bool:
        """Read both ways in turn, to tell a real difference from a value that has moved in between."""
        in_block: set[Raw] = set()
        alone: set[Raw] = set()
        for _ in range(_ROUNDS):
            for read, seen in ((single, alone), (block, in_block)):
                if values := self._values(read):
                    seen.add(values[register])
            if in_block & alone:
                return False
        return min(len(in_block), len(alone)) == 1

    def _find_step(self, block: Read, values: dict[Register, Raw]) -> None:
        words = list(values.values())[:8]
        for step in _STEPS:
            if step == self._model.link.dialect.address_step or block.address + len(words) * step > 65535:
                continue
            reads = [Read(block.area, block.address + index * step, 1) for index in range(1, len(words))]
            agreeing = sum(self._ask(read) == (word,) for read, word in zip(reads, words[1:], strict=True))
            if agreeing >= 0.8 * len(reads):
                self.result.true_steps.add(step)

    def _cut(self, block: Read, singles: list[Read]) -> Read:
        """The longest beginning of a refused block that is accepted. Notes what stands in the way."""
        step = self._model.link.dialect.address_step

        def through(index: int) -> Read:
            last = singles[index]
            return Read(block.area, block.address, (last.address - block.address) // step + last.count)

        accepted, refused = 0, len(singles) - 1
        while refused - accepted > 1:
            middle = (accepted + refused) // 2
            accepted, refused = (middle, refused) if self._values(through(middle)) else (accepted, middle)
        held, longer = self.result.registers, self._model.registers_in(through(refused))
        if any(held.get(register) is Status.BadConfigurationError for register in longer):
            return through(accepted)  # It has no such register, which is reported by itself.
        holes = [register for register in longer[through(accepted).count :] if register not in held]
        hole = next((r for r in holes if (a := self._ask(Read(*r, 1))) is None or a in NOT_THERE), None)
        if hole is not None:
            self.result.refused_holes.append(hole)
        else:
            count = max(through(accepted).count, *(single.count for single in singles))
            self.result.longest_accepted = min(count, self.result.longest_accepted or count)
        return through(accepted)
