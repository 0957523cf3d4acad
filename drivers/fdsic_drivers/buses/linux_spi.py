"""A Linux SPI controller, as on a Raspberry Pi, with its latch lines on GPIO."""

import errno
import os
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib import import_module

from pydantic import Field

from fdsic_common.errors import HardwareError
from fdsic_drivers.buses.board import BusBoard
from fdsic_drivers.buses.spi import FILLER, Pin, SpiBus, SpiOptions, spi_board
from fdsic_drivers.layout import BoardLayout

_PULSE_S = 1e-6
# The labels of a Raspberry Pi's internal GPIO chips, whose lines serve Bluetooth and the like.
_INTERNAL_CHIPS = ("gpio-brcmstb", "raspberrypi-exp-gpio")
_CURES = {
    errno.ENOENT: "Check the path; on a Raspberry Pi, `sudo raspi-config` switches SPI on.",
    errno.EACCES: "Join the group that owns it (spi and gpio on a Raspberry Pi), and log in again.",
    errno.EBUSY: "It is busy: `gpioinfo` shows which program or kernel driver holds each line.",
    errno.EINVAL: "Check the pins, clock_hz and spi_mode in board.options.",
    errno.ENOTTY: "It is another kind of device: check the path.",
}


class Options(SpiOptions):
    device: str = Field(min_length=1)
    gpio_chip: str = Field(min_length=1)
    reserved_pins: tuple[Pin, ...] = (7, 8, 9, 10, 11)

    def device_name(self) -> str:
        return os.path.realpath(self.device)

    def check_pin(self, pin: int) -> None:
        if pin in self.reserved_pins:
            raise ValueError(
                f"line {pin} belongs to SPI on a Raspberry Pi, and a chip select cannot be a "
                "latch; use another (12 to 27), or list your board's own in reserved_pins"
            )


def import_library() -> None:
    """Say how to install spidev and gpiod if one is missing. No device is opened."""
    try:
        import_module("spidev")
        import_module("gpiod.line")  # which gpiod 1 does not have
    except ImportError as error:
        raise HardwareError(
            "a spidev board needs spidev and gpiod 2: pip install 'fdsic-hw[spidev]'"
        ) from error


def connect(options: Options, layout: BoardLayout) -> BusBoard:
    return spi_board(LinuxBus, options, layout)


class LinuxBus(SpiBus):
    """The controller's own chip select toggles, wired to nothing."""

    def __init__(self, options: Options, layout: BoardLayout) -> None:
        import_library()
        import gpiod
        import spidev
        from gpiod.line import Direction, Value

        super().__init__(options, layout)
        self._options = options
        self._values = {False: Value.INACTIVE, True: Value.ACTIVE}
        outputs = {
            pin: gpiod.LineSettings(direction=Direction.OUTPUT, output_value=self._values[level])
            for pin, level in self._idle_levels.items()
        }
        with ExitStack() as closing:
            with _reported(options.gpio_chip):
                with gpiod.Chip(options.gpio_chip) as chip:
                    _require_header(options.gpio_chip, chip.get_info().label)
                self._lines = gpiod.request_lines(options.gpio_chip, outputs, consumer="fdsic")
            closing.callback(self._lines.release)
            self._spi = spidev.SpiDev()
            closing.callback(self._spi.close)
            with _reported(options.device):
                self._spi.open_path(options.device)
                # The kernel keeps the last program's flags. A Raspberry Pi refuses any `cshigh`.
                for flag in ("lsbfirst", "threewire", "loop"):
                    if getattr(self._spi, flag):
                        setattr(self._spi, flag, False)
                self._spi.bits_per_word = 8
                self._spi.max_speed_hz = int(options.clock_hz)
            self._closing = closing.pop_all()

    def set_mode(self, spi_mode: int) -> None:
        with _reported(self._options.device):
            self._spi.mode = spi_mode
        self.shift(FILLER)

    def shift(self, data: bytes) -> None:
        with _reported(self._options.device):
            self._spi.xfer2(list(data))

    def drive(self, pin: int, *levels: bool) -> None:
        with _reported(self._options.gpio_chip):
            for level in levels:
                self._lines.set_value(pin, self._values[level])
                time.sleep(_PULSE_S)

    def close(self) -> None:
        with suppress(OSError, HardwareError), self._closing:
            self.switch_pa(False)


def _require_header(path: str, label: str) -> None:
    if label.startswith(_INTERNAL_CHIPS):
        raise HardwareError(
            f"{path} is {label}, which does not reach a Raspberry Pi's header. Set gpio_chip to "
            "the one that `gpiodetect` calls pinctrl: /dev/gpiochip4 on a Pi 5 with an old kernel."
        )


@contextmanager
def _reported(path: str) -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError) as error:  # gpiod gives ValueError for a line that is not there
        number = getattr(error, "errno", None) or errno.EINVAL
        cure = _CURES.get(number, "Check its cable and power, and `dmesg`.")
        raise HardwareError(
            f"{path}: {getattr(error, 'strerror', None) or error}. {cure}"
        ) from error
