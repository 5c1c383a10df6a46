"""What a line needs of a port, and the ports that pyserial opens."""

import errno
import os
import select
import sys
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

import serial
from serial.rs485 import RS485Settings

from opcua_bridge.files.scalars import Format

if sys.platform == "linux":
    import fcntl
    import termios

READ_SIZE = 4096
_POLL_SLICE = 0.01


class PortSpec(NamedTuple):
    url: str
    baud: int
    format: Format
    echo: bool = False
    """The adapter returns what is sent."""
    direction: str = "auto"
    """`rts` if that signal switches the transceiver."""

    @property
    def network(self) -> bool:
        return "://" in self.url

    @property
    def pollable(self) -> bool:
        """One thread can wait for many such ports."""
        return sys.platform == "linux" and not self.url.startswith("rfc2217")


class PortError(Exception):
    """The port cannot be opened, or is gone. The message gives the cause and the cure."""


class HangUpError(PortError):
    """A converter has ended the connection, and may well take a new one."""

    def __init__(self, message: str, *, orderly: bool, undelivered: bool = False) -> None:
        super().__init__(message)
        self.orderly = orderly
        self.undelivered = undelivered
        """It has certainly not received what was last written."""


class BasePort(ABC):
    """All methods but `close` may raise PortError."""

    descriptor: int | None = None
    """If the system can say when there is something to `take`."""
    slow_to_write = slow_to_configure = False
    """Whether `write` and `configure` can block."""

    @abstractmethod
    def write(self, data: bytes) -> None: ...

    @abstractmethod
    def take(self) -> bytes:
        """Whatever has arrived, at once."""

    @abstractmethod
    def close(self, *, abruptly: bool = False) -> None:
        """`abruptly` drops what has not been delivered."""

    def is_set_to(self, baud: int, format: Format) -> bool:
        return True

    def configure(self, baud: int, format: Format) -> None:
        """Only a port that can be set has anything to do."""
        return

    def read(self, timeout: float) -> bytes:
        """Whatever has arrived, waiting up to `timeout` for a first byte. It may give up early."""
        assert self.descriptor is not None
        if sys.platform != "linux":
            select.select([self.descriptor], [], [], max(timeout, 0))
        elif timeout >= 0.001:
            # There, select() refuses the descriptors of a large site. This counts whole milliseconds.
            watcher = select.poll()
            watcher.register(self.descriptor, select.POLLIN)
            watcher.poll(int(timeout * 1000))
        elif timeout > 0:
            time.sleep(timeout)
        return self.take()


class Port(BasePort):
    """A serial port of this machine."""

    def __init__(self, url: str, baud: int, format: Format, direction: str = "auto") -> None:
        self.url = url
        # A pty has no parity, and its driver rejects a repeated request for it.
        self._is_pty = os.path.realpath(url).startswith("/dev/pts/")
        self._settings = (baud, format)
        self._attributes: dict[tuple[int, Format], list[Any]] = {}
        self._switches_rts = False
        try:
            self._serial: Any = serial.serial_for_url(
                url, timeout=_POLL_SLICE, **self._pyserial_settings(baud, format), **self._options()
            )
        except Exception as error:  # termios.error is no OSError, and the URL handlers raise what they like
            raise PortError(why_not_open(url, error)) from None
        self.slow_to_configure = not self._is_pty  # A USB adapter is told over its bus.
        if os.name == "posix" and "://" not in url:
            self.descriptor = self._serial.fileno()
        self._exclude_others(True)
        with suppress(AttributeError, NotImplementedError, OSError, ValueError):
            self._serial.set_low_latency_mode(True)
        if direction == "rts":
            self._direct_by_rts()
        self.slow_to_write = self.descriptor is None or self._switches_rts

    def _options(self) -> dict[str, Any]:
        # With this inter-byte timeout, reading an empty tty is an error, and so differs from its end.
        posix = {"inter_byte_timeout": 0} if os.name == "posix" else {}
        return {"write_timeout": 2, "exclusive": True, **posix}

    def _pyserial_settings(self, baud: int, format: Format) -> dict[str, Any]:
        data_bits, parity = (8, "N") if self._is_pty else (format.data_bits, format.parity)
        return {"baudrate": baud, "bytesize": data_bits, "parity": parity, "stopbits": format.stop_bits}

    def _exclude_others(self, exclude: bool) -> None:
        """pyserial's lock stops only programs that ask for it too. Windows never shares a port."""
        if sys.platform == "linux" and self.descriptor is not None:
            with suppress(OSError):
                fcntl.ioctl(self.descriptor, termios.TIOCEXCL if exclude else termios.TIOCNXCL)

    def _direct_by_rts(self) -> None:
        try:
            self._serial.rs485_mode = RS485Settings()
        except (ValueError, NotImplementedError, OSError):
            # The driver has no such mode. pyserial would ask for it again at each change of rate.
            self._serial._rs485_mode = None
            self._switches_rts = True
            try:
                self._serial.rts = False
            except OSError:
                self.close()
                raise PortError(
                    f"{self.url} has no RTS signal; remove `direction: rts` from its line"
                ) from None

    def is_set_to(self, baud: int, format: Format) -> bool:
        return (baud, format) == self._settings

    def configure(self, baud: int, format: Format) -> None:
        if not self.is_set_to(baud, format):
            with self._in_use():
                self._apply(baud, format)
            self._settings = (baud, format)

    def _apply(self, baud: int, format: Format) -> None:
        """pyserial sets the port anew for each value that differs. What it has made of them is kept."""
        if sys.platform == "linux" and (known := self._attributes.get((baud, format))):
            termios.tcsetattr(self._serial.fileno(), termios.TCSANOW, known)
            return
        self._serial.apply_settings(self._pyserial_settings(baud, format))
        if self._attributes:
            self._serial.baudrate = baud  # This sets all of it: pyserial may believe that nothing differs.
        # An unusual rate is not among these attributes.
        if sys.platform == "linux" and self.descriptor is not None and hasattr(termios, f"B{baud}"):
            self._attributes[baud, format] = termios.tcgetattr(self.descriptor)

    def write(self, data: bytes) -> None:
        if not self._switches_rts:
            self._send(data)
            return
        with self._in_use():
            self._serial.rts = True
            try:
                self._send(data)
                self._serial.flush()
            finally:
                self._serial.rts = False

    def _send(self, data: bytes) -> None:
        if self.descriptor is None:
            with self._in_use():
                self._serial.write(data)
            return
        try:
            whole = os.write(self.descriptor, data) == len(data)
        except OSError as error:
            raise self._lost(error) from None
        if not whole:
            raise self._lost("it takes no more bytes")

    def take(self) -> bytes:
        if self.descriptor is None:
            return self.read(0)
        try:
            data = os.read(self.descriptor, READ_SIZE)
        except BlockingIOError:
            return b""
        except OSError as error:
            raise self._lost(error) from None
        if not data:
            raise self._lost("the other end closed it")
        return data

    def read(self, timeout: float) -> bytes:
        if self.descriptor is not None:
            return super().read(timeout)
        data = b""
        with self._in_use():
            # Windows may end a read a tick of its clock late, which would stretch every gap.
            if timeout >= 3 * _POLL_SLICE:
                data = self._serial.read(1)
            elif timeout > 0 and not self._serial.in_waiting:
                time.sleep(min(timeout, 0.002))
            while len(data) < READ_SIZE and (waiting := self._serial.in_waiting):
                data += self._serial.read(waiting)
        return data

    def close(self, *, abruptly: bool = False) -> None:
        self._exclude_others(False)  # A pty outlives its users, and would stay shut.
        with suppress(Exception):
            if abruptly and self.descriptor is not None:
                self._serial.reset_output_buffer()
        with suppress(Exception):
            self._serial.close()

    @contextmanager
    def _in_use(self) -> Iterator[None]:
        try:
            yield
        except PortError:
            raise
        except Exception as error:
            raise self._lost(error) from None

    def _lost(self, cause: object) -> PortError:
        return PortError(f"{self.url} is gone ({cause}); check the adapter")


def why_not_open(url: str, error: Exception) -> str:
    number = getattr(error, "errno", None) or getattr(error.__context__, "errno", None)
    if number in (errno.EMFILE, errno.ENFILE) or "Too many open files" in str(error):
        return f"{url} cannot be opened, as too many files are open; raise `ulimit -n` or LimitNOFILE"
    if "://" in url:
        cause = error.__context__ or error
        return f"{url} does not answer ({cause}); check the address, and that no other master uses it"
    if number in (errno.ENOENT, errno.ENODEV, errno.ENXIO) or "FileNotFoundError" in str(error):
        return f"{url} does not exist; plug the adapter in, or find its name with `opcua-bridge scan`"
    # Windows reports a port that is in use as not permitted.
    if number in (errno.EAGAIN, errno.EBUSY) or "PermissionError" in str(error):
        return f"{url} is in use by another program; stop that program"
    if number in (errno.EACCES, errno.EPERM):
        return f"{url} may not be opened by this account; add it to the port's group, usually `dialout`"
    return f"{url} cannot be opened as a serial port ({error}); check its name, baud rate and format"
