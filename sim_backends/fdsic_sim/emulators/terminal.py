"""A pseudo-terminal that stands in for a USB serial port. It needs Linux or macOS."""

import fcntl
import os
import select
import struct
import tempfile
import termios
import threading
import tty
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from pathlib import Path

from fdsic_sim.emulators.links import POLL_S, serving


class Terminal:
    """The device's end of a serial port.

    Attributes:
        port: What a client opens. It is a link that goes when the device does, since the
            system soon gives the terminal's own name to someone else.
    """

    def __init__(self) -> None:
        self._device, self._client = os.openpty()
        tty.setraw(self._client)
        os.set_blocking(self._device, False)
        fcntl.ioctl(self._device, termios.TIOCPKT, struct.pack("i", 1))
        self.port = Path(tempfile.mkdtemp(prefix="fdsic-")) / "tty"
        self.port.symlink_to(os.ttyname(self._client))

    def serving(self, take: Callable[[bool, bytes], None]) -> AbstractContextManager[None]:
        """Pass each `read` to the device, which raises ConnectionError if its cable is pulled."""
        stop = threading.Event()

        def serve() -> None:
            with suppress(ConnectionError):
                while any(heard := self.read(POLL_S)) or not stop.is_set():
                    take(*heard)
            self.unplug()

        return serving(serve, stop.set)

    def read(self, timeout_s: float) -> tuple[bool, bytes]:
        """Return whether a client has just opened the port, and what has been sent."""
        if not select.select([self._device], [], [], timeout_s)[0]:
            return False, b""
        packet = os.read(self._device, 4096)
        # A terminal has no DTR line, but pyserial flushes its input as it opens a port.
        return bool(packet[0] & termios.TIOCPKT_FLUSHREAD), packet[1:]

    def write(self, data: bytes) -> None:
        with suppress(BlockingIOError):  # nobody is reading, so the bytes are lost
            os.write(self._device, data)

    def runs_at(self, baud: int) -> bool:
        return bool(termios.tcgetattr(self._client)[5] == getattr(termios, f"B{baud}"))

    def occupy(self) -> None:
        """Hold the port, as another program would."""
        fcntl.flock(self._client, fcntl.LOCK_EX)

    def unplug(self) -> None:
        self.port.unlink()
        self.port.parent.rmdir()
        os.close(self._client)
        os.close(self._device)
