"""A board that takes lines of text: a lab's own microcontroller, a boxed attenuator, a supply."""

import re
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import partial
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo, model_validator

from fdsic_common.errors import HardwareError
from fdsic_drivers.buses.board import BoardOptions, BusBoard, PartOptions, PerPart, write_order
from fdsic_drivers.buses.commands import Command, Request, Template
from fdsic_drivers.interfaces import Codes
from fdsic_drivers.layout import BoardLayout, Place
from fdsic_drivers.options import DriverOptions
from fdsic_drivers.parts.descriptions import Whole
from fdsic_drivers.ports import (
    PortName,
    SerialPort,
    VisaAddress,
    VisaOptions,
    VisaPort,
    port_identity,
)

_ARDUINO_BOOT_S = 2.0  # opening its port restarts it, and an old bootloader waits about this long
_NUMBER = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?) *(?:dBm|W|m?V(?:DC)?)?", re.I)
_LINE_END = re.compile(rb"[\r\n]")


def _plain(text: str) -> str:
    return Template(text, ()).filled({})


def _one_line(reply: str) -> str:
    if len(reply.strip().splitlines()) != 1:
        raise ValueError("a reply is one line of text; give the last that comes, or leave it out")
    return reply


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


Line = Annotated[str, Field(min_length=1), AfterValidator(_plain)]
_Lines = Annotated[tuple[Line, ...], BeforeValidator(_listed)]


class PartCommands(PartOptions):
    command: PerPart[str]
    reply: PerPart[Annotated[str, AfterValidator(_one_line)]] = (None,)
    channel: PerPart[Annotated[Whole, Field(ge=0, le=1 << 16)]] = (None,)


class TextOptions(DriverOptions):
    port: PortName | None = None
    address: VisaAddress | None = None
    visa_library: str = "@py"
    baud: int = Field(115200, ge=300, le=4_000_000)
    line_ending: Annotated[str, Field(max_length=4), AfterValidator(_plain)] = "\n"
    setup_commands: _Lines = ()
    boot_s: float | None = Field(None, ge=0, le=600)
    pause_s: float = Field(0.02, ge=0, le=600)
    reply_timeout_s: float = Field(1, gt=0, le=600)

    def device_name(self) -> str:
        if self.port:
            return port_identity(self.port)
        return self.visa().device_name() if self.address else ""

    def visa(self) -> VisaOptions:
        return VisaOptions(
            address=self.address or "",
            visa_library=self.visa_library,
            reply_timeout_s=self.reply_timeout_s,
        )


class Options(TextOptions, BoardOptions):
    attenuators: PartCommands | None = None
    phase_shifters: PartCommands | None = None
    vector_modulators: PartCommands | None = None
    controls: PartCommands | None = None
    enable_commands: _Lines = ()
    pa_on_command: Line | None = None
    pa_off_command: Line | None = None

    @property
    def switches_pa(self) -> bool:
        return self.pa_on_command is not None

    @model_validator(mode="after")
    def _fits_the_board(self, info: ValidationInfo) -> Self:
        context: Any = info.context
        if (self.port is None) == (self.address is None):
            raise ValueError("give one of port, for a serial port, and address, for VISA")
        if (self.pa_on_command is None) != (self.pa_off_command is None):
            raise ValueError("pa_on_command and pa_off_command go together; give both")
        Commands(self, context["layout"])
        return self


def connect(options: Options, layout: BoardLayout) -> BusBoard:
    return BusBoard(_TextLink, options, layout)


class Commands:
    """The lines of a whole board. Raises ValueError if they cannot tell its controls apart."""

    def __init__(self, options: Options, layout: BoardLayout) -> None:
        self._options, self._layout = options, layout
        rows = list(options.rows(layout))
        channels: dict[Place, int] = {}
        for index, (table, place, given) in enumerate(rows):
            counted = sum(earlier == table for earlier, *_ in rows[: index + 1])  # boxes start at 1
            channels[place] = counted if given["channel"] is None else given["channel"]
        self._commands: dict[Place, Command] = {}
        outlines: dict[str, Command] = {}
        for table, place, given in rows:
            try:
                if given["command"] is None:
                    raise ValueError(f"there is no command for {layout.label(place)}; add one")
                command = Command(layout, place, given["command"], given["reply"], channels)
            except ValueError as error:
                raise ValueError(f"{table}: {error}") from error
            other = outlines.setdefault(command.outline, command)
            if other.places != command.places:
                raise ValueError(
                    f"{other.labels[0]} and {command.labels[0]} would get the same command; "
                    "tell them apart with {channel}, or give a list of commands"
                )
            self._commands |= dict.fromkeys(command.places, other)

    def requests(self, codes: Codes, held: Codes | None = None) -> list[Request]:
        """Return what takes the board from the codes that it holds, if known, to new ones.

        A command that sets both I and Q is sent once, when the later of them is due. An output
        is enabled only at the first codes.
        """
        due: dict[Command, Codes] = {}
        for step in write_order(self._layout, held, codes):
            for place in step.places:
                due.pop(self._commands[place], None)
                due[self._commands[place]] = step.codes
        requests = [command.request(state) for command, state in due.items()]
        if held is not None:
            return requests
        setup = [Request(("set-up",), text) for text in self._options.setup_commands]
        enable = [Request(("enable",), text) for text in self._options.enable_commands]
        return setup + requests + enable


class _TextLink:
    def __init__(self, options: Options, layout: BoardLayout) -> None:
        self._options, self._commands = options, Commands(options, layout)
        self.port = TextPort(options, filter(None, [options.pa_off_command]))

    def write(self, codes: Codes, held: Codes | None) -> None:
        for labels, text, reply, numbers in self._commands.requests(codes, held):
            if reply is None:
                self.port.send(text)
            else:
                is_reply = partial(reply.matches, numbers=numbers)
                self.port.ask(text, " and ".join(labels), is_reply, repr(reply.filled(numbers)))

    def switch_pa(self, on: bool) -> None:
        if text := self._options.pa_on_command if on else self._options.pa_off_command:
            self.port.send(text)

    def close(self) -> None:
        with suppress(HardwareError):
            self.switch_pa(False)
        self.port.close()


class TextPort:
    """Lines of text over a serial port or VISA. `first` are sent once the device has booted."""

    def __init__(self, options: TextOptions, first: Iterable[str]) -> None:
        self._options, self._name = options, options.port or options.visa().address
        self._port: SerialPort | VisaPort
        if options.port is not None:
            self._port = SerialPort(options.port, options.baud, options.reply_timeout_s)
        else:
            self._port = VisaPort(options.visa(), options.baud)
        restarts = "://" not in self._name if options.port else self._name.startswith("ASRL")
        try:
            time.sleep(_ARDUINO_BOOT_S * restarts if options.boot_s is None else options.boot_s)
            for text in first:
                self.send(text)
        except BaseException:
            self._port.close()
            raise

    def send(self, text: str) -> None:
        self._write(text)
        time.sleep(self._options.pause_s)

    def ask(self, text: str, purpose: str, is_reply: Callable[[str], object], due: str) -> str:
        """Send a line, and return the first that comes back and is its reply."""
        self._write(text)
        timeout_s, asked, heard = self._options.reply_timeout_s, f"{text!r}, for {purpose}", []
        for line in lines(self._port, timeout_s):
            if is_reply(line):
                return line
            heard.append(line)
        if not heard:
            raise HardwareError(
                f"{self._name} timed out: no reply in {timeout_s:g} s to {asked}. "
                "Check its cable, baud, line_ending and boot_s, or raise reply_timeout_s."
            )
        raise HardwareError(
            f"{self._name} answered {asked}, with {' / '.join(heard[-2:])!r:.120} in place of "
            f"{due}. Check the command, and that the device has that channel and range."
        )

    def ask_number(self, text: str) -> float:
        line = self.ask(text, "the detector", _NUMBER.fullmatch, "a number")
        return float(_NUMBER.sub(r"\1", line))

    def close(self) -> None:
        self._port.close()

    def _write(self, text: str) -> None:
        self._port.discard()  # or an old reply could pass for this one
        self._port.write((text + self._options.line_ending).encode())


def lines(port: SerialPort | VisaPort, timeout_s: float) -> Iterator[str]:
    """Yield each line that is not empty, until the time is up. The last need not be ended."""
    deadline, rest, in_time = time.monotonic() + timeout_s, b"", True
    while in_time:
        left_s = deadline - time.monotonic()
        in_time = left_s > 0  # one last read, in case the delay was ours
        *whole, rest = _LINE_END.split(rest + port.read(max(left_s, 0)))
        for line in whole if in_time else (*whole, rest):
            if text := line.decode("latin-1").strip("\0 \t"):
                yield text
