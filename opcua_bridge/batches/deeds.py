"""Reads from an audit record which write or call was made on a device, by whom, and with what outcome."""

from typing import NamedTuple

from opcua_bridge.device.writing.run_state import RunState
from opcua_bridge.events import OUTCOME_UNKNOWN, Event, FieldValue
from opcua_bridge.nodeset.appearance import COMMANDS
from opcua_bridge.nodeset.model import Model

_NO_CHANGES = ("ReadProgram", "ReadBackup", "BeginBatch", "EndBatch")


class Deed(NamedTuple):
    """A write or a call. A command tag counts as its method."""

    user: str
    name: str
    is_call: bool
    old: FieldValue
    new: FieldValue
    asked: float
    confirmed: bool
    refused: bool
    """It certainly had no effect. If it is neither this nor confirmed, its outcome is not known."""


def deed_of(event: Event) -> Deed | None:
    """None for any other event, and for what changes nothing."""
    fields, prefix = event.fields, f"ns=2;s={event.source}."
    is_call = event.type == "AuditUpdateMethodEventType"
    if not is_call and event.type != "AuditWriteUpdateEventType":
        return None
    node = str(fields.get("MethodId" if is_call else "SourceNode"))
    if not node.startswith(prefix) or node.startswith(f"{prefix}Alarms."):
        return None
    name, new = node.removeprefix(prefix), fields.get("NewValue")
    if not is_call and name.startswith(f"{COMMANDS}."):
        if not new:
            return None
        name, is_call, new = name.partition(".")[2], True, None
    only_compares = name == "RestoreBackup" and str(fields.get("InputArguments")).endswith("false]")
    if name in _NO_CHANGES or only_compares:
        return None
    asked, confirmed = fields.get("ActionTimeStamp"), bool(fields.get("Status"))
    return Deed(
        user=str(fields.get("ClientUserId") or "anonymous"),
        name=name,
        is_call=is_call,
        old=None if is_call else fields.get("OldValue"),
        new=new,
        asked=asked if isinstance(asked, float) else event.time,
        confirmed=confirmed,
        refused=not confirmed and fields.get("StatusCodeId") not in OUTCOME_UNKNOWN,
    )


def steers(model: Model, deed: Deed, *, to_run: bool) -> bool:
    """Whether it could have started the program, or stopped it."""
    if deed.is_call and (method := model.methods.get(deed.name)):
        return RunState(model).call_starts(method) if to_run else method.stops
    if deed.new is not None and (variable := model.variables.get(deed.name)):
        return RunState(model).starts(variable, deed.new) if to_run else RunState(model).concerns(variable)
    return False
