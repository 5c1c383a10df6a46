"""The view services (Part 4, 5.9): Browse, BrowseNext, TranslateBrowsePaths and RegisterNodes."""

import struct
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice

from asyncua import ua

from opcua_bridge.ua.nodes.address_space import AddressSpace
from opcua_bridge.ua.nodes.nodes import Node, Reference, ReferenceType, StatusError, standard
from opcua_bridge.ua.sessions.options import Limits
from opcua_bridge.ua.sessions.request import Request, Service
from opcua_bridge.ua.sessions.session import ContinuationPoints
from opcua_bridge.ua.stack.codec import build, encode_array, encode_node_id, status_code
from opcua_bridge.ua.stack.pacing import paced_map

Codes = ua.StatusCodes
Direction = ua.BrowseDirection
Mask = ua.BrowseResultMask

_NULL_ID, _NULL_STRING = b"\0\0", b"\xff\xff\xff\xff"
_MAX_PATH_LENGTH = 32
_WHOLE_PATH = 0xFFFFFFFF


class _Pages:
    """The results of one request. A continuation point holds only a position, never nodes."""

    def __init__(self, service: "BrowseService", points: ContinuationPoints, room: int) -> None:
        self._service, self._points, self._room = service, points, room

    def page(self, wanted: ua.BrowseDescription, size: int, position: int = 0) -> bytes:
        found: list[bytes] = []
        point = _NULL_STRING
        try:
            for next_position, reference, target in self._service.matches(wanted, position):
                if len(found) >= max(min(size, self._room), 1):
                    point = _sized(
                        self._points.add((self._service.space.revision, wanted, size, next_position))
                    )
                    break
                found.append(_describe(reference, target, wanted.ResultMask))
        except StatusError as error:
            return _empty_result(error.status)
        self._room -= len(found)
        return bytes(4) + point + encode_array(found)

    def resume(self, release: bool, point: bytes) -> bytes:
        try:
            revision, *state = self._points.take(point)
        except StatusError as error:
            return _empty_result(error.status)
        if revision != self._service.space.revision and not release:
            # The position may now be that of another reference.
            return _empty_result(Codes.BadContinuationPointInvalid)
        return _empty_result(0) if release else self.page(*state)


class BrowseService:
    def __init__(self, space: AddressSpace, limits: Limits) -> None:
        self.space, self._limits = space, limits

    def services(self) -> list[Service]:
        limits = self._limits
        return [
            Service(ua.BrowseRequest, self._browse, limits.nodes_per_browse),
            Service(ua.BrowseNextRequest, self._browse_next, limits.nodes_per_browse),
            Service(ua.TranslateBrowsePathsToNodeIdsRequest, self._translate, limits.nodes_per_read),
            Service(ua.RegisterNodesRequest, self._register, limits.nodes_per_read),
            Service(ua.UnregisterNodesRequest, self._unregister, limits.nodes_per_read),
        ]

    def matches(self, wanted: ua.BrowseDescription, start: int) -> Iterator[tuple[int, Reference, Node]]:
        node = self.space.find(wanted.NodeId)
        if node is None:
            raise StatusError(Codes.BadNodeIdUnknown)
        if wanted.BrowseDirection is Direction.Invalid:
            raise StatusError(Codes.BadBrowseDirectionInvalid)
        is_wanted = self._type_test(wanted.ReferenceTypeId, wanted.IncludeSubtypes)
        unwanted = {Direction.Forward: False, Direction.Inverse: True}.get(wanted.BrowseDirection)
        for position, reference in enumerate(islice(self.space.references(node), start, None), start):
            if reference.forward is not unwanted and is_wanted(reference.type):
                target = self.space.target(reference)
                if target and (not wanted.NodeClassMask or target.node_class & wanted.NodeClassMask):
                    yield position, reference, target

    def _type_test(self, type_id: ua.NodeId, with_subtypes: bool) -> Callable[[int], bool]:
        if type_id.is_null():
            return lambda _: True
        if not isinstance(self.space.find(type_id), ReferenceType):
            raise StatusError(Codes.BadReferenceTypeIdInvalid)
        known: dict[int, bool] = {}

        def test(kind: int) -> bool:
            if kind not in known:
                exact = standard(kind) == type_id
                known[kind] = exact or (with_subtypes and self.space.is_subtype(standard(kind), type_id))
            return known[kind]

        return test

    def _pages(self, request: Request) -> _Pages:
        room = min(self._limits.references_per_response, request.max_response_bytes // 400)
        return _Pages(self, request.session.browse_points, room)

    async def _browse(self, request: Request, parameters: ua.BrowseParameters) -> ua.BrowseResponse:
        if not parameters.View.ViewId.is_null():
            raise StatusError(Codes.BadViewIdUnknown)
        most = self._limits.references_per_node
        page = partial(
            self._pages(request).page, size=min(parameters.RequestedMaxReferencesPerNode or most, most)
        )
        return build(ua.BrowseResponse, Results=await paced_map(page, parameters.NodesToBrowse))

    async def _browse_next(
        self, request: Request, parameters: ua.BrowseNextParameters
    ) -> ua.BrowseNextResponse:
        resume = partial(self._pages(request).resume, bool(parameters.ReleaseContinuationPoints))
        results = await paced_map(resume, parameters.ContinuationPoints)
        return ua.BrowseNextResponse(Parameters=build(ua.BrowseNextResult, Results=results))

    async def _translate(
        self, _: Request, parameters: ua.TranslateBrowsePathsToNodeIdsParameters
    ) -> ua.TranslateBrowsePathsToNodeIdsResponse:
        results = await paced_map(self._path_result, parameters.BrowsePaths)
        return ua.TranslateBrowsePathsToNodeIdsResponse(Results=results)

    def _path_result(self, path: ua.BrowsePath) -> ua.BrowsePathResult:
        try:
            ends = self._follow(path)
        except StatusError as error:
            return ua.BrowsePathResult(StatusCode=status_code(error.status))
        targets = [build(ua.BrowsePathTarget, TargetId=end, RemainingPathIndex=_WHOLE_PATH) for end in ends]
        return ua.BrowsePathResult(Targets=targets)

    def _follow(self, path: ua.BrowsePath) -> list[ua.NodeId]:
        start, steps = self.space.find(path.StartingNode), path.RelativePath.Elements
        if start is None:
            raise StatusError(Codes.BadNodeIdUnknown)
        if not steps or len(steps) > _MAX_PATH_LENGTH:
            raise StatusError(Codes.BadQueryTooComplex if steps else Codes.BadNothingToDo)
        if not all(step.TargetName.Name for step in steps):
            raise StatusError(Codes.BadBrowseNameInvalid)
        reached = {start.node_id: start}
        for step in steps:
            is_wanted = self._type_test(step.ReferenceTypeId, bool(step.IncludeSubtypes))
            targets = (
                self.space.target(reference)
                for node in reached.values()
                for reference in self.space.references(node)
                if reference.forward != step.IsInverse and is_wanted(reference.type)
            )
            reached = {t.node_id: t for t in targets if t and t.browse_name == step.TargetName}
            if not reached:
                raise StatusError(Codes.BadNoMatch)
        return list(reached)

    async def _register(self, _: Request, parameters: ua.RegisterNodesParameters) -> ua.RegisterNodesResponse:
        """A NodeId is its own handle, so it stays valid across sessions and restarts."""
        return ua.RegisterNodesResponse(Parameters=ua.RegisterNodesResult(parameters.NodesToRegister))

    async def _unregister(self, _: Request, __: object) -> ua.UnregisterNodesResponse:
        return ua.UnregisterNodesResponse()


def _sized(data: bytes) -> bytes:
    return len(data).to_bytes(4, "little") + data


def _empty_result(status: int) -> bytes:
    return struct.pack("<Iii", status, -1, 0)


def _describe(reference: Reference, target: Node, mask: int) -> bytes:
    """A ReferenceDescription, encoded by hand, as a client that imports a large site asks for a million."""
    name = target.browse_name
    text = _sized(name.Name.encode())
    shown = _sized(target.display_name.encode()) if target.display_name else text
    type_definition = target.type_definition if mask & Mask.TypeDefinition else None
    return b"".join(
        (
            encode_node_id(standard(reference.type)) if mask & Mask.ReferenceTypeId else _NULL_ID,
            b"\1" if reference.forward and mask & Mask.IsForward else b"\0",
            encode_node_id(target.node_id),
            name.NamespaceIndex.to_bytes(2, "little") + text
            if mask & Mask.BrowseName
            else b"\0\0" + _NULL_STRING,
            b"\2" + shown if mask & Mask.DisplayName else b"\0",
            (target.node_class if mask & Mask.NodeClass else 0).to_bytes(4, "little"),
            encode_node_id(type_definition) if type_definition else _NULL_ID,
        )
    )
