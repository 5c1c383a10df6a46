"""When a line's port is opened and closed. A converter that hangs up and takes a new call is no outage."""

import logging
import math
from collections.abc import Callable, Sequence
from functools import partial

from opcua_bridge.line.network import Rfc2217Port, SocketPort
from opcua_bridge.line.port import BasePort, HangUpError, Port, PortError, PortSpec
from opcua_bridge.line.station import Name, Station
from opcua_bridge.line.steps import Call, Clock, Rest, Steps
from opcua_bridge.line.wire import Wire

log = logging.getLogger(__name__)

Opener = Callable[[PortSpec], BasePort]

_TIME_TO_LISTEN_AGAIN = 1.5
"""A converter with room for one connection may refuse the next for a moment."""
_REDIAL_PAUSE = 0.1
_SHORTEST_PAUSE, _LONGEST_PAUSE = 1.0, 5.0
_SHORT_LIFE = 1.0
_AT_ONCE = 0.05
_MOST_USELESS_CALLS = 3
_SILENT_REDIAL_PERIOD = 10.0
_SILENT_REDIAL_PERIOD_FOR_STOPS = 2.0


def open_port(spec: PortSpec) -> BasePort:
    if spec.url.startswith("socket://"):
        return SocketPort(spec.url)
    if spec.url.startswith("rfc2217://"):
        return Rfc2217Port(spec.url, spec.baud, spec.format)
    return Port(spec.url, spec.baud, spec.format, spec.direction)


class Connection:
    def __init__(self, name: Name, spec: PortSpec, opener: Opener, clock: Clock) -> None:
        self.spec = spec
        self.wire = Wire(name, echo=spec.echo, clock=clock)
        self.problem: str | None = None
        """Why the port cannot be used, with the cure."""
        self.port: BasePort | None = None
        self.outdated = False
        """The port is to be closed before the next exchange."""
        self.silent: list[Station] = []
        """Who was asked since the last byte came, as far as it matters."""
        self._name, self._opener, self._clock = name, opener, clock
        self._opened = self._patient_until = self._last_silent_redial = -math.inf
        self._failing_since = 0.0
        self._used = False
        self._useless_calls = 0

    def reconfigure(self, spec: PortSpec) -> None:
        self.outdated |= spec.direction != self.spec.direction
        self.spec = spec
        self.wire.echo = spec.echo

    def open(self) -> Steps[None]:
        while self.port is None:
            self.outdated = False
            try:
                self.port = yield Call(partial(self._opener, self.spec))
            except PortError:
                if self._clock() >= self._patient_until:
                    raise
                yield Rest(self._clock() + _REDIAL_PAUSE)
        self._opened, self._patient_until, self._used = self._clock(), -math.inf, False
        self.wire.use(self.port)

    def close(self, *, abruptly: bool = False) -> Steps[None]:
        port, self.port = self.port, None
        if port is not None:
            yield Call(partial(port.close, abruptly=abruptly))

    def renew(self) -> Steps[None]:
        yield from self.close(abruptly=True)
        self._patient_until = self._clock() + _TIME_TO_LISTEN_AGAIN
        yield from self.open()

    def hung_up(self, error: HangUpError) -> Steps[None]:
        """Raises PortError if the converter takes calls only to end them."""
        useless = not self._used and self._clock() - self._opened < _SHORT_LIFE
        self._useless_calls = self._useless_calls + 1 if useless else 0
        if self._useless_calls >= _MOST_USELESS_CALLS:
            cure = "check that no other master uses it, and that it admits this machine"
            raise PortError(f"{self.spec.url} ends each connection at once; {cure}")
        log.debug("%s: %s", self._name, error)
        yield from self.close(abruptly=not error.orderly)
        if error.orderly:
            self._patient_until = self._clock() + _TIME_TO_LISTEN_AGAIN

    def failed(self, problem: str) -> None:
        if self.problem is None:
            self._failing_since = self._clock()
        self.problem = problem
        self._patient_until = -math.inf
        self.wire.echo_heard = None  # Another adapter may come back under the same name.

    @property
    def pause_after_failure(self) -> float:
        """A tenth of the outage so far, as opening costs more than a poll, and hundreds may fail together."""
        return min(max((self._clock() - self._failing_since) / 10, _SHORTEST_PAUSE), _LONGEST_PAUSE)

    def carried(self, seconds: float) -> None:
        """It held a request for this long before it hung up, as some gateways do when a unit is silent."""
        self._used |= seconds > _AT_ONCE

    def worked(self, station: Station, *, heard: bool) -> None:
        """An exchange has run its course. Opening shows less: a taken converter accepts, then drops."""
        self._used = True
        if heard:
            self.silent.clear()
        elif self.silent.count(station) < 2:
            self.silent.append(station)
        if self.problem is not None:
            self.problem = None
            log.info("%s: the port works again", self._name)

    def renew_if_mute(self, stations: Sequence[Station], *, for_stop: bool) -> None:
        """A connection can stay open and relay nothing. One dead device among others is no sign of it."""
        if not self.spec.network or not self.silent:
            return
        living = {station for station in stations if station.online}
        mute = (
            not any(s.enabled and s.online is not False for s in stations) or len(living & {*self.silent}) > 1
        )
        period = _SILENT_REDIAL_PERIOD_FOR_STOPS if for_stop else _SILENT_REDIAL_PERIOD
        if (
            mute or (for_stop and len(self.silent) > 1)
        ) and self._clock() >= self._last_silent_redial + period:
            log.debug("%s: nothing comes through, so %s is dialled again", self._name, self.spec.url)
            self._last_silent_redial, self.outdated = self._clock(), True
