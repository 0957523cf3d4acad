"""Finding codes for a measured channel, with no device opened."""

import time
from collections.abc import Sequence

import numpy as np

from fdsic_common.arrays import Complex, mean_power, power_ratio_db, to_db
from fdsic_common.errors import InputError
from fdsic_common.warnings import warn
from fdsic_drivers.layout import BoardLayout
from fdsic_drivers.taps import TapTable, weights_at
from fdsic_hw.bench.doubts import doubts_about
from fdsic_hw.bench.loading import BenchSource, load_offline
from fdsic_hw.bench.tables import tap_tables
from fdsic_hw.files.responses import ResponseSource, as_response
from fdsic_hw.runs.folder import Spectra
from fdsic_hw.runs.recorder import recording
from fdsic_hw.runs.results import SolveResult
from fdsic_hw.tuning.methods import require_complex_weights
from fdsic_hw.tuning.search import search_codes
from fdsic_hw.tuning.wiener import round_weights, warn_out_of_range, wiener_weights

METHODS = ("search", "wiener")


def solve(
    bench: BenchSource,
    channel: ResponseSource,
    *,
    param: str | None = None,
    method: str = "search",
    columns: str | None = None,
) -> SolveResult:
    """Return the codes for a measured channel.

    The taps are nominal. So are the parts, unless the bench names measured tables.

    Args:
        channel: A Touchstone or VNA CSV file, a scikit-rf Network, or two arrays: absolute
            frequencies in Hz, and complex values.
        param: Such as "S21", the default. A one-port gives S11.
        method: "search", or the paper's "wiener".
        columns: Names and units in place of a table's header.
    """
    if method not in METHODS:
        raise InputError(f"{method!r} is not a method for a file. Use {' or '.join(METHODS)}.")
    checked = load_offline(bench)
    with recording(checked, "solve", method) as recorder:
        layout, tables = checked.layout, tap_tables(checked)
        if layout.is_controls:
            raise InputError("a `controls` board has no model to solve with. Use `fdsic tune`.")
        if method == "wiener":
            require_complex_weights(layout, method)
        for doubt in doubts_about(checked):
            warn(doubt.kind, doubt.message)
        band = as_response(channel, param, columns=columns).in_band(
            checked.radio.center_hz, checked.bandwidth_hz, layout.taps + 1
        )
        _warn_of_guesses(layout, tables)
        responses = layout.responses(band.freq_hz)
        start_s = time.perf_counter()
        if method == "search":
            codes = search_codes(responses, band.values, tables)
        else:
            codes = round_weights(ideal := wiener_weights(responses, band.values), layout.kinds)
            warn_out_of_range(ideal, layout.kinds, range(layout.taps))
        solve_ms = 1e3 * (time.perf_counter() - start_s)
        residual = band.values - responses @ weights_at(codes, tables)
        least, no_noise = _least_residual(responses, band.values, tables), 0 * band.freq_hz
        result = SolveResult(
            codes=codes,
            cancellation_db=power_ratio_db(band.values, residual),
            unquantised_db=power_ratio_db(band.values, least),
            isolation_db=-to_db(mean_power(band.values)),
            solve_ms=solve_ms,
            points=band.values.size,
            method=method,
            arrays=Spectra(
                band.freq_hz, band.values, residual, no_noise, no_noise, responses, (*tables,)
            ),
        )
        recorder.keep(result)
    return recorder.result(SolveResult)


def _warn_of_guesses(layout: BoardLayout, tables: Sequence[TapTable]) -> None:
    if any(control.part.is_analog for kind in layout.kinds for control in kind.controls):
        warn(
            "nominal_law",
            "these codes take each analog part's law to be a straight line, and no real one is. "
            "The depth shows what the design allows; `fdsic tune` finds the real codes.",
        )
    if not all(table.reaches_every_phase for table in tables):
        warn(
            "nominal_phase",
            "some taps cannot reach every phase, so the depth depends on the phase of their lines. "
            "It is taken as 0 at the carrier, so the real board may do far better or worse. "
            "`fdsic tune` measures it.",
        )


def _least_residual(responses: Complex, channel: Complex, tables: Sequence[TapTable]) -> Complex:
    """Return what perfect parts leave. A tap with no phase shifter takes only a weight >= 0."""
    is_real = np.array([table.is_real for table in tables])
    free = responses[:, ~is_real]
    both = np.column_stack([responses[:, is_real], channel])
    both = both - free @ wiener_weights(free, both)  # what the other taps cannot take away
    if not is_real.any():
        return np.asarray(both[:, -1])
    from scipy.optimize import lsq_linear

    stacked = np.vstack([both.real, both.imag]) / np.linalg.norm(channel)
    fit = lsq_linear(stacked[:, :-1], stacked[:, -1], (0, np.inf), method="bvls", tol=1e-15)
    return np.asarray(both[:, -1] - both[:, :-1] @ fit.x)
