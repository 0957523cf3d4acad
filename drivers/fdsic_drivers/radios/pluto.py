"""The ADALM-Pluto, through pyadi-iio."""

import math
import re
import time
from contextlib import closing, suppress
from functools import partial
from typing import Any, Self

import numpy as np
from pydantic import Field, ValidationInfo, field_validator, model_validator

from fdsic_common.arrays import Complex
from fdsic_common.errors import FdsicError, HardwareError, InputError
from fdsic_common.warnings import note
from fdsic_drivers.options import DriverOptions
from fdsic_drivers.radios import checked_waveform, pluto_link
from fdsic_drivers.radios.pluto_link import RX_CORE, Attribute, Link, split_address
from fdsic_drivers.radios.pluto_link import import_library as import_library

_LIMITS_HZ = {"center_hz": (70e6, 6e9), "sample_rate_hz": (521e3, 61.44e6)}
_WIDEST_FILTER_HZ = 20e6
_RX_GAINS_OF_EVERY_BAND_DB = (0.0, 62.0)
_TX_STEP_DB = 0.25
_DAC_PEAK = 2**14  # 6 dB under the DAC's end, which leaves its filters room to overshoot
_ADC_FULL_SCALE = 2048
_MOST_SAMPLES = 10_000_000
_USUAL_KERNEL_BUFFERS = 4
_TRACKING_SETTLE_S = 0.02
_TRACKING_LOOPS = [
    Attribute(f"{loop}_tracking_en", "voltage0")
    for loop in ("quadrature", "rf_dc_offset", "bb_dc_offset")
]
_LEFT_MUTE = (
    "the Pluto is left mute, at its least TX gain and with its TX LO powered down. Your own "
    "program will send nothing until it sets that gain and runs:\n"
    '    sdr.ctx.find_device("ad9361-phy").find_channel("altvoltage1", True)'
    '.attrs["powerdown"].value = "0"'
)


class Options(DriverOptions):
    uri: str
    bandwidth_hz: float | None = Field(None, ge=200e3, le=56e6)
    reply_timeout_s: float = Field(3, gt=0, le=600)
    leave_lo_on: bool = False

    @field_validator("uri")
    @classmethod
    def _explicit(cls, uri: str) -> str:
        """Refuse all that makes libiio scan: no URI, and "ip:" or "usb:" alone."""
        uri = uri.strip()
        try:
            if re.fullmatch(r"ip:[\w.:%\[\]-]+", uri, re.ASCII) and split_address(uri):
                return uri
        except ValueError:
            pass
        if re.fullmatch(r"usb:\d+\.\d+\.\d+|local:", uri):  # libiio would take interface 0
            return uri
        raise ValueError(
            f'{uri!r} does not name one Pluto; write "ip:192.168.2.1", "ip:HOST:PORT" '
            'or a USB bus, device and interface such as "usb:1.4.5"'
        )

    @model_validator(mode="after")
    def _within_reach(self, info: ValidationInfo) -> Self:
        for key, (low_hz, high_hz) in _LIMITS_HZ.items():
            if info.context and not low_hz <= info.context[key] <= high_hz:
                raise ValueError(
                    f"no Pluto takes radio.{key} = {info.context[key]:g}; "
                    f"use {low_hz / 1e6:g} to {high_hz / 1e6:g} MHz"
                )
        return self

    def device_name(self) -> str:
        if not self.uri.startswith("ip:"):
            return f"the Pluto at {'.'.join(self.uri.split('.')[:2])}"  # less the USB interface
        host, port = split_address(self.uri)
        return f"the Pluto at ip:{'127.0.0.1' if host == 'localhost' else host}:{port}"


def connect(options: Options, center_hz: float, sample_rate_hz: float) -> "Pluto":
    """Open and tune the Pluto, and return it silent."""
    bandwidth_hz = options.bandwidth_hz or min(sample_rate_hz, _WIDEST_FILTER_HZ)
    link = pluto_link.silence(Link(options.uri, options.reply_timeout_s))
    try:
        gain_mode = link.read(pluto_link.GAIN_MODE)
        pluto_link.configure(link, round(center_hz), round(sample_rate_hz), round(bandwidth_hz))
        link = pluto_link.silence(link)  # a new rate can reset the TX gain
        return Pluto(link, gain_mode, options.leave_lo_on)
    except FdsicError:
        with suppress(HardwareError):  # it is at its least gain, and the first error says more
            link = pluto_link.silence(link)
        link.close()
        raise


def silence(options: Options) -> None:
    """Silence the Pluto, and undo what a killed run leaves. It sends no set-up tones."""
    link = pluto_link.silence(Link(options.uri, options.reply_timeout_s))
    with suppress(HardwareError):  # it is silent, which is all that was asked
        _restore_receiver(link)
    link.close()
    note(_LEFT_MUTE)


class Pluto:
    """A tuned Pluto. `stop` powers the TX LO down, so the phase is new after each one.

    Args:
        gain_mode: The RX gain control that it was found with, and is left with.
        leave_lo_on: Whether `close` powers the TX LO up again, for the next program.
    """

    timing = "free"
    tx_gain_range_db = (pluto_link.LEAST_TX_GAIN_DB, 0.0)

    def __init__(self, link: Link, gain_mode: str, leave_lo_on: bool) -> None:
        self._link, self._gain_mode, self._leave_lo_on = link, gain_mode, leave_lo_on
        self.center_hz = link.number(pluto_link.RX_LO)
        self.sample_rate_hz = link.number(pluto_link.SAMPLE_RATE)
        self.rx_gain_range_db = link.limits(pluto_link.RX_GAIN, _RX_GAINS_OF_EVERY_BAND_DB)
        self._tx_gain_db = pluto_link.LEAST_TX_GAIN_DB
        self._transmitting = self._settled = False
        self._rx_gain_db: float | None = None
        self.set_rx_gain(self.rx_gain_range_db[0])
        _set_kernel_buffers(link, 1)  # four long ones would not fit in the Pluto's memory

    def set_tx_gain(self, db: float) -> float:
        """Round down to a step. While the radio is silent, the gain waits for `transmit`."""
        steps = math.floor(float(db) / _TX_STEP_DB + 1e-9)
        self._tx_gain_db = float(np.clip(steps * _TX_STEP_DB, *self.tx_gain_range_db))
        if self._transmitting:
            self._write_tx_gain(self._link)
        return self._tx_gain_db

    def set_rx_gain(self, db: float) -> float:
        wanted_db = float(np.clip(round(db), *self.rx_gain_range_db))
        if wanted_db != self._rx_gain_db:
            self._link.write(pluto_link.RX_GAIN, wanted_db)
            self._rx_gain_db, self._settled = self._link.number(pluto_link.RX_GAIN), False
        return self._rx_gain_db

    def transmit(self, waveform: Complex) -> None:
        counts = np.round(checked_waveform(waveform) * _DAC_PEAK)
        if counts.size % 2:
            counts = np.tile(counts, 2)  # buffers align to 8 bytes
        _require_one_buffer(counts.size)
        # If this call hangs and `stop` reconnects, the rest of it must not reach the new link.
        link, was_silent = self._link, not self._transmitting
        self._transmitting = True
        link.run("starting to transmit", partial(_send_cyclic, counts=counts))
        if was_silent:
            if link.has(pluto_link.TX_LO_OFF):
                link.write(pluto_link.TX_LO_OFF, 0)
            self._write_tx_gain(link)
            self._settled = False

    def capture(self, samples: int) -> Complex:
        _require_one_buffer(samples)
        link = self._link
        if self._transmitting and not self._settled:
            # Left running, the DC and quadrature loops would follow the residual as it falls.
            _switch_tracking(link, on=True)
            time.sleep(_TRACKING_SETTLE_S)
            _switch_tracking(link, on=False)
            self._settled = True
        link.allow_extra_time(samples / self.sample_rate_hz)
        counts = link.run("capturing", partial(_receive_afresh, samples=samples + samples % 2))
        return np.asarray(counts[:samples] / _ADC_FULL_SCALE)

    def stop(self) -> None:
        self._transmitting = False
        old_link = self._link
        try:
            self._link = pluto_link.silence(old_link)
        finally:
            old_link.destroy_buffers()

    def close(self) -> None:
        """Stop, and hand the receiver back as other programs expect it."""
        if self._transmitting:
            self.stop()
        with closing(self._link) as link:
            if link.failed:
                return
            _restore_receiver(link)
            link.write(pluto_link.GAIN_MODE, self._gain_mode)
            if link.has(pluto_link.TX_LO_OFF):
                if self._leave_lo_on:
                    link.write(pluto_link.TX_LO_OFF, 0)
                else:
                    note(f"{_LEFT_MUTE}\nWith radio.options.leave_lo_on = true, the gain will do.")

    def _write_tx_gain(self, link: Link) -> None:
        link.write(pluto_link.TX_GAIN, self._tx_gain_db)
        if (really_db := link.number(pluto_link.TX_GAIN)) != self._tx_gain_db:
            self.stop()
            raise HardwareError(
                f"the Pluto set TX gain {really_db:g} dB when asked for {self._tx_gain_db:g} dB, "
                "so it was stopped. Close any other program that uses it."
            )


def _restore_receiver(link: Link) -> None:
    """Set what it boots with. What it was found with may be a killed run's doing."""
    _switch_tracking(link, on=True)
    _set_kernel_buffers(link, _USUAL_KERNEL_BUFFERS)


def _switch_tracking(link: Link, on: bool) -> None:
    for loop in filter(link.has, _TRACKING_LOOPS):
        link.write(loop, int(on))


def _set_kernel_buffers(link: Link, count: int) -> None:
    link.run(
        "sizing its buffers",
        lambda sdr: sdr.ctx.find_device(RX_CORE).set_kernel_buffers_count(count),
    )


def _require_one_buffer(samples: int) -> None:
    if not 1 <= samples <= _MOST_SAMPLES:
        raise InputError(f"a Pluto's buffer holds 1 to {_MOST_SAMPLES} samples, not {samples}.")


def _send_cyclic(sdr: Any, counts: Complex) -> None:
    sdr.tx_destroy_buffer()
    sdr.tx_cyclic_buffer = True
    sdr.tx(counts)


def _receive_afresh(sdr: Any, samples: int) -> Complex:
    """Read from a new buffer, since an open one has queued samples from before the call."""
    sdr.rx_buffer_size = samples
    counts = np.asarray(sdr.rx(), complex)
    sdr.rx_destroy_buffer()
    if counts.size < samples:
        raise ValueError(f"a short read, {counts.size} of {samples} samples")
    if np.abs(counts.view(float)).max() > _ADC_FULL_SCALE:
        raise ValueError("the samples are garbled, as they do not fit in 12 bits")
    return counts
