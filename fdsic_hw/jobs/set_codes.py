"""The codes that a command's flags ask for, and putting them on a board with no radio opened."""

import cmath
import math
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

from fdsic_common.arrays import db_to_amplitude
from fdsic_common.errors import InputError
from fdsic_common.units import numbers
from fdsic_common.warnings import note
from fdsic_drivers.buses import text
from fdsic_drivers.buses.board import write_order
from fdsic_drivers.buses.spi import SpiOptions
from fdsic_drivers.interfaces import Code, Codes
from fdsic_drivers.layout import BoardLayout
from fdsic_drivers.parts import Attenuator, PhaseShifter
from fdsic_drivers.parts.model import packed
from fdsic_drivers.taps import TapKind
from fdsic_hw.bench import drivers
from fdsic_hw.bench.cleanup import cleaning_up
from fdsic_hw.bench.loading import (
    BenchSource,
    driver_options,
    load_bench,
    owns_transmitter,
    switches_pa,
)
from fdsic_hw.bench.model import Bench
from fdsic_hw.bench.rig import connect_board, enable_pa, lock_devices
from fdsic_hw.bench.safety import check_budget, safe_tx_gain_db
from fdsic_hw.bench.simulation import build_world
from fdsic_hw.files.text import PathLike
from fdsic_hw.jobs.resume import budget_cut, codes_of_run
from fdsic_hw.runs.calibration_file import load_calibration
from fdsic_hw.runs.folder import CALIBRATION_FILE, Run, RunSource, load_run

_WHOLE = r"(\d{1,9})(?!\d)"
_PUNCTUATION = re.compile(r"[\s,;\[\]()]+")


def typed_codes(
    bench: Bench,
    codes: str | None,
    attenuation_db: str | None = None,
    phase_deg: str | None = None,
    from_run: PathLike | None = None,
) -> Codes | None:
    """Return the codes that a command's flags give in one way, or None if they name a run."""
    ways = sum(way is not None for way in (codes, attenuation_db, from_run))
    if ways != 1 or (phase_deg is not None and attenuation_db is None):
        raise InputError(
            "give one of --codes, --from-run, or --attenuation-db with or without --phase-deg."
        )
    layout = bench.layout
    if from_run is not None:
        return None
    if codes is not None:
        return layout.checked(_whole_steps(codes, layout))
    if layout.is_controls:
        raise InputError("a `controls` board has no attenuation or phase. Give --codes.")
    losses_db = _one_a_tap(attenuation_db or "", "--attenuation-db", layout.taps)
    lags_deg = _one_a_tap("0" if phase_deg is None else phase_deg, "--phase-deg", layout.taps)
    settings = zip(layout.kinds, losses_db, lags_deg, strict=True)
    return tuple(_nearest_code(tap, *setting) for tap, setting in enumerate(settings))


def _whole_steps(text: str, layout: BoardLayout) -> list[Code]:
    """Read as many numbers for each tap as it has controls, joined by commas or colons."""
    codes: list[Code] = []
    rest = text
    while _PUNCTUATION.sub("", rest) or not codes:
        controls = layout.kinds[min(len(codes), layout.taps - 1)].controls
        numbers = r"\s*[,:]\s*".join([_WHOLE] * len(controls))
        found = re.match(rf"(?:{_PUNCTUATION.pattern})?{numbers}", rest)
        if found is None:
            example = " ".join(",".join(map(str, code)) for code in layout.parked)
            each = layout.kinds[0].noun
            raise InputError(
                f"--codes {text!r:.60} is not a list of whole steps. Give each {each}'s code, in "
                f'quotes, such as "{example}", which parks this board.'
            )
        codes.append(tuple(map(int, found.groups())))
        rest = rest[found.end() :]
    return codes


def _one_a_tap(text: str, flag: str, taps: int) -> list[float]:
    values = numbers(flag, text, float)
    if len(values) not in (1, taps):
        raise InputError(
            f"{flag} has {len(values)} values for {taps} taps. Give one, or one a tap."
        )
    return values * (taps // len(values))


def _nearest_code(tap: int, kind: TapKind, loss_db: float, lag_deg: float) -> Code:
    """Round a loss and a lag to the data sheets' steps, or say why the tap cannot make them."""
    parts = [control.part for control in kind.controls]
    for part in parts:
        if isinstance(part, Attenuator):
            most_db = part.step_db * (part.levels - 1)
            if not 0 <= loss_db < most_db + part.step_db / 2:
                raise InputError(
                    f"tap {tap}: its attenuator cannot make {loss_db:g} dB. "
                    f"Use 0 to {most_db:g} dB."
                )
        elif isinstance(part, PhaseShifter) and part.span_deg is not None:
            half_step_deg = part.step_deg / 2
            if (lag_deg + half_step_deg) % 360 > part.span_deg + part.step_deg:
                raise InputError(
                    f"tap {tap}: its phase shifter cannot make {lag_deg:g} degrees. "
                    f"Use 0 to {part.span_deg:g}."
                )
    if loss_db < 0:
        raise InputError(f"tap {tap} cannot make {loss_db:g} dB. Use 0 dB or more.")
    if kind.nominal.is_real and lag_deg % 360:
        raise InputError(f"tap {tap} has no phase shifter. Give it --phase-deg 0.")
    return kind.rounded(cmath.rect(db_to_amplitude(-loss_db), -math.radians(lag_deg % 360)))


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
    from_run: RunSource = None,
) -> Iterator[Codes]:
    """Apply codes, or a run's, and keep the PA enabled until the block ends.

    The radio is left free for your own program. fdsic cannot lower that program's gain, so a
    bench whose `tx_gain_db` is over the power budget, as stated or as the run measured it, is
    refused. So is a run that failed, or that was made on another bench.
    """
    checked = load_bench(bench)
    if (codes is None) == (from_run is None):
        raise InputError("give hold either codes or from_run.")
    if codes is None:
        codes = codes_of_run(run := load_run(from_run), checked, must_cancel=True)
        _check_measured_budget(checked, run)
    check_budget(checked)
    safe_tx_gain_db(checked, (checked.radio.tx_gain_db, checked.radio.tx_gain_db))
    if checked.radio.driver == "pluto" and switches_pa(checked):
        note(
            "a Pluto sends full-power tones whenever a program sets its rate or carrier, and the "
            "PA will amplify them. Set your program's radio up before the hold, and do not retune."
        )
    with _board_at(checked, codes, with_pa=True) as applied:
        yield applied


def _check_measured_budget(bench: Bench, run: Run) -> None:
    """Hold to a cut that the run's captures called for. A pad or a weaker PA counts dB for dB."""
    tuned, cut = run.checked_bench, budget_cut(run)
    if not (cut and owns_transmitter(tuned)):
        return
    file = run.folder / CALIBRATION_FILE  # a track's result has no gain, but this has
    made_on = load_calibration(file)[1] if file.is_file() else {}
    gain_db = run.at_spectra.get("tx_gain_db", made_on.get("tx_gain_db"))
    if gain_db is None:
        raise InputError(f"{run.folder}: {cut} Name the run of a tune, which has the safe gain.")
    if bench.safety and tuned.safety:
        gain_db += _limit_db(bench) - _limit_db(tuned)
    if (gain_db := round(gain_db, 2)) < round(bench.radio.tx_gain_db, 2):
        cure = f"Or lower radio.tx_gain_db to {gain_db:g}. If you have mended the file, tune again."
        raise InputError(f"{run.folder}: {cut} {cure}")


def _limit_db(bench: Bench) -> float:
    """Return the TX gain at which the PA's output equals the receiver's limit."""
    assert bench.safety is not None and bench.pa_output_dbm is not None
    return bench.radio.tx_gain_db + bench.safety.rx_limit_dbm - bench.pa_output_dbm


@contextmanager
def _board_at(bench: Bench, codes: Sequence[Sequence[int]], with_pa: bool) -> Iterator[Codes]:
    wanted = bench.layout.checked(codes)
    world = build_world(bench) if bench.board.driver == drivers.SIMULATED else None
    with cleaning_up(may_suspend=world is not None) as cleanup:
        lock_devices(bench, ("board",), cleanup)
        board = connect_board(bench, world, cleanup)
        board.apply(wanted)
        if with_pa:
            enable_pa(bench, board, cleanup)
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
            for line in text.Commands(options, layout).requests(codes)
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
