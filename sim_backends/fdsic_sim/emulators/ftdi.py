"""An FT232H as a PyUSB back end, so that the real pyftdi drives it. It decodes MPSSE commands."""

import errno
import os
import time
from array import array
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from types import SimpleNamespace
from typing import Any
from unittest import mock

from pyftdi.usbtools import UsbTools
from usb.backend import IBackend
from usb.core import USBError

from fdsic_sim.emulators.chips import ChipBoard, usual_wiring
from fdsic_sim.emulators.links import Faults
from fdsic_sim.world import World

_FREE_PINS = [3, *range(5, 16)]
_CLOCK_BIT = 1
_DTR_PIN = 4
_STATUS = b"\x32\x60"  # opens every packet from the chip
_RESET_REQUEST, _BIT_MODE_REQUEST, _MPSSE_MODE = 0x00, 0x0B, 0x02
_LATENCY_S = 0.002
_STRINGS = {0: "\u0409", 1: "FTDI", 2: "Emulated FT232H", 3: "EMULATED"}


class _Descriptor(SimpleNamespace):
    """A USB descriptor in which the fields that nobody reads are zero."""

    def __getattr__(self, name: str) -> int:
        return 0


class _Engine:
    """The MPSSE: pins, a clock divider, and a shifter."""

    def __init__(self, board: ChipBoard) -> None:
        self._board = board
        self._pins = 0
        self._base_hz, self._divisor = 6e6, 0

    @property
    def clock_hz(self) -> float:
        return self._base_hz / (self._divisor + 1)

    def run(self, commands: bytes) -> bytes:
        """Carry the commands out, and return what they answer."""
        stream, answer = iter(commands), b""
        for opcode in stream:
            match opcode:
                case 0x80 | 0x82:
                    self._set_pins(8 * (opcode == 0x82), next(stream), next(stream))
                case 0x10 | 0x11:
                    length = 1 + next(stream) + 256 * next(stream)
                    self._shift(bytes(next(stream) for _ in range(length)), opcode == 0x11)
                case 0x86:
                    self._divisor = next(stream) + 256 * next(stream)
                case 0x8A | 0x8B:
                    self._base_hz = 30e6 if opcode == 0x8A else 6e6
                case 0x85 | 0x87:  # loop-back off; answer now
                    pass
                case _:
                    answer += bytes([0xFA, opcode])
        return answer

    def _set_pins(self, first: int, levels: int, outputs: int) -> None:
        self._pins = self._pins & ~(0xFF << first) | (levels & outputs) << first
        if not first and outputs & _CLOCK_BIT:
            self._board.set_clock(bool(self._pins & _CLOCK_BIT))
        for pin in range(max(first, _FREE_PINS[0]), first + 8):
            if outputs >> pin - first & 1:
                self._board.set_pin(pin, bool(self._pins >> pin & 1))

    def _shift(self, data: bytes, changes_on_falling_edge: bool) -> None:
        idles_high = self._pins & _CLOCK_BIT
        self._board.shift(data, 2 * idles_high + (changes_on_falling_edge == idles_high))


class FtdiEmulator(IBackend):  # type: ignore[misc]
    """The methods below are PyUSB's back-end interface.

    It starts as a UART, with an answer to its last user still waiting.

    Attributes:
        options: The `[board.options]` of a bench with `driver = "ftdi"` that point at it.
        faults: Stages a fault. Each answer counts as one exchange.
        busy: Whether another program has claimed the chip.
    """

    def __init__(self, board: ChipBoard, pulled_down: bool) -> None:
        self.board = board
        self.options = {"url": "ftdi://ftdi:232h:EMULATED/1", **board.wiring}
        self.faults = Faults()
        self.busy = False
        self.engine: _Engine | None = None
        self._pulled_down = pulled_down
        self._plugged_in = True
        self._outbox, self._overdue = b"\xfa\xab", b""
        self._be_a_uart()
        self._place = {"bus": 0, "address": os.getpid()}  # no real chip's, so no lock is shared

    def enumerate_devices(self) -> list[object]:
        return [self] if self._plugged_in else []

    def get_device_descriptor(self, _device: object) -> _Descriptor:
        identity = {"idVendor": 0x0403, "idProduct": 0x6014, "bcdDevice": 0x0900}
        strings = {"iManufacturer": 1, "iProduct": 2, "iSerialNumber": 3}
        return _Descriptor(bNumConfigurations=1, **identity, **strings, **self._place)

    def get_configuration_descriptor(self, *_: object) -> _Descriptor:
        return _Descriptor(bNumInterfaces=1, bConfigurationValue=1)

    def get_interface_descriptor(
        self, _device: object, number: int, alternate: int, _configuration: int
    ) -> _Descriptor:
        if number or alternate:
            raise IndexError("the chip has one interface")
        return _Descriptor(bNumEndpoints=2)

    def get_endpoint_descriptor(self, _device: object, number: int, *_: int) -> _Descriptor:
        address = (0x81, 0x02)[number]
        return _Descriptor(bEndpointAddress=address, bmAttributes=2, wMaxPacketSize=512)

    def get_configuration(self, _handle: object) -> int:
        return 1

    def is_kernel_driver_active(self, *_: object) -> bool:
        return False

    def claim_interface(self, *_: object) -> None:
        if self.busy:
            raise USBError("Resource busy", errno=errno.EBUSY)

    def open_device(self, *_: object) -> object:
        if not self._plugged_in:
            raise USBError("No such device (it may have been disconnected)", errno=errno.ENODEV)
        return self

    set_configuration = release_interface = attach_kernel_driver = open_device

    def close_device(self, _handle: object) -> None:
        self._outbox += self._overdue  # a late answer waits in the chip for the next client
        self._overdue = b""

    def ctrl_transfer(
        self, _handle: object, kind: int, request: int, value: int, _index: int, data: Any, _ms: int
    ) -> int:
        self.open_device()
        if kind == 0x80:  # a string descriptor
            text = _STRINGS[value & 0xFF].encode("utf-16-le")
            return _filled(data, bytes([len(text) + 2, 3]) + text)
        if request == _RESET_REQUEST:
            self._outbox = b""
        elif request == _BIT_MODE_REQUEST:
            if value >> 8 == _MPSSE_MODE:
                self.engine = _Engine(self.board)
                self.board.float_pins(self._pulled_down)
            else:
                self._be_a_uart()
        return 0

    def bulk_write(self, _handle: object, _end: int, _interface: int, data: Any, _ms: int) -> int:
        self.open_device()
        if self.engine and (answer := self.engine.run(bytes(data))):
            match self.faults.strike():
                case None:
                    self._outbox += answer
                case "late":
                    self._overdue = answer
                case "short":
                    self._outbox += answer[:-1]
                case "garbled":
                    self._outbox += answer[::-1]
                case "unplugged" | "restart":  # a chip that restarts leaves the bus
                    self._plugged_in = False
                    self.board.float_pins(self._pulled_down)
        return len(data)

    def bulk_read(self, _handle: object, _end: int, _interface: int, into: Any, _ms: int) -> int:
        self.open_device()
        answer, self._outbox = self._outbox, b""
        if not answer:
            time.sleep(_LATENCY_S)
        return _filled(into, _STATUS + answer)

    def _be_a_uart(self) -> None:
        """Drive TXD, which is the clock's pin, and DTR# high. No pull-down holds those."""
        self.engine = None
        self.board.float_pins(self._pulled_down)
        self.board.set_clock(True)
        self.board.set_pin(_DTR_PIN, True)


def _filled(buffer: Any, content: bytes) -> int:
    buffer[: len(content)] = array("B", content)
    return len(content)


@contextmanager
def serve_ftdi(
    world: World, wiring: Mapping[str, Any] | None = None, pulled_down: bool = True
) -> Iterator[FtdiEmulator]:
    """Make this the only USB device that pyftdi can see, in this process.

    Args:
        wiring: The wiring keys of `[board.options]`. By default, the fewest pins that will do.
        pulled_down: Whether the latch lines have resistors that hold them through a reset.
    """
    emulator = FtdiEmulator(
        ChipBoard(world, wiring or usual_wiring(world, _FREE_PINS), left_over=True), pulled_down
    )
    with (
        mock.patch.object(UsbTools, "BACKENDS", ("usb.backend.libusb1",)),
        mock.patch("usb.backend.libusb1.get_backend", return_value=emulator),
        mock.patch.dict(UsbTools.UsbDevices, clear=True),
        mock.patch.dict(UsbTools.Devices, clear=True),
    ):
        yield emulator
