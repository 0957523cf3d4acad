"""Opening a serial port or a VISA session, or saying why that failed."""

import errno
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Annotated, Any, cast
from urllib.parse import urlsplit

import serial
from pydantic import AfterValidator, Field

from fdsic_common.errors import HardwareError
from fdsic_drivers.options import DriverOptions

_POLL_S = 0.02
if TYPE_CHECKING:
    from pyvisa.resources import MessageBasedResource

CHECK_THE_CABLE = "Check its cable, power and address, and that no other program is using it."

_USUAL_PORT = "5025"


def _checked_port(port: str) -> str:
    """Refuse the pyserial URLs that search for a device or do more than talk to one."""
    if "://" in port:
        url = urlsplit(port)
        if url.scheme != "socket" or not (url.hostname and url.port):
            raise ValueError(
                f"{port!r} is not a port; give a device such as /dev/ttyACM0 or COM3, "
                "or socket://HOST:PORT"
            )
    return port


PortName = Annotated[str, Field(min_length=1), AfterValidator(_checked_port)]


def port_identity(port: str) -> str:
    """Return one spelling for all the names of a port."""
    if "://" in port:
        return urlsplit(port).netloc.lower().replace("localhost:", "127.0.0.1:")
    return os.path.realpath(port) if os.name == "posix" else port.upper()


class SerialPort:
    """Reads give up at once, so that the caller keeps the deadline."""

    def __init__(self, name: str, baud: int, write_timeout_s: float) -> None:
        self._name = name
        try:
            self._port = serial.serial_for_url(
                name, baud, timeout=_POLL_S, write_timeout=write_timeout_s, exclusive=True
            )
        except (OSError, ValueError) as error:
            raise HardwareError(_why_not_opened(name, error)) from error

    def write(self, data: bytes) -> None:
        with _reported(self._name):
            self._port.write(data)

    def read(self, timeout_s: float = 0) -> bytes:
        with _reported(self._name):
            return self._port.read(self._port.in_waiting or 1)

    def discard(self) -> None:
        """Drop what has come unasked."""
        with _reported(self._name):
            while waiting := self._port.in_waiting:
                self._port.read(waiting)

    def close(self) -> None:
        with suppress(OSError):
            self._port.close()


def _why_not_opened(port: str, error: Exception) -> str:
    number = getattr(error, "errno", None)
    if number in (errno.EBUSY, errno.EAGAIN) or "PermissionError" in str(error):  # as on Windows
        return f"{port} is busy. Close the program that has it open, such as a serial monitor."
    if number == errno.EACCES:
        return f"no permission to open {port}. Run `sudo adduser $USER dialout` and log in again."
    if number == errno.ENOENT:
        return f"there is no serial port {port}. Check its cable, and `port` in the bench file."
    return f"cannot open {port} ({error}). Check its cable, and `port` in the bench file."


def _checked_address(address: str) -> str:
    from pyvisa import rname

    # VISA is blind to case, but pyvisa is not.
    spelt = re.sub(r"(?i)::(socket|instr)$", lambda found: found[0].upper(), address.strip())
    with suppress(ValueError):
        name = rname.parse_resource_name(spelt)
        if not isinstance(name, rname.TCPIPSocket) or 0 < int(name.port) < 2**16:
            return str(name)
    raise ValueError(
        f'{address!r} is not a VISA address; write "TCPIP::HOST::5025::SOCKET" or '
        '"TCPIP::HOST::INSTR" with the host name of the instrument'
    )


VisaAddress = Annotated[str, AfterValidator(_checked_address)]


class VisaOptions(DriverOptions):
    address: VisaAddress
    visa_library: str = "@py"
    reply_timeout_s: float = Field(default=10, gt=0, le=3600)

    def device_name(self) -> str:
        """Name a networked instrument by its host, whichever protocol reaches it."""
        from pyvisa import rname

        name = rname.parse_resource_name(self.address)
        if not isinstance(name, rname.TCPIPSocket | rname.TCPIPInstr):
            return f"the instrument at {self.address.upper()}"
        host = name.host_address.lower().replace("localhost", "127.0.0.1")
        port = getattr(name, "port", _USUAL_PORT)
        return f"the instrument at {host}" + ("" if port == _USUAL_PORT else f":{port}")


def open_session(
    options: VisaOptions, name: str, timeout_s: float, **attributes: Any
) -> "MessageBasedResource":
    """Return a session of lines of text. `name` is what errors call the device."""
    from pyvisa import ResourceManager

    timeout_ms = round(1000 * timeout_s)
    try:
        manager = ResourceManager(options.visa_library)
    except (OSError, ValueError) as error:
        raise HardwareError(
            f"the VISA library {options.visa_library!r} does not load. "
            'Install it, or use visa_library = "@py", which comes with fdsic.'
        ) from error
    try:
        session = manager.open_resource(
            options.address,
            open_timeout=timeout_ms,
            timeout=timeout_ms,
            read_termination="\n",
            write_termination="\n",
            encoding="latin-1",
            **attributes,
        )
    except Exception as error:  # pyvisa-py raises the base class itself
        reason = " ".join(str(error).split()).rstrip(".")
        raise HardwareError(f"cannot open {name}: {reason}. {CHECK_THE_CABLE}") from error
    return cast("MessageBasedResource", session)


class VisaPort:
    """A VISA session, with the methods of a SerialPort."""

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
    except serial.SerialTimeoutException as error:
        raise HardwareError(
            f"{name} timed out: it takes no more bytes. Unplug it and plug it in."
        ) from error
    except Exception as error:  # each VISA back end has errors of its own
        reason = " ".join(str(error).split()).rstrip(".")
        raise HardwareError(f"{name} was disconnected ({reason}). Check its cable.") from error
