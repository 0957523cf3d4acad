"""Making a calibration file, and checking that one belongs to a bench."""

from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from fdsic_calibration.estimation.calibration import Calibration
from fdsic_calibration.procedures.roll_call import require_response
from fdsic_common.errors import HardwareError, InputError
from fdsic_common.wording import plain
from fdsic_drivers.parts import Attenuator, PhaseShifter
from fdsic_drivers.taps import TapKind
from fdsic_hw.bench.drivers import SIMULATED
from fdsic_hw.bench.model import Bench
from fdsic_hw.bench.rig import Rig
from fdsic_hw.bench.tables import tap_tables
from fdsic_hw.files.storage import check_writable
from fdsic_hw.files.text import PathLike
from fdsic_hw.jobs.session import BenchOrRig, Progress, loaded, recorded_session
from fdsic_hw.runs.calibration_file import load_calibration, save_calibration
from fdsic_hw.runs.folder import CALIBRATION_FILE, run_folder
from fdsic_hw.runs.results import CalibrateResult
from fdsic_hw.tuning.closed_loop import ClosedLoop

_MOST_DIFFERENCES = 6


def calibrate(
    bench: BenchOrRig, out: PathLike, *, full: bool = False, progress: Progress = None
) -> CalibrateResult:
    """Learn the board through the radio, write a calibration file, and leave the board parked.

    Args:
        bench: A bench file, a loaded bench or an open one.
        out: The file to write. An older calibration there is kept, and any other file is refused.
            A simulated calibration never replaces a measured one.
        full: Measure every state of every part, not only each bit.
    """
    (source, described), path = loaded(bench), Path(out)
    _require_taps(described)
    _require_replaceable(path, described)
    tables = tap_tables(described)
    with recorded_session(source, "calibrate", "search", None, progress) as session:
        session.recorder.keep_steps = False
        meter, tuner = session.meter, ClosedLoop(session.meter, session.recorder.begin, tables)
        calibrator = tuner.survey()
        if 2 * len(dead := tuner.dead_taps) > len(tables):
            raise HardwareError(
                f"{len(dead)} of the {len(tables)} taps are dead, so no calibration is stored. "
                "Run `fdsic doctor`."
            )
        calibrator.learn_parts()
        rough = calibrator.estimator.filter.part_prior.is_rough
        if full:
            calibrator.learn_every_state()
        require_response(tuner.estimator, parked := meter.read_reference())
        tuner.keep_learnt()
        save_calibration(
            path, calibrator.calibration, describe(session.rig), tuner.estimator.tables
        )
        fields = session.fields(tuner, parked, meter.reference)
        session.recorder.keep(CalibrateResult(**fields, file=path, rough=rough))
    return session.recorder.result(CalibrateResult)


def describe(rig: Rig) -> dict[str, Any]:
    """Return what a calibration records of the bench. Only `identity` is ever compared."""
    bench = rig.bench
    return {
        "identity": _identity(bench),
        "date": datetime.now(UTC).isoformat(timespec="seconds"),
        "tx_gain_db": rig.sounder.tx_gain_db,
        "rx_gain_db": rig.sounder.rx_gain_db,
        "radio": plain(bench.radio.model_dump()),
        "board": plain(bench.board.model_dump()),
    }


def calibration_for(
    bench: Bench, file: PathLike, any_waveform: bool = False
) -> tuple[Calibration, dict[str, Any]]:
    """Load a calibration, and refuse one that was made for another board, frequency or rate.

    Return it, and what `describe` gave of its bench. A run folder stands for the one in it.
    """
    _require_taps(bench)
    path = Path(file)
    if path.is_dir():
        path = run_folder(path) / CALIBRATION_FILE
    calibration, made_on = load_calibration(path)
    ours, theirs = _identity(bench), made_on.get("identity", {})
    theirs = theirs | {key: ours[key] for key in ("fft_size", "used_subcarriers") if any_waveform}
    differences = [
        f"{key} is {_shown(theirs.get(key))} there and {_shown(ours.get(key))} here"
        for key in ours | theirs
        # A part that is described by its steps has no name to compare.
        if theirs.get(key) != ours.get(key) and "" not in (ours.get(key), theirs.get(key))
    ]
    if differences:
        listed = "; ".join(differences[:_MOST_DIFFERENCES])
        raise InputError(f"{path} was made for another bench: {listed}. Run `fdsic calibrate`.")
    if _was_simulated(made_on) and not bench.simulated:
        raise InputError(
            f"{path} was made on the simulator, and this bench is real. Run `fdsic calibrate`."
        )
    return calibration, made_on


def _require_taps(bench: Bench) -> None:
    if bench.layout.is_controls:
        raise InputError(
            "a `controls` board has no model, so it has no calibration. Tune it without one; "
            "to start nearer the null, put the last tune's codes in as each control's start."
        )


def _require_replaceable(path: Path, bench: Bench) -> None:
    check_writable(path)
    if not (path.exists() and path.stat().st_size):
        return
    try:
        _, made_on = load_calibration(path)
    except InputError as error:
        raise InputError(
            f"{path} exists and is not a calibration, so it stays. Name another file."
        ) from error
    if bench.simulated and not _was_simulated(made_on):
        raise InputError(
            f"{path} was measured on a real bench, and a simulated calibration never replaces "
            "such a file. Name your bench file, or another file to write."
        )


def _was_simulated(made_on: dict[str, Any]) -> bool:
    return bool(made_on.get("radio", {}).get("driver") == SIMULATED)


def _identity(bench: Bench) -> dict[str, Any]:
    """Return all that must be the same for a calibration to hold. Stored files have these keys."""
    layout = bench.layout
    parts = [_parts_of(kind) for kind in layout.kinds]
    columns = {key: [tap.get(key) for tap in parts] for tap in parts for key in tap}
    return {
        "the number of taps": layout.taps,
        "delays_ns": list(layout.delays_ns),
        "tap_gain_db": list(layout.tap_gains_db),
        **{key: values if len({*values}) > 1 else values[0] for key, values in columns.items()},
        "center_hz": round(bench.radio.center_hz),
        "sample_rate_hz": round(bench.radio.sample_rate_hz),
        "fft_size": bench.waveform.fft_size,
        "used_subcarriers": bench.waveform.used_subcarriers,
    }


def _parts_of(kind: TapKind) -> dict[str, Any]:
    facts: dict[str, Any] = {}
    figures: dict[str, Any]
    for part in (control.part for control in kind.controls):
        if isinstance(part, Attenuator):
            key, figures = "attenuator", {"step_db": part.step_db, "levels": part.levels}
            figures |= {"analog": True} if part.is_analog else {}
        elif isinstance(part, PhaseShifter):
            key, figures = "phase_shifter", {"bits": part.bits}
            figures |= {"span_deg": part.span_deg} if part.span_deg else {}
        else:
            key, figures = "vector_modulator", {"levels": part.levels}
        if part.voltage:
            figures |= {"control_v": f"{part.voltage.first_v:g} to {part.voltage.last_v:g}"}
        facts |= {key: part.name} | {f"{key} {name}": value for name, value in figures.items()}
    return facts


def _shown(value: Any) -> str:
    if value is None:
        return "absent"
    return f"{value / 1e6:.9g} MHz" if isinstance(value, int) and value > 1e5 else str(value)
