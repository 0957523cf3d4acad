"""An Arduino on a pseudo-terminal, running ConfigurableFirmata as it is, or our sketch."""

import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, Literal

from fdsic_sim.emulators.chips import ChipBoard, usual_wiring
from fdsic_sim.emulators.links import Faults
from fdsic_sim.emulators.terminal import Terminal
from fdsic_sim.world import World

UNO_FREE_PINS = [*range(2, 10), *range(14, 20)]

_BAUD = 115200
_BUFFER_BYTES = 64
_SLAVE_SELECT_PIN = 10
_LED_BLINKS = 7
_VERSION = b"\xf9\x02\x07"

Model = Literal["uno", "due", "leonardo", "bridge"]
"""A board with ConfigurableFirmata, or an Uno with the fdsic_bridge sketch."""

# In Firmata's Boards.h: how many pins it has, and the digital ones. A Nano counts as an Uno.
_PINS = {"uno": (22, range(2, 20)), "due": (66, range(2, 66)), "leonardo": (30, range(30))}
_DUE_MODES = (1, 0, 3, 2)  # the number reaches its register, whose phase bit is inverted


def _halves(data: bytes) -> bytes:
    return bytes(half for byte in data for half in (byte & 0x7F, byte >> 7))


def _notice(text: str) -> bytes:
    return b"\xf0\x71" + _halves(text.encode()) + b"\xf7"


_FIRMWARE = b"\xf0\x79\x03\x04" + _halves(b"ConfigurableFirmata") + b"\xf7"
_SKETCH = b"\xf0\x79\x01\x01" + _halves(b"fdsic_bridge") + b"\xf7"


class _Firmware:
    """What the microcontroller knows between one restart and the next."""

    def __init__(self, board: ChipBoard, model: Model = "uno") -> None:
        self._board, self._model = board, model
        self._pin_count, self._digital_pins = _PINS.get(model, _PINS["uno"])
        self._pulled_up: set[int] = set()
        self.report = _SKETCH if model == "bridge" else _FIRMWARE
        self._message = bytearray()
        self._outputs: set[int] = set()
        self._spi_begun = False
        self._flags: dict[int, int] = {}

    def take(self, byte: int) -> bytes:
        """Take one byte, and return the answer if it ends a message that has one."""
        message = self._message
        if message[:1] == b"\xf0":
            if byte != 0xF7:
                message.append(byte)
                return b""
            body = bytes(message[1:])
            message.clear()
            return self._sysex(body) if len(body) <= _BUFFER_BYTES else b""
        if byte & 0x80:
            message.clear()
        message.append(byte)
        match list(message):
            case [0xF9]:
                return _VERSION
            case [0xF4, pin, 1] if pin in self._digital_pins:
                self._outputs.add(pin)
                self._board.set_pin(pin, pin in self._pulled_up)
                self._pulled_up.discard(pin)
            case [0xF4, pin, 11] if self._model == "bridge":
                self._pulled_up.add(pin)
            case [0xF5, pin, level] if pin in self._outputs:
                self._board.set_pin(pin, bool(level))
        return b""

    def _sysex(self, body: bytes) -> bytes:
        match list(body):
            case [0x79]:
                return self.report
            case [0x6B]:
                modes = b"\x00\x01\x0b\x01\x01\x01"  # input, pull-up and output, of 1 bit each
                pins = (modes * (pin in self._digital_pins) for pin in range(self._pin_count))
                return b"\xf0\x6c" + b"".join(pin + b"\x7f" for pin in pins) + b"\xf7"
            case [0x68, 0x00, 0]:
                self._spi_begun = True
                if _SLAVE_SELECT_PIN not in self._outputs:
                    self._board.set_pin(_SLAVE_SELECT_PIN, True)
                return _notice("SPI.begin()")
            case [0x68, 0x01, device, flags, _, _, _, _, _, 0 | 8, _, _] if device & 7 == 0:
                self._flags[device] = flags
                return _notice("New SPI device allocated") if self._model == "due" else b""
            case [0x68, 0x02 | 0x03 | 0x07 as command, device, request, release, count, *payload]:
                if not self._spi_begun or device not in self._flags:
                    return _notice("SPI not enabled")
                # Stricter than the real one, which would write to pin -1 or shift what it got.
                if release or len(payload) != 2 * count:
                    return _notice("Bad SPI transfer")
                halves = zip(payload[::2], payload[1::2], strict=True)
                self._shift([(low | high << 7) & 0xFF for low, high in halves], self._flags[device])
                read = b"\xff" * count if command == 0x02 else b""  # nothing drives MISO
                header = bytes([0xF0, 0x68, 0x05, device, request, len(read)])
                return b"" if command == 0x03 else header + _halves(read) + b"\xf7"
        return _notice("Unhandled sysex command")

    def _shift(self, data: list[int], flags: int) -> None:
        if not flags & 1:
            data = [int(f"{byte:08b}"[::-1], 2) for byte in data]
        asked = flags >> 1 & 3
        # ConfigurableFirmata passes the bare number on, and an AVR masks it away.
        spi_mode = {"bridge": asked, "due": _DUE_MODES[asked]}.get(self._model, 0)
        self._board.shift(bytes(data), spi_mode)


class FirmataEmulator:
    """Restarts whenever its port is opened, and is deaf while it boots.

    A Leonardo does not restart. It begins as a killed program left it: with the PA on, SPI
    sending the low bit first, and a message half received.

    Attributes:
        options: The `[board.options]` of a bench with `driver = "firmata"` that point at it.
        board: The parts, and the PA-enable line.
        faults: Stages a fault. Each answer counts as one exchange.
        received: Every byte that has been sent to it.
    """

    def __init__(self, board: ChipBoard, boot_s: float, pulled_down: bool, model: Model) -> None:
        self.board = board
        self.terminal = Terminal()
        self.options = {"port": str(self.terminal.port), **board.wiring}
        self.faults = Faults()
        self.received = bytearray()
        self._boot_s, self._pulled_down = boot_s, pulled_down
        self._model = model
        self._firmware = _Firmware(board, model)
        if model == "leonardo":
            pin = board.wiring["pa_enable_pin"]
            spi = "f0 68 00 00 f7 f0 68 01 08 00 40 04 3d 00 00 00 00 00 f7 f0 68 02 08"
            for byte in bytes([0xF4, pin, 1, 0xF5, pin, 1]) + bytes.fromhex(spi):
                self._firmware.take(byte)
        self._boot_ends: float | None = None
        self._overdue = b""

    def poll(self, opened: bool, data: bytes) -> None:
        self.received += data
        if opened and self._model != "leonardo":
            self._restart()
        elif self._boot_ends is None:
            self._take(data)
        elif time.monotonic() >= self._boot_ends:
            self._boot_ends = None
            self._say(self._overdue + _notice("Booting device.") + _VERSION + self._firmware.report)
            self._overdue = b""

    def _restart(self) -> None:
        self._firmware = _Firmware(self.board, self._model)
        self._boot_ends = time.monotonic() + self._boot_s
        self.board.float_pins(self._pulled_down)
        for _ in range(_LED_BLINKS):  # the LED is on the clock pin
            self.board.set_clock(True)
            self.board.set_clock(False)

    def _take(self, data: bytes) -> None:
        if not self.terminal.runs_at(_BAUD):
            return
        for byte in data[:_BUFFER_BYTES]:
            if not (answer := self._firmware.take(byte)):
                continue
            match self.faults.strike():
                case None:
                    self._say(answer)
                case "late":
                    self._overdue = answer  # it arrives once the client has given up and returned
                case "short":
                    self._say(answer[:-1])
                case "garbled":
                    self._say(bytes([answer[0] ^ 0x55]) + answer[1:])
                case "restart":
                    self._restart()
                    return
                case "unplugged":
                    self.board.float_pins(self._pulled_down)  # USB was its supply
                    raise ConnectionError

    def _say(self, data: bytes) -> None:
        self.terminal.write(data if self.terminal.runs_at(_BAUD) else b"\x00\xfe" * len(data))


@contextmanager
def serve_firmata(
    world: World,
    wiring: Mapping[str, Any] | None = None,
    boot_s: float = 0.05,
    pulled_down: bool = True,
    model: Model | None = None,
) -> Iterator[FirmataEmulator]:
    """Serve a serial board whose parts are the World's.

    Args:
        wiring: The wiring keys of `[board.options]`. By default, the fewest pins that will do.
        boot_s: How long a restart takes. A real Uno needs about 3 s.
        pulled_down: Whether the latch lines have resistors that hold them through a restart.
        model: By default an Uno, which runs our sketch only if a part needs an SPI mode.
    """
    words = [part.serial for part in world.layout.parts.values()]
    model = model or ("bridge" if any(word and word.spi_mode for word in words) else "uno")
    board = ChipBoard(world, wiring or usual_wiring(world, UNO_FREE_PINS), left_over=True)
    emulator = FirmataEmulator(board, boot_s, pulled_down, model)
    with emulator.terminal.serving(emulator.poll):
        yield emulator
