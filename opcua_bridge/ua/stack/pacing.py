"""Lets long work share the event loop."""

import asyncio
from collections.abc import Callable, Iterable
from contextlib import nullcontext
from contextvars import ContextVar
from itertools import chain
from time import perf_counter, process_time
from typing import ClassVar, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

SLICE = 0.001
_LONGEST_SLICE = 0.02

_long_work: ContextVar[asyncio.Lock | None] = ContextVar("long_work", default=None)


class Pacer:
    """Cuts long work into slices, one for each turn of the event loop.

    A slice normally lasts `SLICE`. When the processor is short, the other work in each turn takes long, and
    would leave clients next to nothing. So the slices then grow, until together they have a third of a turn.
    """

    # Of all pacers together.
    _slices: ClassVar[int] = 0
    _sliced_time: ClassVar[float] = 0.0
    _latest_length: ClassVar[float] = SLICE

    def __init__(self) -> None:
        self.length = SLICE
        self._start = perf_counter()
        self._other_time_at_end, self._slices_at_end = 0.0, 0
        self._fair = Pacer._latest_length

    @property
    def is_over(self) -> bool:
        return perf_counter() > self._start + self.length

    def end_slice(self) -> None:
        Pacer._slices += 1
        Pacer._sliced_time += perf_counter() - self._start
        self._other_time_at_end, self._slices_at_end = process_time() - Pacer._sliced_time, Pacer._slices

    def begin_slice(self) -> None:
        other_work = process_time() - Pacer._sliced_time - self._other_time_at_end
        before, self._fair = self._fair, other_work / 2 / (Pacer._slices - self._slices_at_end + 1)
        # It takes two long turns in a row, as a single one may be just a collection of garbage.
        self.length = Pacer._latest_length = min(max(min(before, self._fair), SLICE), _LONGEST_SLICE)
        self._start = perf_counter()

    async def pause(self) -> None:
        self.end_slice()
        await asyncio.sleep(0)
        self.begin_slice()


def queue_long_work(lock: asyncio.Lock | None) -> None:
    """From now on, this task and the tasks that it starts do their long work only while they hold the lock.

    Otherwise a client with a thousand long requests under way would get a thousand slices of each turn.
    """
    _long_work.set(lock)


async def paced_map(work: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """Like `map`, with a turn for the other tasks after each slice of time."""
    results: list[Result] = []
    pacer, rest = Pacer(), iter(items)
    for item in rest:
        if results and pacer.is_over:
            rest = chain([item], rest)
            break
        results.append(work(item))
    else:
        return results
    pacer.end_slice()
    async with _long_work.get() or nullcontext():
        await asyncio.sleep(0)
        pacer.begin_slice()
        for item in rest:
            if pacer.is_over:
                await pacer.pause()
            results.append(work(item))
    return results
