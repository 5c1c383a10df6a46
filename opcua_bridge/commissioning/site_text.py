"""What a scan has found, as a site file and as JSON."""

import re
from collections import Counter
from collections.abc import Iterator
from typing import Any

from opcua_bridge.commissioning.findings import Find, Findings
from opcua_bridge.commissioning.sweeps import Search
from opcua_bridge.files.yaml_text import comment, duration, flow, quoted

_HEAD = """\
# Made by `opcua-bridge scan`. A device's name begins its NodeIds, so rename them before clients store any.
# As it stands, only trusted clients on this machine connect, encrypted and with an account. For a first look:
# server: {security: none, anonymous: viewer}"""


def usable(findings: Findings) -> list[Find]:
    """The finds that go into the site file: the known devices that answer, or else one that talks unasked."""
    known = [find for find in findings.finds if find.model]
    asked = [find for find in known if find.address is not None]
    return sorted(asked, key=lambda find: find.address or 0) or known[:1]


def site_text(port: str, findings: Findings, search: Search) -> str:
    devices, remarks = usable(findings), list(_remarks(findings))
    if not devices:
        return "\n".join(map(comment, [f"No known controller was found on {port}.", *remarks])) + "\n"
    baud, format = Counter(find.setting[1:] for find in devices).most_common(1)[0][0]
    lines = [_HEAD, "version: 1"]
    if search.folders:
        lines.append(f"nodesets: [{', '.join(quoted(str(folder.absolute())) for folder in search.folders)}]")
    lines += ["lines:", "  Line1:", f"    port: {quoted(port)}"]
    if not search.tells_baud:
        lines.append(
            "    # A scan cannot see these two through a converter. They set the timing: match its settings."
        )
    lines += [f"    baud: {baud}", f"    format: {format}"]
    if findings.echo:
        lines.append("    echo: true")
    lines.append("    devices:")
    for name, find in zip(_names(devices), devices, strict=True):
        keys = _keys(find, search)
        for key, common in (("baud", baud), ("format", str(format))):
            if keys[key] == common:
                del keys[key]
        lines.append(f"      {quoted(name)}: {flow(keys | {'model': quoted(keys['model'])})}")
    return "\n".join([*lines, *(f"      {comment(remark)}" for remark in remarks)]) + "\n"


def _names(devices: list[Find]) -> list[str]:
    names: list[str] = []
    for find in devices:
        assert find.model is not None
        stem = "".join(part.capitalize() for part in re.split("[-_]", find.model.name))[:50]
        name = f"{'' if stem[:1].isalpha() else 'Model'}{stem}_{1 if find.address is None else find.address}"
        twins = sum(other.lower().partition("-")[0] == name.lower() for other in names)
        names.append(f"{name}-{twins + 1}" if twins else name)
    return names


def _keys(find: Find, search: Search) -> dict[str, Any]:
    assert find.model is not None
    link = next(model for model in search.models if model.name == find.model.name).link
    keys: dict[str, Any] = {"model": find.model.name}
    if find.address is not None:
        keys["address"] = find.address
    if find.setting.protocol != link.protocols[0]:
        keys["protocol"] = find.setting.protocol
    keys |= {"baud": find.setting.baud, "format": str(find.setting.format)}
    if find.model.link.byte_order != link.byte_order:
        keys["byte_order"] = find.model.link.byte_order
    # One record may be lost without the device counting as silent.
    needed = (find.reply_time or 0.0) * (2.2 if find.address is None else 1.5)
    if needed > link.timeout:
        keys["timeout"] = duration(needed)
    return keys


def _remarks(findings: Findings) -> Iterator[str]:
    devices = usable(findings)
    for find in findings.finds:
        if find.model is None:
            yield f"Found {find}. Describe it in a nodeset; `opcua-bridge import` makes one from a table."
        elif find not in devices:
            yield f"Found {find}. It needs a line to itself."
        elif find.reply_time is None:
            yield "Only one record came. Give the device a `timeout` of a little over twice its period."
    for find in findings.clashes:
        yield f"Found {find}. If that is a second device, give it an address of its own."
    for note in findings.notes:
        yield f"Note: {note}."
    if not findings.complete:
        yield "The scan did not reach its end, so there may be more."


def scan_report(port: str, findings: Findings, search: Search) -> dict[str, Any]:
    return {
        "version": 1,
        "port": port,
        "complete": findings.complete,
        "echo": findings.echo,
        "devices": [_described(find) for find in findings.finds],
        "clashes": [_described(find) for find in findings.clashes],
        "notes": findings.notes,
        "site": site_text(port, findings, search) if usable(findings) else None,
    }


def _described(find: Find) -> dict[str, Any]:
    return {
        "model": find.model and find.model.name,
        "address": find.address,
        "protocol": find.setting.protocol,
        "baud": find.setting.baud,
        "format": str(find.setting.format),
        "byte_order": find.model and find.model.link.byte_order,
    }
