"""The text protocol of iiod, the daemon in a Pluto, as the libiio 0.x client speaks it."""

import errno
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, BinaryIO, Literal

from fdsic_sim.emulators.links import Faults, listening

if TYPE_CHECKING:  # `fdsic --help` lists the faults, and must not load NumPy
    from fdsic_sim.emulators.pluto import EmulatedPluto

Fault = Literal["unplugged", "dropped", "silent", "late", "short", "garbled", "busy", "no_samples"]

_BUSY_WAIT_S = 0.05
_SAMPLE_BYTES = 4
_CHUNK_BYTES = 32768
_ONE_IQ_PAIR = "00000003"
_REFUSALS: dict[str | None, int] = {"busy": errno.EBUSY, "no_samples": errno.ETIMEDOUT}


class Iiod:
    """Serves any number of connections. It answers an OSError with its errno, negated.

    Attributes:
        clients: The sockets that are connected now.
        turn: Held while a command runs, and notified when a buffer or a connection closes.
    """

    def __init__(self, pluto: "EmulatedPluto") -> None:
        self.uri, self._pluto = "", pluto
        self.clients: set[socket.socket] = set()
        self._buffers: dict[socket.socket, str] = {}  # the device that a client has open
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

    def hang_up(self) -> None:
        with self.turn:
            for client in self.clients:
                with suppress(OSError):
                    client.shutdown(socket.SHUT_RDWR)

    def converse(self, client: socket.socket) -> None:
        with self.turn:
            self.clients.add(client)
        with suppress(OSError), client.makefile("rb") as incoming:
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
            self._serve(client, incoming)
        with self.turn:
            self.clients.discard(client)
            if self.faults.outage != "unplugged":  # a daemon cannot tell that its cable was pulled
                self._close_buffer(client)
            self.turn.notify_all()

    def _serve(self, client: socket.socket, incoming: BinaryIO) -> None:
        overdue = b""  # it arrives just when the client has given up and asked something else
        for raw in incoming:
            if (line := raw.decode("latin-1").strip()) == "EXIT":
                return
            if not line:
                continue
            client.sendall(overdue)
            words, payload, overdue = line.split(" "), b"", b""
            takes_samples = words[0] == "WRITEBUF" and client in self._buffers
            if (takes_samples or words[0] == "WRITE") and words[-1].isdecimal():
                client.sendall(_status(0) * takes_samples)
                if len(payload := incoming.read(int(words[-1]))) < int(words[-1]):
                    return  # half a command is never carried out
            with self.turn:
                fault = self.faults.strike() if self._trigger in line else self.faults.outage
                if fault in ("unplugged", "dropped"):
                    self.hang_up()
                if fault in ("unplugged", "dropped", "silent"):
                    continue
                try:
                    reply = self._reply(client, words, payload, fault)
                except (OSError, ValueError) as refusal:
                    reply = _status(-getattr(refusal, "errno", errno.EINVAL))
            if fault == "late":
                overdue = reply
            else:
                client.sendall(reply)

    def _reply(
        self, client: socket.socket, words: list[str], payload: bytes, fault: str | None
    ) -> bytes:
        pluto, own, taken = self._pluto, self._buffers.get(client), self._buffers.values()
        if fault in _REFUSALS:
            return _status(-_REFUSALS[fault])
        match words:
            case ["PRINT"]:
                return _counted(_spoilt(pluto.description().encode(), fault))
            case ["VERSION"]:
                return b"0.24.v0.24  \n"
            case ["GETTRIG", _]:
                return _status(-errno.ENOENT)
            case ["READ", *place]:
                return _counted(_spoilt(pluto.read(tuple(place)).encode() + b"\0", fault))
            case ["WRITE", *place, _]:
                pluto.write(tuple(place), payload.rstrip(b"\0").decode("latin-1"))
            case ["SET", device, "BUFFERS_COUNT", count]:
                if device not in taken:  # else it only says that it did
                    pluto.set_kernel_buffers(device, int(count))
            case ["OPEN", device, samples, mask, *flags] if mask == _ONE_IQ_PAIR:
                if not self.turn.wait_for(lambda: device not in taken, _BUSY_WAIT_S) or own:
                    return _status(-errno.EBUSY)
                pluto.open_buffer(device, int(samples), cyclic=flags == ["CYCLIC"])
                self._buffers[client] = device
            case ["READBUF" | "WRITEBUF" | "CLOSE" as command, device, *_] if device != own:
                return _status(-errno.ENXIO if command == "CLOSE" else -errno.EBADF)
            case ["READBUF", device, count]:
                block = _spoilt(pluto.pull(device), fault)
                return _in_chunks(block[: int(count)], short=len(block) < int(count))
            case ["WRITEBUF", device, _]:
                pluto.push(device, payload)
            case ["CLOSE", _]:
                self._close_buffer(client)
            case ["TIMEOUT", _]:
                pass
            case _:
                return _status(-errno.EINVAL)
        return _status(len(payload))

    def _close_buffer(self, client: socket.socket) -> None:
        if device := self._buffers.pop(client, None):
            self._pluto.close_buffer(device)
            self.turn.notify_all()


@contextmanager
def serve_iiod(pluto: "EmulatedPluto") -> Iterator[Iiod]:
    iiod = Iiod(pluto)
    try:
        with listening(iiod.converse) as port:
            iiod.uri = f"ip:127.0.0.1:{port}"
            yield iiod
    finally:
        iiod.hang_up()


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
