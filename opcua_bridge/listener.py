"""A listening TCP port that outlasts whatever happens to it, for the OPC UA server and the status page.

asyncio's own server will not do. On Windows it closes its socket for good when a connection is reset before
it is accepted (CPython issue 93821), and the event loop that does not do so takes only 512 sockets.
"""

import asyncio
import errno
import logging
import os
import select
import socket
import sys
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any, Self

from opcua_bridge.values import StartError

log = logging.getLogger(__name__)

CHECK_PERIOD = 1.0
_BACKLOG = 128
_MORE_THAN_CAN_WAIT = 2 * _BACKLOG
_WATCH_IN_A_THREAD = sys.platform == "win32"  # its event loop cannot tell when a socket is readable
_SHORTAGES = {errno.EMFILE, errno.ENFILE, errno.ENOBUFS, errno.ENOMEM, 10024}  # the last is Winsock's EMFILE
_ABSENT = {errno.EADDRNOTAVAIL, errno.EAFNOSUPPORT}

ProtocolFactory = Callable[[], asyncio.BaseProtocol]


class ListenError(StartError):
    """The message says why a port cannot be opened, and what to do."""


class Listener:
    def __init__(self, name: str, sockets: list[socket.socket], factory: ProtocolFactory) -> None:
        self.host: str = sockets[0].getsockname()[0]
        self.port: int = sockets[0].getsockname()[1]
        self._ports = [_Port(name, each, factory) for each in sockets]

    @classmethod
    async def open(
        cls,
        name: str,
        host: str,
        port: int,
        factory: ProtocolFactory,
        setting: str,
        every_address: bool = True,
    ) -> Self:
        """For messages, `name` is what listens, and `setting` is where its address is given."""
        try:
            found = await asyncio.get_running_loop().getaddrinfo(host, port, type=socket.SOCK_STREAM)
            addresses = sorted({(family, address) for family, _, _, _, address in found})
            # With port 0, each address of a name would get a port of its own.
            return cls(name, _bind_all(addresses if every_address and port else addresses[:1]), factory)
        except (socket.gaierror, UnicodeError):
            cause = "that host name is not known; give one of this machine's addresses"
        except OSError as error:
            cause = {
                errno.EADDRINUSE: "another program has that port, so the port is in use; give another",
                errno.EADDRNOTAVAIL: "this machine has no such address; give one of its own, or 0.0.0.0,",
                errno.EACCES: "this user may not use that port, or the system reserves it; give another port",
            }.get(error.errno or 0, f"{_reason(error)}; check the address")
        raise ListenError(f"{name} cannot listen on {host} port {port}: {cause} in `{setting}`")

    @property
    def problem(self) -> str | None:
        """Why clients cannot connect at present."""
        return next(filter(None, (port.problem for port in self._ports)), None)

    async def close(self) -> None:
        """Stop listening. Connections that were accepted stay open."""
        for port in self._ports:
            port.task.cancel()
        await asyncio.wait([port.task for port in self._ports])
        for port in self._ports:
            port.socket.close()


class _Port:
    def __init__(self, name: str, listening: socket.socket, factory: ProtocolFactory) -> None:
        self._name, self._factory = name, factory
        self.socket, self._family, self._address = listening, listening.family, listening.getsockname()
        self.problem: str | None = None
        self._watcher = ThreadPoolExecutor(1, "listener")
        self.task = asyncio.create_task(self._serve())

    async def _serve(self) -> None:
        try:
            while True:
                try:
                    await self._accept_waiting()
                    self._report(None)
                    await self._wait_for_client()
                except (OSError, ValueError) as error:
                    await self._recover(error)
        finally:
            self._watcher.shutdown(wait=False)

    async def _accept_waiting(self) -> None:
        """Raises OSError if the socket no longer listens. Trying to accept is the only way to find out."""
        connections: list[socket.socket] = []
        failures: list[OSError] = []
        while len(connections) + len(failures) < _MORE_THAN_CAN_WAIT:
            try:
                connections.append(self.socket.accept()[0])
            except BlockingIOError:
                break
            except OSError as error:
                failures.append(error)
                if error.errno in _SHORTAGES:
                    break
        await asyncio.gather(*map(self._hand_over, connections))
        # Accept also raises the errors of single connections, under many names, but each of those only once.
        is_lasting = sum(not isinstance(each, ConnectionError) for each in failures) == _MORE_THAN_CAN_WAIT
        if is_lasting or (failures and failures[-1].errno in _SHORTAGES):
            raise failures[-1]

    async def _hand_over(self, connection: socket.socket) -> None:
        try:
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            await asyncio.get_running_loop().connect_accepted_socket(self._factory, connection)
        except Exception as error:
            if not isinstance(error, OSError):  # that only means that the client has gone already
                log.exception("%s could not take a connection", self._name)
            connection.close()

    async def _wait_for_client(self) -> None:
        """Return when a connection waits, or it is time to check the socket again."""
        loop, woken = asyncio.get_running_loop(), asyncio.Event()
        if _WATCH_IN_A_THREAD:
            await loop.run_in_executor(self._watcher, select.select, [self.socket], [], [], CHECK_PERIOD / 4)
            return
        # A copy, as the event loop goes wrong if a descriptor that it watches is closed and used again.
        with self.socket.dup() as watched:
            loop.add_reader(watched, woken.set)
            timer = loop.call_later(CHECK_PERIOD, woken.set)
            try:
                await woken.wait()
            finally:
                timer.cancel()
                loop.remove_reader(watched)

    async def _recover(self, error: Exception) -> None:
        self._report(f"{self._name} takes no connections on port {self._address[1]}: {_reason(error)}")
        await asyncio.sleep(CHECK_PERIOD / 4)
        if getattr(error, "errno", None) not in _SHORTAGES:
            with suppress(OSError):
                self.socket.close()
            with suppress(OSError):  # the next accept fails, and this is tried again
                self.socket = _bind(self._family, self._address)

    def _report(self, problem: str | None) -> None:
        if problem and not self.problem:
            log.error("%s; trying again", problem)
        elif self.problem and not problem:
            log.info("%s takes connections again", self._name)
        self.problem = problem and (self.problem or problem)


def _bind_all(addresses: Sequence[tuple[socket.AddressFamily, Any]]) -> list[socket.socket]:
    """A name may stand for an address that the machine lacks, as `localhost` does where IPv6 is off."""
    sockets, failures = [], []
    for family, address in addresses:
        try:
            sockets.append(_bind(family, address))
        except OSError as error:
            failures.append(error)
    if fatal := [error for error in failures if error.errno not in _ABSENT or not sockets]:
        for each in sockets:
            each.close()
        raise fatal[0]
    return sockets


def _bind(family: socket.AddressFamily, address: Any) -> socket.socket:
    listening = socket.create_server(address, family=family, backlog=_BACKLOG)
    listening.setblocking(False)
    return listening


def _reason(error: Exception) -> str:
    number = getattr(error, "errno", None)
    return (
        os.strerror(number)
        if number and os.name == "posix"
        else getattr(error, "strerror", None) or str(error)
    )
