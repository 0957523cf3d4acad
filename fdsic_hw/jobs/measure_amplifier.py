"""Measuring a bench's PA through its own self-interference."""

from dataclasses import replace

from fdsic_common.warnings import collecting, warn
from fdsic_hw.bench.loading import BenchSource, load_bench
from fdsic_hw.bench.rig import open_bench
from fdsic_hw.digital.amplifier import AmplifierFit, check_settings, fit_amplifier
from fdsic_hw.jobs import data_captures

_PEAK_DBFS = -20.0  # low, as the receiver's own distortion would count as the PA's


def measure_amplifier(
    bench: BenchSource = None, order: int = 5, input_dbm: float | None = None
) -> AmplifierFit:
    """Send data with the board parked, and fit the PA to what leaks into the receiver.

    Nothing is rewired or swept. The data has the preamble's power and no higher a peak, so the
    bench sees no more than it does in tuning.

    Args:
        order: The highest odd power.
        input_dbm: The PA's mean input power at `tx_gain_db`. By default it is that of the
            bench's `[pa]` table, or else 0.
    """
    bench = load_bench(bench)
    if input_dbm is None:
        input_dbm = bench.pa.input_dbm if bench.pa else 0.0
    check_settings(order, input_dbm)
    data_captures.require_radio(bench)
    waveform = data_captures.data_waveform(bench)
    with collecting() as warnings:
        with open_bench(bench) as rig:
            assert rig.radio is not None
            backed_off_db = bench.radio.tx_gain_db - rig.sounder.tx_gain_db
            capture = data_captures.send_data(rig.radio, waveform, _PEAK_DBFS)
        if backed_off_db > 1:
            warn(
                "poor_pa_fit",
                f"the PA was measured {backed_off_db:g} dB under its operating point, so the fit "
                "is extrapolated. Put an attenuator before the receiver, and measure again.",
            )
        tx = data_captures.aligned_tx(waveform, capture)
        fit = fit_amplifier(tx, capture.samples, order, input_dbm, backed_off_db)
    return replace(fit, simulated=bench.simulated, warnings=tuple(warnings))
