"""What differs between the site that runs and its file as it is now."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields, is_dataclass, replace
from typing import Any

from opcua_bridge.site.model import DeviceSpec, LineSpec, Site

_IGNORED_FIELDS = ("place", "warnings")
"""An entry that has only moved within its file has not changed."""
_ADJUSTABLE = {"description", "alarms", "follow", "enabled"}
"""The keys that a running device can take over. A change of any other makes the device anew."""
_KEY_NAMES = {"encrypted": "security", "model": "nodeset, link or variables"}


@dataclass(frozen=True)
class Changes:
    site: Site
    """The site to run from now on. It keeps what needs a restart, and the models that are unchanged."""
    leaving: frozenset[str]
    """The running devices that are removed, or made anew."""
    arriving: frozenset[str]
    """The devices that are added, or made anew."""
    adjusted: frozenset[str]
    """The devices that run on with a changed entry."""
    former_names: Mapping[str, str]
    """For each arriving device whose controller was served before, the name that it had."""
    report: tuple[str, ...]
    """For people: each change, each key that needs a restart, and each warning."""


def compare(running: Site, wanted: Site) -> Changes:
    site = _carried_over(running, wanted)
    old, new = running.devices, site.devices
    old_lines, new_lines = _lines_by_device(running), _lines_by_device(site)
    report = list(_line_changes(running.lines, site.lines))
    report += (f"Device {name} is removed" for name in old if name not in new)
    vacated = {_place_on_the_wire(old_lines[name], name): name for name in old if name not in new}
    renamed: dict[str, str] = {}
    remade: set[str] = set()
    adjusted: set[str] = set()
    for name, spec in new.items():
        line = new_lines[name]
        if name not in old:
            report.append(f"Device {name} is added to {line.name}")
            if former := vacated.get(_place_on_the_wire(line, name)):
                renamed[name] = former
                report[-1] += f", in the place of {former}"
            continue
        if old_lines[name].port != line.port:
            remade.add(name)
            if old_lines[name].name != line.name:
                report.append(f"Device {name} is moved from {old_lines[name].name} to {line.name}")
        if keys := _differing(old[name], spec):
            (adjusted if set(keys) <= _ADJUSTABLE else remade).add(name)
            report.append(f"Device {name} is changed: {_listed(keys)}")
    report = report or [f"No device or line has changed in {wanted.path}"]
    report += (
        f"`{key}` has changed, which takes a restart" for key in _changes_that_need_a_restart(running, wanted)
    )
    return Changes(
        site=site,
        leaving=frozenset(old.keys() - new.keys() | remade),
        arriving=frozenset(new.keys() - old.keys() | remade),
        adjusted=frozenset(adjusted - remade),
        former_names={name: name for name in remade} | renamed,
        report=(*report, *(f"Warning: {warning}" for warning in wanted.warnings)),
    )


def _carried_over(running: Site, wanted: Site) -> Site:
    """The running site with the wanted lines. Unchanged models stay the same objects, so caches stay."""
    verdicts: dict[tuple[int, int], bool] = {}

    def kept(old: Any, new: Any) -> Any:
        if (pair := (id(old), id(new))) not in verdicts:
            verdicts[pair] = _same(old, new)
        return old if verdicts[pair] else new

    devices = running.devices

    def device(spec: DeviceSpec) -> DeviceSpec:
        return (
            replace(spec, model=kept(devices[spec.name].model, spec.model)) if spec.name in devices else spec
        )

    return replace(
        running,
        lines={
            name: replace(line, devices={name: device(spec) for name, spec in line.devices.items()})
            for name, line in wanted.lines.items()
        },
        models={name: kept(running.models.get(name), model) for name, model in wanted.models.items()},
        nodesets=wanted.nodesets,
        warnings=wanted.warnings,
    )


def _lines_by_device(site: Site) -> dict[str, LineSpec]:
    return {name: line for line in site.lines.values() for name in line.devices}


def _place_on_the_wire(line: LineSpec, name: str) -> tuple[str, str, int | None]:
    return line.port, line.devices[name].protocol, line.devices[name].address


def _line_changes(old: Mapping[str, LineSpec], new: Mapping[str, LineSpec]) -> Iterator[str]:
    yield from (f"Line {name} is removed" for name in old if name not in new)
    for name, line in new.items():
        if name not in old:
            yield f"Line {name} is added"
        elif keys := _differing(replace(old[name], devices={}), replace(line, devices={})):
            yield f"Line {name} is changed: {_listed(keys)}"


def _changes_that_need_a_restart(running: Site, wanted: Site) -> Iterator[str]:
    yield from (f"server.{_KEY_NAMES.get(key, key)}" for key in _differing(running.server, wanted.server))
    if running.web != wanted.web:
        yield "web"
    yield from (f"history.{key}" for key, value in wanted.history if value != getattr(running.history, key))
    if running.state_dir != wanted.state_dir:
        yield "state_dir"


def _listed(keys: list[str]) -> str:
    return ", ".join(_KEY_NAMES.get(key, key) for key in keys)


def _differing(old: Any, new: Any) -> list[str]:
    names = (field.name for field in fields(old) if field.name not in _IGNORED_FIELDS)
    return [name for name in names if not _same(getattr(old, name), getattr(new, name))]


def _same(old: Any, new: Any) -> bool:
    """Compares by content, where `==` would compare models and variables by identity."""
    if old is new:
        return True
    if isinstance(old, Mapping) and isinstance(new, Mapping):
        return old.keys() == new.keys() and all(_same(old[key], new[key]) for key in old)
    if type(old) is not type(new):
        return False
    if is_dataclass(old):
        return not _differing(old, new)
    if isinstance(old, tuple | list):
        return len(old) == len(new) and all(map(_same, old, new))
    return bool(old == new)
