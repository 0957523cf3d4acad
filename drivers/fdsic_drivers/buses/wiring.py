"""Which latch line, address and place in a chain each part has, and so what to send."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

from fdsic_drivers.buses.board import write_order
from fdsic_drivers.interfaces import Codes
from fdsic_drivers.layout import BoardLayout, Place
from fdsic_drivers.parts.encoding import SerialWord, field_width, packed


@dataclass(frozen=True, eq=False)
class WiredPart:
    """One control on the bus. A DAC's `address` is the channel."""

    place: Place
    label: str
    word: SerialWord
    spi_mode: int
    latch_pin: int
    address: int
    chain_position: int | None
    ldac_pin: int | None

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
