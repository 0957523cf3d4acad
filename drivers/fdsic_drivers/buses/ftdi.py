"""An FTDI chip with an MPSSE engine, such as the FT232H, through pyftdi.

This writes MPSSE commands through pyftdi's `Ftdi`. Its `SpiController` reads the pins before it
sets one, so it could not lower the PA-enable line once replies had stopped.
"""

import errno
import math
import re
import time
from contextlib import ExitStack, suppress
from importlib import import_module
from typing import Any

from pydantic import Field, field_validator

from fdsic_common.errors import HardwareError, InputError
from fdsic_common.warnings import warn
from fdsic_drivers.buses.board import BusBoard
from fdsic_drivers.buses.spi import SpiBus, SpiOptions, spi_board
from fdsic_drivers.layout import BoardLayout
from fdsic_drivers.locks import hold

_CLOCK_PIN, _DATA_PIN, _FIRST_FREE_PIN, _PINS = 0, 1, 3, 16
_DTR_PIN = 4  # outside MPSSE mode the chip is a UART, and drives this high
_DTR = (
    f"an FTDI chip drives pin {_DTR_PIN} high from power-up, and again as it is opened, "
    "whatever pulls it down"
)
_BASE_CLOCK_HZ = 6e6  # every MPSSE chip can divide this exactly
_ECHO, _ECHOED = 0xAA, b"\xfa\xaa"  # no such command: FTDI's way to see that the engine is in step


class Options(SpiOptions):
    url: str
    reply_timeout_s: float = Field(1, gt=0, le=600)

    @field_validator("url")
    @classmethod
    def _explicit(cls, url: str) -> str:
        if not re.fullmatch(r"ftdi://[^/?]+/[1-4]", url):
            raise ValueError(
                f"{url!r} names no device and interface; give one such as ftdi://ftdi:232h/1"
            )
        return url

    @field_validator("spi_mode")
    @classmethod
    def _native(cls, mode: int) -> int:
        if mode not in (0, 2):
            raise ValueError(f"an FTDI chip's clock is unreliable in mode {mode}; use 0 or 2")
        return mode

    def device_name(self) -> str:
        return self.url

    def check_limits(self, highest_hz: float = 0, power_dbm: float = 0) -> None:
        if self.pa_enable_pin == _DTR_PIN:  # no validator: `fdsic off` must still read the bench
            raise InputError(f"{_DTR}, so pa_enable_pin would turn the PA on. Use 5, 6 or 7.")

    def check_pin(self, pin: int) -> None:
        if not _FIRST_FREE_PIN <= pin < _PINS:
            raise ValueError(
                f"pin {pin} is not free on an FTDI chip; use 3 to 7 for AD3 to AD7, "
                "or 8 to 15 for AC0 to AC7"
            )


def import_library() -> None:
    """Say how to install pyftdi or libusb if one is missing. No device is opened."""
    try:
        backends = import_module("pyftdi.usbtools").UsbTools.BACKENDS
    except ImportError as error:
        raise HardwareError("an FTDI board needs pyftdi: pip install 'fdsic-hw[ftdi]'") from error
    if not any(import_module(backend).get_backend() for backend in backends):
        raise HardwareError("an FTDI board needs libusb: sudo apt install libusb-1.0-0")


def connect(options: Options, layout: BoardLayout) -> BusBoard:
    options.check_limits()
    if options.idle_levels(layout).get(_DTR_PIN) is False:
        warn("board_wiring", f"{_DTR}, so its part can latch a stray word. Move that latch_pin.")
    return spi_board(FtdiBus, options, layout)


class FtdiBus(SpiBus):
    """Each call is one USB round trip, which also spaces a pin's edges."""

    def __init__(self, options: Options, layout: BoardLayout) -> None:
        import_library()
        from pyftdi.ftdi import Ftdi
        from pyftdi.usbtools import UsbTools, UsbToolsError

        super().__init__(options, layout)
        self._options = options
        levels = {_CLOCK_PIN: options.spi_mode == 2, _DATA_PIN: False, **self._idle_levels}
        self._outputs = sum(1 << pin for pin in levels)
        self._levels = sum(level << pin for pin, level in levels.items())
        self._chip: Any = Ftdi()
        with ExitStack() as closing:
            try:
                UsbTools.flush_cache()  # or a chip that was plugged in again is not found
                found, interface = Ftdi.get_identifiers(options.url)
                # Many URLs name one chip, and opening it would reset it under another process.
                place = f"the FTDI chip at USB {found.bus}:{found.address}, interface {interface}"
                closing.enter_context(hold(place))
                closing.callback(self._release)
                self._start_engine()
            except (OSError, ValueError, UsbToolsError) as error:
                raise HardwareError(_why_not_opened(options.url, error)) from error
            self._closing = closing.pop_all()

    def set_mode(self, spi_mode: int) -> None:
        # The chip makes only modes 0 and 2 well. Mode 1 samples on the same edge as 2, and 3 as 0.
        self.drive(_CLOCK_PIN, spi_mode in (1, 2))

    def shift(self, data: bytes) -> None:
        chip, idles_high = self._chip, self._levels >> _CLOCK_PIN & 1
        # Data changes on the edge at which the parts do not sample it.
        write = chip.WRITE_BYTES_PVE_MSB if idles_high else chip.WRITE_BYTES_NVE_MSB
        self._run(bytes([write]) + (len(data) - 1).to_bytes(2, "little") + data)

    def drive(self, pin: int, *levels: bool) -> None:
        for level in levels:
            self._run(self._pin_command(pin, level))

    def close(self) -> None:
        with self._closing, suppress(OSError):
            if (pin := self._options.pa_enable_pin) is not None:
                self._chip.write_data(self._pin_command(pin, False))

    def _start_engine(self) -> None:
        options, chip = self._options, self._chip
        # pyftdi takes the nearest clock, which could be faster than the parts allow.
        clock_hz = _BASE_CLOCK_HZ / math.ceil(_BASE_CLOCK_HZ / options.clock_hz)
        chip.open_mpsse_from_url(
            options.url, direction=self._outputs, initial=self._levels, frequency=clock_hz
        )
        if self._outputs >> chip.port_width:
            raise HardwareError(
                f"{options.url} has only {chip.port_width} pins an interface. "
                f"Use pins {_FIRST_FREE_PIN} to {chip.port_width - 1} in board.options."
            )
        self._run(b"")

    def _release(self) -> None:
        with suppress(OSError):
            self._chip.close(freeze=True)  # or the latch lines would float up

    def _pin_command(self, pin: int, level: bool) -> bytes:
        self._levels = self._levels & ~(1 << pin) | level << pin
        command, low_bit = (
            (self._chip.SET_BITS_LOW, 0) if pin < 8 else (self._chip.SET_BITS_HIGH, 8)
        )
        return bytes([command, self._levels >> low_bit & 0xFF, self._outputs >> low_bit & 0xFF])

    def _run(self, commands: bytes) -> None:
        """Return once the chip has carried the commands out."""
        url, timeout_s = self._options.url, self._options.reply_timeout_s
        try:
            self._chip.write_data(commands + bytes([_ECHO, self._chip.SEND_IMMEDIATE]))
            reply, deadline = b"", time.monotonic() + timeout_s
            while len(reply) < len(_ECHOED) and time.monotonic() < deadline:
                reply += self._chip.read_data_bytes(len(_ECHOED) - len(reply))
        except OSError as error:
            raise HardwareError(f"{url} was disconnected ({error}). Check its cable.") from error
        if not reply:
            raise HardwareError(
                f"{url} timed out: no reply in {timeout_s:g} s. "
                "Check its cable and power, or raise reply_timeout_s."
            )
        if reply != _ECHOED:
            raise HardwareError(
                f"{url} gave a short or garbled reply: {reply.hex(' ')}. Check its cable."
            )


def _why_not_opened(url: str, error: Exception) -> str:
    # pyftdi keeps only the text of a USB error.
    text = str(error)
    if f"Errno {errno.EBUSY}]" in text:
        return f"{url} is busy. Close the program that has it open."
    if f"Errno {errno.EACCES}]" in text or "langid" in text:
        return f"no permission to open {url}. Add a udev rule for USB vendor 0403, and replug it."
    return f"cannot open {url} ({text}). Check its cable, and board.options.url."
