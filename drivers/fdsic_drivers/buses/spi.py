"""A board of shift registers and DACs, on any controller that can shift bytes and drive pins."""

from collections.abc import Callable, Mapping
from typing import Protocol

from fdsic_common.warnings import warn
from fdsic_drivers.buses.board import BusBoard
from fdsic_drivers.buses.spi_options import SpiOptions
from fdsic_drivers.buses.wiring import Frame, Wiring
from fdsic_drivers.interfaces import Codes
from fdsic_drivers.layout import BoardLayout
from fdsic_drivers.parts import Attenuator

FILLER = b"\xff"
"""Clocked out with no part selected, where only a transfer moves the clock to its idle level."""


class Bus(Protocol):
    """An open controller. Its calls return when done, or raise HardwareError by a deadline."""

    def set_mode(self, spi_mode: int) -> None:
        """Take an SPI mode, and bring the clock to its idle level before any part is selected."""

    def shift(self, data: bytes) -> None:
        """Clock the bytes out, each with its top bit first."""

    def drive(self, pin: int, *levels: bool) -> None:
        """Take a pin through the levels, holding each for a microsecond or more."""

    def close(self) -> None:
        """Lower the PA-enable line if that is still possible, and let go. Never raises."""


def spi_board(
    open_bus: Callable[[Mapping[int, bool]], Bus], options: SpiOptions, layout: BoardLayout
) -> BusBoard:
    """Connect. `open_bus` puts each pin at the level given for it before anything is clocked."""
    wiring, idle_levels = options.wiring(layout), options.idle_levels(layout)
    for part in wiring.parts:
        control = layout.kinds[part.place.tap].controls[part.place.position]
        strapped = part.word.address_bits and not part.word.dac
        if isinstance(control.part, Attenuator) and strapped and part.address == 0:
            warn(
                "board_wiring",
                f"{part} has address 0, so a spike on its latch line can load an all-zero word, "
                "which is 0 dB. Strap it to another address if you can.",
            )
            break
    return BusBoard(
        lambda: _SpiLink(open_bus(idle_levels), wiring, options.pa_enable_pin),
        layout,
        options.switches_pa,
    )


class _SpiLink:
    def __init__(self, bus: Bus, wiring: Wiring, pa_enable_pin: int | None) -> None:
        self._bus, self._wiring, self._pa_enable_pin = bus, wiring, pa_enable_pin
        self._spi_mode: int | None = None

    def write(self, codes: Codes, held: Codes | None) -> None:
        for frame in self._wiring.frames(codes, held):
            if frame.data:
                self._send(frame)
            else:
                self._bus.drive(frame.latch_pin, False, True)

    def switch_pa(self, on: bool) -> None:
        if self._pa_enable_pin is not None:
            self._bus.drive(self._pa_enable_pin, on)

    def close(self) -> None:
        self._bus.close()

    def _send(self, frame: Frame) -> None:
        bus, part = self._bus, frame.parts[0]
        if part.spi_mode != self._spi_mode:
            bus.set_mode(part.spi_mode)
            self._spi_mode = part.spi_mode
        if part.word.latch == "pulse":
            bus.shift(frame.data)
            bus.drive(part.latch_pin, True, False)
        else:
            bus.drive(part.latch_pin, not part.word.idles_high)
            bus.shift(frame.data)
            bus.drive(part.latch_pin, part.word.idles_high)
