"""The Write service."""

from functools import partial
from typing import Any

from asyncua import ua

from opcua_bridge.events import FieldValue
from opcua_bridge.ua.nodes.address_space import AddressSpace
from opcua_bridge.ua.nodes.attributes import attribute_of, parse_index_range
from opcua_bridge.ua.nodes.conversion import convert
from opcua_bridge.ua.nodes.nodes import Node, StatusError, Variable
from opcua_bridge.ua.nodes.variants import BAD
from opcua_bridge.ua.services.operations import Operation, Operations, add_diagnostics
from opcua_bridge.ua.sessions.audit import HIDDEN, Deed, brief, label, recordable
from opcua_bridge.ua.sessions.options import Limits
from opcua_bridge.ua.sessions.request import Request, Service
from opcua_bridge.ua.sessions.session import Effect
from opcua_bridge.ua.stack.codec import status_code
from opcua_bridge.values import Role

Codes = ua.StatusCodes


class WriteService:
    def __init__(self, space: AddressSpace, limits: Limits, operations: Operations) -> None:
        self._space, self._limits, self._operations = space, limits, operations

    def services(self) -> list[Service]:
        return [Service(ua.WriteRequest, self._write, self._limits.nodes_per_write, self._start_stops)]

    async def _start_stops(self, request: Request, parameters: ua.WriteParameters) -> None:
        await self._operations.start_stops(
            request, self._plan, parameters.NodesToWrite, lambda item: self._space.may_stop(item.NodeId)
        )

    async def _write(self, request: Request, parameters: ua.WriteParameters) -> ua.WriteResponse:
        operations = await self._operations.run_all(request, self._plan, parameters.NodesToWrite)
        outcomes = [operation.outcome for operation in operations]
        response = ua.WriteResponse(Results=[status_code(outcome.status) for outcome in outcomes])
        add_diagnostics(response, request, outcomes)
        return response

    def _plan(self, request: Request, item: ua.WriteValue) -> Operation:
        node = self._space.find(item.NodeId)
        old, new = _audited_values(node, item)
        fields: dict[str, FieldValue] = {"AttributeId": item.AttributeId, "OldValue": old, "NewValue": new}
        if node:
            fields["SourceNode"] = node.node_id.to_string()
        what = f"{brief(repr(new))} to {label(item.NodeId)}"
        device = node.device if node else ""
        deed = Deed("AuditWriteUpdateEventType", request.party, fields, device, ("write", "wrote"), what)
        try:
            variable, value = self._check(node, item, request.session.role)
        except StatusError as error:
            return Operation(deed, error)
        effect = Effect.STOPS if variable.stops and variable.stops(value) else Effect.CHANGES
        return Operation(deed, partial(variable.write, value), effect)

    def _check(self, node: Node | None, item: ua.WriteValue, role: Role) -> tuple[Variable, Any]:
        if node is None:
            raise StatusError(Codes.BadNodeIdUnknown, "there is no such node")
        if item.AttributeId != ua.AttributeIds.Value or not isinstance(node, Variable):
            attribute_of(self._space, node, item.AttributeId, role)  # raises if the node lacks that attribute
            raise StatusError(Codes.BadNotWritable, "only values can be written")
        if node.write_role is None:
            raise StatusError(Codes.BadNotWritable, "it is read-only")
        if role < node.write_role:
            raise StatusError(Codes.BadUserAccessDenied, f"it needs the {node.write_role.name.lower()} role")
        if parse_index_range(item.IndexRange):
            raise StatusError(Codes.BadWriteNotSupported, "only a whole value can be written")
        # Timestamps are ignored rather than refused: many clients send them unasked.
        if item.Value.StatusCode and item.Value.StatusCode.value:
            raise StatusError(Codes.BadWriteNotSupported, "a status cannot be written")
        kind = self._space.variant_type(node.data_type)
        return node, convert(
            item.Value.Value or ua.Variant(), kind, node.value_rank, self._limits.string_bytes
        )


def _audited_values(node: Node | None, item: ua.WriteValue) -> tuple[FieldValue, FieldValue]:
    # A value sent to a misspelt NodeId may be a panel password too.
    if not isinstance(node, Variable):
        return None, HIDDEN
    if node.secret:
        return HIDDEN, HIDDEN
    old, status, _ = node.read()
    return None if status & BAD else recordable(old), recordable(item.Value.Value)
