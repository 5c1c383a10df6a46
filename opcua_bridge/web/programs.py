"""The programs that viewers look at: the page's only reason to ask anything of a line."""

import asyncio
import time
from collections.abc import Callable
from typing import NamedTuple
from weakref import WeakKeyDictionary

from opcua_bridge.device.device import Device
from opcua_bridge.device.programs import holds_secret, program_in_use, runs, tabulate
from opcua_bridge.device.transfers.recipes import find_program
from opcua_bridge.nodeset.model import Program
from opcua_bridge.values import OperationError
from opcua_bridge.web import curve
from opcua_bridge.web.readings import Json

KEPT_FOR = 300.0
RETRY_AFTER = 15.0
LONGEST_READ = 120.0
"""After this a read is withdrawn, as its viewer may have left."""


class _Kept(NamedTuple):
    view: Json
    until: float
    circumstances: tuple[object, ...]
    """When these change, the program may have changed too."""


class Programs:
    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._kept: WeakKeyDictionary[Device, dict[int, _Kept]] = WeakKeyDictionary()
        self._reads: dict[str, asyncio.Task[None]] = {}
        """At most one for each device, however many watch it."""

    def view(self, device: Device, chosen: int | None) -> Json | None:
        """What is known now of the `chosen` program, or of the one in use. It never waits for the line."""
        programs = device.model.programs
        if not programs:
            return None
        in_use = program_in_use(device)
        number = chosen if chosen in programs else in_use
        shared = any(program.shared for program in programs.values())
        choices = [] if shared else [[p.number, p.name or f"Program {p.number}"] for p in programs.values()]
        view: Json = {"number": number, "choices": choices}
        if not device.point("Connected").value:
            return {**view, "note": "The program cannot be read while the device does not answer."}
        if number is None:
            return {**view, "note": "Waiting to hear which program is selected."}
        kept = self._kept.setdefault(device, {}).get(number)
        circumstances = (
            in_use,
            device.point("Diagnostics.StoredWrites").value,
            device.point("Connected").time,
        )
        is_current = kept is not None and kept.circumstances == circumstances and self._clock() < kept.until
        if not is_current and device.name not in self._reads:
            self._reads[device.name] = asyncio.create_task(self._read(device, number, circumstances))
        if kept is None:
            return {**view, "note": "Reading the program in the line's spare time…"}
        running = _running_step(device, number) if number == in_use else None
        return {**view, **kept.view, "isCurrent": is_current, "runningStep": running}

    async def close(self) -> None:
        reads = list(self._reads.values())
        for read in reads:
            read.cancel()
        await asyncio.gather(*reads, return_exceptions=True)

    async def _read(self, device: Device, number: int, circumstances: tuple[object, ...]) -> None:
        view: Json = {"note": "The program cannot be drawn; see the bridge's log."}
        lasts = RETRY_AFTER
        try:
            async with asyncio.timeout(LONGEST_READ):
                recipe = await device.memory.peek_program(number)
            view, lasts = _drawn(device, find_program(device.model, number), recipe), KEPT_FOR
        except TimeoutError:
            view = {"note": "The line has had no time to spare for reading the program."}
        except OperationError as error:
            view = {"note": f"The program cannot be read: {error}."}
        finally:
            self._kept[device][number] = _Kept(view, self._clock() + lasts, circumstances)
            del self._reads[device.name]


def _running_step(device: Device, number: int) -> object:
    """None also for the later programs of a shared table, whose place in it the recipe does not tell."""
    program = device.model.programs.get(number)
    if program and "ProgramStep" in device.model.variables and runs(device, program):
        return device.point("ProgramStep").value
    return None


def _drawn(device: Device, program: Program, recipe: Json) -> Json:
    if holds_secret(device.model, program):
        return {"note": "The program holds a secret, so it is not shown."}
    return {
        **tabulate(program, recipe),
        "readAt": time.time(),
        "daily": "time_of_day" in program.curve,
        "unit": recipe["units"].get(program.curve.get("target"), ""),
        "segments": [segment._asdict() for segment in curve.segments(program, recipe)],
    }
