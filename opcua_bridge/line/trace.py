"""The latest exchanges of a line and their counts, for people who diagnose it."""

import logging
from collections import deque
from dataclasses import replace
from typing import NamedTuple

from opcua_bridge.driver import (
    Incomplete,
    Invalid,
    MaskWrite,
    Operation,
    Read,
    Refusal,
    Reply,
    Write,
    address_text,
)
from opcua_bridge.line.attempts import Attempt
from opcua_bridge.line.doubts import Doubts
from opcua_bridge.line.station import Name, smoothed
from opcua_bridge.line.wire import Heard

log = logging.getLogger("opcua_bridge.frames")

KEPT = 200


class Record(NamedTuple):
    time: float
    """When it ended, in seconds since 1970."""
    duration: float
    device: str
    operation: Operation
    sent: bytes | None
    """None if it may hold a secret; likewise `received`."""
    received: bytes | None
    result: str
    """`ok`, `refused`, `timeout`, `checksum` or `wrong reply`."""
    detail: str

    @property
    def meaning(self) -> str:
        operation = self.operation
        where = f"{operation.area} {address_text(operation.address)}"
        if operation.address <= 0xFFFF:
            where += f" (0x{operation.address:04X})"
        if isinstance(operation, Read):
            return f"read {operation.count} from {where}"
        if isinstance(operation, Write):
            return f"write {len(operation.values)} to {where}"
        return f"write bits of {where}"


def _failure(verdict: Incomplete | Invalid | Refusal, received: int) -> tuple[str, str]:
    if isinstance(verdict, Incomplete):
        return "timeout", f"{received} bytes came, but no whole reply" if received else "no reply"
    if isinstance(verdict, Invalid):
        return "checksum" if verdict.checksum else "wrong reply", verdict.reason
    return "refused", verdict.cause.name.lower()


def _masked(write: Write | MaskWrite) -> Operation:
    if isinstance(write, MaskWrite):
        return replace(write, bits=0)
    return replace(write, values=(0,) * len(write.values))


def shown(frame: bytes | None) -> str:
    return "(masked)" if frame is None else frame.hex(" ").upper()


class Trace:
    def __init__(self, line: Name) -> None:
        self._line = line
        self._records: deque[Record] = deque(maxlen=KEPT)

    def record(self, attempt: Attempt, heard: Heard, at: float, doubts: Doubts) -> None:
        station, operation, request, probing = attempt
        counters, duration, noise = station.counters, heard.ended - heard.began, heard.noise
        counters.requests += 1
        counters.noise_bytes += noise
        if isinstance(heard.verdict, Reply):
            result, detail = "ok", ""
            counters.round_trip = smoothed(counters.round_trip, duration)
        else:
            result, detail = _failure(heard.verdict, len(heard.data))
            counters.timeouts += result == "timeout"
            counters.checksum_errors += result == "checksum"
            counters.wrong_replies += result == "wrong reply"
            counters.refusals += result == "refused" and detail not in ("rephrase", "accepted")
        sent: bytes | None = request.frame
        received: bytes | None = heard.data
        if station.is_secret(operation):
            received = None
            if not isinstance(operation, Read):
                operation, sent = _masked(operation), None
        elif received and doubts and doubts.secret_may_arrive():
            may_hold_it = probing or result != "ok" or noise or doubts.held_until(request.shape)
            received = None if may_hold_it else received
        self._records.append(Record(at, duration, station.name, operation, sent, received, result, detail))
        if log.isEnabledFor(logging.DEBUG):
            self._log(self._records[-1])

    def _log(self, record: Record) -> None:
        frames = f"> {shown(record.sent)} < {shown(record.received)}"
        result = f"{record.result} {record.detail}".strip()
        took = record.duration * 1000
        log.debug("%s %s: %s %s %s, %.1f ms", self._line, record.device, record.meaning, frames, result, took)

    def latest(self) -> list[Record]:
        """Oldest first. Any thread may ask: a deque is copied in one step."""
        return list(self._records.copy())
