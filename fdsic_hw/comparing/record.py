"""What a comparison takes from a run folder, checked and on one scale."""

import math
from dataclasses import dataclass

import numpy as np

from fdsic_common.arrays import Complex, db_to_power, mean_power
from fdsic_common.errors import InputError
from fdsic_common.warnings import Notice
from fdsic_drivers.layout import BoardLayout
from fdsic_hw.bench.drivers import ANALYSERS
from fdsic_hw.bench.model import Bench
from fdsic_hw.comparing.distortion import expected_distortion
from fdsic_hw.comparing.residual_split import MeasuredBoard
from fdsic_hw.runs.folder import Run, Spectra
from fdsic_hw.wording import lost_in

ROUNDING_METHODS = ("wiener", "iterative")
GIVEN_CODES = "none"  # the method of a `measure` run

_OVER_FREQUENCY = ("freq_hz", "bare", "residual", "noise", "bare_noise")


@dataclass(frozen=True)
class Record:
    """A finished run.

    Attributes:
        lost_in: Why a result that is `noise_limited` is a bound, in words.
        rounded_db: What rounding once gave, if the run tried that.
        cut_short: Whether a target or a limit on captures ended the tune.
        failure: The error that the run ended with, unless it came later, in tracking.
        board: A `controls` board's has no taps.
        nominal_responses: The live taps' responses by the bench file.
    """

    method: str
    simulated: bool
    measured_db: float
    noise_limited: bool
    lost_in: str
    rounded_db: float | None
    cut_short: bool
    failure: str | None
    was_tracked: bool
    warnings: tuple[Notice, ...]
    layout: BoardLayout
    live_taps: list[int]
    board: MeasuredBoard
    nominal_responses: Complex

    @property
    def measured(self) -> float:
        """The residual, as a share of the bare channel's power."""
        return db_to_power(-self.measured_db)

    @property
    def has_rounded(self) -> bool:
        return self.rounded_db is not None

    @property
    def dead_taps(self) -> list[int]:
        return [tap for tap in range(len(self.layout.delays_ns)) if tap not in self.live_taps]


def read_record(run: Run) -> Record:
    spectra = run.finished_spectra()
    bench = run.checked_bench
    layout, power = bench.layout, mean_power(spectra.bare)
    try:
        _check_arrays(run, spectra, bench)
        measured_db = _finite(run.at_spectra["cancellation_db"])
        live = [] if layout.is_controls else np.flatnonzero(spectra.tap_responses.any(0)).tolist()
        rounded_db = _first_rounding_db(run)
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise InputError(f"{run.folder} is damaged: {error}. Tune again.") from error
    board = MeasuredBoard(
        responses=spectra.tap_responses[:, live] / power**0.5,
        bare=spectra.bare / power**0.5,
        residual=spectra.residual / power**0.5,
        noise=spectra.noise / power,
        bare_noise=spectra.bare_noise / power,
        kinds=[layout.kinds[tap] for tap in live],
        tables=[run.tables[tap] for tap in live],
        distortion=_distortion(bench, spectra.bare.size),
    )
    return Record(
        method=run.method,
        simulated=run.simulated,
        measured_db=measured_db,
        noise_limited=bool(run.at_spectra.get("noise_limited")),
        lost_in=lost_in(bench.radio.options),
        rounded_db=rounded_db,
        cut_short=bool(run.at_spectra.get("cut_short")),
        failure=run.error if run.status == "failed" and not run.tracking else None,
        was_tracked=bool(run.tracking) and "tuning" in run.result,
        warnings=run.warnings,
        layout=layout,
        live_taps=live,
        board=board,
        nominal_responses=layout.responses(spectra.freq_hz)[:, live],
    )


def _check_arrays(run: Run, spectra: Spectra, bench: Bench) -> None:
    layout, points = bench.layout, spectra.bare.size
    if bench.radio.driver not in ANALYSERS:
        points = int(np.count_nonzero(bench.waveform.preamble().subcarriers))
    arrays: list[tuple[str, Complex, tuple[int, ...]]]
    arrays = [(name, getattr(spectra, name), (points,)) for name in _OVER_FREQUENCY]
    if not layout.is_controls:
        arrays.append(("tap_responses", spectra.tap_responses, (points, layout.taps)))
        for tap, (table, kind) in enumerate(zip(run.tables, layout.kinds, strict=True)):
            for gains, control in zip(table.gains, kind.controls, strict=True):
                arrays.append((f"for tap {tap}'s {control.name}", gains, (control.levels,)))
    for name, array, shape in arrays:
        if array.shape != shape or not np.isfinite(array).all():
            raise ValueError(f"its array {name} does not fit its bench")


def _finite(depth_db: float) -> float:
    if not math.isfinite(depth_db):
        raise ValueError(f"it gives a depth of {depth_db} dB")
    return float(depth_db)


def _first_rounding_db(run: Run) -> float | None:
    """Return the depth that the run measured at the rounded Wiener weights, if it tried them."""
    if run.method not in ROUNDING_METHODS:
        return None
    tries = [step for step in run.steps if step["stage"] == "tuning"]
    first = run.at_spectra if run.method == "wiener" or not tries else tries[0]
    return _finite(first["cancellation_db"])


def _distortion(bench: Bench, points: int) -> Complex | None:
    if bench.radio.driver in ANALYSERS:
        return np.zeros(points)
    if bench.pa is None:
        return None
    return expected_distortion(bench.pa.amplifier(), bench.waveform.preamble())
