"""The text protocol of iiod, the daemon in a Pluto, as the libiio 0.x client speaks it."""

import errno
import socket
import socketserver
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Literal, Protocol, TypeAlias

from fdsic_common.errors import FdsicError
from fdsic_sim.emulators.links import POLL_S, Faults, serving

Fault = Literal["unplugged", "dropped", "silent", "late", "short", "garbled", "busy", "no_samples"]
Place: TypeAlias = tuple[str, ...]
"""The words that name an attribute: the device's id, a channel or "DEBUG" if any, and its name."""

_BUSY_WAIT_S = 0.05
_SAMPLE_BYTES = 4
_CHUNK_BYTES = 32768
_ONE_IQ_PAIR = "00000003"
_REFUSALS: dict[str | None, int] = {"busy": errno.EBUSY, "no_samples": errno.ETIMEDOUT}
_BUFFER_COMMANDS = ("READBUF", "WRITEBUF", "CLOSE")


class IioError(FdsicError):
    """The daemon answers with this errno, negated."""

    def __init__(self, number: int) -> None:
        super().__init__(errno.errorcode[number])
        self.number = number


class IioHardware(Protocol):
    """What lies behind the daemon. Any method may raise IioError."""

    def description(self) -> str: ...
    def read(self, place: Place) -> str: ...
    def write(self, place: Place, value: str) -> None: ...
    def set_kernel_buffers(self, device: str, count: int) -> None: ...
    def open_buffer(self, device: str, samples: int, cyclic: bool) -> None: ...
    def pull(self, device: str) -> bytes: ...
    def push(self, device: str, data: bytes) -> None: ...
    def close_buffer(self, device: str) -> None: ...


class Iiod(socketserver.ThreadingTCPServer):
    """Serves any number of connections on a free port of 127.0.0.1.

    Attributes:
        clients: The sockets that are connected now.
        turn: Held while a command runs, and notified when a buffer or a connection closes.
    """

    daemon_threads = True

    def __init__(self, hardware: IioHardware) -> None:
        super().__init__(("127.0.0.1", 0), _Connection)
        self.hardware = hardware
        self.uri = f"ip:127.0.0.1:{self.server_address[1]}"
        self.clients: set[socket.socket] = set()
        self.open_devices: set[str] = set()
        self.turn = threading.Condition()
        self.faults, self._trigger = Faults(), ""

    def stage(self, fault: Fault, after: int = 0, command: str = "READBUF") -> None:
        """Spoil one command that holds this text, once `after` of them have gone well.

        "unplugged" and "silent" then last, on every connection, until `recover`.
        """
        with self.turn:
            self.faults.stage(fault, after)
            self._trigger = command

    def recover(self) -> None:
        self.faults.outage = None

    def strike(self, line: str) -> str | None:
        """Count one command, and return what goes wrong with it."""
        return self.faults.strike() if self._trigger in line else self.faults.outage

    def server_close(self) -> None:
        self.hang_up()
        super().server_close()

    def hang_up(self) -> None:
        with self.turn:
            for client in self.clients:
                with suppress(OSError):
                    client.shutdown(socket.SHUT_RDWR)


@contextmanager
def serve_iiod(hardware: IioHardware) -> Iterator[Iiod]:
    with Iiod(hardware) as server, serving(lambda: server.serve_forever(POLL_S), server.shutdown):
        yield server


class _Connection(socketserver.StreamRequestHandler):
    server: Iiod
    disable_nagle_algorithm = True
    _device: str | None = None
    _overdue = b""

    def handle(self) -> None:
        server = self.server
        with server.turn:
            server.clients.add(self.connection)
        with suppress(OSError):
            for raw in self.rfile:
                line = raw.decode("latin-1").strip()
                if line == "EXIT":
                    break
                if line:
                    self._serve(line)
        with server.turn:
            server.clients.discard(self.connection)
            if (
                server.faults.outage != "unplugged"
            ):  # a daemon cannot tell that its cable was pulled
                self._close_buffer()
            server.turn.notify_all()

    def _serve(self, line: str) -> None:
        # A late reply arrives just when the client has given up and asked something else.
        self.wfile.write(self._overdue)
        self._overdue = b""
        words = line.split(" ")
        payload = self._payload(words)
        with self.server.turn:
            fault = self.server.strike(line)
            if fault in ("unplugged", "dropped"):
                self.server.hang_up()
            if fault in ("unplugged", "dropped", "silent"):
                return
            reply = self._reply(words, payload, fault)
        if fault == "late":
            self._overdue = reply
        else:
            self.wfile.write(reply)

    def _payload(self, words: list[str]) -> bytes:
        if words[0] not in ("WRITE", "WRITEBUF") or not words[-1].isdecimal():
            return b""
        if words[0] == "WRITEBUF":
            if self._device is None:
                return b""
            self.wfile.write(_status(0))
        payload = self.rfile.read(int(words[-1]))
        if len(payload) < int(words[-1]):
            raise ConnectionResetError  # half a command is never carried out
        return payload

    def _reply(self, words: list[str], payload: bytes, fault: str | None) -> bytes:
        try:
            if fault in _REFUSALS:
                raise IioError(_REFUSALS[fault])
            if words[0] in ("OPEN", *_BUFFER_COMMANDS):
                return self._buffer_reply(words, payload, fault)
            return self._control_reply(words, payload, fault)
        except IioError as refusal:
            return _status(-refusal.number)
        except ValueError:
            return _status(-errno.EINVAL)

    def _control_reply(self, words: list[str], payload: bytes, fault: str | None) -> bytes:
        hardware = self.server.hardware
        match words:
            case ["PRINT"]:
                return _counted(_spoilt(hardware.description().encode(), fault))
            case ["VERSION"]:
                return b"0.24.v0.24  \n"
            case ["TIMEOUT", _]:
                return _status(0)
            case ["READ", *place]:
                return _counted(_spoilt(hardware.read(tuple(place)).encode() + b"\0", fault))
            case ["WRITE", *place, _]:
                hardware.write(tuple(place), payload.rstrip(b"\0").decode("latin-1"))
                return _status(len(payload))
            case ["SET", device, "BUFFERS_COUNT", count]:
                if device not in self.server.open_devices:  # else it only says that it did
                    hardware.set_kernel_buffers(device, int(count))
                return _status(0)
            case ["GETTRIG", _]:
                raise IioError(errno.ENOENT)
        raise IioError(errno.EINVAL)

    def _buffer_reply(self, words: list[str], payload: bytes, fault: str | None) -> bytes:
        match words:
            case ["OPEN", device, samples, mask, *flags] if mask == _ONE_IQ_PAIR:
                self._open_buffer(device, int(samples), cyclic=flags == ["CYCLIC"])
                return _status(0)
            case [command, device, *_] if command in _BUFFER_COMMANDS and device != self._device:
                raise IioError(errno.ENXIO if command == "CLOSE" else errno.EBADF)
            case ["READBUF", device, count]:
                block = _spoilt(self.server.hardware.pull(device), fault)
                return _in_chunks(block[: int(count)], short=len(block) < int(count))
            case ["WRITEBUF", device, _]:
                self.server.hardware.push(device, payload)
                return _status(len(payload))
            case ["CLOSE", _]:
                self._close_buffer()
                return _status(0)
        raise IioError(errno.EINVAL)

    def _open_buffer(self, device: str, samples: int, cyclic: bool) -> None:
        server = self.server
        free = server.turn.wait_for(lambda: device not in server.open_devices, _BUSY_WAIT_S)
        if not free or self._device is not None:
            raise IioError(errno.EBUSY)
        server.hardware.open_buffer(device, samples, cyclic)
        server.open_devices.add(device)
        self._device = device

    def _close_buffer(self) -> None:
        if self._device is not None:
            self.server.hardware.close_buffer(self._device)
            self.server.open_devices.discard(self._device)
            self._device = None
            self.server.turn.notify_all()


def _status(number: int) -> bytes:
    return f"{number}\n".encode()


def _counted(content: bytes) -> bytes:
    return _status(len(content)) + content + b"\n"


def _in_chunks(block: bytes, short: bool) -> bytes:
    """Only the first chunk carries the mask, and only a short read has an end mark."""
    parts = []
    for start in range(0, len(block), _CHUNK_BYTES):
        chunk = block[start : start + _CHUNK_BYTES]
        parts += [_status(len(chunk)), b"" if start else f"{_ONE_IQ_PAIR}\n".encode(), chunk]
    return b"".join([*parts, _status(0) if short else b""])


def _spoilt(content: bytes, fault: str | None) -> bytes:
    if fault == "short":
        return content[: len(content) // (2 * _SAMPLE_BYTES) * _SAMPLE_BYTES]
    if fault == "garbled":
        return bytes(byte ^ 0x40 for byte in content)
    return content
