"""HistoryRead: who may read what, and continuation points."""

import asyncio
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

from asyncua import ua

from opcua_bridge.history.store import History
from opcua_bridge.ua.events.filter import EventFilter
from opcua_bridge.ua.history.capabilities import declare_capabilities
from opcua_bridge.ua.history.queries import (
    AtTimeQuery,
    Column,
    EventQuery,
    ProcessedQuery,
    Query,
    RawQuery,
    span_of,
)
from opcua_bridge.ua.nodes.address_space import AddressSpace
from opcua_bridge.ua.nodes.attributes import check_readable
from opcua_bridge.ua.nodes.nodes import Node, Object, Reports, StatusError, Variable
from opcua_bridge.ua.server import UaServer
from opcua_bridge.ua.sessions.audit import Audit
from opcua_bridge.ua.sessions.request import Request, Service
from opcua_bridge.ua.sessions.session import Bulk
from opcua_bridge.ua.stack.codec import build, status_code
from opcua_bridge.values import OperationError, Role

Codes = ua.StatusCodes
Timestamps = ua.TimestampsToReturn

_OF_VALUES = (ua.ReadRawModifiedDetails, ua.ReadAtTimeDetails, ua.ReadProcessedDetails)
_WITH_TIMES = (Timestamps.Source, Timestamps.Server, Timestamps.Both)
_BYTES_PER_TIME, _BYTES_PER_CLAUSE = 60, 1000


class Continuation(NamedTuple):
    node_id: ua.NodeId
    role: Role
    """Another user can take over a session, but not what the first was allowed to read."""
    query: Query
    bulk: Bulk | None


class _Shared(NamedTuple):
    """What the nodes of one request have in common."""

    event_filter: Callable[[], EventFilter]
    bulk: Bulk | None


def serve_history(server: UaServer, history: History) -> None:
    declare_capabilities(server.space)
    server.audit.store = history
    read = HistoryService(server.space, history, server.audit).read
    server.services.append(Service(ua.HistoryReadRequest, read, server.options.limits.nodes_per_history_read))


class HistoryService:
    def __init__(self, space: AddressSpace, history: History, audit: Audit) -> None:
        self._space, self._history, self._audit = space, history, audit

    async def read(self, request: Request, parameters: ua.HistoryReadParameters) -> ua.HistoryReadResponse:
        if parameters.ReleaseContinuationPoints:
            return ua.HistoryReadResponse(
                Results=[_release(request, item) for item in parameters.NodesToRead]
            )
        details: Any = parameters.HistoryReadDetails
        if isinstance(details, _OF_VALUES) and parameters.TimestampsToReturn not in _WITH_TIMES:
            raise StatusError(Codes.BadTimestampsToReturnInvalid)
        if not self._history.problem:
            await self._history.flush()
        session, results, denied = request.session, [], []
        shared = _Shared(
            cache(lambda: EventFilter(self._space, details.Filter, session.role)), _bulk(details)
        )
        for index, item in enumerate(parameters.NodesToRead):
            try:
                # The store has few threads. A session gets one at a time, and all of a client's get two.
                async with session.history_read, session.queues.history_reads:
                    await asyncio.sleep(0)  # a thousand refused nodes would otherwise hold up the loop
                    results.append(await self._read_node(request, parameters, index, shared))
            except (StatusError, OperationError) as error:
                results.append(_result(error.status))
                if error.status == Codes.BadUserAccessDenied:
                    denied.append(item.NodeId)
        self._audit.denied(request.party, "read the history of", denied)
        return ua.HistoryReadResponse(Results=results)

    async def _read_node(
        self, request: Request, parameters: ua.HistoryReadParameters, index: int, shared: _Shared
    ) -> ua.HistoryReadResult:
        item, session = parameters.NodesToRead[index], request.session
        role = session.role
        if item.ContinuationPoint:
            node_id, first_role, query, bulk = session.history_points.take(item.ContinuationPoint)
            if (node_id, first_role) != (item.NodeId, role):
                raise StatusError(Codes.BadContinuationPointInvalid)
        else:
            query, bulk = self._new_query(parameters, index, role, shared), shared.bulk
        page, rest = await query.page(self._history, len(parameters.NodesToRead))
        point = (
            session.history_points.add(Continuation(item.NodeId, role, rest, bulk), bulk) if rest else None
        )
        return _result(Codes.Good if page.length or rest else Codes.GoodNoData, page.data, point)

    def _new_query(
        self, parameters: ua.HistoryReadParameters, index: int, role: Role, shared: _Shared
    ) -> Query:
        item = parameters.NodesToRead[index]
        details: object = parameters.HistoryReadDetails
        node = self._space.find(item.NodeId)
        if node is None:
            raise StatusError(Codes.BadNodeIdUnknown)
        if type(details) is ua.ReadEventDetails:
            return self._event_query(node, details, shared)
        if not isinstance(details, _OF_VALUES):
            is_known = isinstance(details, ua.HistoryReadDetails)
            raise StatusError(
                Codes.BadHistoryOperationUnsupported if is_known else Codes.BadHistoryOperationInvalid
            )
        column = self._column(node, item, parameters.TimestampsToReturn, role)
        if isinstance(details, ua.ReadRawModifiedDetails):
            return RawQuery.of(column, details)
        if isinstance(details, ua.ReadAtTimeDetails):
            return AtTimeQuery.of(column, details)
        if len(details.AggregateType) != len(parameters.NodesToRead):
            raise StatusError(Codes.BadAggregateListMismatch)
        return ProcessedQuery.of(column, details, details.AggregateType[index])

    def _column(self, node: Node, item: ua.HistoryReadValueId, timestamps: Timestamps, role: Role) -> Column:
        if isinstance(node, Variable):
            check_readable(node, role)
        if not isinstance(node, Variable) or not node.historizing:
            raise StatusError(Codes.BadHistoryOperationUnsupported)
        # Only scalars of built-in types have history.
        if item.IndexRange:
            raise StatusError(Codes.BadIndexRangeNoData)
        if item.DataEncoding.Name not in (None, "", "Default Binary"):
            raise StatusError(Codes.BadDataEncodingInvalid)
        return Column(str(node.node_id.Identifier), self._space.variant_type(node.data_type), timestamps)

    def _event_query(self, node: Node, details: ua.ReadEventDetails, shared: _Shared) -> Query:
        if not isinstance(node, Object) or node.notifier is Reports.NOTHING:
            raise StatusError(Codes.BadHistoryOperationUnsupported)
        span = span_of(details.StartTime, details.EndTime, details.NumValuesPerNode)
        return EventQuery(node, shared.event_filter(), span, details.NumValuesPerNode)


def _bulk(details: object) -> Bulk | None:
    """About how much memory a continuation point needs for these details."""
    if isinstance(details, ua.ReadAtTimeDetails):
        return Bulk(len(details.ReqTimes) * _BYTES_PER_TIME)
    if isinstance(details, ua.ReadEventDetails):
        operands = sum(1 + len(element.FilterOperands) for element in details.Filter.WhereClause.Elements)
        return Bulk((len(details.Filter.SelectClauses) + operands) * _BYTES_PER_CLAUSE)
    return None


def _release(request: Request, item: ua.HistoryReadValueId) -> ua.HistoryReadResult:
    try:
        if item.ContinuationPoint:
            request.session.history_points.take(item.ContinuationPoint)
    except StatusError as error:
        return _result(error.status)
    return _result(Codes.Good)


def _result(
    status: int, data: ua.ExtensionObject | None = None, point: bytes | None = None
) -> ua.HistoryReadResult:
    return build(
        ua.HistoryReadResult, StatusCode=status_code(status), ContinuationPoint=point, HistoryData=data
    )
