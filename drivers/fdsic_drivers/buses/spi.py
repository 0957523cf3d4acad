"""A board of shift registers and DACs, on any controller that can shift bytes and drive pins.

Each part's latch line, address and place in a chain decide what is sent.
"""

from abc import abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any, Self

from pydantic import Field, ValidationInfo, model_validator

from fdsic_common.warnings import warn
from fdsic_drivers.buses.board import (
    BoardOptions,
    BusBoard,
    BusLink,
    PartOptions,
    PerPart,
    write_order,
)
from fdsic_drivers.interfaces import Codes
from fdsic_drivers.layout import BoardLayout, Place
from fdsic_drivers.parts import Attenuator, Part
from fdsic_drivers.parts.descriptions import Whole
from fdsic_drivers.parts.model import SerialWord, field_width, packed

_CAUTIOUS_CLOCK_HZ = 1e6

Pin = Annotated[Whole, Field(ge=0, le=1023)]
FILLER = b"\xff"
"""Clocked out with no part selected, where only a transfer moves the clock to its idle level."""


@dataclass(frozen=True, eq=False)
class WiredPart:
    """One control on the bus. A DAC's `address` is the channel."""

    place: Place
    label: str
    word: SerialWord
    spi_mode: int
    address: int
    latch_pin: int
    ldac_pin: int | None
    chain_position: int | None

    def __str__(self) -> str:
        return self.label

    def bits(self, codes: Codes, update: bool = False) -> str:
        return self.word.bits(codes[self.place.tap][self.place.position], self.address, update)


@dataclass(frozen=True)
class Frame:
    """Bytes to shift and latch, for one part or one whole chain. With none, LDAC is pulsed.

    Attributes:
        purpose: What a frame that carries no code is for.
    """

    parts: tuple[WiredPart, ...]
    data: bytes
    purpose: str = ""

    @property
    def latch_pin(self) -> int:
        first = self.parts[0]
        return first.latch_pin if self.data or first.ldac_pin is None else first.ldac_pin

    @property
    def labels(self) -> tuple[str, ...]:
        return (self.purpose,) if self.purpose else tuple(map(str, self.parts))


class Wiring:
    """A board's parts, grouped into those that one frame sets. Raises ValueError on a clash."""

    def __init__(self, layout: BoardLayout, parts: Sequence[WiredPart]) -> None:
        self.parts, self._layout = tuple(parts), layout
        self._lines = {
            pin: [part for part in parts if part.latch_pin == pin]
            for pin in dict.fromkeys(part.latch_pin for part in parts)
        }
        self._registers = {
            part.place: register
            for line in self._lines.values()
            for register in _registers_on(line)
            for part in register
        }

    def frames(self, codes: Codes, held: Codes | None = None) -> list[Frame]:
        """Return what takes the board from the codes that it holds, if known, to new ones.

        A DAC that can hold its writes moves all its outputs at once, after the last of them.
        """
        writes = [
            Frame(register, packed("".join(part.bits(step.codes) for part in register)))
            for step in write_order(self._layout, held, codes)
            for register in dict.fromkeys(self._registers[place] for place in step.places)
        ]
        frames = [frame for n in range(len(writes)) for frame in _with_update(writes, n, codes)]
        if held is not None:
            return frames
        setup: list[Frame] = []
        for first, *_ in self._lines.values():
            setup += [Frame((first,), data, "set-up") for data in first.word.setup_words]
            frames += [Frame((first,), data, "enable") for data in first.word.enable_words]
        return setup + frames


def _with_update(writes: list[Frame], index: int, codes: Codes) -> Iterable[Frame]:
    """Return one of the writes, and if it is the last that a DAC holds, the update too."""
    write = writes[index]
    part = write.parts[0]
    if part.ldac_pin is not None:
        waits = any(later.parts[0].ldac_pin == part.ldac_pin for later in writes[index + 1 :])
        return [write] if waits else [write, Frame(write.parts, b"", "LDAC pulse")]
    on_chip = [other for other in writes if other.latch_pin == write.latch_pin]
    if not part.word.update_slots or write is not on_chip[-1]:
        return [write]
    if field_width(part.word.update_slots, "D"):
        return [replace(write, data=packed(part.bits(codes, update=True)))]
    updates = dict.fromkeys(packed(other.parts[0].bits(codes, update=True)) for other in on_chip)
    return [write, *(Frame(write.parts, data, "update") for data in updates)]


def _registers_on(parts: list[WiredPart]) -> Iterator[tuple[WiredPart, ...]]:
    """Group the parts of one latch line, or say why they would take each other's words."""
    first = parts[0]
    for index, part in enumerate(parts):
        for other in parts[:index]:
            if cure := _clash(other, part):
                raise ValueError(f"{other} and {part} share latch pin {part.latch_pin}; {cure}")
    if first.chain_position is None:
        yield from ((part,) for part in parts)
        return
    by_position = {part.chain_position: part for part in parts}
    if set(by_position) != set(range(len(parts))):
        raise ValueError(
            f"the chain on latch pin {first.latch_pin} has {len(parts)} parts; "
            f"give them chain_position 0 to {len(parts) - 1}, with 0 next to the controller"
        )
    yield tuple(by_position[position] for position in reversed(range(len(parts))))


def _clash(one: WiredPart, other: WiredPart) -> str | None:
    if one.word.idles_high != other.word.idles_high:
        return "it cannot idle both high and low, so give each its own"
    if (one.word.latch, one.spi_mode) != (other.word.latch, other.spi_mode):
        return "they differ in latch or spi_mode, so give each its own"
    if one.chain_position is not None and other.chain_position is not None:
        return None
    if one.word.slots != other.word.slots:
        return "each would take the other's word as its own, so give each kind its own pins"
    if _chip_keys(one) != _chip_keys(other):
        return "one chip has one ldac_pin, update_word and set of set-up words, so make them agree"
    if one.word.address_bits:
        noun = "channel" if one.word.dac else "address"
        same = one.address == other.address
        return f"both have {noun} {one.address}, so give each its own" if same else None
    chained = ", or a chain_position if they are chained" if one.word.daisy_chain else ""
    return f"they have no address, so give each its own pin{chained}"


def _chip_keys(part: WiredPart) -> tuple[object, ...]:
    word = part.word
    return part.ldac_pin, word.update_slots, word.setup_words, word.enable_words


class PartWiring(PartOptions):
    latch_pin: PerPart[Pin]
    address: PerPart[Pin] = (None,)
    channel: PerPart[Pin] = (None,)
    chain_position: PerPart[Pin] = (None,)
    ldac_pin: PerPart[Pin] = (None,)


class SpiOptions(BoardOptions):
    attenuators: PartWiring | None = None
    phase_shifters: PartWiring | None = None
    vector_modulators: PartWiring | None = None
    controls: PartWiring | None = None
    pa_enable_pin: Pin | None = None
    clock_hz: float = Field(_CAUTIOUS_CLOCK_HZ, ge=1e3, le=30e6)
    spi_mode: int = Field(0, ge=0, le=3)

    @abstractmethod
    def check_pin(self, pin: int) -> None:
        """Raise ValueError if this bus cannot use the pin as an ordinary output."""

    @property
    def switches_pa(self) -> bool:
        return self.pa_enable_pin is not None

    def wiring(self, layout: BoardLayout) -> Wiring:
        wired: list[WiredPart] = []
        for table, place, given in self.rows(layout):
            name, word = layout.label(place), _word_of(layout.parts[place], table)
            _check_keys(table, name, word, given)
            sharing = sum(other.latch_pin == given["latch_pin"] for other in wired)
            mode = self.spi_mode if word.spi_mode is None else word.spi_mode
            address = _address(table, name, word, given, sharing)
            pins = given["latch_pin"], given["ldac_pin"], given["chain_position"]
            wired.append(WiredPart(place, name, word, mode, address, *pins))
        return Wiring(layout, wired)

    def idle_levels(self, layout: BoardLayout) -> dict[int, bool]:
        """Return the level at which each output rests, the PA-enable line first."""
        parts = self.wiring(layout).parts
        levels = {} if self.pa_enable_pin is None else {self.pa_enable_pin: False}
        levels |= {part.latch_pin: part.word.idles_high for part in parts}
        return levels | {part.ldac_pin: True for part in parts if part.ldac_pin is not None}

    @model_validator(mode="after")
    def _fits_the_board(self, info: ValidationInfo) -> Self:
        context: Any = info.context
        parts = self.wiring(context["layout"]).parts
        ldac_pins, cure = {part.ldac_pin for part in parts}, "give it its own pin"
        for part in parts:
            if self.switches_pa and self.pa_enable_pin in (part.latch_pin, part.ldac_pin):
                raise ValueError(
                    f"pa_enable_pin = {self.pa_enable_pin} also latches {part}; {cure}"
                )
            if part.latch_pin in ldac_pins:
                raise ValueError(f"ldac_pin = {part.latch_pin} also latches {part}; {cure}")
            if self.clock_hz > part.word.max_clock_hz:
                raise ValueError(
                    f"clock_hz = {self.clock_hz:g} is above the {part.word.max_clock_hz:g} Hz that "
                    f"{part} is known to take; lower it, or state the part's max_clock_hz from "
                    "its data sheet"
                )
        for pin in self.idle_levels(context["layout"]):
            self.check_pin(pin)
        return self


def _word_of(part: Part, table: str) -> SerialWord:
    if part.serial is not None:
        return part.serial
    key, cure = table.removesuffix("s"), 'name a part, or add one such as word = "D5-D0"'
    if table == "controls":
        key, cure = table, 'name each part or dac, such as part = "pe64102"'
    elif part.is_analog:
        cure = 'name its DAC, such as dac = "ad5668"'
    raise ValueError(f"board.{key} has no serial word, so an SPI bus cannot drive it; {cure}")


def _check_keys(table: str, name: str, word: SerialWord, given: dict[str, Any]) -> None:
    if given["latch_pin"] is None:
        raise ValueError(f"{table}.latch_pin has no pin for {name}; give it one")
    if given["chain_position"] is not None:
        if not word.daisy_chain:
            raise ValueError(
                f"{table}.chain_position is given, but {name} is not known to chain; "
                "if it has a serial output, add daisy_chain = true to its description"
            )
        if word.update_slots or word.setup_words or word.enable_words:
            raise ValueError(
                f"{name} has an update or set-up word, so it cannot be in a chain; "
                "give it its own latch pin"
            )
    if given["ldac_pin"] is not None and not word.dac:
        raise ValueError(f'{table}.ldac_pin is given, but {name} is on no DAC; write "none" for it')


def _address(table: str, name: str, word: SerialWord, given: dict[str, Any], sharing: int) -> int:
    """Return a part's address. A DAC's channels count up along its latch pin, unless given."""
    key, other = ("channel", "address") if word.dac else ("address", "channel")
    highest = (1 << word.address_bits) - 1
    if given[other] is not None or (given[key] is not None and not highest and not word.dac):
        wrong = key if given[other] is None else other
        raise ValueError(
            f'{table}.{wrong} is given, but {name} has no {wrong}; remove it, or write "none" '
            "in its place" + f", and give its {key}" * (highest > 0)
        )
    address: int | None = given[key]
    if word.dac:
        address = sharing if address is None else address
        if address > highest:
            raise ValueError(
                f"{name} would be channel {address} of the DAC on latch pin {given['latch_pin']}, "
                f"which has {highest + 1}, counted from 0; correct {table}.channel or latch_pin"
            )
    elif highest and (address is None or address > highest):
        raise ValueError(
            f"{table}.address must give what each part's address pins are strapped to, "
            f"from 0 to {highest}"
        )
    return address or 0


class SpiBus(BusLink):
    """An open controller, which put each pin at its idle level before anything was clocked.

    Its calls return when done, or raise HardwareError by a deadline.
    """

    def __init__(self, options: SpiOptions, layout: BoardLayout) -> None:
        self._wiring, self._idle_levels = options.wiring(layout), options.idle_levels(layout)
        self._pa_enable_pin = options.pa_enable_pin
        self._spi_mode: int | None = None

    @abstractmethod
    def set_mode(self, spi_mode: int) -> None:
        """Take an SPI mode, and bring the clock to its idle level before any part is selected."""

    @abstractmethod
    def shift(self, data: bytes) -> None:
        """Clock the bytes out, each with its top bit first."""

    @abstractmethod
    def drive(self, pin: int, *levels: bool) -> None:
        """Take a pin through the levels, holding each for a microsecond or more."""

    def write(self, codes: Codes, held: Codes | None) -> None:
        for frame in self._wiring.frames(codes, held):
            pin, part = frame.latch_pin, frame.parts[0]
            if not frame.data:
                self.drive(pin, False, True)
                continue
            if part.spi_mode != self._spi_mode:
                self.set_mode(part.spi_mode)
                self._spi_mode = part.spi_mode
            if part.word.latch == "pulse":
                self.shift(frame.data)
                self.drive(pin, True, False)
            else:
                self.drive(pin, not part.word.idles_high)
                self.shift(frame.data)
                self.drive(pin, part.word.idles_high)

    def switch_pa(self, on: bool) -> None:
        if self._pa_enable_pin is not None:
            self.drive(self._pa_enable_pin, on)


def spi_board(bus: type[BusLink], options: SpiOptions, layout: BoardLayout) -> BusBoard:
    for part in options.wiring(layout).parts:
        strapped = part.word.address_bits and not part.word.dac
        if isinstance(layout.parts[part.place], Attenuator) and strapped and part.address == 0:
            warn(
                "board_wiring",
                f"{part} has address 0, so a spike on its latch line can load an all-zero word, "
                "which is 0 dB. Strap it to another address if you can.",
            )
            break
    return BusBoard(bus, options, layout)
