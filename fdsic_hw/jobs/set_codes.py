"""Putting given codes on a board, with no radio opened."""

from collections.abc import Sequence
from dataclasses import dataclass

from fdsic_drivers.buses import text
from fdsic_drivers.buses.board import write_order
from fdsic_drivers.buses.spi import SpiOptions
from fdsic_drivers.interfaces import Codes
from fdsic_drivers.parts.encoding import packed
from fdsic_hw.bench import drivers
from fdsic_hw.bench.cleanup import cleaning_up
from fdsic_hw.bench.loading import BenchSource, driver_options, load_bench
from fdsic_hw.bench.model import Bench
from fdsic_hw.bench.rig import connect_board, lock_devices
from fdsic_hw.bench.simulation import build_world


@dataclass(frozen=True)
class Write:
    """Bytes that are clocked out and then latched, or on a text bus the line `text`.

    Only a board on an SPI bus has a `latch_pin`.
    """

    parts: tuple[str, ...]
    latch_pin: int | None
    hex: str
    text: str | None = None


def set_codes(bench: BenchSource, codes: Sequence[Sequence[int]]) -> Codes:
    """Apply one code to each tap. Only the board is opened, and it keeps them afterwards."""
    checked = load_bench(bench)
    wanted = checked.layout.checked(codes)
    world = build_world(checked) if checked.board.driver == drivers.SIMULATED else None
    with cleaning_up() as cleanup:
        lock_devices(checked, ("board",), cleanup)
        board, _ = connect_board(checked, world, cleanup)
        board.apply(wanted)
    return wanted


def planned_writes(bench: Bench, codes: Codes) -> list[Write]:
    """Return what `set_codes` sends. With no bus, return each part's own word, at address 0."""
    layout, options = bench.layout, driver_options(bench, "board", needs_address=False)
    if isinstance(options, SpiOptions):
        frames = options.wiring(layout).frames(codes)
        return [Write(frame.labels, frame.latch_pin, _hex(frame.data)) for frame in frames]
    if isinstance(options, text.Options):
        return [
            Write(line.labels, None, _hex((line.text + options.line_ending).encode()), line.text)
            for line in text.planned_requests(options, options.commands(layout), codes)
        ]
    parts = layout.parts
    return [
        Write(
            (layout.label(place),), None, _hex(packed(word.bits(codes[place.tap][place.position])))
        )
        for place in write_order(layout, None, codes)[0].places
        if (word := parts[place].serial) is not None
    ]


def _hex(data: bytes) -> str:
    return data.hex(" ").upper()
