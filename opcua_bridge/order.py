"""One write or call, as whoever takes it from a client and the device that carries it out both see it."""

import asyncio
import itertools
from dataclasses import dataclass, field
from typing import Any

from opcua_bridge.values import Value

_arrivals = itertools.count(1)


def next_arrival() -> int:
    """Arrivals are counted and not timed, as two requests may arrive within one tick of the clock."""
    return next(_arrivals)


@dataclass(eq=False, slots=True)
class Order:
    place: tuple[int, ...] = field(default_factory=lambda: (next_arrival(),))
    """Its place in the order of arrival. The device may get orders in another order, as stops overtake."""
    old: Value | None = None
    """The device sets it to the value that it read just before it wrote, for the audit."""
    goes_on: asyncio.Future[Any] | None = None
    """The device sets it to work that is finished even if its caller leaves. The audit waits for that."""
