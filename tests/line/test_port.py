import errno
import os
import random
import socket
import struct
import sys
from contextlib import nullcontext, suppress

import pytest
import serial

from opcua_bridge.files.scalars import Format
from opcua_bridge.line.network import SocketPort
from opcua_bridge.line.port import HangUpError, Port, PortError

if sys.platform == "linux":
    import fcntl
    import termios

PLAIN = Format(8, "N", 1)
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="only Linux has this")


@pytest.fixture
def pty():
    far, near = os.openpty()
    yield far, os.ttyname(near)
    os.close(near)
    os.close(far)


@pytest.mark.parametrize("as_on_windows", [False, True])
def test_bytes_pass_both_ways_across_a_change_of_rate_and_format(pty, as_on_windows):
    far, name = pty
    port = Port(name, 9600, PLAIN)
    if as_on_windows:
        port.descriptor = None
    port.configure(4800, Format(7, "E", 1))
    assert port.read(0) == port.read(0.02) == b""
    port.write(b"ask")
    assert os.read(far, 9) == b"ask"
    os.write(far, b"answer")
    assert next(filter(None, (port.read(1) for _ in range(3000)))) == b"answer"
    port.close()


@on_linux
def test_a_port_has_the_rate_and_format_last_asked_for_in_any_order(pty):
    far, name = pty
    port, seeded = Port(name, 9600, PLAIN), random.Random(1)
    for _ in range(200):
        baud, stop_bits = seeded.choice([1200, 9600, 14400, 38400, 76800]), seeded.choice([1, 2])
        port.configure(baud, Format(8, "N", stop_bits))
        flags, rate = struct.unpack("8xI28xI", fcntl.ioctl(far, 0x802C542A, bytes(44)))  # TCGETS2
        assert (rate, 1 + bool(flags & termios.CSTOPB)) == (baud, stop_bits)
    assert port.take() == b""
    port.close()


def test_a_missing_port_is_named_with_the_cure(tmp_path):
    with pytest.raises(PortError, match=r"ttyUSB7 does not exist; plug the adapter in"):
        Port(str(tmp_path / "ttyUSB7"), 9600, PLAIN)


def test_a_port_has_one_owner(pty):
    first = Port(pty[1], 9600, PLAIN)
    with pytest.raises(PortError, match="in use by another program"):
        Port(pty[1], 9600, PLAIN)
    first.close()
    Port(pty[1], 9600, PLAIN).close()


def test_a_forbidden_port_names_the_group(monkeypatch):
    def forbidden(*_, **__):
        raise serial.SerialException(errno.EACCES, "could not open port")

    # File modes do not stop root, as which these tests may run.
    monkeypatch.setattr(serial, "serial_for_url", forbidden)
    with pytest.raises(PortError, match=r"may not be opened.*dialout"):
        Port("ttyS0", 9600, PLAIN)


def test_a_plain_file_is_no_port(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(PortError, match="cannot be opened as a serial port"):
        Port(str(tmp_path / "file"), 9600, PLAIN)


def test_a_converter_that_hangs_up_is_gone_and_then_does_not_answer():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        url = f"socket://127.0.0.1:{listener.getsockname()[1]}"
        port = SocketPort(url)
        listener.accept()[0].close()
        with pytest.raises(HangUpError, match="is gone"):
            port.read(20)
        port.close()
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        with pytest.raises(PortError, match="does not answer"):
            SocketPort(f"socket://127.0.0.1:{unheard.getsockname()[1]}")


@on_linux
def test_no_other_program_can_open_a_port_by_mistake(pty):
    def exclusive():
        with open(
            pty[1], "rb", buffering=0, opener=lambda path, flags: os.open(path, flags | os.O_NOCTTY)
        ) as other:
            return any(fcntl.ioctl(other, 0x80045440, bytes(4)))  # TIOCGEXCL, since nothing stops root.

    port = Port(pty[1], 9600, PLAIN)
    with suppress(OSError) if os.geteuid() else nullcontext():
        assert exclusive()
    port.close()
    assert not exclusive()


class MockUart:
    """In place of pyserial's port."""

    def __init__(self, *, has_rs485_mode):
        self.__dict__.update(log=[], has_rs485_mode=has_rs485_mode)

    def __setattr__(self, name, value):
        if name == "rs485_mode" and not self.has_rs485_mode:
            raise ValueError("Failed to set RS485 mode")
        self.log.append((name, getattr(value, "rts_level_for_tx", value)))

    def fileno(self):
        return None

    def write(self, data):
        self.log.append(data)

    def flush(self):
        self.log.append("drained")


@pytest.mark.parametrize(
    ("has_rs485_mode", "expected"),
    [
        (True, [("rs485_mode", True), b"ask"]),
        (False, [("rts", False), ("rts", True), b"ask", "drained", ("rts", False)]),
    ],
)
def test_rts_is_switched_by_the_kernel_or_else_around_each_request(monkeypatch, has_rs485_mode, expected):
    uart = MockUart(has_rs485_mode=has_rs485_mode)
    monkeypatch.setattr(serial, "serial_for_url", lambda *_, **__: uart)
    Port("ttyAMA0", 9600, PLAIN, "rts").write(b"ask")
    assert [entry for entry in uart.log if entry != ("_rs485_mode", None)] == expected


def test_a_port_without_rts_says_so_and_is_left_free(pty):
    with pytest.raises(PortError, match="has no RTS signal"):
        Port(pty[1], 9600, PLAIN, "rts")
    Port(pty[1], 9600, PLAIN).close()


@on_linux
@pytest.mark.parametrize("read_first", [True, False])
def test_a_connection_is_kept_alive_and_knows_whether_a_request_crossed_its_close(read_first):
    with socket.create_server(("127.0.0.1", 0)) as listener:
        port = SocketPort(f"socket://127.0.0.1:{listener.getsockname()[1]}")
        assert port._socket.getsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE)
        assert port._socket.getsockopt(socket.IPPROTO_TCP, socket.TCP_KEEPIDLE) <= 10
        with listener.accept()[0] as converter:
            if read_first:
                port.write(b"ask")
                converter.recv(9)
        with pytest.raises(HangUpError) as caught:
            port.write(b"" if read_first else b"ask")
            port.read(20)
        port.close()
    assert (caught.value.orderly, caught.value.undelivered) == (True, not read_first)
