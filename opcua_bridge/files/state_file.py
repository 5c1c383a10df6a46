"""A state file that the running bridge keeps up to date. Neither damage nor a full disk stops the bridge."""

import asyncio
import logging
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from opcua_bridge.files.problems import InputError
from opcua_bridge.files.state import is_of_later_release, load_state, save_state, set_aside

log = logging.getLogger(__name__)

T = TypeVar("T")
Content = dict[str, Any]


class StateFile:
    def __init__(
        self, path: Path, version: int, subject: str, content: Callable[[], Content], period: float = 1.0
    ) -> None:
        """`subject` is a plural for the log, such as "Alarm states". `content` gives what is to be saved."""
        self._path, self._version, self._subject = path, version, subject
        self._content, self._period = content, period
        self._unsaved = self._failing = self._damaged = self._closed = False
        self._writing = asyncio.Lock()
        self._saver: asyncio.Task[None] | None = None

    def load(self, parse: Callable[[Content], T]) -> T:
        """A damaged file is set aside and counts as empty. One of a later release raises InputError."""
        try:
            return parse(load_state(self._path, self._version))
        except (InputError, ValidationError):
            if is_of_later_release(self._path, self._version):
                raise
        self._damaged = True
        log.error("%s start afresh, as %s is damaged or unreadable", self._subject, self._path)
        with suppress(OSError):  # It is tried again before each save, so the file is never overwritten.
            self._set_aside_if_damaged()
        return parse({})

    def save_soon(self) -> None:
        """Save in the background, at most once in `period` seconds, and go on trying if that fails."""
        self._unsaved = True
        if self._saver is None or self._saver.done():
            self._saver = asyncio.create_task(self._keep_saved(), name=f"save {self._path.name}")

    async def save(self) -> bool:
        """Save now, and return whether that worked."""
        # Cancelling would free the lock while the thread still writes, perhaps over a later save.
        return await asyncio.shield(self._save())

    async def close(self) -> None:
        """Wait for the save under way, and make one last try at what is unsaved."""
        self._closed = True
        if self._saver:
            self._saver.cancel()
        async with self._writing:
            unsaved = self._unsaved
        if unsaved:
            await self.save()

    async def _keep_saved(self) -> None:
        while self._unsaved:
            await self.save()
            if self._closed:
                return
            await asyncio.sleep(self._period)

    async def _save(self) -> bool:
        async with self._writing:
            self._unsaved = False
            try:
                self._set_aside_if_damaged()
                await asyncio.to_thread(save_state, self._path, self._version, self._content())
            except OSError as error:
                if not self._failing:
                    log.error("%s cannot be saved in %s: %s", self._subject, self._path, error.strerror)
                self._unsaved = self._failing = True
                return False
            if self._failing:
                log.info("%s are saved again", self._subject)
            self._failing = False
            return True

    def _set_aside_if_damaged(self) -> None:
        if self._damaged:
            log.warning("The damaged %s is kept as %s", self._path.name, set_aside(self._path).name)
            self._damaged = False
