"""The kinds of history read. Each gives a page and the query for the rest, which is a continuation point."""

import asyncio
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import islice
from typing import Protocol, Self

from asyncua import ua

from opcua_bridge.events import Event
from opcua_bridge.history.aggregates import Aggregate, Processing, read_at_time, read_processed
from opcua_bridge.history.raw import Span, read_raw
from opcua_bridge.history.reader import Reader, Series
from opcua_bridge.history.samples import LATEST, Key, Sample
from opcua_bridge.history.store import History
from opcua_bridge.ua.events.filter import EventFilter
from opcua_bridge.ua.history.capabilities import AGGREGATES, MAX_EVENTS_PER_NODE, MAX_VALUES_PER_NODE
from opcua_bridge.ua.history.encoding import BEGINNING, Page, event_page, given_time, to_time, value_page
from opcua_bridge.ua.nodes.nodes import Object, Reports, StatusError
from opcua_bridge.ua.stack.codec import encode_structure

Codes = ua.StatusCodes

# The nodes of a request share these, which keep a response near a megabyte.
VALUES_PER_RESPONSE = 50_000
EVENT_BYTES_PER_RESPONSE = 1_000_000
EVENTS_SEARCHED_PER_RESPONSE = 50_000

# Filters need the address space, so they run on the event loop, a few events at a time.
EVENTS_PER_FETCH = 500
EVENTS_PER_TURN = 20

_OF_TEXT = (Aggregate.Count, Aggregate.Start, Aggregate.End)
_OWN_TYPES = {
    Aggregate.Average: ua.VariantType.Double,
    Aggregate.TimeAverage: ua.VariantType.Double,
    Aggregate.Count: ua.VariantType.Int32,
}


class Query(Protocol):
    async def page(self, history: History, nodes: int) -> tuple[Page, "Query | None"]:
        """`nodes` is how many queries share the response."""


def span_of(start: datetime, end: datetime, count: int) -> Span:
    first, last = given_time(start), given_time(end)
    if first is None and last is None:
        # Part 11 wants a time, but asyncua's client sends none unless it is told to.
        return Span(LATEST, None, backwards=True) if count else Span(BEGINNING, None, backwards=False)
    # An end and a count ask for the latest before that end. An end alone can only mean everything up to it.
    return Span.of(BEGINNING if first is None and not count else first, last)


def _count_left(span: Span, count: int, given: int) -> int | None:
    """The count for the next page, or None if the read is complete.

    With two times a count is the size of a page; with only one it is the total (Part 11, 6.5.3.2).
    """
    return (count - given or None) if count and span.end is None else count


@dataclass(frozen=True)
class Column:
    """A variable, and the form in which a client wants its values."""

    series: str
    kind: ua.VariantType
    timestamps: ua.TimestampsToReturn


@dataclass(frozen=True)
class ValueQuery(ABC):
    column: Column

    @abstractmethod
    def samples(self, series: Series, limit: int) -> tuple[list[Sample], Self | None]: ...

    async def page(self, history: History, nodes: int) -> tuple[Page, Self | None]:
        limit = min(MAX_VALUES_PER_NODE, math.ceil(VALUES_PER_RESPONSE / nodes))
        return await history.read(lambda reader: self._read(reader, limit), flush=False)

    def _read(self, reader: Reader, limit: int) -> tuple[Page, Self | None]:
        samples, rest = self.samples(reader.series(self.column.series), limit)
        return value_page(samples, self.column.kind, self.column.timestamps), rest


@dataclass(frozen=True)
class RawQuery(ValueQuery):
    span: Span
    bounds: bool
    count: int
    resume: Key | None = None

    @classmethod
    def of(cls, column: Column, details: ua.ReadRawModifiedDetails) -> Self:
        if details.IsReadModified:
            raise StatusError(Codes.BadHistoryOperationUnsupported, "History is never modified")
        count = details.NumValuesPerNode
        has_edge = any(given_time(moment) is not None for moment in (details.StartTime, details.EndTime))
        span = span_of(details.StartTime, details.EndTime, count)
        return cls(column, span, details.ReturnBounds and has_edge, count)

    def samples(self, series: Series, limit: int) -> tuple[list[Sample], Self | None]:
        limit = min(limit, self.count or limit)
        samples, resume = read_raw(series, self.span, bounds=self.bounds, limit=limit, resume=self.resume)
        count = _count_left(self.span, self.count, len(samples))
        return samples, replace(self, resume=resume, count=count) if resume and count is not None else None


@dataclass(frozen=True)
class AtTimeQuery(ValueQuery):
    times: Sequence[datetime]
    done: int = 0

    @classmethod
    def of(cls, column: Column, details: ua.ReadAtTimeDetails) -> Self:
        if len(details.ReqTimes) > MAX_VALUES_PER_NODE:
            raise StatusError(Codes.BadTooManyOperations, f"At most {MAX_VALUES_PER_NODE} times in one read")
        return cls(column, details.ReqTimes)

    def samples(self, series: Series, limit: int) -> tuple[list[Sample], Self | None]:
        end = self.done + limit
        samples = [read_at_time(series, to_time(moment)) for moment in self.times[self.done : end]]
        return samples, replace(self, done=end) if end < len(self.times) else None


@dataclass(frozen=True)
class ProcessedQuery(ValueQuery):
    job: Processing

    @classmethod
    def of(cls, column: Column, details: ua.ReadProcessedDetails, function: ua.NodeId) -> Self:
        aggregate = AGGREGATES.get(function)
        if aggregate is None:
            raise StatusError(Codes.BadAggregateNotSupported)
        if aggregate not in _OF_TEXT and column.kind is ua.VariantType.String:
            raise StatusError(Codes.BadAggregateInvalidInputs, "Text has only Count, Start and End")
        start, end = given_time(details.StartTime), given_time(details.EndTime)
        interval = details.ProcessingInterval * 1000
        if start is None or end is None or start == end or not (interval == 0 or 1 <= interval < math.inf):
            raise StatusError(Codes.BadInvalidArgument, "Give two different times, and an interval or 0")
        job = Processing(aggregate, start, end, round(interval))
        wishes = details.AggregateConfiguration
        if not wishes.UseServerCapabilitiesDefaults:
            good, bad = wishes.PercentDataGood, wishes.PercentDataBad
            if max(good, bad) > 100 or good + bad < 100 or wishes.UseSlopedExtrapolation:
                raise StatusError(Codes.BadAggregateConfigurationRejected)
            job = job._replace(percent_good=good, percent_bad=bad)
        return cls(replace(column, kind=_OWN_TYPES.get(aggregate, column.kind)), job)

    def samples(self, series: Series, limit: int) -> tuple[list[Sample], Self | None]:
        samples, rest = read_processed(series, self.job, limit)
        return samples, replace(self, job=rest) if rest else None


@dataclass(frozen=True)
class EventQuery:
    notifier: Object
    filter: EventFilter
    span: Span
    count: int
    resume: Key | None = None

    async def page(self, history: History, nodes: int) -> tuple[Page, Self | None]:
        limit = min(self.count or MAX_EVENTS_PER_NODE, MAX_EVENTS_PER_NODE)
        room = EVENT_BYTES_PER_RESPONSE / nodes
        found: list[bytes] = []
        rest = self
        # A filter that matches little gives a short page, not an endless search.
        for _ in range(math.ceil(EVENTS_SEARCHED_PER_RESPONSE / EVENTS_PER_FETCH / nodes)):
            batch = await history.read(rest._fetch, flush=False)
            resume = rest.resume
            for index, (key, event) in enumerate(batch):
                if self.notifier.reports(event) and self.filter.accepts(event):
                    if len(found) == limit or room <= 0:
                        return self._page(found, resume)
                    found.append(encode_structure(ua.HistoryEventFieldList(self.filter.select(event))))
                    room -= len(found[-1])
                resume = key
                if index % EVENTS_PER_TURN == 0:
                    await asyncio.sleep(0)
            if len(batch) < EVENTS_PER_FETCH:
                return event_page(found), None
            rest = replace(self, resume=resume)
        return self._page(found, rest.resume)

    def _page(self, found: list[bytes], resume: Key | None) -> tuple[Page, Self | None]:
        count = _count_left(self.span, self.count, len(found))
        return event_page(found), None if count is None else replace(self, resume=resume, count=count)

    def _fetch(self, reader: Reader) -> list[tuple[Key, Event]]:
        source = self.notifier.device if self.notifier.notifier is Reports.OWN_DEVICE else None
        events = reader.events(source, *self.span.rest(self.resume), backwards=self.span.backwards)
        return list(islice(events, EVENTS_PER_FETCH))
