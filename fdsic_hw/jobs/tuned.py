"""What a tune gives back, whatever the kind of board."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from fdsic_calibration.estimation.estimator import Reading
from fdsic_common.arrays import mean_power, to_db
from fdsic_drivers.layout import BoardLayout
from fdsic_drivers.taps import ModulatorTap
from fdsic_hw.jobs.session import Session
from fdsic_hw.runs.folder import Spectra
from fdsic_hw.runs.results import TuneResult
from fdsic_hw.tuning.tracking import TrackPoint
from fdsic_hw.wording import BARE_CHANNEL, PARKED_BOARD, START_CODES


@dataclass(frozen=True)
class Tuned:
    """A tuned board, and how to go on from there.

    Attributes:
        track: Follows the channel, a reading at a time.
        dead_taps: Gives the taps that are dead by now.
        tunes: This result, and that of each later tune that tracking needed.
    """

    final: Reading
    result: TuneResult
    track: Callable[[], Iterator[TrackPoint]]
    dead_taps: Callable[[], tuple[int, ...]]
    tunes: list[TuneResult]


def tune_result(
    session: Session,
    final: Reading,
    spectra: Spectra,
    method: str,
    parked_db: float = 0.0,
    dead_taps: tuple[int, ...] = (),
    reused: bool = False,
    cut_short: bool = False,
    target_db: float | None = None,
) -> TuneResult:
    """Return the figures of a final reading."""
    rig = session.rig
    is_controls = rig.bench.layout.is_controls
    # With no tap of known gain to judge by, only an analyser knows a channel's level.
    knows_level = not is_controls or rig.radio is None
    return TuneResult(
        codes=final.codes,
        cancellation_db=final.cancellation_db,
        noise_limited=final.is_bound,
        parked_db=parked_db,
        isolation_db=-to_db(mean_power(spectra.bare)) if knows_level else None,
        captures=rig.sounder.captures,
        dead_taps=dead_taps,
        method=method,
        calibration_reused=reused,
        tx_gain_db=rig.sounder.tx_gain_db,
        rx_gain_db=rig.sounder.rx_gain_db,
        reference=reference_of(rig.bench.layout),
        cut_short=cut_short,
        target_db=target_db,
        arrays=spectra,
    )


def reference_of(layout: BoardLayout) -> str:
    if layout.is_controls:
        return START_CODES
    has_modulators = any(isinstance(kind, ModulatorTap) for kind in layout.kinds)
    return PARKED_BOARD if has_modulators else BARE_CHANNEL
