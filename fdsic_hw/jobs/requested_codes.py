"""The codes that a command's flags ask for: typed, as dB and degrees, or from a run."""

import cmath
import math
import re
from itertools import groupby

from fdsic_common.arrays import db_to_amplitude
from fdsic_common.errors import InputError
from fdsic_common.units import numbers
from fdsic_common.warnings import warn
from fdsic_common.wording import counted
from fdsic_drivers.interfaces import Code, Codes
from fdsic_drivers.layout import BoardLayout
from fdsic_drivers.parts import Attenuator, Part, PhaseShifter, VectorModulator
from fdsic_drivers.taps import TapKind
from fdsic_hw.bench.model import Bench
from fdsic_hw.files.text import PathLike
from fdsic_hw.runs.folder import load_run

_WHOLE = r"(\d{1,9})(?!\d)"
_PUNCTUATION = re.compile(r"[\s,;\[\]()]+")


def requested_codes(
    bench: Bench,
    *,
    codes: str | None = None,
    attenuation_db: str | None = None,
    phase_deg: str | None = None,
    from_run: PathLike | None = None,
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
        return layout.checked(_typed_codes(codes, layout))
    if layout.is_controls:
        raise InputError("a `controls` board has no attenuation or phase. Give --codes.")
    losses_db = _one_a_tap(attenuation_db or "", "--attenuation-db", layout.taps)
    lags_deg = _one_a_tap("0" if phase_deg is None else phase_deg, "--phase-deg", layout.taps)
    settings = zip(layout.kinds, losses_db, lags_deg, strict=True)
    return tuple(_nearest_code(tap, *setting) for tap, setting in enumerate(settings))


def _typed_codes(text: str, layout: BoardLayout) -> list[Code]:
    """Read as many numbers for each tap as it has controls, joined by commas or colons."""
    codes: list[Code] = []
    rest = text
    while _PUNCTUATION.sub("", rest) or not codes:
        controls = layout.kinds[min(len(codes), layout.taps - 1)].controls
        numbers = r"\s*[,:]\s*".join([_WHOLE] * len(controls))
        found = re.match(rf"(?:{_PUNCTUATION.pattern})?{numbers}", rest)
        if found is None:
            example = " ".join(",".join(map(str, code)) for code in layout.parked)
            each = "control" if layout.is_controls else "tap"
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


def _codes_of_run(bench: Bench, path: PathLike) -> Codes:
    """Return the codes that the run left on its board, if they mean the same on this one."""
    run, layout = load_run(path), bench.layout
    run.finished_spectra()
    tuned = run.checked_bench
    try:
        then, now = _grid(tuned.layout), _grid(layout)
        if then != now:
            raise InputError(f"it tuned {then}, but this bench has {now}. Tune this bench.")
        codes = layout.checked(run.result["codes"])
    except InputError as error:
        raise InputError(f"{run.folder}: {error}") from error
    except (KeyError, TypeError) as error:
        raise InputError(f"{run.folder} is damaged: {type(error).__name__}: {error}.") from error
    differences = {
        "a simulated board": tuned.simulated and not bench.simulated,
        "other delays": tuned.layout.delays_ns != layout.delays_ns,
        "another carrier": tuned.radio.center_hz != bench.radio.center_hz,
    }
    if found := [difference for difference, holds in differences.items() if holds]:
        warn("other_bench", f"{run.folder} had {' and '.join(found)}, so its codes may not cancel.")
    return codes


def _grid(layout: BoardLayout) -> str:
    """Say all that gives a board's codes their meaning, such as "4 taps of 128 x 0.25 dB"."""
    noun = "control" if layout.is_controls else "tap"
    taps = (
        " and ".join(dict.fromkeys(_steps(control.part) for control in kind.controls))
        for kind in layout.kinds
    )
    counts = [(len(list(alike)), steps) for steps, alike in groupby(taps)]
    return ", ".join(f"{counted(count, noun)} of {steps}" for count, steps in counts)


def _steps(part: Part) -> str:
    volts = f" on {part.voltage.first_v:g} to {part.voltage.last_v:g} V" if part.voltage else ""
    if isinstance(part, Attenuator):
        return f"{part.levels} x {part.step_db:g} dB{volts}"
    if isinstance(part, PhaseShifter):
        return f"{part.bits} {'analog ' * part.is_analog}phase bits{volts}"
    if isinstance(part, VectorModulator):
        return f"{part.levels} levels of I and Q{volts}"
    return f"{part.levels} levels{volts}"
