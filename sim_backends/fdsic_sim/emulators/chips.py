"""A canceller board at its pins: shift registers and latches that set a World's codes.

Words are decoded here from the parts' own documents. Nothing is shared with the drivers' encoder.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from fdsic_drivers.errors import InputError
from fdsic_drivers.interfaces import Codes
from fdsic_sim.world import World

_ADDRESSES = 7  # all that three pins give, less address 0


def _msb_first(bits: str) -> int:
    return int(bits, 2)


def _lsb_first(bits: str) -> int:
    return int(bits[::-1], 2)


def _pe44820(bits: str) -> int:
    """Take OPT, where it differs from D6, as one step. Measured, it is about a degree."""
    return (_lsb_first(bits[:8]) + int(bits[8]) - int(bits[6])) % 256


@dataclass(frozen=True)
class _Silicon:
    """A register's length, and how its bits (the oldest on the left) are read."""

    length: int
    code: Callable[[str], int]
    address: Callable[[str], int] | None = None
    deaf_while_high: bool = False


_SIX_BITS = _Silicon(6, _msb_first)
_ADDRESSED = _Silicon(16, lambda bits: _lsb_first(bits[:7]), lambda bits: _lsb_first(bits[8:11]))
_ADRF = _Silicon(8, lambda bits: _msb_first(bits[2:]), deaf_while_high=True)
_SILICON = {
    "pe4302": _SIX_BITS,
    "pe4312": _SIX_BITS,
    "pe43711": _Silicon(8, lambda bits: _lsb_first(bits[:7])),
    "pe43712": _ADDRESSED,
    "pe43713": _ADDRESSED,
    "hmc1119": _Silicon(7, _msb_first),
    "hmc624a": _Silicon(6, lambda bits: 63 - _msb_first(bits)),
    "adrf5720": _ADRF,
    "adrf5730": _ADRF,
    "sky12343": _ADDRESSED,
    "pe44820": _Silicon(13, _pe44820, lambda bits: _lsb_first(bits[9:])),
    "maps-010144": _Silicon(6, lambda bits: _msb_first(bits[:4])),
    "maps-010164": _SIX_BITS,
}


@dataclass
class _Chip:
    silicon: _Silicon
    tap: int
    kind: int
    latch_pin: int
    address: int | None
    chain_position: int | None
    register: str = ""


class ChipBoard:
    """The parts of a World's board on one clock and data line.

    A register takes in bits whatever its latch line does, and the RF state follows the register
    for as long as that line is high.

    Args:
        wiring: `attenuators`, `phase_shifters` and `pa_enable_pin`, as in `[board.options]`.

    Attributes:
        states: Every state that the receiver has seen, the mixed ones included.
        latches: How many latch lines have risen.
        pa_levels: Each level that the PA-enable line has had.
    """

    def __init__(self, world: World, wiring: Mapping[str, Any]) -> None:
        self.wiring = dict(wiring)
        self.states: list[Codes] = [world.codes]
        self.latches = 0
        self.pa_levels = [False]
        self._world = world
        self._high: set[int] = set()
        self._chips = [
            _Chip(_silicon(name), tap, kind, *_straps(wiring[key], tap))
            for kind, (key, name) in enumerate(_part_names(world).items())
            for tap in range(world.layout.taps)
        ]
        # Far parts first, so that each takes the bit that its neighbour is about to drop.
        self._chips.sort(key=lambda chip: -(chip.chain_position or 0))
        self._chains = {(chip.latch_pin, chip.chain_position): chip for chip in self._chips}
        for chip in self._chips:
            chip.register = "0" * chip.silicon.length

    @property
    def pa_enabled(self) -> bool:
        return self.pa_levels[-1]

    def set_pin(self, pin: int, high: bool) -> None:
        if high == (pin in self._high):
            return
        self._high ^= {pin}
        if pin == self.wiring.get("pa_enable_pin"):
            self.pa_levels.append(high)
        elif high and any(chip.latch_pin == pin for chip in self._chips):
            self.latches += 1
            self._follow()

    def float_pins(self, pulled_down: bool) -> None:
        """Let go of every line, as a controller does while it restarts."""
        for chip in self._chips:
            self.set_pin(chip.latch_pin, chip.silicon.deaf_while_high or not pulled_down)
        if "pa_enable_pin" in self.wiring:
            self.set_pin(self.wiring["pa_enable_pin"], False)

    def shift(self, data: bytes) -> None:
        """Clock in bytes, each with its top bit first."""
        for byte in data:
            for bit in f"{byte:08b}":
                self.clock(bit)

    def clock(self, bit: str) -> None:
        for chip in self._chips:
            if not (chip.silicon.deaf_while_high and chip.latch_pin in self._high):
                position = chip.chain_position
                taken = self._chains[chip.latch_pin, position - 1].register[0] if position else bit
                chip.register = chip.register[1:] + taken
        self._follow()

    def _follow(self) -> None:
        codes = [list(code) for code in self.states[-1]]
        for chip in self._chips:
            address = chip.silicon.address
            if chip.latch_pin in self._high and (
                address is None or address(chip.register) == chip.address
            ):
                codes[chip.tap][chip.kind] = chip.silicon.code(chip.register)
        state = tuple((a, p) for a, p in codes)
        if state != self.states[-1]:
            self.states.append(state)
            self._world.apply(state)


def usual_wiring(world: World, free_pins: list[int]) -> dict[str, Any]:
    """Wire a board with few pins: addresses from 1 up, or a chain, or else a latch line each."""
    pins, taps = iter(free_pins), range(world.layout.taps)
    wiring: dict[str, Any] = {"pa_enable_pin": next(pins)}
    try:
        for key, name in _part_names(world).items():
            if _silicon(name).address:
                lines = [next(pins) for _ in taps[::_ADDRESSES]]
                wiring[key] = {
                    "latch_pin": [lines[tap // _ADDRESSES] for tap in taps],
                    "address": [1 + tap % _ADDRESSES for tap in taps],
                }
            elif name.startswith("maps"):
                wiring[key] = {"latch_pin": next(pins), "chain_position": list(taps)}
            else:
                wiring[key] = {"latch_pin": [next(pins) for _ in taps]}
    except StopIteration:
        raise InputError(
            f"the emulated controller has too few pins for {len(taps)} taps of these parts. "
            "Use fewer taps, or parts with addresses."
        ) from None
    return wiring


def _part_names(world: World) -> dict[str, str]:
    layout = world.layout
    return {"attenuators": layout.attenuator.name, "phase_shifters": layout.phase_shifter.name}


def _silicon(name: str) -> _Silicon:
    if name not in _SILICON:
        raise InputError(
            f"the emulated board holds only real parts. Name two of {', '.join(_SILICON)}."
        )
    return _SILICON[name]


def _straps(keys: Mapping[str, Any], tap: int) -> list[Any]:
    values = (keys.get(key) for key in ("latch_pin", "address", "chain_position"))
    return [value[tap] if isinstance(value, list) else value for value in values]
