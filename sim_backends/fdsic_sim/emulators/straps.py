"""Which chip each part of an emulated board is, and how its pins are strapped."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

from fdsic_common.errors import InputError
from fdsic_drivers.parts import Actuator, Attenuator, Part, PhaseShifter, VectorModulator
from fdsic_sim.emulators.silicon import DACS, REGISTERS, Register
from fdsic_sim.world import World

_ADDRESSES = 7  # all that three pins give, less address 0
_TABLES = {
    "attenuators": Attenuator,
    "phase_shifters": PhaseShifter,
    "vector_modulators": VectorModulator,
    "controls": Actuator,
}

Place = tuple[int, int]
"""A tap, and a position in its code."""


def usual_wiring(world: World, free_pins: list[int]) -> dict[str, Any]:
    """Wire a board with few pins: channels, addresses from 1 up, a chain, or else a line each."""
    pins = iter(free_pins)
    wiring: dict[str, Any] = {"pa_enable_pin": next(pins)}
    try:
        for table, placed in _tables(world).items():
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


def _tables(world: World) -> dict[str, list[tuple[Place, Part]]]:
    placed = [
        ((tap, position), control.part)
        for tap, kind in enumerate(world.layout.kinds)
        for position, control in enumerate(kind.controls)
    ]
    tables = {
        name: [row for row in placed if isinstance(row[1], kind)] for name, kind in _TABLES.items()
    }
    return {name: rows for name, rows in tables.items() if rows}


def strapped(
    world: World, wiring: Mapping[str, Any]
) -> Iterator[tuple[Place, Part, dict[str, Any]]]:
    """Yield each part with its wiring, whose keys hold one value, or a list with one a part."""
    keys = ("latch_pin", "address", "channel", "chain_position", "ldac_pin")
    for table, placed in _tables(world).items():
        for index, (place, part) in enumerate(placed):
            values = (wiring[table].get(key) for key in keys)
            own = (_flat(value)[index] if isinstance(value, list) else value for value in values)
            yield (
                place,
                part,
                {k: None if v == "none" else v for k, v in zip(keys, own, strict=True)},
            )


def _flat(values: list[Any]) -> list[Any]:
    return [entry for row in values for entry in (row if isinstance(row, list) else [row])]


def dac_name(part: Part) -> str:
    return part.serial.dac if part.serial and part.serial.dac in DACS else ""


def register_of(part: Part) -> Register:
    if part.name not in REGISTERS:
        raise InputError(
            f"the emulated board holds only real parts. Name one of {', '.join(REGISTERS)}, "
            f"or a dac of {', '.join(DACS)}."
        )
    return REGISTERS[part.name]
