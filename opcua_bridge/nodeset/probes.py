"""Judges a device's answers to a nodeset's `identify`."""

from collections.abc import Sequence
from dataclasses import replace

from opcua_bridge.driver import Cause, Raw, Read
from opcua_bridge.nodeset.image import Image
from opcua_bridge.nodeset.model import Model, Probe
from opcua_bridge.values import Status

NOT_THERE = (Cause.ADDRESS, Cause.VALUE, Cause.FUNCTION)
"""The ways in which devices say that they have no such register."""


def read_of(probe: Probe) -> Read:
    area, address = probe.variable.registers[0]
    return Read(area, address, len(probe.variable.registers))


def other_order(order: str) -> str:
    return "low-first" if order == "high-first" else "high-first"


def with_swapped_bytes(model: Model) -> Model:
    return replace(model, link=replace(model.link, byte_order=other_order(model.link.byte_order)))


def fits(model: Model, probe: Probe, answer: object) -> bool:
    """Whether the answer passes the probe. Only values read or the cause of a refusal can."""
    registers = probe.variable.registers
    values: Sequence[Raw]
    if isinstance(answer, tuple):
        values = answer
    elif answer in NOT_THERE:
        values = [Status.BadConfigurationError] * len(registers)
    else:
        return False
    image = Image(model, dict(zip(registers, values, strict=True)))
    return bool(probe.test.holds(*image.decode(probe.variable)))
