"""Putting given codes on a board, with no radio opened."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

from fdsic_common.errors import InputError
from fdsic_common.warnings import note
from fdsic_drivers.buses import text
from fdsic_drivers.buses.board import write_order
from fdsic_drivers.buses.spi import SpiOptions
from fdsic_drivers.interfaces import Codes
from fdsic_drivers.parts.encoding import packed
from fdsic_hw.bench import drivers
from fdsic_hw.bench.cleanup import cleaning_up
from fdsic_hw.bench.loading import BenchSource, driver_options, load_bench, switches_pa
from fdsic_hw.bench.model import Bench
from fdsic_hw.bench.rig import connect_board, enable_pa, lock_devices
from fdsic_hw.bench.safety import check_budget, safe_tx_gain_db
from fdsic_hw.bench.simulation import build_world
from fdsic_hw.files.text import PathLike
from fdsic_hw.jobs.requested_codes import requested_codes
from fdsic_hw.runs.folder import Run, load_run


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
    with _board_at(load_bench(bench), codes, with_pa=False) as applied:
        return applied


@contextmanager
def hold(
    bench: BenchSource,
    codes: Sequence[Sequence[int]] | None = None,
    *,
    from_run: PathLike | None = None,
) -> Iterator[Codes]:
    """Apply codes, or a run's, and keep the PA enabled until the block ends.

    The radio is left free for your own program. fdsic cannot lower that program's gain, so a
    bench whose `tx_gain_db` is over the power budget, as stated or as the run measured it, is
    refused.
    """
    checked = load_bench(bench)
    if (codes is None) == (from_run is None):
        raise InputError("give hold either codes or from_run.")
    wanted = requested_codes(checked, from_run=from_run) if codes is None else codes
    check_budget(checked)
    safe_tx_gain_db(checked, (checked.radio.tx_gain_db, checked.radio.tx_gain_db))
    if from_run is not None:
        _check_measured_budget(checked, load_run(from_run))
    if checked.radio.driver == "pluto" and switches_pa(checked):
        note(
            "a Pluto sends full-power tones whenever a program sets its rate or carrier, and the "
            "PA will amplify them. Set your program's radio up before the hold, and do not retune."
        )
    with _board_at(checked, wanted, with_pa=True) as applied:
        yield applied


def _check_measured_budget(bench: Bench, run: Run) -> None:
    """Hold to a cut that the run's captures called for, until the file's figures are changed."""
    tuned, gain_db = run.checked_bench, run.at_spectra.get("tx_gain_db", math.inf)
    cuts = [warning.message for warning in run.warnings if warning.kind == "power_budget"]
    is_same = (tuned.safety, tuned.board.tap_gain_db) == (
        bench.safety,
        bench.board.tap_gain_db,
    )
    if cuts and is_same and gain_db < bench.radio.tx_gain_db:
        raise InputError(f"{run.folder}: {cuts[-1]} Or lower radio.tx_gain_db to {gain_db:g}.")


@contextmanager
def _board_at(bench: Bench, codes: Sequence[Sequence[int]], with_pa: bool) -> Iterator[Codes]:
    wanted = bench.layout.checked(codes)
    world = build_world(bench) if bench.board.driver == drivers.SIMULATED else None
    with cleaning_up(may_suspend=world is not None) as cleanup:
        lock_devices(bench, ("board",), cleanup)
        board, set_pa_enable = connect_board(bench, world, cleanup)
        board.apply(wanted)
        if with_pa:
            enable_pa(bench, set_pa_enable, cleanup)
        yield wanted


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
