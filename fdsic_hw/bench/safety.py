"""The power budget that protects the receiver, worked out before anything is sent."""

import math

from fdsic_common.arrays import db_to_amplitude, to_db
from fdsic_common.errors import InputError
from fdsic_common.warnings import warn
from fdsic_drivers.taps import ModulatorTap, TapKind
from fdsic_hw.bench.model import Bench

_TAP_TOLERANCE_DB = 1.0
_ANALOG_TOLERANCE_DB = 1.0  # more: analog parts differ by this much from unit to unit
_NULL_OFFSET = 0.12  # of a modulator's radius, on each axis: the most that users have measured


def worst_input_dbm(bench: Bench) -> float | None:
    """Return the peak at the RX port at `tx_gain_db`, at the worst codes that there are."""
    safety, layout, output_dbm = bench.safety, bench.layout, bench.pa_output_dbm
    if safety is None or output_dbm is None:
        return None
    amplitude = db_to_amplitude(-safety.isolation_db)
    if layout.is_controls:
        # It states no gains, so it may pass everything, but only an active board passes more.
        through = db_to_amplitude(-(safety.board_loss_db or 0.0))
        amplitude = amplitude + through if through > 1 else min(amplitude + through, 1.0)
    else:
        amplitude += sum(map(_peak_amplitude, layout.kinds, layout.tap_gains_db))
    return output_dbm + bench.waveform.preamble().papr_db + to_db(amplitude**2)


def _peak_amplitude(kind: TapKind, gain_db: float) -> float:
    is_analog = any(control.part.is_analog for control in kind.controls)
    offset = _NULL_OFFSET if isinstance(kind, ModulatorTap) else 0.0
    most_db = gain_db + _TAP_TOLERANCE_DB + _ANALOG_TOLERANCE_DB * is_analog
    return kind.peak_weight * (1 + offset) * db_to_amplitude(most_db)


def budget_cure(bench: Bench) -> str:
    keys = "safety.isolation_db" + " and safety.board_loss_db" * bench.layout.is_controls
    return f"Add attenuation, or measure and state {keys}."


def safe_tx_gain_db(bench: Bench, gain_range_db: tuple[float, float] | None = None) -> float:
    """Return the highest TX gain, up to the bench's, at which any codes are safe."""
    wanted_db, worst_dbm = bench.radio.tx_gain_db, worst_input_dbm(bench)
    lowest_db, highest_db = gain_range_db or (-math.inf, math.inf)
    source = bench.path or "the bench"
    if not lowest_db <= wanted_db <= highest_db:
        raise InputError(
            f"{source}: radio.tx_gain_db = {wanted_db:g} is outside this radio's range. "
            f"Use {lowest_db:g} to {highest_db:g} dB."
        )
    if bench.safety is None or worst_dbm is None or worst_dbm <= bench.safety.rx_limit_dbm:
        return wanted_db
    safe_db = wanted_db - math.ceil(worst_dbm - bench.safety.rx_limit_dbm)
    numbers = (
        f"at the worst codes, peaks of {worst_dbm:.1f} dBm could reach a "
        f"receiver that stands {bench.safety.rx_limit_dbm:g} dBm"
    )
    if safe_db < lowest_db:
        raise InputError(
            f"{source}: {numbers}. That needs TX gain {safe_db:g} dB, and the radio stops at "
            f"{lowest_db:g} dB. {budget_cure(bench)}"
        )
    cut = f"so TX gain is {safe_db:g} dB, not {wanted_db:g} dB"
    warn("power_budget", f"{numbers}, {cut}. {budget_cure(bench)}")
    return safe_db
