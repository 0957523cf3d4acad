"""Opening and tuning a USRP. UHD clips and rounds without a word, so all is read back."""

import io
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr
from importlib import import_module
from typing import Any

import numpy as np

from fdsic_common.errors import HardwareError, InputError
from fdsic_common.warnings import warn

_LOCK_DEADLINE_S = 1.0
_LOCK_POLL_S = 0.01
_FAR_AWAY_HZ = 200e6  # a B2xx recalibrates after a move of over 100 MHz
_MISFIT = "_fdsic_numpy_misfit"


def import_uhd() -> Any:
    """Import UHD, unless it was built for another NumPy, which its import only mutters about."""
    try:
        with redirect_stderr(io.StringIO()) as muttering:
            uhd = import_module("uhd")
    except ImportError as error:
        raise HardwareError(
            "the USRP needs UHD's Python API: sudo apt install python3-uhd uhd-host, and install "
            "fdsic with 'numpy<2' in a venv made by /usr/bin/python3 -m venv --system-site-packages"
        ) from error
    if "_ARRAY_API" in muttering.getvalue():
        setattr(uhd, _MISFIT, True)  # a second import says nothing
    if hasattr(uhd, _MISFIT):
        raise HardwareError(
            f"this UHD was built for NumPy 1 and would crash under NumPy {np.__version__}: "
            "pip install 'numpy<2'"
        )
    return uhd


@contextmanager
def uhd_errors(doing: str) -> Iterator[None]:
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


def require_b2xx_images(uhd: Any) -> None:
    """Without its firmware on this computer, UHD reports a B2xx as not there."""
    if hasattr(uhd, "find_image_path"):  # an older UHD cannot be asked
        try:
            uhd.find_image_path("usrp_b200_fw.hex", "")
        except RuntimeError:
            raise HardwareError(
                "UHD cannot open a B2xx without its firmware and FPGA images: "
                "sudo apt install uhd-host && sudo uhd_images_downloader -t b2xx"
            ) from None


def set_least_tx_gain(device: Any, channel: int) -> None:
    least_db = device.get_tx_gain_range(channel).start()
    device.set_tx_gain(least_db, channel)
    if (gain_db := device.get_tx_gain(channel)) > least_db + 0.01:
        raise HardwareError(f"the USRP keeps its TX gain at {gain_db:g} dB. Power-cycle it.")


def has_ad9361(device: Any) -> bool:
    return bool(device.get_mboard_name().upper().startswith(("B2", "E3")))


def require_channel(device: Any, channel: int) -> None:
    channels = min(device.get_rx_num_channels(), device.get_tx_num_channels())
    if channel >= channels:
        raise InputError(f"radio.options.channel: this USRP has channels 0 to {channels - 1}.")


def set_antennas(device: Any, channel: int, tx_antenna: str, rx_antenna: str) -> None:
    for key, name, names in (
        ("tx_antenna", tx_antenna, device.get_tx_antennas(channel)),
        ("rx_antenna", rx_antenna, device.get_rx_antennas(channel)),
    ):
        if name not in names:
            raise InputError(f"radio.options.{key}: no port {name!r}. Use {' or '.join(names)}.")
    device.set_tx_antenna(tx_antenna, channel)
    device.set_rx_antenna(rx_antenna, channel)


def set_rate(device: Any, channel: int, wanted_hz: float) -> float:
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
    if has_ad9361(device):  # the other models' filters are fixed
        device.set_rx_bandwidth(rate_hz, channel)
        device.set_tx_bandwidth(rate_hz, channel)
    return float(rate_hz)


def tune(uhd: Any, device: Any, channel: int, center_hz: float) -> float:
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
    if has_ad9361(device):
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
