"""The timed part of an exchange: gap, request, echo, reply and deadline."""

import logging
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from opcua_bridge.driver import Incomplete, Invalid, Refusal, Reply, Request, Verdict
from opcua_bridge.line.port import BasePort
from opcua_bridge.line.station import Name
from opcua_bridge.line.steps import Call, Clock, Listen, Rest, Steps
from opcua_bridge.line.steps import clock as clock
from opcua_bridge.line.timing import Timing

log = logging.getLogger(__name__)

_ADAPTER_LATENCY = 0.02
"""USB adapters hold received bytes back for up to 16 ms."""
_LONGEST_WAIT_FOR_SILENCE = 1.0
_MOST_BYTES = 4096
_GLANCE = 0.02
_NOTHING = Incomplete()


class Heard(NamedTuple):
    verdict: Verdict
    """Incomplete if the time ran out."""
    data: bytes
    """Without the echo."""
    began: float
    ended: float
    cut_short: float = 0.0
    """By how long, if the wait gave way to other work."""

    @property
    def noise(self) -> int:
        if isinstance(self.verdict, Reply | Refusal):
            return len(self.data) - (self.verdict.end - self.verdict.start)
        return len(self.data) if isinstance(self.verdict, Incomplete) else 0


class Patience(NamedTuple):
    """How long a reply is awaited, beyond the time that request and reply take on the wire."""

    most: float
    usual: float | None = None
    """If it is known, nobody need wake for the reply's first pieces."""
    least: float = 0.0
    gives_way: Callable[[], bool] | None = None
    """After `least`, the wait ends as soon as this is true and nothing has come."""


class Wire:
    port: BasePort

    def __init__(self, name: Name, *, echo: bool, clock: Clock = clock) -> None:
        self.echo = echo
        self.echo_heard: bool | None = None
        """Whether the adapter echoes, once a read has shown it."""
        self.overhear: Callable[[bytes], None] | None = None
        """Is shown all that comes."""
        self.ready_at = 0.0
        """When the last `prepare` could have ended, had there been no wait for the processor."""
        self._name, self._clock = name, clock
        self._echo_reported = False
        self._quiet_since = clock()
        self._gap = 0.0
        self._unread = b""

    def use(self, port: BasePort) -> None:
        self.port, self._quiet_since, self._unread = port, self._clock(), b""

    @property
    def free_at(self) -> float:
        """When the last device's gap is over."""
        return self._quiet_since + self._gap

    def prepare(self, timing: Timing) -> Steps[int]:
        """Wait until the line is free for this device. Returns how many stray bytes were dropped."""
        port, clock = self.port, self._clock
        if not port.is_set_to(timing.baud, timing.format):
            if port.slow_to_configure:
                yield Call(partial(port.configure, timing.baud, timing.format))
            else:
                port.configure(timing.baud, timing.format)
        gap = max(self._gap, timing.gap)
        dropped, free_at = 0, max(self._quiet_since + gap, clock())
        give_up = free_at + _LONGEST_WAIT_FOR_SILENCE
        while (stray := (yield Listen(port, free_at))) and clock() < give_up:
            dropped += len(stray)
            free_at = clock() + max(gap, _ADAPTER_LATENCY)
            if self.overhear:
                self.overhear(stray)
        self.ready_at = free_at
        return dropped

    def ask(self, request: Request, timing: Timing, patience: Patience, *, writes: bool) -> Steps[Heard]:
        port, clock, frame, character = self.port, self._clock, request.frame, timing.character
        began = clock()
        self._gap = timing.gap
        if port.slow_to_write:
            yield Call(partial(port.write, frame))
        else:
            port.write(frame)
        # With the reply's own time, since a gateway may pass on nothing until it has all. And by a new look
        # at the clock, so that a write that was held up does not shorten the wait.
        on_the_wire = clock() + (len(frame) + 1 + request.reply_size) * character
        deadline = must_begin = on_the_wire + patience.most
        must_end = must_begin + _ADAPTER_LATENCY
        # The reply to a write may equal the request, so only reads can show whether there is an echo.
        echo_needed = writes and (self.echo or bool(self.echo_heard))
        echo_ahead = echo_needed or not writes
        data, cut_short = b"", 0.0
        verdict: Verdict = _NOTHING
        expected = 0.0 if patience.usual is None else on_the_wire - character + patience.usual
        while len(data) < _MOST_BYTES:
            until = deadline
            if patience.gives_way and not data:
                until = min(deadline, max(on_the_wire + patience.least, clock() + _GLANCE))
            if not (piece := (yield Listen(port, until, expected))):
                if until < deadline and patience.gives_way and not patience.gives_way():
                    continue
                cut_short = deadline - until
                break
            now = self._quiet_since = clock()
            data, expected = data + piece, 0.0
            if self.overhear:
                self.overhear(piece)
            if echo_ahead and (at := data.find(frame)) >= 0:
                data, echo_ahead, verdict = data[at + len(frame) :], False, _NOTHING
                self._note_echo(True)
            deadline = must_end if data else must_begin
            if 0 < len(data) < request.reply_size:
                deadline = max(deadline, now + 3 * _ADAPTER_LATENCY)  # Slow, but still coming.
            if not data or (echo_ahead and echo_needed):
                continue
            verdict = request.judge(data)
            if isinstance(verdict, Incomplete):
                if verdict.missing > 3 and len(piece) <= 3:
                    # The bytes come singly: sleep through most of them rather than wake for each.
                    yield Rest(min(now + (verdict.missing - 2) * character, deadline))
            elif isinstance(verdict, Invalid):
                if verdict.checksum and len(data) >= request.reply_size:
                    deadline = min(must_end, now + timing.turnaround + 2 * _ADAPTER_LATENCY)
            elif echo_ahead and data[verdict.start :] in frame:
                # By chance, the start of an echo can be a valid reply. See whether the rest follows.
                deadline = now + 2 * character + _ADAPTER_LATENCY
            else:
                if echo_ahead and verdict.start == 0 and isinstance(verdict, Reply):
                    self._note_echo(False)
                break
            if now > must_end + _LONGEST_WAIT_FOR_SILENCE:
                break
        if isinstance(verdict, Incomplete | Invalid):
            self._quiet_since = clock()
        if self.echo_heard is None and not writes:
            self.echo_heard = False
        return Heard(verdict, data, began, self._quiet_since, cut_short)

    def may_be_echo(self, request: Request, heard: Heard) -> bool:
        """Of what came after a write."""
        return self.echo_heard is None and not self.echo and request.frame in heard.data

    def _note_echo(self, heard: bool) -> None:
        self.echo_heard = heard
        if heard != self.echo and not self._echo_reported:
            self._echo_reported = True
            does = "echoes each request" if heard else "does not echo, so writes cannot be confirmed"
            log.warning(
                "%s: the adapter %s; set `echo: %s` for this line", self._name, does, str(heard).lower()
            )

    def listen(
        self, request: Request, timing: Timing, deadline: float, go_on: Callable[[], bool]
    ) -> Steps[Heard]:
        """Wait for the next record of a device that talks unasked."""
        clock = self._clock
        began = clock()
        if began - self._quiet_since > 0.5 or not self.port.is_set_to(timing.baud, timing.format):
            self._unread = b""
            yield from self.prepare(timing)  # What has piled up meanwhile is stale.
        data = self._unread
        verdict = request.judge(data)
        while isinstance(verdict, Incomplete) and clock() < deadline and go_on():
            if piece := (yield Listen(self.port, min(deadline, clock() + 0.2))):
                data = (data + piece)[-_MOST_BYTES:]
                verdict = request.judge(data)
        self._unread = b""
        if isinstance(verdict, Reply):
            # Records that come in a heap were held up on the way, so only the newest is of this moment.
            while isinstance(newer := request.judge(data[verdict.end :]), Reply):
                data, verdict = data[verdict.end :], newer
            data, self._unread = data[: verdict.end], data[verdict.end :]
        ended = self._quiet_since = clock()
        return Heard(verdict, data, max(began, ended - len(data) * timing.character), ended)
