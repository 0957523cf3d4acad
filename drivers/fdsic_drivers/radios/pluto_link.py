"""One connection to a Pluto through pyadi-iio, which is never used again after a failure.

A reply that comes after its time-out would be taken for the answer to the next question.
"""

import errno
import ipaddress
import math
import re
import socket
import threading
import traceback
import weakref
from collections.abc import Callable
from ctypes.util import find_library
from importlib import import_module
from typing import Any, NamedTuple, TypeVar
from unittest import mock
from urllib.parse import urlsplit

from fdsic_common.errors import HardwareError

Result = TypeVar("Result")

IIOD_PORT = 30431
PHY, RX_CORE, TX_CORE = "ad9361-phy", "cf-ad9361-lpc", "cf-ad9361-dds-core-lpc"

_NUMBER = r"(-?\d+(?:\.\d+)?)"
_QUANTITY = rf"{_NUMBER}(?: dB)?"
_SPAN = rf"\[{_NUMBER} +{_NUMBER} +{_NUMBER}\]"
_NO_ANSWER = "no answer in time, or the connection dropped. Check its cable and power."
_CAUSES = {
    errno.EPIPE: _NO_ANSWER,
    errno.ECONNRESET: _NO_ANSWER,
    errno.ETIMEDOUT: "it timed out. Check its cable and power, or raise reply_timeout_s.",
    errno.EBUSY: (
        "it is busy. Close the other program that uses it; after a broken link, wait 70 s."
    ),
    errno.ECONNREFUSED: (
        "the connection was refused, so its transmitter's state is unknown. "
        "Check the uri, or power-cycle the Pluto."
    ),
    errno.EACCES: "permission was denied. Install the Pluto's udev rules.",
    errno.EINVAL: "it refused the request, or its reply was garbled. Power-cycle it.",
}


class Attribute(NamedTuple):
    """An IIO attribute: of a channel, of the device if there is no channel, or for debugging."""

    name: str
    channel: str = ""
    output: bool = False
    device: str = PHY
    debug: bool = False


class Link:
    """An open adi.Pluto. Whatever fails on it becomes a HardwareError that names the cause."""

    def __init__(self, uri: str, timeout_s: float) -> None:
        self.uri, self._timeout_s = uri, timeout_s
        self.failed = False
        self._in_use = threading.Lock()
        adi = import_library()
        try:
            self._sdr = adi.Pluto(uri=_resolved(uri))
        except Exception as error:  # pyadi-iio raises a bare one, and hides the real one in it
            raise HardwareError(
                f"cannot open the Pluto at {uri}: {_cause(error.__context__ or error)}"
            ) from error
        # Python crashes if its collector frees the context before an open buffer.
        self._finalise = weakref.finalize(self, _destroy_buffers, self._sdr)
        self.allow_extra_time(0)

    def usable(self) -> "Link":
        """Return this link, or a new one if this one has failed or hangs in another thread."""
        if not self.failed and not self._in_use.locked():
            return self
        self.failed = True
        if self.uri.startswith("usb:"):
            self.close()  # USB takes one client at a time
        return Link(self.uri, self._timeout_s)

    def run(self, doing: str, action: Callable[[Any], Result]) -> Result:
        """Call `action` with the adi.Pluto. `doing` completes "the Pluto failed while ..."."""
        with self._in_use:
            if self.failed:
                raise HardwareError(
                    f"the link to the Pluto at {self.uri} was lost. Stop the radio to reconnect."
                )
            try:
                return action(self._sdr)
            except Exception as error:
                self.failed = True
                traceback.clear_frames(error.__traceback__)  # they would keep a buffer open
                raise HardwareError(
                    f"the Pluto at {self.uri} failed while {doing}: {_cause(error)}"
                ) from error

    def allow_extra_time(self, seconds: float) -> None:
        # The Pluto is told half of the client's time-out.
        timeout_ms = math.ceil(1000 * (self._timeout_s + 2 * seconds))
        self.run("setting its time-out", lambda sdr: sdr.ctx.set_timeout(timeout_ms))

    def has(self, attribute: Attribute) -> bool:
        """Whether this firmware offers the attribute. Nothing is sent."""
        return _find(self._sdr, attribute) is not None

    def read(self, attribute: Attribute) -> str:
        return self.run(f"reading {attribute.name}", lambda sdr: str(_find(sdr, attribute).value))

    def number(self, attribute: Attribute) -> float:
        return self._numbers(attribute, _QUANTITY)[0]

    def span(self, attribute: Attribute) -> tuple[float, float]:
        """Return the ends of a range such as "[-3 1 71]"."""
        low, _step, high = self._numbers(attribute, _SPAN)
        return low, high

    def write(self, attribute: Attribute, value: object) -> None:
        self.run(
            f"setting {attribute.name} to {value}",
            lambda sdr: setattr(_find(sdr, attribute), "value", str(value)),
        )

    def destroy_buffers(self) -> None:
        """Close both buffers. They have connections of their own, so a failed link can too."""
        if self._sdr is not None:
            _destroy_buffers(self._sdr)

    def close(self) -> None:
        """Let go of the context, which frees a USB Pluto for the next program."""
        self.failed = True
        self._finalise()
        self._sdr = None

    def _numbers(self, attribute: Attribute, form: str) -> list[float]:
        return self.run(
            f"reading {attribute.name}", lambda sdr: _parse(_find(sdr, attribute).value, form)
        )


def split_address(uri: str) -> tuple[str, int]:
    """Return the host and port of an `ip:` URI. Raise ValueError if it names none."""
    address = urlsplit(f"//{uri.removeprefix('ip:')}")
    if not address.hostname or address.path or address.username:
        raise ValueError("no host")
    return address.hostname, address.port or IIOD_PORT


def _resolved(uri: str) -> str:
    """Look a host name up here, since libiio would go on to ask the network by mDNS."""
    if not uri.startswith("ip:"):
        return uri
    host, port = split_address(uri)
    try:
        ipaddress.ip_address(host)
    except ValueError:
        host = socket.gethostbyname(host)
    if ":" in host:
        return uri
    # An old libiio takes no port, so the usual one is left out.
    return f"ip:{host}" if port == IIOD_PORT else f"ip:{host}:{port}"


def import_library() -> Any:
    """Return pyadi-iio, or raise the line that says what to install."""
    try:
        with mock.patch("ctypes.util.find_library", _prefer_libiio_0):
            return import_module("adi")
    except ImportError as error:
        raise HardwareError(
            "the Pluto needs pyadi-iio: pip install pyadi-iio 'pylibiio>=0.25,<1'"
        ) from error
    except AttributeError as error:  # how pylibiio 0.25 says that it found no C library
        raise HardwareError("the Pluto needs libiio: sudo apt install libiio0") from error
    except OSError as error:
        raise HardwareError(
            "the Pluto needs libiio 0.x and the pylibiio that fits it: "
            "sudo apt install libiio0 && pip install 'pylibiio>=0.25,<1'"
        ) from error


def _prefer_libiio_0(name: str) -> str | None:
    """pylibiio 0.25 would load the newest libiio, and version 1 has renamed its functions."""
    found = find_library(name)
    return "libiio.so.0" if found == "libiio.so.1" else found


def _find(sdr: Any, attribute: Attribute) -> Any:
    owner = sdr.ctx.find_device(attribute.device)
    if owner is not None and attribute.channel:
        owner = owner.find_channel(attribute.channel, attribute.output)
    if owner is None:
        return None
    return (owner.debug_attrs if attribute.debug else owner.attrs).get(attribute.name)


def _parse(text: str, form: str) -> list[float]:
    if not (match := re.fullmatch(form, text.strip())):
        raise ValueError(f"its reply {text!r:.40} is garbled")
    return [float(number) for number in match.groups()]


def _destroy_buffers(sdr: Any) -> None:
    sdr.tx_destroy_buffer()
    sdr.rx_destroy_buffer()


def _cause(error: BaseException) -> str:
    if isinstance(error, OSError) and error.errno in _CAUSES:
        return _CAUSES[error.errno]
    return f"{getattr(error, 'strerror', None) or error}. Check the uri, the cable and the power."
