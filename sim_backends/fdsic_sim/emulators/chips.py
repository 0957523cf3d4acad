"""A canceller board at its pins: straps, clock edges and latch lines, which set a World's codes."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from fdsic_common.errors import InputError
from fdsic_drivers.interfaces import Codes
from fdsic_drivers.layout import Place
from fdsic_drivers.parts import Part, VectorModulator
from fdsic_drivers.parts.model import PART_TABLES
from fdsic_sim.emulators.silicon import DACS, REGISTERS, Dac, Register
from fdsic_sim.world import World

_ADDRESSES = 7  # all that three pins give, less address 0


def usual_wiring(world: World, free_pins: list[int]) -> dict[str, Any]:
    """Wire a board with few pins: channels, addresses from 1 up, a chain, or else a line each."""
    pins = iter(free_pins)
    wiring: dict[str, Any] = {"pa_enable_pin": next(pins)}
    try:
        for table, placed in _tables(world):
            rows: list[dict[str, Any]] = []
            lines: dict[str, list[int]] = defaultdict(list)
            for _, part in placed:
                name = dac_name(part) or part.name
                key, first, room = _sharing(part)
                turn = len(lines[name]) % room
                lines[name].append(lines[name][-1] if turn else next(pins))
                rows.append({"latch_pin": lines[name][-1], **({key: first + turn} if key else {})})
            keys = dict.fromkeys(key for row in rows for key in row)
            wiring[table] = {key: [row.get(key, "none") for row in rows] for key in keys}
    except StopIteration:
        raise InputError(
            f"the emulated controller has too few pins for {world.layout.taps} taps of these "
            "parts. Use fewer taps, or parts with addresses."
        ) from None
    return wiring


def _sharing(part: Part) -> tuple[str, int, int]:
    """Return the key that tells the parts on one latch line apart, its least, and their number."""
    if name := dac_name(part):
        return "channel", 0, DACS[name].channels
    if register_of(part).address:
        return "address", 1, _ADDRESSES
    return ("chain_position", 0, 64) if part.name.startswith("maps") else ("", 0, 1)


def _tables(world: World) -> Iterator[tuple[str, list[tuple[Place, Part]]]]:
    for name, kind in PART_TABLES.items():
        if placed := [row for row in world.layout.parts.items() if isinstance(row[1], kind)]:
            yield name, placed


def _strapped(world: World, wiring: Mapping[str, Any]) -> Iterator[tuple[Place, Part, Any]]:
    """Yield each part with its wiring, whose keys hold one value, or a list with one a part."""
    for table, placed in _tables(world):
        columns = {k: np.resize(np.array(v, object), len(placed)) for k, v in wiring[table].items()}
        for index, (place, part) in enumerate(placed):
            straps = {key: row[index] for key, row in columns.items() if row[index] != "none"}
            yield place, part, straps


def dac_name(part: Part) -> str:
    return part.serial.dac if part.serial and part.serial.dac in DACS else ""


def register_of(part: Part) -> Register:
    if part.name not in REGISTERS:
        raise InputError(
            f"the emulated board holds only real parts. Name one of {', '.join(REGISTERS)}, "
            f"or a dac of {', '.join(DACS)}."
        )
    return REGISTERS[part.name]


class _SteppedChip:
    samples_on_rise = True

    def __init__(self, board: "ChipBoard", register: Register, place: Place, straps: Any) -> None:
        self._board, self.latch_pin = board, straps["latch_pin"]
        self.idles_high = self.line = register.listens_at is False
        self._register, self._place, self._address = register, place, straps.get("address")
        self.chain_position: int | None = straps.get("chain_position")
        self.fed_by: _SteppedChip | None = None
        self.bits = "0" * register.length

    def sample(self, bit: str) -> None:
        if self._register.listens_at in (None, self.line):
            self.bits = self.bits[1:] + (self.fed_by.bits[0] if self.fed_by else bit)
            if self._register.listens_at is None and self.line:
                self._act()

    def set_pin(self, pin: int, high: bool) -> None:
        if pin == self.latch_pin and high != self.line:
            self.line = high
            if high != bool(self._register.listens_at):
                self._act()

    def _act(self) -> None:
        address = self._register.address
        if address is None or address(self.bits) == self._address:
            self._board.changes[self._place] = self._register.code(self.bits)


class _DacChip:
    """With no `ldac_pin`, LDAC is tied high if the chip has a command that updates, else low."""

    def __init__(self, board: "ChipBoard", dac: Dac, straps: Any, ldac_tied_low: bool) -> None:
        self._board, self.latch_pin = board, straps["latch_pin"]
        self.idles_high, self.line, self.samples_on_rise = True, True, dac.samples_on_rise
        self.dac, self.ldac_pin = dac, straps.get("ldac_pin") if dac.has_ldac else None
        self.loads: dict[int, tuple[Place, Part]] = {}
        self._ldac_low = ldac_tied_low and self.ldac_pin is None
        self._bits = ""

    def sample(self, bit: str) -> None:
        if not self.line:
            self._bits += bit

    def set_pin(self, pin: int, high: bool) -> None:
        if pin == self.ldac_pin:
            self._ldac_low = not high
        elif pin == self.latch_pin and high != self.line:
            bits, self._bits, self.line = self._bits, "", high
            if len(bits) < self.dac.length:
                return
            self.dac.take(int(bits[: self.dac.length], 2))
        else:
            return
        self.dac.load(every=self._ldac_low)
        for channel, (place, part) in self.loads.items():
            self._feed(place, part, self.dac.output(channel))

    def _feed(self, place: Place, part: Part, share: float) -> None:
        """Set the code that a voltage stands for. A part saturates beyond its range."""
        steps = part.levels - (not isinstance(part, VectorModulator))
        if (voltage := part.voltage) is None or voltage.dac_v is None:
            level = share / (1 if steps == part.levels else 1 - 2.0**-self.dac.bits)
            level = 1 - level if part.inverted else level
        else:
            zero_v, full_v = voltage.dac_v
            self._board.volts[place].append(volts := zero_v + share * (full_v - zero_v))
            level = (volts - voltage.first_v) / (voltage.last_v - voltage.first_v)
        self._board.changes[place] = min(max(round(level * steps), 0), part.levels - 1)


class ChipBoard:
    """The parts of a World's board on one clock and data line.

    Args:
        wiring: The parts' tables and `pa_enable_pin`, as in `[board.options]`.
        left_over: Whether the DACs start as another program left them, and not from power-up.
        ldac_tied_low: Whether every DAC passes each write straight on, as many modules do.

    Attributes:
        states: Every state that the receiver has seen, the mixed ones included.
        latches: How many latch lines have risen.
        pa_levels: Each level that the PA-enable line has had.
        volts: Every voltage that each control has had, where the bench gives its DAC's full scale.
        changes: The codes that chips have taken at this edge, which the World gets together.
    """

    def __init__(
        self,
        world: World,
        wiring: Mapping[str, Any],
        left_over: bool = False,
        ldac_tied_low: bool = False,
    ) -> None:
        self.wiring = dict(wiring)
        self.states: list[Codes] = [world.codes]
        self.latches = 0
        self.pa_levels = [False]
        self.volts: dict[Place, list[float]] = defaultdict(list)
        self.changes: dict[Place, int] = {}
        self._world = world
        self._clock, self._data = False, "0"
        stepped: list[_SteppedChip] = []
        self._dacs: dict[int, _DacChip] = {}
        for place, part, straps in _strapped(world, wiring):
            if not (name := dac_name(part)):
                stepped.append(_SteppedChip(self, register_of(part), place, straps))
                continue
            if straps["latch_pin"] not in self._dacs:
                low = ldac_tied_low or name == "mcp4922"
                self._dacs[straps["latch_pin"]] = _DacChip(self, DACS[name](left_over), straps, low)
            loads = self._dacs[straps["latch_pin"]].loads
            loads[straps.get("channel", len(loads))] = place, part
        chains = {(chip.latch_pin, chip.chain_position): chip for chip in stepped}
        for chip in stepped:
            if chip.chain_position:
                chip.fed_by = chains[chip.latch_pin, chip.chain_position - 1]
        # Far parts first, so that each takes the bit that its neighbour is about to drop.
        stepped.sort(key=lambda chip: -(chip.chain_position or 0))
        self._chips: list[_SteppedChip | _DacChip] = [*stepped, *self._dacs.values()]

    @property
    def pa_enabled(self) -> bool:
        return self.pa_levels[-1]

    def set_pin(self, pin: int, high: bool) -> None:
        if pin == self.wiring.get("pa_enable_pin") and high != self.pa_enabled:
            self.pa_levels.append(high)
        self.latches += high and any(c.latch_pin == pin and not c.line for c in self._chips)
        for chip in self._chips:
            chip.set_pin(pin, high)
        self._follow()

    def float_pins(self, pulled: bool) -> None:
        """Let go of every line, as a controller does while it restarts.

        Args:
            pulled: Whether resistors hold the lines at rest. Otherwise they drift high.
        """
        for chip in self._chips:
            self.set_pin(chip.latch_pin, chip.idles_high or not pulled)
        for dac in self._dacs.values():
            if dac.ldac_pin is not None:
                self.set_pin(dac.ldac_pin, True)
        if "pa_enable_pin" in self.wiring:
            self.set_pin(self.wiring["pa_enable_pin"], False)

    def set_clock(self, high: bool) -> None:
        """Move the clock line. Any edge is one to the chips, whatever it was meant for."""
        if high != self._clock:
            self._clock = high
            for chip in self._chips:
                if chip.samples_on_rise == high:
                    chip.sample(self._data)
            self._follow()

    def shift(self, data: bytes, spi_mode: int = 0) -> None:
        """Clock in bytes, each with its top bit first.

        A chip that samples on the edge at which the data changes is one bit out.
        """
        idle, late = spi_mode >= 2, spi_mode % 2
        self.set_clock(idle)
        for bit in "".join(f"{byte:08b}" for byte in data):
            if late:
                self.set_clock(not idle)
            else:  # the bit is put out on the last one's trailing edge, and wins that race
                self._data = bit
                self.set_clock(idle)
            self._data = bit
            self.set_clock(idle if late else not idle)
        self.set_clock(idle)

    def _follow(self) -> None:
        if not self.changes:
            return
        codes = [list(code) for code in self.states[-1]]
        while self.changes:
            (tap, position), code = self.changes.popitem()
            codes[tap][position] = code
        if (state := tuple(map(tuple, codes))) != self.states[-1]:
            self.states.append(state)
            self._world.apply(state)
