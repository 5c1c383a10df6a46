"""Tells monitored items when the unit, range or labels of a device's variables may have changed."""

from collections.abc import Callable
from functools import partial

from opcua_bridge.device.point import Point

Listener = Callable[[], None]


class Meanings:
    """Watches the points that decide those, without having them polled.

    Thousands of variables may depend on one point, so each point is watched only once for all of them.
    """

    def __init__(self, point: Callable[[str], Point]) -> None:
        self._point = point
        self._sources: dict[str, tuple[Callable[[], None], dict[Listener, None]]] = {}

    def watch(self, sources: tuple[str, ...], listener: Listener) -> Callable[[], None]:
        for name in sources:
            if name not in self._sources:
                listeners: dict[Listener, None] = {}
                self._sources[name] = self._point(name).watch(partial(_tell, listeners)), listeners
            self._sources[name][1][listener] = None
        return partial(self._unwatch, sources, listener)

    def _unwatch(self, sources: tuple[str, ...], listener: Listener) -> None:
        for name in sources:
            unwatch, listeners = self._sources[name]
            del listeners[listener]
            if not listeners:
                unwatch()
                del self._sources[name]


def _tell(listeners: dict[Listener, None], _: object) -> None:
    for listener in listeners:
        listener()
