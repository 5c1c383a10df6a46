"""Lets a change wait until its audit record is on disk, but never long for a disk that fails."""

import asyncio
import logging
from typing import Protocol

from opcua_bridge.events import Event

log = logging.getLogger(__name__)


class Store(Protocol):
    @property
    def problem(self) -> str | None: ...

    def record_intent(self, event: Event) -> None:
        """A later event with the same id takes its place."""

    async def flush(self) -> None: ...


class Durability:
    """Flushes the store once for all who wait, and then wakes them in the order in which they came."""

    def __init__(self, patience: float) -> None:
        self._patience = patience
        self._is_due = False
        self._waiting: list[asyncio.Future[None]] = []
        self._worker: asyncio.Task[None] | None = None
        self._flush: asyncio.Task[None] | None = None

    def request_flush(self, store: Store) -> None:
        self._is_due = True
        if self._worker is None:
            self._worker = asyncio.create_task(self._work(store))

    async def wait(self) -> None:
        """Return once every flush requested so far is done, or the store has failed or taken too long."""
        if self._worker:
            self._waiting.append(turn := asyncio.get_running_loop().create_future())
            await turn

    def close(self) -> None:
        for task in filter(None, (self._worker, self._flush)):
            task.cancel()

    async def _work(self, store: Store) -> None:
        while self._is_due or self._waiting:
            waiting, self._waiting = self._waiting, []
            is_due, self._is_due = self._is_due, False
            is_stuck = self._flush is not None and not self._flush.done()
            if is_due and not is_stuck and not store.problem:
                self._flush = asyncio.create_task(store.flush())
                if not (await asyncio.wait([self._flush], timeout=self._patience))[0]:
                    log.warning(
                        "The disk is slow, so changes go ahead of their audit records until it answers"
                    )
            for turn in waiting:
                if not turn.done():
                    turn.set_result(None)
            await asyncio.sleep(0)  # so that no newcomer passes those just woken
        self._worker = None
