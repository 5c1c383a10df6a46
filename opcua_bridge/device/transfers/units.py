"""The pieces in which a transfer writes. Pure."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

from opcua_bridge.device.writing.sender import same
from opcua_bridge.nodeset import words
from opcua_bridge.nodeset.image import Image
from opcua_bridge.nodeset.model import Register, Variable
from opcua_bridge.values import Status


@dataclass(frozen=True, eq=False)
class Unit:
    """Variables that share their registers, and so are written together."""

    variables: tuple[Variable, ...]

    @property
    def first(self) -> Variable:
        return self.variables[0]

    @property
    def registers(self) -> tuple[Register, ...]:
        return self.first.registers

    @cached_property
    def _bounded_by(self) -> frozenset[str]:
        return frozenset(name for v in self.variables for name in (*v.limit_sources, *v.requirement_sources))

    def depends_on(self, other: "Unit") -> bool:
        """Whether `other` decides which values the device accepts for this unit."""
        return bool(self._bounded_by) and any(v.name in self._bounded_by for v in other.variables)

    def differs(self, one: Image, other: Image) -> bool:
        return not all(same(variable, one, other) for variable in self.variables)

    def copy(self, source: Image, into: Image) -> None:
        for variable in self.variables:
            copy_value(variable, source, into)


def units_of(variables: Iterable[Variable]) -> list[Unit]:
    """Group variables into units, in the order of their addresses."""
    found: dict[object, list[Variable]] = {}
    for variable in variables:
        found.setdefault((variable.registers, variable.write_to), []).append(variable)
    return sorted((Unit(tuple(members)) for members in found.values()), key=lambda unit: unit.registers)


def copy_value(variable: Variable, source: Image, into: Image) -> None:
    """Copy one variable between images. The other bits of its register stay as they are."""
    storage = variable.storage
    assert storage is not None
    new = [source.registers[register] for register in storage.registers]
    if storage.bits:
        present = [into.registers.get(r, Status.BadWaitingForInitialData) for r in storage.registers]
        if not any(isinstance(word, Status) for word in (*new, *present)):
            link = source.model.link
            new = list(words.pack(storage, link, words.unpack(storage, link, new), present))
    into.registers.update(zip(storage.registers, new, strict=True))
