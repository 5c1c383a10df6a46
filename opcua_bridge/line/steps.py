"""A line's work is a generator that never waits itself: it yields each wait to whoever runs it.

So the same code runs with hundreds of other lines in one thread, alone on a blocking port, or on a test's
clock.
"""

import time
from collections.abc import Callable, Generator
from typing import Any, NamedTuple, TypeVar

from opcua_bridge.line.port import BasePort

Clock = Callable[[], float]
clock: Clock = time.perf_counter  # On Windows before Python 3.13, `monotonic` ticks at 15.6 ms.


class Listen(NamedTuple):
    """Gives the port's next bytes, or none once the time has passed and a last look has found none."""

    port: BasePort
    until: float
    expected: float = 0.0
    """What comes before this time may be left lying until then."""


class Rest(NamedTuple):
    """Ends at this time, or earlier when the line's jobs change."""

    until: float


class Call(NamedTuple):
    """Gives the result of a function that may block."""

    function: Callable[[], Any]


Step = Listen | Rest | Call
_Result = TypeVar("_Result")
Steps = Generator[Step, Any, _Result]
"""What a step raises is thrown in where it was yielded."""
