"""The controllers' end of a wire: a pty, a loopback socket or a real serial port."""

import os
import select
import socket
import struct
import sys
from abc import ABC, abstractmethod
from contextlib import suppress
from pathlib import Path

import serial

from opcua_bridge.files.scalars import Format

_READ_SIZE = 4096
_SELECT_LIMIT = 1024
"""`select` takes only descriptors below this."""


class End(ABC):
    """One thread at a time uses an end, but any thread may wake it."""

    port: str
    """What a master opens."""
    takes_time = False
    """The bytes cross a real wire, so they need no pacing."""
    network = False
    connections = 0
    """How many connections it has accepted."""

    def __init__(self) -> None:
        self._alarm, self._waker = socket.socketpair()
        self._waker.setblocking(False)

    @abstractmethod
    def plug(self) -> None:
        """Make the port available, or raise OSError."""

    @abstractmethod
    def unplug(self) -> None:
        """Take the port away, also from a master that has it open."""

    def sources(self) -> list[int]:
        """The descriptors on which something can come."""
        return []

    def take(self, ready: list[int]) -> bytes:
        """Read from the `sources` that are ready."""
        return b""

    def receive(self, timeout: float | None) -> bytes:
        """Wait for bytes. May return none early."""
        return self.take(self._wait(self.sources(), timeout))

    @abstractmethod
    def send(self, data: bytes) -> None:
        """Never blocks: bytes that nobody takes are lost, as on a wire."""

    def hang_up(self) -> None:
        raise OSError("only a socket:// port has a connection")

    def mute(self, *, refuse_others: bool = False) -> None:
        raise OSError("only a socket:// port has a connection")

    def baud(self) -> int | None:
        """The master's baud rate, where this end can tell."""
        return None

    def wake(self) -> None:
        with suppress(OSError):
            self._waker.send(b"!")

    def close(self) -> None:
        self.unplug()
        self._alarm.close()
        self._waker.close()

    def _wait(self, sources: list[int], timeout: float | None) -> list[int]:
        sources = [self._alarm.fileno(), *sources]
        if sys.platform != "win32" and max(sources) >= _SELECT_LIMIT:
            watcher = select.poll()
            for source in sources:
                watcher.register(source, select.POLLIN)
            ready = [source for source, _ in watcher.poll(None if timeout is None else timeout * 1000)]
        else:
            # Unlike poll, it does not round its timeout up to a millisecond.
            ready, _, _ = select.select(sources, [], [], timeout)
        if self._alarm.fileno() in ready:
            self._alarm.recv(_READ_SIZE)
        return ready


class SocketEnd(End):
    """Like a serial device server, it has one client at a time: the newest."""

    network = True

    def __init__(self, host: str = "127.0.0.1", number: int = 0) -> None:
        self._family = socket.AF_INET6 if ":" in host else socket.AF_INET
        self._address = (host, number)
        self._listener = self._bind()
        super().__init__()
        self._address = (host, self._listener.getsockname()[1])
        self._listening = False
        self._client: socket.socket | None = None
        self._muted = False
        self.port = f"socket://{f'[{host}]' if ':' in host else host}:{self._address[1]}"

    def _bind(self) -> socket.socket:
        listener = socket.socket(self._family)
        try:
            if sys.platform != "win32":  # There, the option would let it take a port that is in use.
                listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            listener.bind(self._address)
        except OSError:
            listener.close()
            raise
        listener.setblocking(False)
        return listener

    def plug(self) -> None:
        self._listener.listen()
        self._listening = True

    def unplug(self) -> None:
        self._refuse_connections()
        if self._client:
            no_lingering = struct.pack("hh" if sys.platform == "win32" else "ii", 1, 0)
            with suppress(OSError):
                self._client.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, no_lingering)
        self.hang_up()

    def mute(self, *, refuse_others: bool = False) -> None:
        self._muted = True
        if refuse_others:
            self._refuse_connections()

    def _refuse_connections(self) -> None:
        if self._listening:
            self._listening = False
            self._listener.close()
            self._listener = self._bind()  # Keeps the port number, and refuses connections.

    def close(self) -> None:
        self._listening = False
        self._listener.close()
        super().close()

    def sources(self) -> list[int]:
        sources = [self._listener.fileno()] if self._listening else []
        return [*sources, self._client.fileno()] if self._client else sources

    def take(self, ready: list[int]) -> bytes:
        if self._listener.fileno() in ready:
            with suppress(OSError):
                client, _ = self._listener.accept()
                self.hang_up()
                self._client, self._muted = client, False
                self.connections += 1
                client.setblocking(False)
                client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        elif self._client and self._client.fileno() in ready:
            with suppress(OSError):
                if data := self._client.recv(_READ_SIZE):
                    return b"" if self._muted else data
            self.hang_up()
        return b""

    def send(self, data: bytes) -> None:
        if self._client and not self._muted:
            with suppress(OSError):
                self._client.send(data)

    def hang_up(self) -> None:
        if self._client:
            self._client.close()
            self._client = None


class SerialEnd(End):
    """A real port wired to the master's, or one of a pair of ptys. It has one baud rate and format."""

    def __init__(self, port: str, baud: int, format: Format) -> None:
        super().__init__()
        self.port = port
        self.takes_time = not Path(port).resolve().is_relative_to("/dev/pts")
        self._serial = serial.Serial(None, baud, exclusive=True)
        if self.takes_time:  # A pty refuses parity.
            self._serial.bytesize, self._serial.parity, self._serial.stopbits = format
        self._serial.port = port
        self._serial.timeout = 0.002  # Windows cannot select on a port.
        self._serial.write_timeout = 1

    def plug(self) -> None:
        if not self._serial.is_open:
            self._serial.open()

    def unplug(self) -> None:
        self._serial.close()

    def baud(self) -> int | None:
        return self._serial.baudrate if self.takes_time else None

    def receive(self, timeout: float | None) -> bytes:
        if not self._serial.is_open:
            self._wait([], timeout)
            return b""
        return self._serial.read(max(1, self._serial.in_waiting))

    def send(self, data: bytes) -> None:
        with suppress(OSError):
            self._serial.write(data)


if sys.platform != "win32":
    import fcntl
    import termios
    import tty

    _SPEEDS = {int(name[1:]): getattr(termios, name) for name in dir(termios) if name[1:].isdigit()}
    _BAUDS = {speed: baud for baud, speed in _SPEEDS.items()}

    _TIOCGEXCL = 0x80045440
    _LOOK_FOR_THE_MASTER = 1.0

    _OWN_LINK = "/dev/.."
    """A detour in the link's target, by which a simulator's link is told from anyone else's."""

    def is_own_link(path: Path) -> bool:
        return path.is_symlink() and str(path.readlink()).startswith(_OWN_LINK + "/dev/")

    class PtyEnd(End):
        """A pty behind a symlink, as a USB adapter is behind its stable name."""

        def __init__(self, link: Path, baud: int) -> None:
            super().__init__()
            self.port = str(link)
            self._link = link
            self._first_baud = baud
            self._master = self._slave = -1

        def plug(self) -> None:
            if self._master >= 0:
                return
            # The master's side stays open here too; otherwise ours would fail whenever the master closes it.
            self._master, self._slave = os.openpty()
            try:
                os.set_blocking(self._master, False)
                tty.setraw(self._slave)
                settings = termios.tcgetattr(self._slave)
                settings[tty.ISPEED] = settings[tty.OSPEED] = _SPEEDS.get(self._first_baud, termios.B9600)
                termios.tcsetattr(self._slave, termios.TCSANOW, settings)
                self._link.symlink_to(_OWN_LINK + os.ttyname(self._slave))
            except OSError:
                self._close_pty()
                raise

        def unplug(self) -> None:
            if self._master >= 0:
                with suppress(OSError):
                    if str(self._link.readlink()) == _OWN_LINK + os.ttyname(self._slave):
                        self._link.unlink()
                self._close_pty()

        def _close_pty(self) -> None:
            os.close(self._master)
            os.close(self._slave)
            self._master = self._slave = -1

        def baud(self) -> int | None:
            return _BAUDS.get(termios.tcgetattr(self._slave)[tty.OSPEED]) if self._slave >= 0 else None

        def sources(self) -> list[int]:
            return [self._master] if self._master >= 0 else []

        def take(self, ready: list[int]) -> bytes:
            if self._master in ready:
                with suppress(BlockingIOError):
                    return os.read(self._master, _READ_SIZE)
            return b""

        def receive(self, timeout: float | None) -> bytes:
            if timeout is not None and timeout < _LOOK_FOR_THE_MASTER:
                return super().receive(timeout)
            if not (data := super().receive(_LOOK_FOR_THE_MASTER)):
                self._admit_the_next_master()
            return data

        def _admit_the_next_master(self) -> None:
            """A real port ceases to be exclusive when its holder is killed. A pty must be told."""
            with suppress(OSError, ValueError):
                if any(fcntl.ioctl(self._slave, _TIOCGEXCL, bytes(4))):
                    fcntl.flock(self._slave, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    fcntl.ioctl(self._slave, termios.TIOCNXCL)
                    fcntl.flock(self._slave, fcntl.LOCK_UN)

        def send(self, data: bytes) -> None:
            with suppress(OSError):
                os.write(self._master, data)
