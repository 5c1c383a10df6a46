"""What the lines have for the event loop, handed over in batches."""

import asyncio
from collections import deque
from collections.abc import Callable
from contextlib import suppress

_BATCH = 32
"""After this many, the loop turns to its clients."""
_CROWDED = 384


class Inbox:
    def __init__(self, loop: asyncio.AbstractEventLoop) -> None:
        self._loop = loop
        self._waiting: deque[Callable[[], None]] = deque()
        self._rung = False
        self.post = self._waiting.append
        """Any thread may, and must then `ring` before it waits."""

    def __len__(self) -> int:
        return len(self._waiting)

    @property
    def crowded(self) -> bool:
        return len(self._waiting) > _CROWDED

    def ring(self) -> None:
        if self.claim_delivery():
            with suppress(RuntimeError):  # The loop has closed.
                self._loop.call_soon_threadsafe(self.deliver)

    def claim_delivery(self) -> bool:
        """True if something waits, and the caller must now see to it that the loop calls `deliver`."""
        if self._rung or not self._waiting:
            return False
        self._rung = True
        return True

    def deliver(self) -> None:
        waiting = self._waiting
        for _ in range(min(len(waiting), _BATCH)):
            try:
                waiting.popleft()()
            except Exception as error:
                self._loop.call_exception_handler({"message": "A line's news was lost", "exception": error})
        self._rung = False  # Before the next look, so that nothing posted meanwhile is left lying.
        if waiting:
            self._rung = True
            self._loop.call_soon(self.deliver)
