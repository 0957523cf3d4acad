"""Opening a serial port or a VISA session, or saying why that failed."""

import errno
import os
import re
from contextlib import suppress
from typing import TYPE_CHECKING, Any, cast
from urllib.parse import urlsplit

import serial
from pydantic import Field, field_validator

from fdsic_common.errors import HardwareError
from fdsic_drivers.options import DriverOptions

_POLL_S = 0.02
if TYPE_CHECKING:
    from pyvisa.resources import MessageBasedResource

CHECK_THE_CABLE = "Check its cable, power and address, and that no other program is using it."

_USUAL_PORT = "5025"


def checked_port(port: str) -> str:
    """Refuse the pyserial URLs that search for a device or do more than talk to one."""
    if "://" in port:
        url = urlsplit(port)
        if url.scheme != "socket" or not (url.hostname and url.port):
            raise ValueError(
                f"{port!r} is not a port; give a device such as /dev/ttyACM0 or COM3, "
                "or socket://HOST:PORT"
            )
    return port


def port_identity(port: str) -> str:
    """Return one spelling for all the names of a port."""
    if "://" in port:
        return urlsplit(port).netloc.lower().replace("localhost:", "127.0.0.1:")
    return os.path.realpath(port) if os.name == "posix" else port.upper()


def open_port(port: str, baud: int, write_timeout_s: float) -> serial.Serial:
    """Return a port whose reads give up at once, so that the caller keeps the deadline."""
    try:
        return serial.serial_for_url(
            port, baud, timeout=_POLL_S, write_timeout=write_timeout_s, exclusive=True
        )
    except (OSError, ValueError) as error:
        raise HardwareError(_why_not_opened(port, error)) from error


def _why_not_opened(port: str, error: Exception) -> str:
    number = getattr(error, "errno", None)
    if number in (errno.EBUSY, errno.EAGAIN) or "PermissionError" in str(error):  # as on Windows
        return f"{port} is busy. Close the program that has it open, such as a serial monitor."
    if number == errno.EACCES:
        return f"no permission to open {port}. Run `sudo adduser $USER dialout` and log in again."
    if number == errno.ENOENT:
        return f"there is no serial port {port}. Check its cable, and `port` in the bench file."
    return f"cannot open {port} ({error}). Check its cable, and `port` in the bench file."


class VisaOptions(DriverOptions):
    address: str
    visa_library: str = "@py"
    reply_timeout_s: float = Field(default=10, gt=0, le=3600)

    @field_validator("address")
    @classmethod
    def _is_visa_address(cls, address: str) -> str:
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
