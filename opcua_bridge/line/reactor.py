"""Runs the steps of many lines in one thread, with Linux's epoll.

With a thread for each, they would spend most of their time handing the interpreter to one another.
"""

import asyncio
import heapq
import itertools
import logging
import math
import os
import select
import sys
import threading
import time
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Any

from opcua_bridge.line.inbox import Inbox
from opcua_bridge.line.port import BasePort
from opcua_bridge.line.steps import Call, Listen, Rest, Step, Steps, clock

assert sys.platform == "linux"

log = logging.getLogger(__name__)

_FEW = 8
"""So many lines get exact waits. More get whole milliseconds, which lets one wake-up serve several."""
_MANY, _BEAT = 16, 0.002
"""More lines than this are served together on a beat, since waking up costs more than serving one does."""
_OVERSLEEP = 0.00015
"""A sleep ends late by about this much, so the last stretch of an exact wait is spent polling."""
_NOT_WORTH_WATCHING = 0.01
"""With more than a few lines, a wait as short as a gap only ends with a look at the port."""
_SELECT_LIMIT = 1024
_ONCE_READABLE = select.EPOLLIN | select.EPOLLONESHOT


class Task:
    """One line in the reactor; a `Runner`."""

    def __init__(self, reactor: "Reactor", steps: Steps[None], lock: threading.Lock) -> None:
        self.steps, self.lock = steps, lock
        self.step: Step | None = None
        self.due = math.inf
        self.port: BasePort | None = None
        """The one that epoll knows."""
        self.armed = False
        """epoll will report its next bytes, and has reported none that are still unread."""
        self.finished = False
        self.woken = False
        self._reactor = reactor

    @property
    def running(self) -> bool:
        return not self.finished and self._reactor.alive

    def wake(self) -> None:
        if type(self.step) is Rest and not self.woken:
            self.woken = True
            self._reactor.wake(self)

    def release(self) -> None:
        self._reactor.release(self)


class Reactor:
    """`start` and `release` are for the event loop. It holds a thread only while it has tasks."""

    def __init__(self, inbox: Inbox) -> None:
        self._inbox = inbox
        self._tasks: set[Task] = set()
        self._errands: deque[Callable[[], None]] = deque()
        self._timers: list[tuple[float, int, Task]] = []
        self._order = itertools.count()
        self._by_descriptor: dict[int, Task] = {}
        self._thread: threading.Thread | None = None
        self._woke = 0.0

    @property
    def alive(self) -> bool:
        return self._thread is not None and self._thread.is_alive()

    def start(self, steps: Steps[None], lock: threading.Lock) -> Task:
        task = Task(self, steps, lock)
        self._tasks.add(task)
        if self._thread is None:
            self._epoll = select.epoll()
            self._bell = os.eventfd(0, os.EFD_NONBLOCK | os.EFD_CLOEXEC)
            self._epoll.register(self._bell, select.EPOLLIN)
            # This wakes the loop for half of what `call_soon_threadsafe` costs.
            self._news = os.eventfd(0, os.EFD_NONBLOCK | os.EFD_CLOEXEC)
            asyncio.get_running_loop().add_reader(self._news, self._deliver_news)
            self._thread = threading.Thread(target=self._run, name="lines", daemon=True)
            self._thread.start()
        self._send_errand(partial(self._resume, task, steps.send, None))
        return task

    def release(self, task: Task) -> None:
        if not task.finished:
            return  # Its port's driver hangs. The task closes the port if that ever returns.
        self._tasks.discard(task)
        if not self._tasks and self._thread is not None:
            self._send_errand(lambda: None)
            self._thread.join()
            self._thread = None
            self._errands.clear()
            self._timers.clear()
            self._epoll.close()
            os.close(self._bell)
            loop = asyncio.get_running_loop()
            loop.remove_reader(self._news)
            os.close(self._news)
            loop.call_soon(self._inbox.deliver)

    def _deliver_news(self) -> None:
        os.eventfd_read(self._news)
        self._inbox.deliver()

    def wake(self, task: Task) -> None:
        self._send_errand(partial(self._end_rest, task))

    def _send_errand(self, errand: Callable[[], None]) -> None:
        self._errands.append(errand)
        os.eventfd_write(self._bell, 1)

    def _end_rest(self, task: Task) -> None:
        if task.woken:
            self._resume(task, task.steps.send, None)

    def _run(self) -> None:
        timers, by_descriptor = self._timers, self._by_descriptor
        while self._tasks:
            if self._inbox.claim_delivery():
                os.eventfd_write(self._news, 1)
            events = self._wait()
            now = self._woke = clock()
            for descriptor, _ in events:
                if descriptor == self._bell:
                    os.eventfd_read(self._bell)
                    while self._errands:
                        self._errands.popleft()()
                elif task := by_descriptor.get(descriptor):
                    task.armed = False
                    if type(task.step) is Listen and task.due == task.step.until:  # Else a look is planned.
                        self._take(task, task.step, expired=False)
            # Also what falls due meanwhile, as that saves waking up for it.
            while timers and timers[0][0] <= min(clock(), now + _BEAT):
                due, _, task = heapq.heappop(timers)
                if task.due == due:
                    task.due = math.inf
                    if type(task.step) is Listen:
                        self._take(task, task.step, expired=due >= task.step.until)
                    else:
                        self._resume(task, task.steps.send, None)

    def _wait(self) -> list[tuple[int, int]]:
        timers, epoll = self._timers, self._epoll
        while timers and timers[0][2].due != timers[0][0]:
            heapq.heappop(timers)
        if not timers:
            return epoll.poll()
        now = clock()
        rest = timers[0][0] - now
        if len(self._tasks) > _MANY and timers[0][0] < self._woke + _BEAT:
            time.sleep(max(self._woke + _BEAT - now, 0))
            return epoll.poll(0)
        if len(self._tasks) > _FEW or epoll.fileno() >= _SELECT_LIMIT:
            return epoll.poll(max(rest, 0))
        if rest > _OVERSLEEP:
            select.select([epoll], [], [], rest - _OVERSLEEP)  # epoll itself rounds up to a millisecond.
        return epoll.poll(0)

    def _take(self, task: Task, step: Listen, *, expired: bool) -> None:
        try:
            data = step.port.take()
        except Exception as error:
            self._resume(task, task.steps.throw, error)
            return
        if data or expired:
            self._resume(task, task.steps.send, data)
        else:
            self._arm(task, step.port)
            self._set_timer(task, step.until)

    def _resume(self, task: Task, resume: Callable[[Any], Step], result: object) -> None:
        try:
            with task.lock:
                task.woken = False
                task.step = step = resume(result)
        except Exception as end:
            if not isinstance(end, StopIteration):
                log.exception("A line has failed for good")
            self._forget_port(task)
            task.step, task.due, task.finished = None, math.inf, True
            return
        if isinstance(step, Call):
            task.due = math.inf
            self._forget_port(task)  # The call may close it, and its number go to another line.
            self._call_aside(task, step)
            return
        due = step.until
        if type(step) is Listen:
            few = len(self._tasks) <= _FEW
            if step.expected and not few:
                due = min(due, step.expected)  # One look then usually finds the whole reply.
            elif not task.armed and (few or due - clock() > _NOT_WORTH_WATCHING):
                self._arm(task, step.port)
        self._set_timer(task, due)

    def _set_timer(self, task: Task, due: float) -> None:
        if due != task.due:
            task.due = due
            if due < math.inf:
                heapq.heappush(self._timers, (due, next(self._order), task))

    def _arm(self, task: Task, port: BasePort) -> None:
        assert port.descriptor is not None
        try:
            if task.port is port:
                self._epoll.modify(port.descriptor, _ONCE_READABLE)
            else:
                self._epoll.register(port.descriptor, _ONCE_READABLE)
                task.port, self._by_descriptor[port.descriptor] = port, task
        except OSError as error:
            # The wait still ends with a last look at the port. One line's trouble must not end the thread.
            log.debug("A port cannot be watched: %s", error)
        else:
            task.armed = True

    def _forget_port(self, task: Task) -> None:
        if task.port is not None and task.port.descriptor is not None:
            self._epoll.unregister(task.port.descriptor)
            del self._by_descriptor[task.port.descriptor]
        task.port, task.armed = None, False

    def _call_aside(self, task: Task, call: Call) -> None:
        def finish(resume: Callable[[Any], Step], result: object) -> None:
            helper.join()
            self._resume(task, resume, result)

        def perform() -> None:
            try:
                errand = partial(finish, task.steps.send, call.function())
            except Exception as error:
                errand = partial(finish, task.steps.throw, error)
            self._send_errand(errand)

        # A daemon, since a port's driver can block for good.
        helper = threading.Thread(target=perform, name="port", daemon=True)
        try:
            helper.start()
        except RuntimeError as error:
            self._send_errand(partial(self._resume, task, task.steps.throw, error))
