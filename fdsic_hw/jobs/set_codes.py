"""Putting given codes on a board, with no radio opened."""

import logging
import math
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass

from fdsic_drivers.buses.options import BusOptions
from fdsic_drivers.buses.wiring import part_label
from fdsic_drivers.errors import InputError
from fdsic_drivers.interfaces import Codes
from fdsic_drivers.layout import BoardLayout
from fdsic_drivers.parts import Attenuator, PhaseShifter, attenuator_from, phase_shifter_from
from fdsic_drivers.parts.serial_word import packed
from fdsic_hw.bench import drivers
from fdsic_hw.bench.cleanup import cleaning_up
from fdsic_hw.bench.loading import BenchSource, driver_options, load_bench
from fdsic_hw.bench.model import Bench
from fdsic_hw.bench.rig import connect_board, lock_devices
from fdsic_hw.bench.simulation import build_world
from fdsic_hw.runs.folder import load_run

_log = logging.getLogger(__name__)

_PAIR = re.compile(r"(\d{1,9})(?!\d)\s*[,:]\s*(\d{1,9})(?!\d)")
_PUNCTUATION = re.compile(r"[\s,;\[\]()]+")


@dataclass(frozen=True)
class Write:
    """Bytes that are clocked out and then latched. A board with no wiring has no `latch_pin`."""

    parts: tuple[str, ...]
    latch_pin: int | None
    hex: str


def set_codes(bench: BenchSource, codes: Sequence[Sequence[int]]) -> Codes:
    """Apply one (a, p) to each tap. Only the board is opened, and it keeps them afterwards."""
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
    layout, options = bench.layout, driver_options(bench, "board")
    if isinstance(options, BusOptions):
        return [
            Write(tuple(map(str, frame.parts)), frame.latch_pin, frame.data.hex(" ").upper())
            for frame in options.wiring(layout).frames(codes)
        ]
    return [
        Write((part_label(tap, kind),), None, packed(word.bits(code[kind])).hex(" ").upper())
        for kind, word in enumerate((layout.attenuator.serial, layout.phase_shifter.serial))
        if word is not None
        for tap, code in enumerate(codes)
    ]


def requested_codes(
    bench: Bench,
    *,
    codes: str | None = None,
    attenuation_db: str | None = None,
    phase_deg: str | None = None,
    from_run: str | os.PathLike[str] | None = None,
) -> Codes:
    """Return the codes that a command's flags ask for, in whichever one way they do."""
    if sum(way is not None for way in (codes, attenuation_db, from_run)) != 1 or (
        phase_deg is not None and attenuation_db is None
    ):
        raise InputError(
            "give one of --codes, --from-run, or --attenuation-db with or without --phase-deg."
        )
    layout = bench.layout
    if from_run is not None:
        return _codes_of_run(bench, from_run)
    if codes is not None:
        return layout.checked(_pairs(codes))
    losses_db = _one_a_tap(attenuation_db or "", "--attenuation-db", layout.taps)
    lags_deg = _one_a_tap("0" if phase_deg is None else phase_deg, "--phase-deg", layout.taps)
    return _nearest_codes(layout, losses_db, lags_deg)


def _pairs(text: str) -> list[tuple[int, int]]:
    pairs = [(int(a), int(p)) for a, p in _PAIR.findall(text)]
    if not pairs or _PUNCTUATION.sub("", _PAIR.sub("", text)):
        raise InputError(
            f"--codes {text!r:.60} is not a list of whole steps. Give attenuation,phase for "
            'each tap, in quotes, such as "50,64 12,200".'
        )
    return pairs


def _one_a_tap(text: str, flag: str, taps: int) -> list[float]:
    bare = re.sub(r"db|deg|°", " ", text.lower().replace("−", "-"))
    try:
        values = [float(word) for word in _PUNCTUATION.split(bare) if word]
    except ValueError:
        values = []
    if not values or not all(map(math.isfinite, values)):
        raise InputError(f"{flag} {text!r:.60} is not a list of numbers, such as 12.5,3,0,20.")
    if len(values) not in (1, taps):
        raise InputError(
            f"{flag} has {len(values)} values for {taps} taps. Give one, or one a tap."
        )
    return values * (taps // len(values))


def _nearest_codes(layout: BoardLayout, losses_db: list[float], lags_deg: list[float]) -> Codes:
    attenuator, shifter = layout.attenuator, layout.phase_shifter
    most_db = attenuator.step_db * (attenuator.levels - 1)
    for tap, loss_db in enumerate(losses_db):
        if not 0 <= loss_db < most_db + attenuator.step_db / 2:
            raise InputError(
                f"tap {tap}: its attenuator cannot make {loss_db:g} dB. Use 0 to {most_db:g} dB."
            )
    return tuple(
        (
            round(loss_db / attenuator.step_db),
            round(lag_deg % 360 / shifter.step_deg) % shifter.levels,
        )
        for loss_db, lag_deg in zip(losses_db, lags_deg, strict=True)
    )


def _codes_of_run(bench: Bench, path: str | os.PathLike[str]) -> Codes:
    """Return the codes that the run left on its board, if they mean the same on this one."""
    run, layout = load_run(path), bench.layout
    run.finished_spectra()
    try:
        board, radio = run.bench["board"], run.bench["radio"]
        parts = attenuator_from(board["attenuator"]), phase_shifter_from(board["phase_shifter"])
        then = _grid(len(board["delays_ns"]), *parts)
        now = _grid(layout.taps, layout.attenuator, layout.phase_shifter)
        if then != now:
            raise InputError(f"it tuned {then}, but this bench has {now}. Tune this bench.")
        codes = layout.checked((run.tracking[-1] if run.tracking else run.result)["codes"])
        differences = {
            "a simulated board": board["driver"] == drivers.SIMULATED != bench.board.driver,
            "other delays": tuple(board["delays_ns"]) != layout.delays_ns,
            "another carrier": radio["center_hz"] != bench.radio.center_hz,
        }
    except InputError as error:
        raise InputError(f"{run.folder}: {error}") from error
    except (KeyError, TypeError) as error:
        raise InputError(f"{run.folder} is damaged: {type(error).__name__}: {error}.") from error
    if found := [difference for difference, holds in differences.items() if holds]:
        _log.warning("%s had %s, so its codes may not cancel.", run.folder, " and ".join(found))
    return codes


def _grid(taps: int, attenuator: Attenuator, shifter: PhaseShifter) -> str:
    return (
        f"{taps} taps of {attenuator.levels} x {attenuator.step_db:g} dB "
        f"and {shifter.bits} phase bits"
    )
