"""One connection to a Pluto through pyadi-iio, and silencing and tuning the Pluto over it.

A connection is never used again after a failure: a reply that comes after its time-out would be
taken for the answer to the next question. Tuning takes as few writes as will do.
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
from contextlib import suppress
from ctypes.util import find_library
from functools import partial
from importlib import import_module
from typing import Any, NamedTuple, TypeVar
from unittest import mock
from urllib.parse import urlsplit

from fdsic_common.errors import HardwareError, InputError
from fdsic_common.warnings import note, warn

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

LEAST_TX_GAIN_DB = -89.75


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

    def limits(self, attribute: Attribute, default: tuple[float, float]) -> tuple[float, float]:
        """Return the ends of its range, such as "[-3 1 71]". Old firmware states none."""
        available = attribute._replace(name=f"{attribute.name}_available")
        if not self.has(available):
            return default
        low, _step, high = self._numbers(available, _SPAN)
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


TX_GAIN = Attribute("hardwaregain", "voltage0", output=True)
RX_GAIN = Attribute("hardwaregain", "voltage0")
TX_LO_OFF = Attribute("powerdown", "altvoltage1", output=True)
GAIN_MODE = Attribute("gain_control_mode", "voltage0")
SAMPLE_RATE = Attribute("sampling_frequency", "voltage0")
RX_LO = Attribute("frequency", "altvoltage0", output=True)
_TX_LO = Attribute("frequency", "altvoltage1", output=True)
_SECOND_TX_GAIN = Attribute("hardwaregain", "voltage1", output=True)
_STATE = Attribute("ensm_mode")
_CALIBRATION = Attribute("calib_mode")
_FIR = Attribute("filter_fir_config")
_FIR_ON = Attribute("voltage_filter_fir_en", "out")
_BANDWIDTHS = [Attribute("rf_bandwidth", "voltage0", output) for output in (False, True)]
_DDS = [
    Attribute(name, f"altvoltage{tone}", output=True, device=TX_CORE)
    for name in ("scale", "raw")
    for tone in range(8)  # the last four are the second transmitter's
]
_CORE_RATES = [
    Attribute("sampling_frequency", "voltage0", output=False, device=RX_CORE),
    Attribute("sampling_frequency", "voltage0", output=True, device=TX_CORE),
]
_MODES = {
    _STATE: "fdd",
    Attribute("loopback", debug=True): "0",
    Attribute("bist_prbs", debug=True): "0",
    Attribute("bist_tone", debug=True): "0 0 0 0",  # it reads back as its first word
    Attribute("powerdown", "altvoltage0", output=True): "0",
    GAIN_MODE: "manual",
}

_READBACK_HZ = 5  # the LO moves in steps of 2 Hz, and the rate can read 1 Hz low
_FIR_HALVES_TX_UP_TO_HZ = 20e6
_HOP_HZ = 1000


def silence(link: Link) -> Link:
    """Silence the transmitter and confirm it. Return the link that did so, perhaps a new one."""
    link = link.usable()
    steps = _silencing_steps(link)
    for _ in range(2):
        for step in steps:
            link = link.usable()
            with suppress(HardwareError):  # the other steps still help, and the readback tells
                step(link)
        link = link.usable()
        try:
            still_on = _still_on(link)
        except HardwareError as error:
            finding = str(error)
        else:
            if not still_on:
                return link
            finding = f"its {still_on[0].name} does not take the value. Power-cycle it."
    raise HardwareError(f"cannot confirm that the Pluto at {link.uri} is silent: {finding}")


def configure(link: Link, center_hz: int, sample_rate_hz: int, bandwidth_hz: int) -> None:
    """Set what differs, since a new rate, bandwidth or TX LO makes it send full-power tones."""
    _require_within_reach(link, center_hz, sample_rate_hz)
    for mode, value in _MODES.items():
        if link.has(mode) and link.read(mode) != value.split()[0]:
            link.write(mode, value)
    bandwidths = [key for key in _BANDWIDTHS if _differs(link, key, bandwidth_hz)]
    new_rate = _needs_new_rate(link, sample_rate_hz)
    if new_rate or bandwidths or _differs(link, _TX_LO, center_hz):
        note(
            "retuning the Pluto, which sends full-power set-up tones whatever its gain. "
            "Any PA should be off meanwhile, as it is on the board's pa_enable_pin."
        )
        if link.has(TX_LO_OFF):
            link.write(TX_LO_OFF, 0)  # not every AD9361 board does so itself, to calibrate
    if new_rate:
        link.run("setting its sample rate", lambda sdr: setattr(sdr, "sample_rate", sample_rate_hz))
    for key in bandwidths:
        link.write(key, bandwidth_hz)
    _tune_oscillators(link, center_hz)
    _bypass_fpga_filters(link)
    wanted = {SAMPLE_RATE: sample_rate_hz, RX_LO: center_hz, _TX_LO: center_hz}
    _confirm(link, wanted | dict.fromkeys(_BANDWIDTHS, bandwidth_hz))


def _require_within_reach(link: Link, center_hz: int, sample_rate_hz: int) -> None:
    for oscillator in (RX_LO, _TX_LO):
        low_hz, high_hz = link.limits(oscillator, default=(center_hz, center_hz))
        if not low_hz <= center_hz <= high_hz:
            raise InputError(
                f"radio.center_hz = {center_hz:g} is outside this Pluto's range. "
                f"Use {low_hz / 1e6:g} to {high_hz / 1e6:g} MHz."
            )
    # The least rate that it states is the present FIR's, and a slower one is loaded as needed.
    _, most_hz = link.limits(SAMPLE_RATE, default=(0, sample_rate_hz))
    if sample_rate_hz > most_hz:
        raise InputError(
            f"radio.sample_rate_hz = {sample_rate_hz:g} is too fast for this Pluto, as it is for "
            f"any with two channels on. Use {most_hz / 1e6:g} MHz or less."
        )


def _tune_oscillators(link: Link, center_hz: int) -> None:
    """Put both LOs on one PLL word. One step apart, 1 to 5 Hz, their carriers would not hold.

    Neighbouring words can read alike, and Linux ignores a write of what a clock already reads.
    So both hop away first, with the calibration that a move can start held off.
    """
    lowest_hz = max(link.limits(lo, default=(center_hz, center_hz))[0] for lo in (RX_LO, _TX_LO))
    away_hz = center_hz + (_HOP_HZ if center_hz - _HOP_HZ < lowest_hz else -_HOP_HZ)
    automatic = link.has(_CALIBRATION) and link.read(_CALIBRATION) == "auto"
    hop = [(RX_LO, away_hz), (_TX_LO, away_hz)]
    writes = [(_CALIBRATION, "manual"), *hop, (_CALIBRATION, "auto")] if automatic else hop
    for attribute, value in [*writes, (RX_LO, center_hz), (_TX_LO, center_hz)]:
        link.write(attribute, value)


def _wake(link: Link) -> None:
    """Asleep, it takes no setting. On alert it does, and still sends nothing."""
    if link.has(_STATE) and link.read(_STATE) == "sleep":
        link.write(_STATE, "alert")


def _silent_values(link: Link) -> dict[Attribute, float]:
    # The DAC falls back to the DDS when a buffer closes, and zero samples still leak the LO.
    gains = dict.fromkeys((TX_GAIN, _SECOND_TX_GAIN), LEAST_TX_GAIN_DB)
    values = {**gains, **dict.fromkeys(_DDS, 0), TX_LO_OFF: 1}
    return {attribute: value for attribute, value in values.items() if link.has(attribute)}


def _silencing_steps(link: Link) -> list[Callable[[Link], None]]:
    attenuate, *others = (
        partial(Link.write, attribute=attribute, value=value)
        for attribute, value in _silent_values(link).items()
    )
    return [_wake, attenuate, Link.destroy_buffers, *others]


def _still_on(link: Link) -> list[Attribute]:
    return [key for key, value in _silent_values(link).items() if link.number(key) != value]


def _differs(link: Link, attribute: Attribute, wanted_hz: int) -> bool:
    return abs(link.number(attribute) - wanted_hz) > _READBACK_HZ


def _needs_new_rate(link: Link, sample_rate_hz: int) -> bool:
    """Only a FIR that interpolates by 4 halves TX, so another program's would move it by 6 dB."""
    halved = bool(link.number(_FIR_ON)) and link.read(_FIR).strip().endswith(",4")
    wrong_fir = halved != (sample_rate_hz <= _FIR_HALVES_TX_UP_TO_HZ)
    return wrong_fir or _differs(link, SAMPLE_RATE, sample_rate_hz)


def _bypass_fpga_filters(link: Link) -> None:
    """Undo the resampling by 8 that GNU Radio and others leave on after a low rate."""
    rate_hz = round(link.number(SAMPLE_RATE))
    for core_rate in _CORE_RATES:
        if link.has(core_rate) and _differs(link, core_rate, rate_hz):
            link.write(core_rate, rate_hz)


def _confirm(link: Link, wanted: dict[Attribute, int]) -> None:
    for attribute, wanted_hz in wanted.items():
        if _differs(link, attribute, wanted_hz):
            finding = (
                f"the Pluto set {attribute.name} to {link.number(attribute):.0f} Hz, "
                f"not {wanted_hz} Hz."
            )
            if attribute in _BANDWIDTHS:
                warn("radio_setting", f"{finding} Lower bandwidth_hz, or each start retunes it.")
            else:
                raise HardwareError(f"{finding} Choose a value that it can take.")
