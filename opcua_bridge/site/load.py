"""From a site file to a checked site."""

import os
import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from opcua_bridge.files import scalars
from opcua_bridge.files.checker import Checker
from opcua_bridge.files.problems import InputError, Place, Problem
from opcua_bridge.files.text import read_text
from opcua_bridge.files.yaml_tree import Mapping, parse_yaml, read_yaml
from opcua_bridge.nodeset.catalogue import Catalogue
from opcua_bridge.protocols import find_driver
from opcua_bridge.site import addresses
from opcua_bridge.site.devices import SharedModels, build_device
from opcua_bridge.site.follow import with_leaders
from opcua_bridge.site.model import DeviceSpec, LineSpec, ServerSpec, Site
from opcua_bridge.site.schema import VERSION, HistorySection, LineSection, ServerSection, SiteFile, WebSection
from opcua_bridge.values import Role

RESERVED_NAMES = ("Bridge", "Lines", "Types")
_LINES_SECTION = re.compile(r"^lines[ \t]*:.*(?:\n(?![^\s#]).*)*", re.MULTILINE)
_STATE_DIR = re.compile(r"^[^#\n]*state_dir", re.MULTILINE)


def load_site(path: str | os.PathLike[str]) -> Site:
    """Read a site file and its nodesets. Raises InputError with every mistake, each with file and line."""
    site, mistakes = _build(Path(path), read_yaml(Path(path)))
    if mistakes:
        raise InputError(mistakes)
    return site


def load_draft(path: Path) -> tuple[Site, list[Problem]]:
    """Like `load_site`, but returns the mistakes that lie under `lines` or in nodesets instead of raising.

    The site may then lack devices. It serves to reach the running bridge, as a stop must while somebody edits
    the file. Any other mistake still raises InputError, because it leaves open which bridge is meant.
    """
    text, mistakes = read_text(path), []
    try:
        tree = parse_yaml(text, str(path))
    except InputError as error:
        with suppress(InputError):
            tree = parse_yaml(_LINES_SECTION.sub("lines:", text), str(path))
            site, mistakes = _build(path, tree)[0], error.problems
        if not mistakes:
            raise
    else:
        site, mistakes = _build(path, tree)
    # A `state_dir` that has slipped under `lines` would send the command to the bridge of another site.
    if mistakes and "state_dir" not in tree and _STATE_DIR.search(text):
        raise InputError(mistakes)
    return site, mistakes


def _build(path: Path, tree: Mapping) -> tuple[Site, list[Problem]]:
    """Returns the mistakes under `lines` and in nodesets. If there are others, raises InputError with all."""
    checker = Checker()
    checker.version(tree, VERSION)
    folder = path.absolute().parent
    server_tree, web_tree = checker.mapping(tree, "server"), checker.mapping(tree, "web")
    keys = checker.section(SiteFile, tree.without("server", "web", "history", "lines")) or SiteFile()
    keys = keys.model_copy(update={"server": checker.section(ServerSection, server_tree) or ServerSection()})
    history = checker.section(HistorySection, checker.mapping(tree, "history")) or HistorySection()
    checker.section(WebSection, web_tree)
    web = checker.value(
        web_tree, "listen", addresses.listen_address, addresses.listen_address(WebSection().listen)
    )
    server = _server(keys.server, server_tree, folder, checker)
    has_other_mistakes = bool(checker.problems)

    folders = [folder / _own_path(name) for name in keys.nodesets]
    for missing in (f for f in folders if not os.path.isdir(f)):  # noqa: PTH112 (Path.is_dir can raise)
        checker.report(tree.at("nodesets"), f"nodesets: {missing} is not a folder")
    catalogue = Catalogue(filter(os.path.isdir, folders))
    lines: dict[str, LineSpec] = {}
    mistakes: list[Problem] = []
    try:
        lines = _lines(tree, keys, catalogue, checker)
        checker.problems |= catalogue.checker.problems
        checker.finish()
    except InputError as error:
        if has_other_mistakes:
            raise
        mistakes = error.problems

    used = sorted({device.model.name for line in lines.values() for device in line.devices.values()})
    models = {name: model for name in used if (model := catalogue.find(name))}
    site = Site(
        path=path,
        server=server,
        web=web if "web" in tree else None,
        history=history,
        state_dir=folder / _own_path(keys.state_dir),
        lines=lines,
        models=models,
        nodesets=tuple(folders),
        warnings=tuple(sorted(checker.warnings.union(*(model.warnings for model in models.values())))),
    )
    return site, mistakes


def _own_path(path: str) -> str:
    """A path from the site file as this system takes it. The file may have been written on Windows."""
    return os.path.expanduser(path.replace("\\", "/"))  # noqa: PTH111 (Path.expanduser can raise)


def _server(keys: ServerSection, tree: Mapping, folder: Path, checker: Checker) -> ServerSpec:
    if (keys.certificate is None) != (keys.private_key is None):
        checker.report(tree.place, "server: give both `certificate` and `private_key`, or neither")
    return ServerSpec(
        endpoint=checker.value(tree, "endpoint", addresses.endpoint, keys.endpoint),
        encrypted=keys.security == "encrypted",
        anonymous=None if keys.anonymous == "denied" else Role[keys.anonymous.upper()],
        certificate=folder / _own_path(keys.certificate) if keys.certificate else None,
        private_key=folder / _own_path(keys.private_key) if keys.private_key else None,
        hostnames=tuple(keys.hostnames),
    )


def _lines(tree: Mapping, site: SiteFile, catalogue: Catalogue, checker: Checker) -> dict[str, LineSpec]:
    lines: dict[str, LineSpec] = {}
    names: dict[str, Place] = {}
    ports: dict[str, str] = {}
    shared: SharedModels = {}
    follows: dict[str, Mapping] = {}
    if not tree.get("lines"):
        checker.report(tree.at("lines"), "a site needs at least one serial line under `lines`")
    for line_name, entry in checker.entries(tree, "lines"):
        keys = _line_keys(line_name, entry, checker)
        port = keys.port
        if port and not port.endswith(":0") and (other := ports.setdefault(port, line_name)) != line_name:
            checker.report(entry.at("port"), f"line {other} has this port too; list all its devices there")
        devices: dict[str, DeviceSpec] = {}
        for name, device_tree in checker.entries(entry, "devices"):
            _check_name(name, device_tree.place, names, checker)
            follows[name] = checker.mapping(device_tree, "follow")
            if device := build_device(name, device_tree, keys, site, catalogue, shared, checker):
                _check_neighbours(device, devices, checker)
                devices[name] = device
        lines[line_name] = LineSpec(
            line_name, port, keys.baud, keys.format, keys.echo, devices, entry.place, keys.direction
        )
    specs = with_leaders({n: d for line in lines.values() for n, d in line.devices.items()}, follows, checker)
    return {name: replace(line, devices={n: specs[n] for n in line.devices}) for name, line in lines.items()}


def _line_keys(name: str, entry: Mapping, checker: Checker) -> LineSection:
    """The line's own keys, without its devices. The port is empty if it has a mistake."""
    with checker.at(entry.place, "lines"):
        scalars.name(name)
    if "port" not in entry:
        checker.report(entry.place, f"{name}: 'port' is missing, such as `port: /dev/ttyUSB0`")
    if not entry.get("devices"):
        checker.report(entry.at("devices"), f"{name}: a line needs at least one entry under `devices`")
    # Whatever is wrong with the port, the devices are checked against the line's other keys.
    own = entry.without("devices")
    own["port"] = port = checker.value(entry, "port", addresses.serial_port, "")
    keys = checker.section(LineSection, own) or LineSection(port=port)
    if keys.direction == "rts" and "://" in port:
        checker.report(
            entry.at("direction"), "direction: a network converter switches by itself; remove `rts`"
        )
    return keys


def _check_name(name: str, place: Place, taken: dict[str, Place], checker: Checker) -> None:
    with checker.at(place, "devices"):
        if scalars.name(name).capitalize() in RESERVED_NAMES:
            raise ValueError(f"the bridge uses the name '{name}' itself; choose another")
        # Ignition's tags and Windows' files do not tell letter cases apart.
        if name.lower() in taken:
            raise ValueError(f"the name '{name}' is already used on line {taken[name.lower()].line}")
    taken.setdefault(name.lower(), place)


def _check_neighbours(device: DeviceSpec, neighbours: dict[str, DeviceSpec], checker: Checker) -> None:
    for other in neighbours.values():
        talker = next((d for d in (device, other) if find_driver(d.protocol).listens), None)
        if talker:
            checker.report(device.place, f"{talker.name} transmits unasked, so it needs a line to itself")
        elif (other.protocol, other.address) == (device.protocol, device.address):
            where = f"as {other.name} on line {other.place.line}"
            checker.report(device.place, f"{device.name} has the same address, {device.address}, {where}")
