"""Ettus USRPs, through UHD's Python API.

UHD has no cyclic buffer, and Python cannot feed a stream without pause. So each capture sends its
own timed burst of the waveform, and the transmitter is idle between captures.
"""

import math
import threading
from contextlib import suppress
from typing import Any

import numpy as np
from pydantic import Field, field_validator

from fdsic_common.arrays import Complex
from fdsic_common.errors import HardwareError
from fdsic_drivers.options import DriverOptions
from fdsic_drivers.radios import usrp_setup as setup
from fdsic_drivers.radios.usrp_bursts import Bursts
from fdsic_drivers.radios.usrp_setup import uhd_errors
from fdsic_drivers.radios.waveforms import checked_waveform

_TAIL_SAMPLES = 1024  # the burst outlasts the capture by more than any loop delay
_TRACKING_SAMPLES = 250_000  # users see a B210's image fade in about 200,000
_BURST_END_S = 3.0


class Options(DriverOptions):
    args: str
    channel: int = Field(0, ge=0)
    tx_antenna: str = "TX/RX"
    rx_antenna: str = "RX2"
    lead_s: float = Field(0.03, gt=0, le=2)
    settle_s: float = Field(1e-3, ge=0, le=0.5)

    @field_validator("args")
    @classmethod
    def _explicit(cls, args: str) -> str:
        if _address(args) is None:
            raise ValueError(
                f"{args!r} would make UHD search the network; "
                'write "addr=192.168.10.2", or "type=b200,serial=31A0B2C" for USB'
            )
        return args

    def device_name(self) -> str:
        return f"the USRP at {_address(self.args)}"


def import_library() -> None:
    """Raise the line that says what to install, if anything is missing."""
    setup.import_uhd()


def connect(options: Options, center_hz: float, sample_rate_hz: float) -> "Usrp":
    """Open and tune the USRP, and return it silent."""
    with uhd_errors("connecting"):
        return Usrp(options, center_hz, sample_rate_hz)


def silence(options: Options) -> None:
    """Set the least TX gain, and tune nothing. A burst has ended with the process that fed it."""
    with uhd_errors("being silenced"):
        _open_silent(options)


class Usrp:
    """A tuned USRP."""

    timing = "fixed"

    def __init__(self, options: Options, center_hz: float, sample_rate_hz: float) -> None:
        self._options, self._channel = options, options.channel
        uhd, device, channel = setup.import_uhd(), _open_silent(options), options.channel
        setup.set_antennas(device, channel, options.tx_antenna, options.rx_antenna)
        self.sample_rate_hz = setup.set_rate(device, channel, sample_rate_hz)
        bursts = Bursts(uhd, device, channel, options.lead_s)
        self._lo_offset_hz = setup.tune(uhd, device, channel, center_hz)
        self.center_hz = float(device.get_rx_freq(channel))
        self.tx_gain_range_db = _ends(device.get_tx_gain_range(channel))
        self.rx_gain_range_db = _ends(device.get_rx_gain_range(channel))
        self._offset_hz = device.get_tx_freq(channel) - self.center_hz
        self._has_tracking_loops = setup.has_ad9361(device)
        self._tx_gain_db = self.tx_gain_range_db[0]
        self._waveform: Complex | None = None
        self._settled = False
        self._in_burst = threading.Lock()
        self._handles: tuple[Any, Bursts] | None = device, bursts
        self.set_rx_gain(self.rx_gain_range_db[0])

    def set_tx_gain(self, db: float) -> float:
        with uhd_errors("setting TX gain"):
            self._device.set_tx_gain(float(db), self._channel)
            self._tx_gain_db = float(self._device.get_tx_gain(self._channel))
        return self._tx_gain_db

    def set_rx_gain(self, db: float) -> float:
        self._settled = False
        with uhd_errors("setting RX gain"):
            self._device.set_rx_gain(float(db), self._channel)
            return float(self._device.get_rx_gain(self._channel))

    def transmit(self, waveform: Complex) -> None:
        samples = checked_waveform(waveform).astype(np.complex64)
        if self._waveform is None:
            self.set_tx_gain(self._tx_gain_db)
            self._settled = False
        self._waveform = samples

    def capture(self, samples: int) -> Complex:
        with self._in_burst, uhd_errors("capturing"):
            if self._has_tracking_loops and self._waveform is not None and not self._settled:
                self._exchange(_TRACKING_SAMPLES)
                self._settled = True
            return self._without_offset(self._exchange(samples))

    def stop(self) -> None:
        self._waveform = None
        with suppress(HardwareError):
            self._stop_on_this_connection()
            return
        self.close()
        silence(self._options)

    def close(self) -> None:
        if self._waveform is not None:
            self.stop()
        if self._handles is not None:  # UHD has no close: the last reference frees the device
            self._bursts.close()
            self._handles = None

    @property
    def _device(self) -> Any:
        return self._open_handles()[0]

    @property
    def _bursts(self) -> Bursts:
        return self._open_handles()[1]

    def _open_handles(self) -> tuple[Any, Bursts]:
        if self._handles is None:
            raise HardwareError("the link to the USRP is closed or lost. Connect again.")
        return self._handles

    def _stop_on_this_connection(self) -> None:
        """End any burst first, since a gain change in mid-burst can spike."""
        cancelled = self._bursts.cancelled
        cancelled.set()
        if self._in_burst.acquire(timeout=_BURST_END_S):  # else it hangs, and stays cancelled
            cancelled.clear()
            self._in_burst.release()
        with uhd_errors("stopping"):
            setup.set_least_tx_gain(self._device, self._channel)

    def _exchange(self, samples: int) -> Complex:
        """Start early and end late, and keep the part that begins where the waveform does."""
        early = math.ceil(self._options.settle_s * self.sample_rate_hz)
        burst = self._waveform
        if burst is not None:
            burst = np.resize(np.roll(burst, early), early + samples + _TAIL_SAMPLES)
        return self._bursts.exchange(burst, early + int(samples))[early:].astype(complex)

    def _without_offset(self, received: Complex) -> Complex:
        """Take out the turning that TX and RX frequencies leave where they differ.

        The LOs run on between bursts. The digital mixers, which make up for most of their
        difference, restart with each.
        """
        if not (self._offset_hz or self._lo_offset_hz):
            return received
        cycles = self._lo_offset_hz * self._bursts.started_s % 1
        cycles += self._offset_hz / self.sample_rate_hz * np.arange(received.size)
        turned = received * np.exp(-2j * np.pi * cycles)
        return np.asarray(np.clip(turned.view(float), -1, 1).view(complex))


def _open_silent(options: Options) -> Any:
    uhd = setup.import_uhd()
    try:
        device = uhd.usrp.MultiUSRP(options.args)
    except RuntimeError:
        if _arguments(options.args).get("type") == "b200":
            setup.require_b2xx_images(uhd)
        raise
    setup.require_channel(device, options.channel)
    setup.set_least_tx_gain(device, options.channel)
    return device


def _arguments(args: str) -> dict[str, str]:
    pairs = (entry.partition("=") for entry in args.split(","))
    return {key.strip(): value.strip() for key, _, value in pairs}


def _address(args: str) -> str | None:
    """Return what picks out one device with no broadcast, if the args hold such a thing."""
    given = _arguments(args)
    keys = ["addr", "resource", *(["serial"] if given.get("type") == "b200" else [])]
    return next((f"{key}={given[key].lower()}" for key in keys if given.get(key)), None)


def _ends(span: Any) -> tuple[float, float]:
    return float(span.start()), float(span.stop())
