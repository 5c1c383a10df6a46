"""Sends reads on a line, one at a time and blocking, and keeps the bytes that nobody waited for."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field

from opcua_bridge.driver import (
    Cause,
    Driver,
    Incomplete,
    Invalid,
    Raw,
    Read,
    Refusal,
    Reply,
    Request,
    Verdict,
)
from opcua_bridge.files.scalars import Format
from opcua_bridge.line.connection import open_port
from opcua_bridge.line.doubts import LATE_REPLY_TIMEOUTS
from opcua_bridge.line.port import PortSpec
from opcua_bridge.line.runner import run_blocking
from opcua_bridge.line.station import Name
from opcua_bridge.line.steps import clock
from opcua_bridge.line.timing import Timing
from opcua_bridge.line.wire import Heard, Patience, Wire

Answer = tuple[Raw, ...] | Cause | Invalid | None
"""The registers, the reason for refusing them, what was wrong with the reply, or silence."""

_KEPT_BYTES = 4096
_LONGEST_WAIT_FOR_SILENCE = 1.0
_END_OF_BURST = 0.15
_MOST_POSTPONEMENTS = 5
_BUSY_WAIT = 0.2


@dataclass
class Unit:
    """One address in one protocol, and how its exchanges have gone."""

    protocol: str
    address: int
    timing: Timing
    reply_times: list[float] = field(default_factory=list)
    """For each reply, the time from the request's last byte to the reply's first."""
    misses: int = 0
    """Requests that got no sound reply."""
    flukes: int = 0
    """The misses whose request succeeded when it was repeated."""


class Prober:
    def __init__(self, url: str, baud: int, format: Format, gap: float, direction: str = "auto") -> None:
        """`gap` is kept after every byte that is heard. All methods may raise PortError."""
        self._url, self._gap, self._direction = url, gap, direction
        self._requests = self._echoes = 0
        self._late_until: dict[Hashable, float] = {}
        """By the keys of `_confusable`: until when an overdue reply may still come."""
        self._open(baud, format)

    def _open(self, baud: int, format: Format) -> None:
        self._port = open_port(PortSpec(self._url, baud, format, direction=self._direction))
        self._received, self._last_byte = b"", 0.0
        self._wire = Wire(Name(self._url), echo=False)
        self._wire.use(self._port)
        self._wire.overhear = self._keep

    def _keep(self, data: bytes) -> None:
        """What the wire would drop as noise may be a late reply, or a device that talks unasked."""
        self._received, self._last_byte = (self._received + data)[-_KEPT_BYTES:], clock()

    def _read(self, timeout: float) -> bytes:
        if data := self._port.read(timeout):
            self._keep(data)
        return data

    def reopen(self, baud: int, format: Format) -> None:
        self.close()
        self._open(baud, format)

    def close(self) -> None:
        self._port.close()

    @property
    def echo(self) -> bool | None:
        """Whether the adapter returns what it sends. None until something has been sent."""
        return self._echoes * 2 > self._requests if self._requests else None

    def take_strays(self) -> bytes:
        """All bytes since the last call that were neither echo nor awaited reply, once they have ended."""
        if self._received:
            self._await_silence(_END_OF_BURST)
        return self._take()

    def _take(self) -> bytes:
        strays, self._received = self._received, b""
        return strays

    def wait(self, seconds: float) -> None:
        deadline = clock() + seconds
        while (rest := deadline - clock()) > 0:
            self._read(rest)

    def bursts(self, baud: int, format: Format, seconds: float) -> Iterator[bytes]:
        """Send nothing, and yield each run of bytes that begins within this time."""
        self._port.configure(baud, format)
        deadline = clock() + seconds
        while (rest := deadline - clock()) > 0:
            if self._read(rest):
                yield self.take_strays()

    def _await_silence(self, seconds: float) -> None:
        give_up = clock() + seconds + _LONGEST_WAIT_FOR_SILENCE
        self._read(0)
        while (rest := min(self._last_byte + seconds, give_up) - clock()) > 0:
            self._read(rest)

    def knock(self, unit: Unit, driver: Driver, read: Read, wait: Timing) -> tuple[Request, Verdict]:
        """Ask once, and wait only as long as `wait` says. The verdict may be about an earlier request."""
        request = driver.request(read)
        return request, self._exchange(unit, request, wait).verdict

    def answered_late(self, unit: Unit, request: Request) -> None:
        """Stop waiting for an overdue reply, as it has come and has named its unit."""
        for key in _confusable(unit, request):
            self._late_until.pop(key, None)

    def read(self, unit: Unit, driver: Driver, read: Read, tries: int = 3) -> Answer:
        """Ask when no late reply could be taken for the answer, and again if none comes."""
        failures = postponements = 0
        answer: Answer = None
        while failures < tries and postponements <= _MOST_POSTPONEMENTS:
            request = driver.request(read)
            self.wait(max(self._late_until.get(key, 0.0) for key in _confusable(unit, request)) - clock())
            heard = self._exchange(unit, request, unit.timing)
            verdict = heard.verdict
            if isinstance(verdict, Incomplete | Invalid) or not shows_life(verdict):
                failures += 1
                unit.misses += 1
                answer = verdict if isinstance(verdict, Invalid) else answer
                continue
            answer = verdict.values if isinstance(verdict, Reply) else verdict.cause
            if answer in (Cause.BUSY, Cause.ACCEPTED, Cause.REPHRASE, Cause.DAMAGED):
                postponements += 1
                self.wait(_BUSY_WAIT if answer in (Cause.BUSY, Cause.ACCEPTED) else 0.0)
                continue
            on_the_wire = (len(request.frame) + verdict.end - verdict.start) * unit.timing.character
            unit.reply_times.append(max(heard.ended - heard.began - on_the_wire, 0.0))
            unit.flukes += failures
            break
        return answer

    def _exchange(self, unit: Unit, request: Request, timing: Timing) -> Heard:
        self._await_silence(max(self._gap, timing.gap))
        run_blocking(self._wire.prepare(timing))
        strays = self._take()
        heard = run_blocking(self._wire.ask(request, timing, Patience(timing.timeout), writes=False))
        before, echo, after = self._take().partition(request.frame)
        self._requests += 1
        self._echoes += bool(echo)
        rest, verdict = before + after, heard.verdict
        if isinstance(verdict, Reply | Refusal):
            rest = rest.replace(heard.data[verdict.start : verdict.end], b"", 1)
        if not shows_life(verdict) or (isinstance(verdict, Invalid) and verdict.checksum):
            until = heard.began + timing.cost(request) + LATE_REPLY_TIMEOUTS * unit.timing.timeout
            self._late_until.update(dict.fromkeys(_confusable(unit, request), until))
        self._received = strays + rest
        return heard

    def __enter__(self) -> "Prober":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


def _confusable(unit: Unit, request: Request) -> list[Hashable]:
    """Keys for the replies that this one could be confused with.

    A unit's refusals all look alike, and in some protocols so do the replies of all units.
    """
    own = (unit.protocol, unit.address, unit.timing.baud, unit.timing.format)
    return [own] if request.shape is None else [own, (request.shape, unit.protocol, unit.timing.baud)]


def shows_life(verdict: Verdict) -> bool:
    """Whether a device has answered, however badly. A gateway's report that none has does not count."""
    if isinstance(verdict, Refusal):
        return verdict.cause is not Cause.UNREACHABLE
    return not isinstance(verdict, Incomplete)
