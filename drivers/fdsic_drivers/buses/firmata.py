"""A microcontroller on a serial port, running our bridge sketch or ConfigurableFirmata."""

import re
import time
from collections.abc import Iterator
from contextlib import suppress

from pydantic import Field

from fdsic_common.errors import HardwareError
from fdsic_common.warnings import warn
from fdsic_drivers.buses.board import BusBoard
from fdsic_drivers.buses.spi import FILLER, Pin, SpiBus, SpiOptions, spi_board
from fdsic_drivers.layout import BoardLayout
from fdsic_drivers.ports import PortName, SerialPort, port_identity

_SKETCH_NAME = "fdsic_bridge"
_SKETCH_WITH_PULL_UPS, _SKETCH_WITH_ADC = (1, 1), (1, 2)
_ANALOG, _ANALOG_FULL_SCALE = 0x01, 64 * 1024  # the sketch's own message: 64 readings of 10 bits
_START, _END, _PIN_MODE, _PIN_LEVEL, _VERSION = 0xF0, 0xF7, 0xF4, 0xF5, 0xF9
_SPI, _ASK_PINS, _PINS, _TEXT, _FIRMWARE = 0x68, 0x6B, 0x6C, 0x71, 0x79
_BEGIN, _CONFIGURE, _TRANSFER, _REPLY = 0x00, 0x01, 0x02, 0x05
_OUTPUT, _PULL_UP, _END_OF_PIN = 0x01, 0x0B, b"\x7f"
_CHANNEL = 0
_DEVICE = 1 << 3 | _CHANNEL
_KEEP_SELECT = 0  # with no chip select, releasing it makes the stock firmware write pin -1

_MESSAGE = re.compile(rb"\xf0[\x00-\x7f]*\xf7|[\x90-\x9f\xe0-\xef\xf9][\x00-\x7f]{2}")
_BYTES_PER_TRANSFER = 24  # twice this and the header fit an Uno's 64-byte buffer
_ASK_AGAIN_S = 0.25
_DUE_PINS = 66  # in Firmata's Boards.h
_SLOWEST_AVR_CLOCK_HZ = 16e6 / 128


class Options(SpiOptions):
    port: PortName
    baud: int = Field(115200, ge=300, le=4_000_000)
    reserved_pins: tuple[Pin, ...] = (0, 1, 10, 11, 12, 13)
    boot_timeout_s: float = Field(8, gt=0, le=600)
    reply_timeout_s: float = Field(1, gt=0, le=600)

    def device_name(self) -> str:
        return port_identity(self.port)

    def check_pin(self, pin: int) -> None:
        if pin > 127:
            raise ValueError(f"Firmata has no pin {pin}; use 0 to 127")
        if pin in self.reserved_pins:
            raise ValueError(
                f"pin {pin} belongs to the serial port or to SPI; use another (an Uno or Nano has "
                "2 to 9 and 14 to 19 free), or list your board's own in reserved_pins"
            )


def connect(options: Options, layout: BoardLayout) -> BusBoard:
    return spi_board(FirmataBus, options, layout)


class FirmataBus(SpiBus):
    """Sends one request at a time and waits for its answer, so no buffer can overflow."""

    def __init__(self, options: Options, layout: BoardLayout) -> None:
        super().__init__(options, layout)
        self._options = options
        self._received = b""
        self._request = 0
        self._in_step = False
        self._notices: list[str] = []
        self._port = SerialPort(options.port, options.baud, options.reply_timeout_s)
        try:
            self._start()
        except BaseException:
            self._port.close()
            raise

    def set_mode(self, spi_mode: int) -> None:
        clock = [round(self._options.clock_hz) >> shift & 0x7F for shift in range(0, 35, 7)]
        msb_first_and_mode = 1 | spi_mode << 1
        self._send(_START, _SPI, _CONFIGURE, _DEVICE, msb_first_and_mode, *clock, 0, 0, 0, _END)
        self.shift(FILLER)  # its numbered answer follows every greeting and notice

    def shift(self, data: bytes) -> None:
        # TRANSFER, since WRITE is not answered and WRITE_ACK answers before it shifts. The word
        # is then known to be whole before it is latched.
        for start in range(0, len(data), _BYTES_PER_TRANSFER):
            chunk = data[start : start + _BYTES_PER_TRANSFER]
            self._request = (self._request + 1) % 128
            payload = [half for byte in chunk for half in (byte & 0x7F, byte >> 7)]
            header = (_DEVICE, self._request, _KEEP_SELECT, len(chunk))
            self._send(_START, _SPI, _TRANSFER, *header, *payload, _END)
            opening = bytes([_START, _SPI, _REPLY, _DEVICE, self._request, len(chunk)])
            self._expect(opening, len(opening) + len(payload) + 1, "an SPI transfer")

    def drive(self, pin: int, *levels: bool) -> None:
        self._set_pins(*(byte for level in levels for byte in (_PIN_LEVEL, pin, level)))

    def read_analog(self, pin: int) -> float:
        """Return the level of pin A0, A1 and so on, as a share of the ADC's reference."""
        if not self._has_adc:
            raise HardwareError(
                f"the firmware on {self._options.port} reads no analog pin for fdsic. "
                f"Flash this version's {_SKETCH_NAME}."
            )
        self._send(_START, _ANALOG, pin, _END)
        reply = self._expect(bytes([_START, _ANALOG, pin]), 7, f"a reading of pin A{pin}")
        return (reply[3] | reply[4] << 7 | reply[5] << 14) / _ANALOG_FULL_SCALE

    def close(self) -> None:
        if (pin := self._options.pa_enable_pin) is not None:
            with suppress(HardwareError):
                self._send(_END, _PIN_LEVEL, pin, False)
        self._port.close()

    def _start(self) -> None:
        firmware, version = self._await_firmware()
        pulls_up = firmware == _SKETCH_NAME and version >= _SKETCH_WITH_PULL_UPS
        self._has_adc = firmware == _SKETCH_NAME and version >= _SKETCH_WITH_ADC
        for pin, level in self._idle_levels.items():
            if level and pulls_up:  # or it would dip as it becomes an output
                self._send(_PIN_MODE, pin, _PULL_UP)
            self._set_pins(_PIN_MODE, pin, _OUTPUT, _PIN_LEVEL, pin, level)
        self._send(_START, _SPI, _BEGIN, _CHANNEL, _END)
        self._spi_mode = self._wiring.parts[0].spi_mode
        try:
            self.set_mode(self._spi_mode)
        except HardwareError as error:
            said = "; ".join(self._notices[-2:]) or "nothing"
            raise HardwareError(
                f"{error}\nSPI did not start. Its firmware, {firmware}, said: {said}. "
                f"If that has no SPI, flash {_SKETCH_NAME}."
            ) from error
        self._in_step = True
        if firmware != _SKETCH_NAME:
            self._check_stock_firmware(firmware)
        for pin, level in self._idle_levels.items():  # again, now that a refusal would be noticed
            self.drive(pin, level)

    def _check_stock_firmware(self, firmware: str) -> None:
        """Refuse what it would get wrong without a word. Our sketch speaks for itself."""
        options, flash = self._options, f"Flash {_SKETCH_NAME}."
        self._send(_START, _ASK_PINS, _END)
        report = self._expect(bytes([_START, _PINS]), None, "a question about its pins")
        modes_of_pins = [pairs[::2] for pairs in report[2:-1].split(_END_OF_PIN)[:-1]]
        for pin in self._idle_levels:
            if pin >= len(modes_of_pins) or _OUTPUT not in modes_of_pins[pin]:
                raise HardwareError(
                    f"pin {pin} of the board on {options.port} cannot be an output. "
                    "Use another in board.options."
                )
        if len(modes_of_pins) == _DUE_PINS:
            raise HardwareError(
                f"{options.port} is an Arduino Due, on which {firmware} runs SPI mode 0 as "
                f"mode 1 and spoils every word. {flash}"
            )
        if part := next((part for part in self._wiring.parts if part.word.spi_mode), None):
            raise HardwareError(
                f"{part} needs SPI mode {part.spi_mode}, which {firmware} on {options.port} "
                f"cannot be relied on to set. {flash}"
            )
        if options.spi_mode:
            warn("board_firmware", f"on an AVR, {firmware} ignores spi_mode. {flash}")
        if options.clock_hz < _SLOWEST_AVR_CLOCK_HZ:
            warn(
                "board_firmware",
                f"on an Uno or Nano, {firmware} runs the clock at {_SLOWEST_AVR_CLOCK_HZ:g} Hz, "
                f"not at clock_hz = {options.clock_hz:g}.",
            )

    def _await_firmware(self) -> tuple[str, tuple[int, ...]]:
        """Ask for its name and version until it answers, since opening the port restarts it."""
        options = self._options
        deadline = time.monotonic() + options.boot_timeout_s
        pause_s = _ASK_AGAIN_S
        while (left_s := deadline - time.monotonic()) > 0:
            self._send(_END, _START, _FIRMWARE, _END)  # the first ends a message left half sent
            for message in self._messages(min(pause_s, left_s)):
                if message.startswith(bytes([_START, _FIRMWARE])):
                    return _text(message[4:-1]), tuple(message[2:4])
            pause_s *= 2  # some bootloaders stay for as long as bytes keep coming
        heard = "only garbled bytes" if self._received else "no answer"
        raise HardwareError(
            f"{options.port} gave {heard} in {options.boot_timeout_s:g} s. Check that it runs "
            f"{_SKETCH_NAME} or ConfigurableFirmata, at baud = {options.baud}."
        )

    def _set_pins(self, *commands: int) -> None:
        self._send(*commands, _VERSION)  # pin commands have no answer of their own
        self._expect(bytes([_VERSION]), 3, "a pin change")

    def _expect(self, opening: bytes, length: int | None, asked: str) -> bytes:
        port, timeout_s = self._options.port, self._options.reply_timeout_s
        for message in self._messages(timeout_s):
            if message.startswith(opening) and length in (None, len(message)):
                return message
            if message.startswith(bytes([_START, _TEXT])):
                self._notices.append(_text(message[2:-1]))
                if self._in_step:
                    raise HardwareError(
                        f"{port} answered {asked} with {self._notices[-1]!r}. "
                        "Check board.options, and that its supply is not restarting it."
                    )
            elif self._in_step and message[0] >= _START:  # the others report inputs, unasked
                raise self._garbled(message)
        if self._received:
            raise HardwareError(
                f"{port} gave a short or garbled reply to {asked}: "
                f"{self._received[:16].hex(' ')}. Check its cable."
            )
        raise HardwareError(
            f"{port} timed out: no reply to {asked} in {timeout_s:g} s. "
            "Check its cable and power, or raise reply_timeout_s."
        )

    def _messages(self, timeout_s: float) -> Iterator[bytes]:
        """Yield whole messages as they arrive, until the time is up."""
        deadline, in_time = time.monotonic() + timeout_s, True
        while True:
            while found := _MESSAGE.search(self._received):
                if found.start() and self._in_step:
                    raise self._garbled(self._received)
                self._received = self._received[found.end() :]
                yield found[0]
            if not in_time:
                return
            in_time = time.monotonic() < deadline  # one last read, in case the delay was ours
            self._received += self._port.read()

    def _send(self, *message: int) -> None:
        self._port.write(bytes(message))

    def _garbled(self, received: bytes) -> HardwareError:
        return HardwareError(
            f"{self._options.port} gave a garbled or unexpected reply: {received[:16].hex(' ')}. "
            "Check its cable and supply, and that no other program has the port open."
        )


def _text(halves: bytes) -> str:
    codes = (low | high << 7 for low, high in zip(halves[::2], halves[1::2], strict=False))
    return "".join(filter(str.isprintable, map(chr, codes)))
