"""A serial port or a VISA session, as something that takes bytes and gives lines."""

import re
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Protocol

from fdsic_common.errors import HardwareError
from fdsic_drivers.serial_port import open_port
from fdsic_drivers.visa import VisaOptions, open_session

_LINE_END = re.compile(rb"[\r\n]")


class TextPort(Protocol):
    def write(self, data: bytes) -> None: ...

    def read(self, timeout_s: float) -> bytes:
        """Return whatever comes next, or b"" if nothing does by then. It may give up sooner."""

    def discard(self) -> None:
        """Drop what has come unasked, where that can be done without upsetting the device."""

    def close(self) -> None: ...


def lines(port: TextPort, timeout_s: float) -> Iterator[str]:
    """Yield each line that is not empty, until the time is up. The last need not be ended."""
    deadline, rest, in_time = time.monotonic() + timeout_s, b"", True
    while in_time:
        left_s = deadline - time.monotonic()
        in_time = left_s > 0  # one last read, in case the delay was ours
        *whole, rest = _LINE_END.split(rest + port.read(max(left_s, 0)))
        for line in whole if in_time else (*whole, rest):
            if text := line.decode("latin-1").strip("\0 \t"):
                yield text


class SerialPort:
    def __init__(self, name: str, baud: int, timeout_s: float) -> None:
        self._name, self._port = name, open_port(name, baud, timeout_s)

    def write(self, data: bytes) -> None:
        with _reported(self._name):
            self._port.write(data)

    def read(self, timeout_s: float) -> bytes:
        with _reported(self._name):
            return self._port.read(self._port.in_waiting or 1)

    def discard(self) -> None:
        with _reported(self._name):
            while waiting := self._port.in_waiting:
                self._port.read(waiting)

    def close(self) -> None:
        with suppress(OSError):
            self._port.close()


class VisaPort:
    def __init__(self, options: VisaOptions, baud: int) -> None:
        self._name, self._timeout_s = options.address, options.reply_timeout_s
        serial = {"baud_rate": baud} if self._name.startswith("ASRL") else {}
        self._session = open_session(
            options, f"the board at {self._name}", self._timeout_s, **serial
        )

    def write(self, data: bytes) -> None:
        with _reported(self._name):
            self._session.timeout = 1000 * self._timeout_s
            self._session.write_raw(data)

    def read(self, timeout_s: float) -> bytes:
        from pyvisa import VisaIOError, constants

        with _reported(self._name):
            self._session.timeout = max(1000 * timeout_s, 1)
            try:
                return self._session.read_raw() + b"\n"  # GPIB ends a reply by a wire
            except VisaIOError as error:
                if error.error_code != constants.StatusCode.error_timeout:
                    raise
                return b""

    def discard(self) -> None:
        # Elsewhere an instrument takes a read with no question as an error.
        if self._name.endswith("::SOCKET") or self._name.startswith("ASRL"):
            while self.read(0):
                pass

    def close(self) -> None:
        with suppress(Exception):
            self._session.close()


@contextmanager
def _reported(name: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # each VISA back end has errors of its own
        reason = " ".join(str(error).split()).rstrip(".")
        raise HardwareError(f"{name} was disconnected ({reason}). Check its cable.") from error
