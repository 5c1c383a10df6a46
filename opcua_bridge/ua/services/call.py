"""The Call service."""

from functools import partial
from typing import Any

from asyncua import ua

from opcua_bridge.events import FieldValue
from opcua_bridge.ua.nodes.address_space import AddressSpace
from opcua_bridge.ua.nodes.conversion import convert
from opcua_bridge.ua.nodes.nodes import Method, Node, StatusError
from opcua_bridge.ua.nodes.variants import to_variant
from opcua_bridge.ua.services.operations import Operation, Operations, add_diagnostics
from opcua_bridge.ua.sessions.audit import HIDDEN, Deed, brief, label, recordable_list
from opcua_bridge.ua.sessions.options import Limits
from opcua_bridge.ua.sessions.request import Request, Service
from opcua_bridge.ua.sessions.session import Effect
from opcua_bridge.ua.stack.codec import status_code

Codes = ua.StatusCodes
Ids = ua.ObjectIds

_COMPONENT = (Ids.HasComponent, Ids.HasOrderedComponent)
_LISTING = (*_COMPONENT, Ids.Organizes)


class _BadArguments(StatusError):
    def __init__(self, message: str, statuses: list[int]) -> None:
        super().__init__(Codes.BadInvalidArgument, message)
        self.statuses = statuses


class CallService:
    def __init__(self, space: AddressSpace, limits: Limits, operations: Operations) -> None:
        self._space, self._limits, self._operations = space, limits, operations

    def services(self) -> list[Service]:
        return [Service(ua.CallRequest, self._call, self._limits.nodes_per_call, self._start_stops)]

    async def _start_stops(self, request: Request, parameters: ua.CallParameters) -> None:
        await self._operations.start_stops(
            request, self._plan, parameters.MethodsToCall, lambda item: self._space.may_stop(item.MethodId)
        )

    async def _call(self, request: Request, parameters: ua.CallParameters) -> ua.CallResponse:
        operations = await self._operations.run_all(request, self._plan, parameters.MethodsToCall)
        response = ua.CallResponse(Results=list(map(self._result, operations)))
        add_diagnostics(response, request, [operation.outcome for operation in operations])
        return response

    def _result(self, operation: Operation) -> ua.CallMethodResult:
        outcome = operation.outcome
        return ua.CallMethodResult(
            StatusCode=status_code(outcome.status),
            InputArgumentResults=list(map(status_code, outcome.argument_statuses)),
            OutputArguments=[
                to_variant(value, self._space.variant_type(argument.data_type))
                for value, argument in zip(outcome.outputs, operation.outputs, strict=False)
            ],
        )

    def _plan(self, request: Request, item: ua.CallMethodRequest) -> Operation:
        target = self._space.find(item.ObjectId)
        method = self._method_of(target, item.MethodId) if target else None
        deed = _deed(request, item, target, method)
        try:
            if target is None:
                raise StatusError(Codes.BadNodeIdUnknown, "there is no such object")
            if method is None:
                raise StatusError(Codes.BadMethodInvalid, "the object has no such method")
            if method.call_role is None or method.handler is None:
                raise StatusError(Codes.BadNotExecutable, "it cannot be called here")
            if request.session.role < method.call_role:
                raise StatusError(
                    Codes.BadUserAccessDenied, f"it needs the {method.call_role.name.lower()} role"
                )
            arguments = self._arguments(method, item.InputArguments)
        except StatusError as error:
            return Operation(deed, error)
        return Operation(
            deed,
            partial(method.handler, target, arguments),
            Effect.STOPS if method.stops else Effect.CHANGES if method.changes else Effect.READS,
            method.timeout,
            method.outputs,
            once=(method, *arguments) if method.once_per_request else None,
        )

    def _method_of(self, target: Node, method_id: ua.NodeId) -> Method | None:
        """A client may name the object's own method, or the one of its type (Part 4, 5.12.2).

        It may also call it on the functional group that lists it.
        """
        space = self._space
        method = space.find(method_id)
        if not isinstance(method, Method):
            return None
        parents = self._parents(method)
        if target.node_id in parents:
            return method
        types = space.lineage(target.type_definition) if target.type_definition else ()
        if any(owner in types for owner in (*parents, *method.also_on)):
            own = space.child(target, method.browse_name.Name)
            return own if isinstance(own, Method) else method
        if any(
            r.forward and r.type in _LISTING and r.target_id == method_id for r in space.references(target)
        ):
            return method
        # A functional group, with the MethodId that the type of its device declares.
        listed = space.child(target, method.browse_name.Name, [Ids.Organizes])
        if not isinstance(listed, Method):
            return None
        owners = map(space.find, self._parents(listed))
        return listed if any(owner and owner.type_definition in parents for owner in owners) else None

    def _parents(self, method: Node) -> list[ua.NodeId]:
        return [r.target_id for r in self._space.references(method) if not r.forward and r.type in _COMPONENT]

    def _arguments(self, method: Method, given: list[ua.Variant]) -> list[Any]:
        if len(given) != len(method.inputs):
            status = (
                Codes.BadArgumentsMissing if len(given) < len(method.inputs) else Codes.BadTooManyArguments
            )
            raise StatusError(
                status, f"it takes {', '.join(a.name for a in method.inputs) or 'no arguments'}"
            )
        values, statuses, messages = [], [], []
        for variant, argument in zip(given, method.inputs, strict=True):
            kind = self._space.variant_type(argument.data_type)
            try:
                values.append(convert(variant, kind, argument.value_rank, self._limits.string_bytes))
                statuses.append(0)
            except StatusError as error:
                statuses.append(error.status)
                messages.append(f"{argument.name}: {error}")
        if messages:
            raise _BadArguments("; ".join(messages), statuses)
        return values


def _deed(request: Request, item: ua.CallMethodRequest, target: Node | None, method: Method | None) -> Deed:
    is_open = method is not None and not method.secret
    shown = recordable_list(
        [a if is_open or isinstance(a.Value, bool) else HIDDEN for a in item.InputArguments]
    )
    name = method.browse_name.Name if method else label(item.MethodId)
    fields: dict[str, FieldValue] = {"InputArguments": shown}
    if target and method:
        fields |= {"SourceNode": target.node_id.to_string(), "MethodId": method.node_id.to_string()}
    what = f"{name}({brief(shown[1:-1])}) on {label(item.ObjectId)}"
    device = (method.device if method else "") or (target.device if target else "")
    return Deed("AuditUpdateMethodEventType", request.party, fields, device, ("call", "called"), what)
