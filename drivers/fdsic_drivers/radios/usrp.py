"""Ettus USRPs, through UHD's Python API.

UHD has no cyclic buffer, and Python cannot feed a stream without pause. So each capture sends its
own timed burst of the waveform, and the transmitter is idle between captures.
"""

import io
import math
import threading
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, suppress
from importlib import import_module
from typing import Any

import numpy as np
from pydantic import Field, field_validator

from fdsic_common.arrays import Complex
from fdsic_common.errors import HardwareError, InputError
from fdsic_common.warnings import warn
from fdsic_drivers.options import DriverOptions
from fdsic_drivers.radios import checked_waveform
from fdsic_drivers.radios.usrp_bursts import Bursts

_TAIL_SAMPLES = 1024  # the burst outlasts the capture by more than any loop delay
_TRACKING_SAMPLES = 250_000  # users see a B210's image fade in about 200,000
_BURST_END_S = 3.0
_LOCK_DEADLINE_S = 1.0
_LOCK_POLL_S = 0.01
_FAR_AWAY_HZ = 200e6  # a B2xx recalibrates after a move of over 100 MHz
_WRONG_NUMPY = "_fdsic_numpy_misfit"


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


def connect(options: Options, center_hz: float, sample_rate_hz: float) -> "Usrp":
    """Open and tune the USRP, and return it silent."""
    with _uhd_errors("connecting"):
        return Usrp(options, center_hz, sample_rate_hz)


def silence(options: Options) -> None:
    """Set the least TX gain, and tune nothing. A burst has ended with the process that fed it."""
    with _uhd_errors("being silenced"):
        _open_silent(options)


class Usrp:
    """A tuned USRP."""

    timing = "fixed"

    def __init__(self, options: Options, center_hz: float, sample_rate_hz: float) -> None:
        self._options, self._channel = options, options.channel
        uhd, device, channel = import_library(), _open_silent(options), options.channel
        _set_antennas(device, channel, options.tx_antenna, options.rx_antenna)
        self.sample_rate_hz = _set_rate(device, channel, sample_rate_hz)
        bursts = Bursts(uhd, device, channel, options.lead_s)
        self._lo_offset_hz = _tune(uhd, device, channel, center_hz)
        self.center_hz = float(device.get_rx_freq(channel))
        self.tx_gain_range_db = _ends(device.get_tx_gain_range(channel))
        self.rx_gain_range_db = _ends(device.get_rx_gain_range(channel))
        self._offset_hz = device.get_tx_freq(channel) - self.center_hz
        self._has_tracking_loops = _has_ad9361(device)
        self._tx_gain_db = self.tx_gain_range_db[0]
        self._waveform: Complex | None = None
        self._settled = False
        self._in_burst = threading.Lock()
        self._open: Bursts | None = bursts
        self.set_rx_gain(self.rx_gain_range_db[0])

    def set_tx_gain(self, db: float) -> float:
        with _uhd_errors("setting TX gain"):
            self._bursts.device.set_tx_gain(float(db), self._channel)
            self._tx_gain_db = float(self._bursts.device.get_tx_gain(self._channel))
        return self._tx_gain_db

    def set_rx_gain(self, db: float) -> float:
        self._settled = False
        with _uhd_errors("setting RX gain"):
            self._bursts.device.set_rx_gain(float(db), self._channel)
            return float(self._bursts.device.get_rx_gain(self._channel))

    def transmit(self, waveform: Complex) -> None:
        samples = checked_waveform(waveform).astype(np.complex64)
        if self._waveform is None:
            self.set_tx_gain(self._tx_gain_db)
            self._settled = False
        self._waveform = samples

    def capture(self, samples: int) -> Complex:
        with self._in_burst, _uhd_errors("capturing"):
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
        if self._open is not None:  # UHD has no close: the last reference frees the device
            self._bursts.close()
            self._open = None

    @property
    def _bursts(self) -> Bursts:
        if self._open is None:
            raise HardwareError("the link to the USRP is closed or lost. Connect again.")
        return self._open

    def _stop_on_this_connection(self) -> None:
        """End any burst first, since a gain change in mid-burst can spike."""
        cancelled = self._bursts.cancelled
        cancelled.set()
        if self._in_burst.acquire(timeout=_BURST_END_S):  # else it hangs, and stays cancelled
            cancelled.clear()
            self._in_burst.release()
        with _uhd_errors("stopping"):
            _set_least_tx_gain(self._bursts.device, self._channel)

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
    uhd = import_library()
    try:
        device = uhd.usrp.MultiUSRP(options.args)
    except RuntimeError:
        # Without its firmware, UHD reports a B2xx as not there. An older UHD cannot be asked.
        if _arguments(options.args).get("type") == "b200" and hasattr(uhd, "find_image_path"):
            try:
                uhd.find_image_path("usrp_b200_fw.hex", "")
            except RuntimeError:
                raise HardwareError(
                    "UHD cannot open a B2xx without its firmware and FPGA images: "
                    "sudo apt install uhd-host && sudo uhd_images_downloader -t b2xx"
                ) from None
        raise
    channels = min(device.get_rx_num_channels(), device.get_tx_num_channels())
    if options.channel >= channels:
        raise InputError(f"radio.options.channel: this USRP has channels 0 to {channels - 1}.")
    _set_least_tx_gain(device, options.channel)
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


def import_library() -> Any:
    """Import UHD, unless it was built for another NumPy, which its import only mutters about."""
    try:
        with redirect_stderr(io.StringIO()) as stderr:
            uhd = import_module("uhd")
    except ImportError as error:
        raise HardwareError(
            "the USRP needs UHD's Python API: sudo apt install python3-uhd uhd-host, and install "
            "fdsic with 'numpy<2' in a venv made by /usr/bin/python3 -m venv --system-site-packages"
        ) from error
    if "_ARRAY_API" in stderr.getvalue():
        setattr(uhd, _WRONG_NUMPY, True)  # a second import says nothing
    if hasattr(uhd, _WRONG_NUMPY):
        raise HardwareError(
            f"this UHD was built for NumPy 1 and would crash under NumPy {np.__version__}: "
            "pip install 'numpy<2'"
        )
    return uhd


@contextmanager
def _uhd_errors(doing: str) -> Iterator[None]:
    """Turn UHD's errors into faults. `doing` completes "the USRP failed while ..."."""
    try:
        yield
    except Exception as error:
        traceback.clear_frames(error.__traceback__)  # they would keep the device claimed
        if not isinstance(error, RuntimeError):
            raise
        raise HardwareError(
            f"the USRP failed while {doing}: {' '.join(str(error).split()).rstrip('.')}. "
            "Check its args, cable and power, and that no other program holds it."
        ) from error


def _set_least_tx_gain(device: Any, channel: int) -> None:
    least_db = device.get_tx_gain_range(channel).start()
    device.set_tx_gain(least_db, channel)
    if (gain_db := device.get_tx_gain(channel)) > least_db + 0.01:
        raise HardwareError(f"the USRP keeps its TX gain at {gain_db:g} dB. Power-cycle it.")


def _has_ad9361(device: Any) -> bool:
    return bool(device.get_mboard_name().upper().startswith(("B2", "E3")))


def _set_antennas(device: Any, channel: int, tx_antenna: str, rx_antenna: str) -> None:
    for key, name, names in (
        ("tx_antenna", tx_antenna, device.get_tx_antennas(channel)),
        ("rx_antenna", rx_antenna, device.get_rx_antennas(channel)),
    ):
        if name not in names:
            raise InputError(f"radio.options.{key}: no port {name!r}. Use {' or '.join(names)}.")
    device.set_tx_antenna(tx_antenna, channel)
    device.set_rx_antenna(rx_antenna, channel)


def _set_rate(device: Any, channel: int, wanted_hz: float) -> float:
    """Return the sample rate that both directions really have."""
    device.set_rx_rate(wanted_hz, channel)
    device.set_tx_rate(wanted_hz, channel)
    rate_hz, tx_rate_hz = device.get_rx_rate(channel), device.get_tx_rate(channel)
    if not np.isclose(rate_hz, tx_rate_hz, rtol=1e-9):
        raise InputError(
            f"the USRP would receive at {rate_hz:g} and send at {tx_rate_hz:g} samples a second. "
            "Choose a radio.sample_rate_hz that divides its master clock."
        )
    ratio = round(device.get_master_clock_rate() / rate_hz)
    if ratio > 1 and ratio % 2:
        warn(
            "odd_rate_ratio",
            f"the USRP's clock is {ratio} times the sample rate, and an odd ratio makes the band's "
            "edges droop. Prefer a rate that gives an even one.",
        )
    if _has_ad9361(device):  # the other models' filters are fixed
        device.set_rx_bandwidth(rate_hz, channel)
        device.set_tx_bandwidth(rate_hz, channel)
    return float(rate_hz)


def _tune(uhd: Any, device: Any, channel: int, center_hz: float) -> float:
    """Tune both directions, once the streamers exist. Return the TX LO less the RX LO, in Hz.

    An AD9361's DC and IQ loops stay on. Switching the first off discards its correction, and
    switching the second off retunes TX, which UHD up to 4.9 can leave a PLL step low.
    """
    for span in (device.get_rx_freq_range(channel), device.get_tx_freq_range(channel)):
        if not span.start() <= center_hz <= span.stop():
            raise InputError(
                f"radio.center_hz = {center_hz:g} is outside this USRP's range. "
                f"Use {span.start() / 1e6:g} to {span.stop() / 1e6:g} MHz."
            )
    if _has_ad9361(device):
        device.set_rx_agc(False, channel)
        device.set_rx_dc_offset(True, channel)
        device.set_rx_iq_balance(True, channel)
        # A DC calibration from before the streamer existed can cost most of the ADC's range.
        away_hz = center_hz + (_FAR_AWAY_HZ if center_hz < 1e9 else -_FAR_AWAY_HZ)
        device.set_rx_freq(uhd.types.TuneRequest(away_hz), channel)
    rx = device.set_rx_freq(uhd.types.TuneRequest(center_hz), channel)
    tx = device.set_tx_freq(uhd.types.TuneRequest(center_hz), channel)
    deadline = time.monotonic() + _LOCK_DEADLINE_S
    while not _locked(device, channel):
        if time.monotonic() > deadline:
            raise HardwareError(
                f"the USRP's oscillators do not lock at {center_hz / 1e6:g} MHz. "
                "Check its reference clock and its daughterboard."
            )
        time.sleep(_LOCK_POLL_S)
    return float(tx.actual_rf_freq - rx.actual_rf_freq)


def _locked(device: Any, channel: int) -> bool:
    sides = (
        (device.get_rx_sensor_names, device.get_rx_sensor),
        (device.get_tx_sensor_names, device.get_tx_sensor),
    )
    return all(
        sensor("lo_locked", channel).to_bool()
        for names, sensor in sides
        if "lo_locked" in names(channel)
    )
