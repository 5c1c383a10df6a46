"""A monitored item on the events of an object."""

import logging
from collections.abc import Callable, Iterable
from typing import Any

from asyncua import ua

from opcua_bridge.events import Event
from opcua_bridge.ua.events.filter import EventFilter
from opcua_bridge.ua.nodes.nodes import Object, StatusError
from opcua_bridge.ua.stack.codec import encode_array, encode_variant
from opcua_bridge.ua.subscriptions.item import Mode, MonitoredItem, Outbox, has_no_filter

log = logging.getLogger(__name__)
Codes = ua.StatusCodes

DEFAULT_QUEUE_SIZE = 1000
_OVERFLOW = "EventQueueOverflowEventType"


class EventItem(MonitoredItem):
    __slots__ = ("_has_room", "_refresh_entries", "filter", "notifier")
    filter: EventFilter

    def __init__(
        self, outbox: Outbox, item_id: int, notifier: Object, has_room: Callable[["EventItem", int], bool]
    ) -> None:
        """`has_room` says whether the item may have a filter of a given weight."""
        super().__init__(outbox, item_id)
        self.notifier, self._has_room = notifier, has_room
        self._refresh_entries = 0
        """The length of the queue up to the end of a refresh. That part is never discarded."""

    @property
    def is_refreshing(self) -> bool:
        return self._refresh_entries > 0

    def configure(self, parameters: ua.MonitoringParameters, stamps: ua.TimestampsToReturn) -> Any:
        given: Any = parameters.Filter
        if not isinstance(given, ua.EventFilter):
            missing = has_no_filter(parameters)
            raise StatusError(Codes.BadMonitoredItemFilterInvalid if missing else Codes.BadFilterNotAllowed)
        sampling = self.outbox.sampling
        event_filter = EventFilter(sampling.space, given, self.outbox.role)
        if not self._has_room(self, event_filter.weight):
            raise StatusError(Codes.BadQueryTooComplex)
        self.filter = event_filter
        self.handle = parameters.ClientHandle.to_bytes(4, "little")
        self.discard_oldest = bool(parameters.DiscardOldest)
        # For events, 0 asks for the server's default and 1 for its minimum.
        asked = parameters.QueueSize if parameters.QueueSize > 1 else DEFAULT_QUEUE_SIZE
        self.queue_size = min(asked, sampling.limits.queue_size)
        return self.filter.result

    def _start(self) -> None:
        """The hub offers every event to every item."""

    def _stop(self) -> None:
        pass

    def offer(self, event: Event) -> None:
        if self.mode is Mode.Disabled or not self._wants(event):
            return
        self._append([event])
        outbox, queue, start = self.outbox, self.queue, self._refresh_entries
        marker_at = start if self.discard_oldest else -2
        is_marked = len(queue) - start > 1 and queue[marker_at].type == _OVERFLOW
        waiting = len(queue) - start - is_marked
        if waiting > self.queue_size or (waiting > 1 and outbox.backlog > outbox.backlog_room):
            lost_at = start + is_marked if self.discard_oldest else -1
            if is_marked:
                del queue[lost_at]
                outbox.backlog -= 1
            else:
                queue[lost_at] = Event(_OVERFLOW, "", "Events were lost, as the queue was full", 500)

    def refresh(self, start: Event, retained: Iterable[Event], end: Event) -> None:
        if self.mode is not Mode.Disabled:
            self._append([start, *filter(self._wants, retained), end])
            self._refresh_entries = len(self.queue)

    def _wants(self, event: Event) -> bool:
        return self.notifier.reports(event) and self.filter.accepts(event)

    def _append(self, events: list[Event]) -> None:
        self.outbox.backlog += len(events) - (not self.queue)
        self.queue += events
        self._announce()

    def _remove(self, count: int) -> None:
        super()._remove(count)
        self._refresh_entries = max(self._refresh_entries - count, 0)

    def _encode(self, entry: Event) -> bytes:
        return self.handle + encode_array([_encode_field(field) for field in self.filter.select(entry)])


def _encode_field(field: ua.Variant) -> bytes:
    try:
        return encode_variant(field)
    except Exception:
        log.exception("A field of an event cannot be sent as %s", field.VariantType.name)
        return b"\0"
