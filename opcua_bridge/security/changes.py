"""The record of changes to accounts and trust, in `changes.json` under `state_dir`.

The file holds a summary of all that grants access. Whoever holds its lock compares that with the present
state, and records the differences: a command as its user's, and the bridge as edits by hand. The bridge
then hands the records to the audit, those of the time when it was stopped included.
"""

import hashlib
import logging
import os
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import NamedTuple

from opcua_bridge.events import Event, FieldValue
from opcua_bridge.files.lock import locked
from opcua_bridge.files.private import private_folder
from opcua_bridge.files.problems import InputError, printable
from opcua_bridge.files.state import is_of_later_release, load_state, save_state, set_aside
from opcua_bridge.security import certificates
from opcua_bridge.security.accounts import Account, Accounts
from opcua_bridge.security.admission import Trust
from opcua_bridge.security.local import user_name
from opcua_bridge.security.trust import TrustStore

log = logging.getLogger(__name__)

VERSION = 1
MAX_RECORDS = 1000
_PATIENCE = 30.0

Summary = dict[str, dict[str, str]]
"""The properties of each account and certificate, under its name in messages. `_UNSHOWN` ones are hashes."""
_UNSHOWN = {"password"}


class _Change(NamedTuple):
    id: str
    time: float
    user: str
    """Empty if the files were edited by hand."""
    what: str

    def as_event(self) -> Event:
        who = self.user or "Somebody, by editing the files,"
        fields: dict[str, FieldValue] = {
            "ActionTimeStamp": self.time,
            "Status": True,
            "StatusCodeId": 0,
            "ClientUserId": self.user,
        }
        message = printable(f"{who} {self.what}: Good")
        return Event("AuditSecurityEventType", "", message, 300, fields, self.time, bytes.fromhex(self.id))


@dataclass
class _Record:
    summary: Summary | None = None
    changes: list[_Change] = field(default_factory=list)
    announced: int = 0
    """How many of the changes a bridge has handed on."""

    def note(self, summary: Summary, user: str = "") -> None:
        """Record how `summary` differs from the last one, if there was one."""
        for what in _differences(summary if self.summary is None else self.summary, summary):
            self.changes.append(_Change(os.urandom(16).hex(), time.time(), user, what))
        excess = max(len(self.changes) - MAX_RECORDS, 0)
        del self.changes[:excess]
        self.summary, self.announced = summary, max(self.announced - excess, 0)


@contextmanager
def recording(state_dir: Path) -> Iterator[None]:
    """Record what a command changes inside this block. If that fails, the bridge finds the change later."""
    with ExitStack() as held:
        try:
            private_folder(state_dir)
            is_ours = held.enter_context(locked(_path(state_dir).with_suffix(".lock"), _PATIENCE))
        except OSError as error:
            raise InputError.at(state_dir, 0, f"cannot be written: {error.strerror}") from None
        if not is_ours:
            raise InputError.at(state_dir, 0, "another command is changing accounts or trust; try again")
        record = _load_or_begin(state_dir)
        record.note(_present_summary(state_dir, record))
        try:
            yield
        finally:
            record.note(_present_summary(state_dir, record), user_name())
            if problem := _save(state_dir, record):
                log.warning("%s, so the audit will not say who made this change", problem)


def recorded_changes(state_dir: Path) -> list[Event]:
    """The oldest first, whether or not a bridge has handed them on."""
    with suppress(InputError):
        return [change.as_event() for change in _load(state_dir).changes]
    return []


class ChangeWatch:
    """Finds the changes for a running bridge. It goes on from memory while the file cannot be written."""

    def __init__(self, state_dir: Path) -> None:
        self._state_dir = state_dir
        self._accounts, self._trust = Accounts(state_dir), TrustStore(state_dir)
        self._record, self._stamp = _Record(), (-1, -1)
        self._seen: tuple[dict[str, Account], Trust] | None = None
        self._problem: str | None = None

    def collect(self) -> list[Event]:
        """The changes since the last call. It reads files, so call it in a thread."""
        with ExitStack() as held:
            with suppress(OSError):
                if not held.enter_context(locked(_path(self._state_dir).with_suffix(".lock"))):
                    return []
            with suppress(InputError):  # the gate reports unreadable files
                return self._collect()
        return []

    def _collect(self) -> list[Event]:
        seen, stamp = (self._accounts.load(), self._trust.load()), _stamp(self._state_dir)
        if (seen, stamp) == (self._seen, self._stamp) and not self._problem:
            return []
        if stamp != self._stamp:
            self._record = _load_or_begin(self._state_dir)
        record, summary = self._record, _summary(*seen)
        is_stale = summary != record.summary or record.announced < len(record.changes) or self._problem
        record.note(summary)
        news, record.announced = record.changes[record.announced :], len(record.changes)
        if is_stale:
            problem = _save(self._state_dir, record)
            if problem and not self._problem:
                log.warning("%s; changes of accounts and trust may be audited twice", problem)
            self._problem = problem
        self._seen, self._stamp = seen, _stamp(self._state_dir)
        return [change.as_event() for change in news]


def _path(state_dir: Path) -> Path:
    return state_dir / "changes.json"


def _stamp(state_dir: Path) -> tuple[int, int]:
    with suppress(OSError):
        status = _path(state_dir).stat()
        return status.st_mtime_ns, status.st_size
    return 0, 0


def _load(state_dir: Path) -> _Record:
    content = load_state(_path(state_dir), VERSION)
    if not content:
        return _Record()
    try:
        summary = {name: dict(properties) for name, properties in content["summary"].items()}
        changes = [
            _Change(bytes.fromhex(i).hex(), float(t), str(u), str(w)) for i, t, u, w in content["changes"]
        ]
        return _Record(summary, changes, int(content["announced"]))
    except (AttributeError, KeyError, TypeError, ValueError):
        raise InputError.at(_path(state_dir), 0, "is damaged") from None


def _load_or_begin(state_dir: Path) -> _Record:
    try:
        return _load(state_dir)
    except InputError:
        if is_of_later_release(_path(state_dir), VERSION):
            raise
    with suppress(OSError):
        log.warning("A damaged record of changes was set aside as %s", set_aside(_path(state_dir)))
    return _Record()


def _save(state_dir: Path, record: _Record) -> str | None:
    try:
        save_state(_path(state_dir), VERSION, asdict(record))
    except OSError as error:
        return f"{_path(state_dir)} cannot be written: {error.strerror}"
    return None


def _present_summary(state_dir: Path, record: _Record) -> Summary:
    """A damaged `users.json` must not keep anybody from withdrawing trust."""
    trust = TrustStore(state_dir).load()
    try:
        return _summary(Accounts(state_dir).load(), trust)
    except InputError:
        last_known = {name: each for name, each in (record.summary or {}).items() if "role" in each}
        return last_known | _summary({}, trust)


def _summary(accounts: dict[str, Account], trust: Trust) -> Summary:
    summary: Summary = {
        f"the account {name}": {"role": role.name.lower(), "password": _digest(password_hash)}
        for name, (role, password_hash) in accounts.items()
    }
    for kind, members in (("certificate", trust.certificates), ("authority", trust.authorities)):
        for each in members:
            name = f"the trusted {kind} '{certificates.subject(each)}' {certificates.thumbprint(each)}"
            summary[name] = {}
            if kind == "authority":
                revoked = trust.list_of(each)
                summary[name]["revocation list"] = str(revoked) if revoked else "none"
    return summary


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:16]


def _differences(old: Summary, new: Summary) -> Iterator[str]:
    for name in sorted(old.keys() - new.keys()):
        yield f"removed {name}"
    for name, properties in sorted(new.items()):
        if name not in old:
            shown = [f", with {key} {value}" for key, value in properties.items() if key not in _UNSHOWN]
            yield f"added {name}{''.join(shown)}"
            continue
        for key, value in properties.items():
            if (was := old[name].get(key)) != value:
                yield f"changed the {key} of {name}" + ("" if key in _UNSHOWN else f" from {was} to {value}")
