"""A device's settings and programs as YAML; docs/backup.md gives the format. Pure."""

import json
import unicodedata
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import datetime
from typing import Annotated, Any

from pydantic import WithJsonSchema

from opcua_bridge.device.writing.preconditions import is_invalid
from opcua_bridge.files import scalars
from opcua_bridge.files.checker import Checker, Section
from opcua_bridge.files.problems import printable, suggestion
from opcua_bridge.files.yaml_tree import Mapping
from opcua_bridge.nodeset.image import Image
from opcua_bridge.nodeset.model import Kind, Model, Variable
from opcua_bridge.values import OperationError, Status, Value

VERSION = 1

_PARSERS: dict[Kind, Callable[[object], Value]] = {
    Kind.BOOLEAN: scalars.truth,
    Kind.TEXT: lambda node: node if isinstance(node, str) else scalars.text(node),
    Kind.COUNTER: scalars.integer,
    Kind.UNSIGNED64: scalars.integer,
}

Values = Annotated[Any, WithJsonSchema({"type": "object"})]


class BackupFile(Section):
    version: scalars.Integer
    model: scalars.Text
    device: scalars.Text = ""
    time: scalars.Text = ""
    hardware: Values = None
    settings: Values = None
    programs: Values = None


@dataclass(frozen=True)
class Backup:
    hardware: dict[str, Value]
    values: dict[str, Value]


def saved_variables(model: Model) -> list[Variable]:
    """What a backup holds: all stored settings but commands, clocks, link settings and passwords."""
    return list(filter(_is_saved, model.variables.values()))


def has_settings(model: Model) -> bool:
    return any(map(_is_saved, model.variables.values()))


def takes_transfers(model: Model) -> bool:
    return bool(model.programs) or has_settings(model)


def _is_saved(variable: Variable) -> bool:
    return variable.stored and variable.readable and not (variable.guard or variable.secret)


def hardware_variables(model: Model) -> list[Variable]:
    """What cannot be set, but decides what the settings mean."""
    names = {name for v in saved_variables(model) for name in v.presentation_sources}
    return [v for v in model.with_sources(sorted(names)) if v.storage and v.write_role is None]


def format_backup(image: Image, device: str, time: datetime, *, incomplete: bool = False) -> str:
    model = image.model
    in_programs = {name for program in model.programs.values() for name in program.variables}
    sections = {
        "hardware": hardware_variables(model),
        "settings": [v for v in saved_variables(model) if v.name not in in_programs],
        "programs": [v for v in saved_variables(model) if v.name in in_programs],
    }
    lines = [
        "# Made by `opcua-bridge backup`. It holds no link settings and no panel passwords.",
        f"version: {VERSION}",
        f"model: {model.name}",
        f"device: '{device}'",
        f"time: {time.isoformat(timespec='seconds')}",
    ]
    if incomplete:
        lines.insert(1, "# TransferIncomplete was active: the controller may have been half written.")
    for section, variables in sections.items():
        if variables:
            lines += [f"{section}:", *_entries(image, variables, program=section == "programs")]
    return "\n".join(lines) + "\n"


def _entries(image: Image, variables: list[Variable], *, program: bool) -> Iterator[str]:
    folders: dict[str, list[Variable]] = {}
    for variable in variables:
        if not (program and is_invalid(variable, image)):
            folders.setdefault(variable.name.rpartition(".")[0], []).append(variable)
    for folder, members in folders.items():
        if folder:
            yield f"  {folder}:"
        for variable in members:
            yield ("    " if folder else "  ") + _entry(image, variable)


def _entry(image: Image, variable: Variable) -> str:
    key = variable.name.rpartition(".")[2]
    value, status = image.decode(variable)
    if status in (Status.BadNoCommunication, Status.BadDeviceFailure):
        raise OperationError(status, f"{variable.name} cannot be read")
    if value is None:
        why = (
            "it cannot be read in the device's present state" if is_invalid(variable, image) else status.name
        )
        return f"# {key} is left out: {why}"
    unit, _, _, labels = image.presentation(variable)
    names: dict[Any, str] = {**labels, **variable.special}
    meaning = names.get(value) or (unit.symbol if unit else "")
    note = _ascii(printable(", ".join(filter(None, (variable.panel, meaning)))))
    return f"{key}: {shown(value)}" + (f"  # {note}" if note else "")


def shown(value: Value | None) -> str:
    """A value as a backup spells it."""
    return json.dumps(value) if isinstance(value, str) else str(value).lower().removesuffix(".0")


def _ascii(comment: str) -> str:
    """Spell a comment in ASCII, so that no shell or editor can spoil the file by changing its encoding."""
    spelt = comment.replace("°", "deg").replace("µ", "u").replace("Ω", "ohm")
    return unicodedata.normalize("NFKD", spelt).encode("ascii", "ignore").decode()


def parse_backup(tree: Mapping, model: Model) -> Backup:
    """Raises InputError with every mistake."""
    checker = Checker()
    checker.version(tree, VERSION)
    keys = checker.section(BackupFile, tree)
    if keys and keys.model.lower() != model.name:
        checker.report(tree.at("model"), f"this is a backup of the model {keys.model}, not of {model.name}")
    checker.finish()
    saved = {variable.name: variable for variable in saved_variables(model)}
    hardware: dict[str, Value] = {}
    values: dict[str, Value] = {}
    _read_values(checker.mapping(tree, "hardware"), "", dict(model.variables), hardware, checker)
    for section in ("settings", "programs"):
        _read_values(checker.mapping(tree, section), "", saved, values, checker)
    if not values and not checker.problems:
        checker.report(tree.place, "it holds no settings")
    checker.finish()
    return Backup(hardware, values)


def _read_values(
    tree: Mapping, folder: str, known: dict[str, Variable], values: dict[str, Value], checker: Checker
) -> None:
    for key, node in tree.items():
        name = folder + key
        if isinstance(node, Mapping):
            _read_values(node, f"{name}.", known, values, checker)
        elif name in values:
            checker.report(tree.at(key), f"'{name}' is given twice")
        elif name in known:
            with checker.at(tree.at(key), name):
                values[name] = _PARSERS.get(known[name].kind, scalars.number)(node)
        elif node is not None or not any(other.startswith(f"{name}.") for other in known):
            checker.report(
                tree.at(key), f"'{name}' is not a setting that can be restored{suggestion(name, known)}"
            )
