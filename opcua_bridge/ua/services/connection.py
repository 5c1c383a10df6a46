"""One client's connection, with the requests that wait on it and those that run."""

import asyncio
import logging
import time
from collections import Counter, deque
from collections.abc import Awaitable, Callable, Coroutine
from typing import Any

from opcua_bridge.ua.sessions.options import Limits
from opcua_bridge.ua.stack.channel import Channel
from opcua_bridge.ua.stack.pacing import SLICE, Pacer

log = logging.getLogger(__name__)

_WAITING_PER_RUNNING = 10


class Lane:
    """Takes requests one by one in their order, and none while the client does not read its answers."""

    def __init__(self, channel: Channel, limits: Limits) -> None:
        self._channel, self._limits = channel, limits
        self._waiting: deque[tuple[Callable[[], Awaitable[None]], int]] = deque()
        self._bytes = 0
        self.task: asyncio.Task[None] | None = None
        """None while nothing waits."""

    def has_room(self, size: int) -> bool:
        return (
            self._bytes + size <= self._limits.running_request_bytes
            and len(self._waiting) < self._limits.running_requests * _WAITING_PER_RUNNING
        )

    def add(self, take: Callable[[], Awaitable[None]], size: int) -> None:
        self._waiting.append((take, size))
        self._bytes += size
        self.task = self.task or asyncio.create_task(self._work())

    async def _work(self) -> None:
        pacer, taken = Pacer(), 0
        try:
            while self._waiting and not self._channel.closed:
                await self._channel.drain()
                take, size = self._waiting.popleft()
                self._bytes -= size
                await take()
                # The handler of each will use up to a slice of the next turn.
                taken += 1
                if taken * SLICE >= pacer.length:
                    await pacer.pause()
                    taken = 0
        except Exception as error:
            if not isinstance(error, OSError):
                log.exception("The connection from %s failed", self._channel.address)
            self._channel.close()
        self.task = None


class Connection:
    def __init__(self, channel: Channel, limits: Limits) -> None:
        self.channel, self._limits = channel, limits
        self.since = time.monotonic()
        """When it was made, or last seen with a session."""
        self.changes, self.others = Lane(channel, limits), Lane(channel, limits)
        """Two lanes, so that no read holds up a write."""
        self.long_work = asyncio.Lock()
        """Where the long work of requests without a session waits. See `queue_long_work`."""
        self.may_stop = False
        """Whether it has carried a session whose role can stop a device."""
        self.last_stop = 0
        """The arrival of its latest stop. What follows on this connection was asked for later."""
        self.running: set[asyncio.Task[None]] = set()
        self._counts: Counter[type] = Counter()
        self._sizes: Counter[Lane] = Counter()

    def can_run(self, kind: type, lane: Lane, size: int) -> bool:
        return (
            self._counts[kind] < self._limits.running_requests
            and self._sizes[lane] + size <= self._limits.running_request_bytes
        )

    def run(self, work: Coroutine[Any, Any, None], kind: type, lane: Lane, size: int) -> asyncio.Task[None]:
        def finished(task: asyncio.Task[None]) -> None:
            self.running.remove(task)
            self._counts[kind] -= 1
            self._sizes[lane] -= size

        task = asyncio.create_task(work)
        self.running.add(task)
        self._counts[kind] += 1
        self._sizes[lane] += size
        task.add_done_callback(finished)
        return task

    def cancel(self) -> None:
        for task in filter(None, (self.changes.task, self.others.task, *self.running)):
            task.cancel()
