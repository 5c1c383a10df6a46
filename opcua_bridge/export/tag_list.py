"""A CSV tag list for historians."""

import csv
import io
import re
from collections.abc import Iterator

from opcua_bridge.alarms.state import BRIDGE
from opcua_bridge.export.tags import NAMESPACE, Tag, bridge_tags, device_tags, line_tags
from opcua_bridge.files.problems import printable
from opcua_bridge.nodeset.appearance import LINES
from opcua_bridge.site.model import DeviceSpec, Site
from opcua_bridge.site.scope import EVERYTHING, Scope

COLUMNS = (
    *("Name", "NodeId", "Namespace", "Device", "Model", "Line", "Group", "DataType", "Unit"),
    *("UnitDependsOn", "Low", "High", "Labels", "WriteRole", "Poll", "History", "Description"),
)

# Spreadsheets that split at semicolons begin a cell there, quotes or not.
_FORMULA_START = re.compile(r"(^|;)(?=[\s\"]*[=+\-@\uff1d\uff0b\uff0d\uff20])")


def tag_list(site: Site, *, tables: bool = False, scope: Scope = EVERYTHING) -> str:
    text = io.StringIO()
    writer = csv.DictWriter(text, COLUMNS, lineterminator="\n")
    writer.writeheader()
    for owner, line, spec, tags in _owners(site, scope):
        for tag in tags:
            if tag.fitted and tag.is_exported(tables=tables):
                cells = _cells(f"{owner}.{tag.path}", line, spec, tag, history=site.history.enabled)
                writer.writerow({column: _inert(cell) for column, cell in cells.items()})
    return text.getvalue()


def _owners(site: Site, scope: Scope) -> Iterator[tuple[str, str, DeviceSpec | None, list[Tag]]]:
    """Each device, each line and the bridge: its name, its line's name, its entry if any, and its tags."""
    for line in site.lines.values():
        for spec in line.devices.values():
            if scope.has_device(spec.name):
                yield spec.name, line.name, spec, device_tags(spec)
        if scope.has_bridge:
            yield f"{LINES}.{line.name}", line.name, None, line_tags()
    if scope.has_bridge:
        yield BRIDGE, "", None, bridge_tags(site)


def _cells(
    name: str, line: str, spec: DeviceSpec | None, tag: Tag, *, history: bool
) -> dict[str, str | float]:
    variable = tag.variable
    is_polled = spec is not None and tag.path in spec.model.variables
    return {
        "Name": name,
        "NodeId": f"ns=2;s={name}",
        "Namespace": NAMESPACE,
        "Device": spec.name if spec else "",
        "Model": spec.model.name if spec else "",
        "Line": line,
        "Group": tag.group,
        "DataType": tag.data_type,
        "Unit": tag.unit,
        "UnitDependsOn": " ".join(tag.unit_sources),
        "Low": tag.range[0] if tag.range else "",
        "High": tag.range[1] if tag.range else "",
        "Labels": " | ".join(f"{label} ({code})" for code, label in tag.labels),
        "WriteRole": tag.write_role.name.lower() if tag.write_role else "",
        "Poll": str(variable.pace) if variable and is_polled else "",
        "History": "true" if history and variable and variable.history else "false",
        "Description": tag.description,
    }


def _inert(cell: str | float) -> str:
    """The cell as text that no spreadsheet takes for a formula."""
    if not isinstance(cell, str):
        return f"{cell:.15g}"
    return _FORMULA_START.sub(r"\1'", printable(cell))
