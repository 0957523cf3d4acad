"""Opening a serial port for ourselves alone, or saying why that failed."""

import errno
import os
from urllib.parse import urlsplit

import serial

from fdsic_common.errors import HardwareError

_POLL_S = 0.02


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
