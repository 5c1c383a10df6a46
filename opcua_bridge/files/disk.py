"""Finds out whether `state_dir` can still be written, before somebody needs it to be."""

import asyncio
import logging
import os
import tempfile
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from pathlib import Path

log = logging.getLogger(__name__)

PERIOD = 10.0
_PROBE = bytes(64 * 1024)
"""More than a journal or a state file usually needs."""


@asynccontextmanager
async def watching_disk(state_dir: Path, report: Callable[[str | None], None]) -> AsyncIterator[None]:
    """Probe the folder while the block runs. `report` gets what is wrong, and None while all is well."""
    watch = asyncio.create_task(_watch(state_dir, report), name="watch the disk")
    try:
        yield
    finally:
        watch.cancel()


async def _watch(state_dir: Path, report: Callable[[str | None], None]) -> None:
    former = None
    while True:
        problem = await asyncio.to_thread(_problem, state_dir)
        if problem and problem != former:
            log.error("%s (%s). Controllers are still served, and can be stopped", problem, state_dir)
        elif former and not problem:
            log.info("%s can be written again", state_dir)
        report(former := problem)
        await asyncio.sleep(PERIOD)


def _problem(state_dir: Path) -> str | None:
    # Never flushed to the disk itself, which would wear an SD card. Space is reserved all the same.
    try:
        with tempfile.TemporaryFile(dir=state_dir) as file:
            file.write(_PROBE)
    except OSError as error:
        return f"The state folder cannot be written: {os.strerror(error.errno) if error.errno else error}"
    return None
