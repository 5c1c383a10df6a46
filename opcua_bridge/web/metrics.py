"""The body of /metrics. Dashboards and alert rules hold these names, so they never change."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Protocol, TypeVar

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from opcua_bridge.alarms.condition import Condition
from opcua_bridge.alarms.engine import Alarms
from opcua_bridge.device.bus import Bus
from opcua_bridge.device.device import Device
from opcua_bridge.device.plant import Plant
from opcua_bridge.history.store import History
from opcua_bridge.values import Value
from opcua_bridge.version import __version__

PREFIX = "opcua_bridge_"

T = TypeVar("T")
Measure = tuple[str, str, Callable[[T], Value | None]]
"""A name, its help and its getter. A name that ends in `_total` is a counter; None leaves a sample out."""


class ServerTotals(Protocol):
    @property
    def sessions(self) -> int: ...
    @property
    def sessions_rejected(self) -> int: ...
    @property
    def sessions_timed_out(self) -> int: ...
    @property
    def requests(self) -> int: ...
    @property
    def requests_rejected(self) -> int: ...
    @property
    def notifications(self) -> int: ...


class ServerStatistics(Protocol):
    """What the OPC UA server tells of itself. This package may not import that one."""

    @property
    def connections(self) -> int: ...
    @property
    def sessions(self) -> int: ...
    @property
    def subscriptions(self) -> int: ...
    @property
    def monitored_items(self) -> int: ...
    @property
    def totals(self) -> ServerTotals: ...


_LINE: list[Measure[Bus]] = [
    ("running", "1 while the line's thread lives", lambda bus: bus.line.running),
    ("connected", "1 while the port is open", lambda bus: bool(bus.points["Connected"].value)),
    ("overloaded", "1 while polls do not fit the line", lambda bus: bool(bus.points["Overloaded"].value)),
    (
        "busy_seconds_total",
        "Time that exchanges took; its rate is the line's load",
        lambda bus: sum(station.counters.busy for station in bus.line.stations),
    ),
]

_DEVICE: list[Measure[Device]] = [
    ("connected", "1 while the device answers", lambda d: bool(d.point("Connected").value)),
    ("enabled", "0 while it is taken off the line", lambda d: d.point("Enabled").value),
    (
        "health",
        "NAMUR NE 107: 0 normal, 1 failure, 2 check function, 3 off spec, 4 maintenance required",
        lambda d: d.point("DeviceHealth").value,
    ),
    ("requests_total", "Requests sent", lambda d: d.station.counters.requests),
    ("timeouts_total", "Requests without a whole reply in time", lambda d: d.station.counters.timeouts),
    ("checksum_errors_total", "Replies with a bad checksum", lambda d: d.station.counters.checksum_errors),
    ("wrong_replies_total", "Replies that did not fit", lambda d: d.station.counters.wrong_replies),
    ("refusals_total", "Requests that the device refused", lambda d: d.station.counters.refusals),
    ("noise_bytes_total", "Bytes that belonged to no reply", lambda d: d.station.counters.noise_bytes),
    ("polls_total", "Reads of live values", lambda d: d.station.counters.polls),
    ("missed_polls_total", "Periods without their read", lambda d: d.station.counters.missed_polls),
    ("round_trip_seconds", "From request to reply, smoothed", lambda d: d.station.counters.round_trip),
    ("poll_period_seconds", "The period achieved, smoothed", lambda d: d.station.counters.poll_period),
    (
        "stored_writes_total",
        "Writes by the bridge to stored memory, ever",
        lambda d: d.point("Diagnostics.StoredWrites").value,
    ),
]

_SERVER: list[Measure[ServerStatistics]] = [
    ("connections", "Open connections", lambda s: s.connections),
    ("sessions", "Active sessions", lambda s: s.sessions),
    ("subscriptions", "Subscriptions", lambda s: s.subscriptions),
    ("monitored_items", "Monitored items", lambda s: s.monitored_items),
    ("sessions_created_total", "Sessions created", lambda s: s.totals.sessions),
    ("sessions_rejected_total", "Sessions refused", lambda s: s.totals.sessions_rejected),
    ("sessions_timed_out_total", "Sessions that timed out", lambda s: s.totals.sessions_timed_out),
    ("requests_total", "Service requests", lambda s: s.totals.requests),
    ("requests_rejected_total", "Service requests refused", lambda s: s.totals.requests_rejected),
    ("notifications_total", "Notifications published", lambda s: s.totals.notifications),
]


def render(plant: Plant, alarms: Alarms, history: History | None, server: ServerStatistics) -> bytes:
    """It may run in a thread. It leaves the global registry to a program that embeds the bridge."""
    registry = CollectorRegistry()
    registry.register(_Bridge(plant, alarms, history, server))
    ProcessCollector(registry=registry)
    return generate_latest(registry)


class _Bridge(Collector):
    def __init__(
        self, plant: Plant, alarms: Alarms, history: History | None, server: ServerStatistics
    ) -> None:
        self._plant, self._alarms, self._history, self._server = plant, alarms, history, server

    def collect(self) -> Iterator[Metric]:
        yield _family("build_info", "The release", [({"version": __version__}, 1)])
        # Copies, as this runs in a thread and a reload may change them.
        buses, named = self._plant.buses.copy(), self._plant.devices.copy()
        yield from _families("line_", _LINE, [({"line": name}, bus) for name, bus in buses.items()])
        devices = [({"line": device.line.name, "device": name}, device) for name, device in named.items()]
        yield _family(
            "device_info",
            "What the device is",
            (({**labels, "model": d.model.name, "protocol": d.spec.protocol}, 1) for labels, d in devices),
        )
        yield from _families("device_", [*_DEVICE, *self._alarm_counts()], devices)
        yield from _families("server_", _SERVER, [({}, self._server)])
        if self._history:
            yield from _history_families(self._history)

    def _alarm_counts(self) -> list[Measure[Device]]:
        def of(device: Device) -> list[Condition]:
            return list(self._alarms.of(device.name).values())

        return [
            ("alarms_active", "Active alarms", lambda d: sum(c.active for c in of(d))),
            (
                "alarms_unacknowledged",
                "Alarms not yet acknowledged, active or not",
                lambda d: sum(not c.state.acked for c in of(d)),
            ),
        ]


def _history_families(history: History) -> Iterator[Metric]:
    now = history.statistics()
    for name, text, value in (
        ("working", "1 while history is being stored", now.problem is None),
        ("size_bytes", "Size on disk", now.size),
        ("queued_records", "Values and events that wait to be stored", now.waiting),
        ("values_stored_total", "Values stored", now.values_stored),
        ("events_stored_total", "Events stored", now.events_stored),
        ("dropped_records_total", "Values and events lost to a full queue", now.dropped),
    ):
        yield _family(f"history_{name}", text, [({}, value)])


def _families(
    prefix: str, measures: list[Measure[T]], subjects: list[tuple[dict[str, str], T]]
) -> Iterator[Metric]:
    for name, text, measure in measures:
        yield _family(prefix + name, text, ((labels, measure(subject)) for labels, subject in subjects))


def _family(name: str, text: str, samples: Iterable[tuple[Mapping[str, str], Value | None]]) -> Metric:
    family = (CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily)(PREFIX + name, text)
    for labels, value in samples:
        if value is not None:
            family.add_sample(PREFIX + name, dict(labels), float(value))
    return family
