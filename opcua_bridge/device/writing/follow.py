"""Keeps a device's volatile variables at the values of other devices' variables.

Only a Good and fresh value is ever passed on. Otherwise nothing is written, so that the follower's own
timeout runs out and its fallback acts, as it would with a broken wire to its master.
"""

import asyncio
import logging
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from functools import partial
from typing import Protocol

from opcua_bridge.device.point import Point
from opcua_bridge.nodeset.conditions import Reference
from opcua_bridge.nodeset.image import Presentation
from opcua_bridge.nodeset.model import Kind, Variable
from opcua_bridge.site.model import DeviceSpec
from opcua_bridge.values import OperationError, Reading, Status, Value

log = logging.getLogger(__name__)

NOT_FOLLOWING = Variable("NotFollowing", Kind.TEXT, "A variable is not at the value that it should follow")
USUAL_PERIOD = 1.0
"""Seconds between writes of an unchanged value, where the follower's timeout is not known."""
LONGEST_PERIOD = 5.0
_WRITES_PER_TIMEOUT = 3
"""One write can then be lost without the follower's timeout running out."""
_LEAST_PATIENCE = 5.0
_RETRY_PAUSE = 0.25
_NO_WRITE_YET = "no write has gone through in time"


class Controller(Protocol):
    """What following needs of a device."""

    name: str
    spec: DeviceSpec
    troubles: dict[str, Point]

    def point(self, name: str) -> Point: ...
    def presentation(self, name: str) -> Presentation: ...
    def shortest_interval(self, name: str) -> float: ...
    async def keep(self, name: str, choose: Callable[[Presentation], Value]) -> None: ...


def write_period(timeout: float | None) -> float:
    return min(timeout / _WRITES_PER_TIMEOUT, LONGEST_PERIOD) if timeout else USUAL_PERIOD


def declare_trouble(device: Controller) -> None:
    """Give a device the trouble `NotFollowing` if it follows another, and take it away if not."""
    if device.spec.follow:
        device.troubles.setdefault(NOT_FOLLOWING.name, Point(NOT_FOLLOWING))
    else:
        device.troubles.pop(NOT_FOLLOWING.name, None)


class Following:
    """All the variables of one device that follow."""

    def __init__(self, device: Controller, devices: Mapping[str, Controller]) -> None:
        self._device = device
        self._trouble = device.troubles[NOT_FOLLOWING.name]
        self._problems: dict[str, str] = {}
        self._followers = [
            _Follower(device, name, devices[leader.device], leader.variable, partial(self._report, name))
            for name, leader in device.spec.follow.items()
        ]

    def close(self) -> None:
        for follower in self._followers:
            follower.close()

    def _report(self, name: str, problem: str) -> None:
        former = self._problems.get(name, "")
        self._problems[name] = message = problem and f"{name} {problem}"
        if message and message != former:
            log.warning("%s.%s", self._device.name, message)
        elif former and not message:
            log.info("%s.%s no longer fails to follow", self._device.name, name)
        if message or len(self._problems) == len(self._followers):
            self._trouble.set_good("; ".join(filter(None, self._problems.values())))


class _NothingToPassOnError(OperationError):
    def __init__(self, why: str) -> None:
        super().__init__(Status.BadInvalidState, why)


class _Follower:
    def __init__(
        self, device: Controller, name: str, leader: Controller, source: str, report: Callable[[str], None]
    ) -> None:
        self._device, self._name, self._leader, self._report = device, name, leader, report
        self._source, self._label = leader.point(source), f"{leader.name}.{source}"
        self._loop = asyncio.get_running_loop()
        self._news = asyncio.Event()
        self._heard: float | None = None
        """When the source was last read, on the loop's clock."""
        self._taken: Value | None = None
        """What the source showed for the latest write; None while nothing is passed on."""
        self._limited = False
        self._failure = _NO_WRITE_YET
        self._overdue: asyncio.TimerHandle | None = None
        self._watches = ExitStack()
        self._watches.callback(self._source.watch(self._hear, leader.spec.poll, every_read=True))
        for wakes in (device.point("Enabled"), device.point("Connected")):
            self._watches.callback(wakes.watch(lambda _: self._news.set()))
        if isinstance(timeout := device.point(name).variable.expires_after, Reference):
            watched = device.point(timeout.variable)
            self._watches.callback(watched.watch(lambda _: self._news.set(), LONGEST_PERIOD))
        self._expect_a_write()
        self._task = asyncio.create_task(self._run(), name=f"{device.name}.{name} follows")

    def close(self) -> None:
        self._task.cancel()
        self._watches.close()
        if self._overdue:
            self._overdue.cancel()

    def _hear(self, reading: Reading) -> None:
        self._heard = self._loop.time()
        if reading.value != self._taken or reading.value is None:
            self._news.set()

    @property
    def _timeout(self) -> float | None:
        timeout = self._device.point(self._name).variable.expires_after
        if isinstance(timeout, Reference):
            value = self._device.point(timeout.variable).value
            return value if isinstance(value, int | float) and value > 0 else None
        return timeout

    async def _run(self) -> None:
        while True:
            self._news.clear()
            began = self._loop.time()
            failed = not await self._pass_on()
            pause_until = self._loop.time() + _RETRY_PAUSE if failed else began + write_period(self._timeout)
            with suppress(TimeoutError):
                async with asyncio.timeout_at(pause_until):
                    await self._news.wait()

    async def _pass_on(self) -> bool:
        """Write the source's value if there is one to write. False if the write failed."""
        if not self._device.point("Enabled").value:
            self._settle("")
            return True
        status = self._source.status
        if status is Status.BadWaitingForInitialData or (self._heard is None and not status):
            self._failure = f"{self._label} has not been read"
            return True
        try:
            self._source_value()
            await self._device.keep(self._name, self._choose)
        except _NothingToPassOnError as error:
            self._taken = None
            self._settle(f"is not written, since {error}")
        except OperationError as error:
            self._failure = str(error)
            return False
        else:
            self._settle(f"is held at its limit, which {self._label} has passed" if self._limited else "")
        return True

    def _source_value(self) -> float:
        source, name = self._source, self._source.variable.name
        if source.status is Status.BadOutOfService or source.value in source.variable.special:
            raise _NothingToPassOnError(f"{self._label} is off")
        if not isinstance(source.value, int | float):
            raise _NothingToPassOnError(f"{self._label} is {source.status.name}")
        poll = max(self._leader.spec.poll, self._leader.shortest_interval(name))
        # One poll may be lost, and the next be late.
        oldest = 2 * poll + 2 * self._leader.spec.model.link.timeout + 1
        if self._heard is None or self._loop.time() - self._heard > oldest:
            raise _NothingToPassOnError(f"{self._label} has not been read lately")
        return source.value

    def _choose(self, target: Presentation) -> Value:
        """Called at the last moment before sending, with the follower's unit and limits as just read."""
        self._taken = value = self._source_value()
        if self._leader.presentation(self._source.variable.name).unit != target.unit:
            raise _NothingToPassOnError(f"{self._label} is in another unit")
        within = value if target.low is None else max(value, target.low)
        within = within if target.high is None else min(within, target.high)
        self._limited = within != value
        return within

    def _settle(self, problem: str) -> None:
        self._report(problem)
        self._failure = _NO_WRITE_YET
        self._expect_a_write()

    def _expect_a_write(self) -> None:
        """Raise the alarm unless a write succeeds in time. A single failed write does not raise it."""
        if self._overdue:
            self._overdue.cancel()
        patience = min(self._timeout or _LEAST_PATIENCE, _WRITES_PER_TIMEOUT * LONGEST_PERIOD)
        self._overdue = self._loop.call_later(
            patience, lambda: self._report(f"does not follow {self._label}: {self._failure}")
        )
