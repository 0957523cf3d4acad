"""What a run keeps of the estimator's knowledge."""

from fdsic_calibration.estimation.estimator import Estimator, Reading
from fdsic_common.arrays import mean_power, to_db
from fdsic_drivers.taps import TapTable
from fdsic_hw.runs.arrays_file import Spectra


def learnt_tables(estimator: Estimator) -> tuple[TapTable, ...]:
    """Return each tap's table, with weight 1 at its reference code. A dead tap's is nominal."""
    known = estimator.filter
    return tuple(
        (known.table(tap) if tap in known.taps else kind.nominal).relative_to(kind.reference)
        for tap, kind in enumerate(estimator.prober.layout.kinds)
    )


def learnt_spectra(estimator: Estimator, final: Reading) -> Spectra:
    return Spectra(
        freq_hz=estimator.basis.freq_hz,
        bare=estimator.bare,
        residual=final.sounding.response,
        noise=final.sounding.noise,
        bare_noise=estimator.first.sounding.noise,
        tap_responses=estimator.tap_responses,
        tables=learnt_tables(estimator),
    )


def parked_depth_db(estimator: Estimator) -> float:
    return to_db(mean_power(estimator.bare) / estimator.first.power)


def dead_taps_of(estimator: Estimator) -> tuple[int, ...]:
    taps = range(estimator.prober.layout.taps)
    return tuple(tap for tap in taps if tap not in estimator.filter.taps)
