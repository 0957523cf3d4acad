"""A board of latched shift registers, on any bus that can shift bytes and drive pins."""

import logging
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Protocol

from fdsic_drivers.buses.options import BusOptions
from fdsic_drivers.buses.wiring import ATTENUATOR
from fdsic_drivers.interfaces import Code, Codes
from fdsic_drivers.layout import BoardLayout

_log = logging.getLogger(__name__)


class Bus(Protocol):
    """An open controller. Its calls return when done, or raise HardwareError by a deadline."""

    def shift(self, data: bytes) -> None:
        """Clock the bytes out, each with its top bit first."""

    def drive(self, pin: int, *levels: bool) -> None:
        """Take a pin through the levels, holding each for a microsecond or more."""

    def close(self) -> None:
        """Lower the PA-enable line if that is still possible, and let go. Never raises."""


class LatchedBoard:
    """A Board that writes only the parts that change.

    A fault closes the bus, since a late reply would answer the next question. The next call
    connects anew, with the PA-enable line low and nothing assumed about the parts.

    Args:
        open_bus: Connects, and puts each pin at the level given for it before anything is clocked.
    """

    def __init__(
        self,
        open_bus: Callable[[Mapping[int, bool]], Bus],
        options: BusOptions,
        layout: BoardLayout,
    ) -> None:
        self._open_bus, self._layout = open_bus, layout
        self._wiring = options.wiring(layout)
        self._idle_levels = options.idle_levels(layout)
        self._pa_enable_pin = options.pa_enable_pin
        self._settling_s = max(part.word.settling_s for part in self._wiring.parts)
        self._held: Codes | None = None
        for part in self._wiring.parts:
            if part.kind == ATTENUATOR and part.word.address_bits and part.address == 0:
                _log.warning(
                    "%s has address 0, so a spike on its latch line can load an all-zero word, "
                    "which is 0 dB. Strap it to another address if you can.",
                    part,
                )
                break
        self._bus: Bus | None = open_bus(self._idle_levels)

    def apply(self, codes: Sequence[Code]) -> None:
        checked = self._layout.checked(codes)
        with self._connected() as bus:
            for frame in self._wiring.frames(checked, self._held):
                if frame.chip_select:
                    bus.drive(frame.latch_pin, False)
                    bus.shift(frame.data)
                    bus.drive(frame.latch_pin, True)
                else:
                    bus.shift(frame.data)
                    bus.drive(frame.latch_pin, True, False)
            self._held = checked
        time.sleep(self._settling_s)

    def set_pa_enable(self, on: bool) -> None:
        """Switch the PA-enable line, if there is one."""
        if self._pa_enable_pin is not None:
            with self._connected() as bus:
                bus.drive(self._pa_enable_pin, on)

    def close(self) -> None:
        bus, self._bus, self._held = self._bus, None, None
        if bus is not None:
            bus.close()

    @contextmanager
    def _connected(self) -> Iterator[Bus]:
        if self._bus is None:
            self._bus = self._open_bus(self._idle_levels)
        try:
            yield self._bus
        except BaseException:
            self.close()
            raise
