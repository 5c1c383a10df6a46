"""Audit events: who did what, or was refused it."""

import json
import logging
import math
import os
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from asyncua import ua

from opcua_bridge.events import Event, EventBus, FieldValue
from opcua_bridge.files.problems import printable
from opcua_bridge.security.accounts import ANONYMOUS
from opcua_bridge.ua.nodes.conversion import shortest
from opcua_bridge.ua.nodes.nodes import DEVICES_NAMESPACE
from opcua_bridge.ua.nodes.variants import BAD
from opcua_bridge.ua.sessions.durability import Durability, Store
from opcua_bridge.ua.stack.codec import status_code

log = logging.getLogger(__name__)

HIDDEN = "(secret)"
REFUSAL_BURST = 200
SECONDS_PER_REFUSAL = 10.0
ROUTINE = (1000, 1.0)
"""How many routine records may come in a burst, and the seconds per record after that."""
SUMMARY_PERIOD = 60.0
_MAX_TEXT = 16 * 1024
_MAX_REFUSED_TEXT = 300
_MAX_BRIEF = 100


class Party(NamedTuple):
    user: str
    address: str
    logged_in: bool
    entry_id: str = ""
    """The client's own reference to the request."""

    def __str__(self) -> str:
        return f"{brief(self.user)} at {self.address}" if self.user else f"A client at {self.address}"


@dataclass(eq=False)
class Deed:
    """Something that a client did or tried, as its audit records tell it."""

    kind: str
    """The name of the event type."""
    party: Party
    fields: dict[str, FieldValue] = field(default_factory=dict)
    device: str = ""
    verbs: tuple[str, str] = ("", "")
    """Of a write or call, such as "write" and "wrote". `what` follows them in a message."""
    what: str = ""
    started: float = field(default_factory=time.time)
    id: bytes = field(default_factory=lambda: os.urandom(16))

    def phrase(self, verb: str) -> str:
        old = self.fields.get("OldValue")
        return f"{verb} {self.what}" + ("" if old is None else f", which was {brief(repr(old))}")


class _Allowance:
    """Lets a burst of records through, and then one per period. It counts the rest."""

    def __init__(self, subject: str, burst: int, period: float, now: float) -> None:
        self._subject, self._burst, self._period = subject, burst, period
        self._left, self._time = float(burst), now
        self._left_out, self._left_out_since, self._last_left_out = 0, now, ""

    def take(self, now: float, message: str) -> bool:
        self._left = min(self._left + (now - self._time) / self._period, self._burst)
        self._time = now
        if self._left >= 1:
            self._left -= 1
            return True
        if not self._left_out:
            self._left_out_since = now
        self._left_out += 1
        self._last_left_out = message
        return False

    def summary(self, now: float) -> str | None:
        if not self._left_out or now - self._left_out_since < SUMMARY_PERIOD:
            return None
        count, self._left_out = self._left_out, 0
        return f"{count} more {self._subject} were not recorded singly. The last: {self._last_left_out}"


class Audit:
    """Emits the audit events. Each `what` completes a sentence about the party, such as "logged in"."""

    def __init__(
        self, events: EventBus, clock: Callable[[], float] = time.monotonic, wait: float = 1
    ) -> None:
        self.server_uri = ""
        self.store: Store | None = None
        """Where the events end up, if they are kept."""
        self._events, self._clock = events, clock
        self._durability = Durability(wait)
        self._allowances: dict[tuple[str, str], _Allowance] = {}

    def notice(self, kind: str, message: str, *, ok: bool = True) -> None:
        """Record something that no client did."""
        fields: dict[str, FieldValue] = {
            "ActionTimeStamp": time.time(),
            "Status": ok,
            "ServerId": self.server_uri,
        }
        self._events.emit(Event(kind, "", message, 100 if ok else 700, fields))

    def login_or_logout(self, kind: str, party: Party, what: str, fields: dict[str, FieldValue]) -> bool:
        """Returns whether it was recorded: a flood of anonymous ones is only counted."""
        is_recorded = party.user != ANONYMOUS or self._allows_routine(party, what, 0)
        if is_recorded:
            self._events.emit(self._event(Deed(kind, party, fields), what, 0, ""))
        return is_recorded

    def intent(self, deed: Deed) -> None:
        """Store the change that is about to be made. Clients get only the outcome, which replaces this."""
        if self.store:
            why = "outcome unknown: under way, or the bridge ended first"
            what = deed.phrase(f"asked to {deed.verbs[0]}")
            self.store.record_intent(self._event(deed, what, ua.StatusCodes.BadWaitingForResponse, why))
            self._durability.request_flush(self.store)

    def outcome(self, deed: Deed, status: int, why: str, old: FieldValue) -> None:
        """How a change ended. `old` is what the device held just before, if that was read."""
        if old is not None and deed.fields.get("OldValue", HIDDEN) != HIDDEN:
            deed.fields["OldValue"] = recordable(old)
        self._events.emit(self._event(deed, deed.phrase(deed.verbs[1]), status, why))
        if self.store:
            self._durability.request_flush(self.store)

    async def stored(self) -> None:
        """Wait until the intents and outcomes so far are on disk, unless the disk fails or is slow."""
        await self._durability.wait()

    def reading_call(self, deed: Deed, status: int, why: str) -> None:
        """How a call that changes nothing ended. A flood of them is only counted."""
        what = deed.phrase(deed.verbs[1])
        if self._allows_routine(deed.party, what, status):
            self._events.emit(self._event(deed, what, status, why))

    def refused_operation(self, deed: Deed, status: int, why: str) -> None:
        self._refuse(deed, deed.phrase(f"tried to {deed.verbs[0]}"), status, why)

    def refusal(self, kind: str, party: Party, what: str, status: int, why: str = "") -> None:
        self._refuse(Deed(kind, party), what, status, why)

    def denied(self, party: Party, verb: str, nodes: Sequence[ua.NodeId]) -> None:
        """One record for all the nodes of a request, if any, that its role may not see."""
        if nodes:
            more = f" and {len(nodes) - 1} more" if len(nodes) > 1 else ""
            what = f"tried to {verb} {label(nodes[0])}{more}"
            self.refusal("AuditSecurityEventType", party, what, ua.StatusCodes.BadUserAccessDenied)

    def summarise(self, at_once: bool = False) -> None:
        """Record how many were left out, if that is due."""
        for allowance in list(self._allowances.values()):
            if message := allowance.summary(math.inf if at_once else self._clock()):
                self.notice("AuditSecurityEventType", message, ok=False)
                log.warning(message)

    def close(self) -> None:
        self.summarise(at_once=True)
        self._durability.close()

    def _refuse(self, deed: Deed, what: str, status: int, why: str) -> None:
        """Anyone can make the server turn something down, so a flood of refusals is only counted."""
        message = _message(deed.party, what, status, why)
        if self._allows("refusals", (REFUSAL_BURST, SECONDS_PER_REFUSAL), deed.party, message):
            deed.fields = {
                k: v[:_MAX_REFUSED_TEXT] if isinstance(v, str) else v for k, v in deed.fields.items()
            }
            self._events.emit(self._event(deed, what, status, why))
            log.log(logging.INFO if deed.party.logged_in else logging.WARNING, message)

    def _allows_routine(self, party: Party, what: str, status: int) -> bool:
        """Whether to record something that changes nothing and that a viewer can repeat without end.

        A flood of those would push the plant's values, and the records that matter, out of the history.
        """
        subject = "calls that only read, or anonymous logins and logouts,"
        return self._allows(subject, ROUTINE, party, _message(party, what, status, ""))

    def _allows(self, subject: str, rate: tuple[int, float], party: Party, message: str) -> bool:
        """Each user has an allowance, and strangers share one, so that a flood hides no other's records."""
        key = subject, party.user if party.logged_in else ""
        if key not in self._allowances:
            self._allowances[key] = _Allowance(subject, *rate, self._clock())
        return self._allowances[key].take(self._clock(), message)

    def _event(self, deed: Deed, what: str, status: int, why: str) -> Event:
        fields: dict[str, FieldValue] = {
            "ActionTimeStamp": deed.started,
            "Status": not status & BAD,
            "StatusCodeId": int(status),
            "ServerId": self.server_uri,
            "ClientAuditEntryId": brief(deed.party.entry_id),
            "ClientUserId": brief(deed.party.user),
            **deed.fields,
        }
        message = _message(deed.party, what, status, why)
        return Event(deed.kind, deed.device, message, 500 if status & BAD else 100, fields, id=deed.id)


def _message(party: Party, what: str, status: int, why: str) -> str:
    reason = f" ({printable(why[:_MAX_REFUSED_TEXT])})" if why else ""
    return f"{party} {what}: {status_code(status).name}{reason}"


def brief(text: object) -> str:
    """A client's text, short and printable enough for a message."""
    whole = str(text or "")
    return printable(whole[:_MAX_BRIEF]) + ("..." if len(whole) > _MAX_BRIEF else "")


def label(node_id: ua.NodeId) -> str:
    """A NodeId as users know it."""
    is_ours = node_id.NamespaceIndex == DEVICES_NAMESPACE and isinstance(node_id.Identifier, str)
    return brief(node_id.Identifier if is_ours else node_id.to_string())


def recordable(value: Any) -> FieldValue:
    """Any value that a client can send, as one that can be stored."""
    if isinstance(value, ua.Variant):
        is_single = value.VariantType is ua.VariantType.Float and not value.is_array
        value = shortest(value.Value) if is_single else value.Value
    if isinstance(value, ua.LocalizedText):
        value = value.Text
    if isinstance(value, int) and not -(2**63) <= value < 2**63:
        return str(value)
    if value is None or isinstance(value, int) or (isinstance(value, float) and math.isfinite(value)):
        return value
    if isinstance(value, list):
        return f"(an array of {len(value)})"
    text = value[:_MAX_TEXT].hex() if isinstance(value, bytes) else str(value)
    return text[:_MAX_TEXT].encode(errors="replace").decode()


def recordable_list(values: list[Any]) -> str:
    return json.dumps([recordable(value) for value in values[:32]], ensure_ascii=False)
