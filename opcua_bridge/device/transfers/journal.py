"""What a device held before a transfer and what it is to hold, kept on disk until the transfer is whole.

So the file is the alarm: if it is there while no transfer runs, even damaged, a transfer was cut off.
"""

import asyncio
import json
import logging
import os
import zlib
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass
from datetime import datetime
from pathlib import Path

from pydantic import TypeAdapter, ValidationError

from opcua_bridge.device.point import Point
from opcua_bridge.device.transfers.target import meaning, some, while_written
from opcua_bridge.device.transfers.units import copy_value
from opcua_bridge.device.writing.preconditions import is_invalid, refuse_if_locked
from opcua_bridge.device.writing.run_state import RunState, overlap
from opcua_bridge.device.writing.sender import same
from opcua_bridge.device.writing.tables import with_unused_steps_excused
from opcua_bridge.files.problems import InputError
from opcua_bridge.files.state import load_state, save_state, set_aside, sync_folder
from opcua_bridge.nodeset.image import Image
from opcua_bridge.nodeset.model import Model, Register, Variable
from opcua_bridge.site.model import DeviceSpec
from opcua_bridge.values import OperationError, Status

log = logging.getLogger(__name__)

VERSION = 1
_NAME = "transfer-{}.json"
"""With a prefix, as Windows has no files named Aux or Com1."""

Words = dict[str, list[int | float]]
"""By the name of a variable, its registers."""


@dataclass(frozen=True)
class Entry:
    model: str
    time: str
    program: int | None
    """None for a restore."""
    old: Words
    intended: Words
    context: Words
    """What gave the old words their meaning, such as the decimal point."""

    @property
    def subject(self) -> str:
        return "A restore" if self.program is None else f"Writing program {self.program}"

    def registers(self, model: Model) -> set[Register]:
        return {r for name in (*self.old, *self.intended) for r in model.variables[name].registers}

    def fits(self, model: Model) -> bool:
        """Whether it can still be read with this nodeset, which may have been changed since."""
        parts = (*self.old.items(), *self.intended.items(), *self.context.items())
        return self.model == model.name and all(
            name in model.variables and len(model.variables[name].registers) == len(words) > 0
            for name, words in parts
        )

    def put_back(self, present: Image) -> Image:
        """The device with its old contents. Raises OperationError if they cannot mean what they did."""
        model, variables = present.model, [present.model.variables[name] for name in self.old]
        then, target = _with_words(present, {**self.context, **self.old}), present.copy()
        for variable in variables:
            if isinstance(unread := present.raw(variable), Status):
                raise OperationError(unread, f"{variable.name} cannot be read")
            copy_value(variable, then, target)
        if lost := [v.name for v in variables if meaning(target, v) != meaning(then, v)]:
            moved = (v.name for v in model.with_sources(lost) if v.storage and not same(v, target, then))
            raise OperationError(
                Status.BadInvalidState,
                f"the old {lost[0]} cannot be put back, as {some(moved, ', ')} has changed since; "
                "change that back, or call AcceptTransfer",
            )
        values = {v.name: value for v in variables if (value := target.decode(v)[0]) is not None}
        for name, value in with_unused_steps_excused(present, values).items():
            if value != values[name]:
                copy_value(model.variables[name], present, target)
        changed = [variable for variable in variables if not same(variable, present, target)]
        meanwhile = while_written(present, target, changed)
        for variable in changed:
            refuse_if_locked(variable, meanwhile)
        return target


_ENTRY = TypeAdapter(Entry)


def entry_for(
    program: int | None, variables: list[Variable], present: Image, target: Image, earlier: Entry | None
) -> Entry:
    """The entry for a transfer. The old contents of an `earlier` one stay, as they predate any attempt."""
    model, run_state = present.model, RunState(present.model)
    changed = {variable.name for variable in variables if not same(variable, present, target)}
    in_programs = {name for each in model.programs.values() for name in each.variables}

    def at_stake(variable: Variable) -> bool:
        """What changes, may be rewritten on the way, or may be fitted to a new scale or limit."""
        if variable.name in changed or variable.name in in_programs:
            return True
        shaping = (v.name for v in model.with_sources([variable.name, *variable.limit_sources]))
        return not run_state.concerns(variable) and not changed.isdisjoint(shaping)

    staked = [variable for variable in variables if at_stake(variable)]
    known = earlier.registers(model) if earlier else set()
    aliases = {a: None for v in staked if known.isdisjoint(v.registers) for a in _with_aliases(v, model)}
    old = [variable for variable in aliases if not is_invalid(variable, present)]
    context = (v for v in model.with_sources(v.name for v in old) if v.storage and not v.secret)
    return Entry(
        model.name,
        earlier.time if earlier else datetime.now().astimezone().isoformat(timespec="seconds"),
        program,
        {**_words(old, present), **(earlier.old if earlier else {})},
        _words(staked, target),
        {
            **_words((v for v in context if v not in aliases), present),
            **(earlier.context if earlier else {}),
        },
    )


def _with_aliases(variable: Variable, model: Model) -> Iterable[Variable]:
    """The variable and its aliases: a register may be a target now, and a soak time after the transfer."""
    for other in model.readable_at[variable.registers[0]]:
        alike = other.write_role and other.stored == variable.stored and not (other.guard or other.secret)
        if other is variable or (
            alike and other.registers == variable.registers and overlap(other.storage, variable.storage)
        ):
            yield other


def _words(variables: Iterable[Variable], image: Image) -> Words:
    readable = (v for v in variables if not isinstance(image.raw(v), Status))
    return {v.name: [image.registers[register] for register in v.registers] for v in readable}


def _with_words(image: Image, words: Mapping[str, list[int | float]]) -> Image:
    result, model = image.copy(), image.model
    for name, held in words.items():
        variable = model.variables[name]
        copy_value(variable, Image(model, dict(zip(variable.registers, held, strict=True))), result)
    return result


class Journal:
    def __init__(self, state_dir: Path, spec: DeviceSpec, line: str, trouble: Point) -> None:
        self._path, self._device, self._trouble = state_dir / _NAME.format(spec.name), spec.name, trouble
        self._place = [line, spec.address]
        self._disk = asyncio.Lock()
        self.entry: Entry | None = None
        """What the file holds. None if there is no file, or if it cannot be used."""
        if not os.path.lexists(self._path):
            self._take_over(spec.model)
        if os.path.lexists(self._path):
            self.entry = _load(self._path, spec.model)[0]
            self.mark_incomplete()

    def _take_over(self, model: Model) -> None:
        """Adopt the journal that this controller has under a former name in the site file."""
        with suppress(OSError):
            for path in self._path.parent.glob(_NAME.format("*")):
                if "." not in path.stem and _load(path, model)[1] == self._place:
                    self._path = path  # It counts even if it cannot be renamed.
                    self._path = path.rename(path.with_name(_NAME.format(self._device)))
                    return

    @property
    def incomplete(self) -> bool:
        return bool(self._trouble.value)

    def refusal(self) -> OperationError:
        return OperationError(Status.BadInvalidState, f"TransferIncomplete is active. {self._trouble.value}")

    def refuse_if_incomplete(self) -> None:
        if self.incomplete:
            raise self.refusal()

    def mark_incomplete(self) -> None:
        if self.entry:
            what = f"{self.entry.subject} was cut off at {self.entry.time}"
            cure = "repeat it, or call UndoTransfer or AcceptTransfer"
        else:
            what = f"A transfer was cut off, and its journal {self._path.name} cannot be used"
            cure = "restore a whole backup, or check the controller and call AcceptTransfer"
        message = f"{what}. Do not start the controller: {cure}"
        if message != self._trouble.value:
            log.error("%s: %s", self._device, message)
            self._trouble.set_good(message)

    async def record(self, entry: Entry) -> None:
        """Returns once it would outlast a power cut."""
        if entry == self.entry:
            return
        content = {"place": self._place, "checksum": _checksum(entry), **asdict(entry)}
        async with self._disk:
            try:
                await asyncio.to_thread(save_state, self._path, VERSION, content)
            except OSError as error:
                cause = f"its journal cannot be written in the state folder: {error.strerror}"
                log.error("%s takes no transfer, as %s", self._device, cause)
                raise OperationError(
                    Status.BadResourceUnavailable, f"nothing was written, as {cause}"
                ) from None
            self.entry = entry

    async def clear(self) -> None:
        if not (self.entry or self.incomplete):
            return
        usable, self.entry = self.entry is not None, None
        self._trouble.set_good("")
        async with self._disk:
            try:
                await asyncio.to_thread(self._remove, keep=not usable)
            except OSError as error:
                log.error("%s cannot be removed, so its alarm returns at a restart: %s", self._path, error)

    def _remove(self, *, keep: bool) -> None:
        if keep:
            set_aside(self._path)
        else:
            self._path.unlink(missing_ok=True)
        sync_folder(self._path.parent)


def _load(path: Path, model: Model) -> tuple[Entry | None, object]:
    """The entry, and the line and address that it was written for."""
    try:
        content = load_state(path, VERSION)
        entry = _ENTRY.validate_python(content)
    except (InputError, ValidationError):
        return None, None
    sound = content.get("checksum") == _checksum(entry) and entry.fits(model)
    return (entry, content.get("place")) if sound else (None, None)


def _checksum(entry: Entry) -> int:
    """Guards against damage, as an undo sends the stored words as they are."""
    return zlib.crc32(json.dumps(asdict(entry), sort_keys=True).encode())
