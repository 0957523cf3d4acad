"""What a tune gives back, whatever the kind of board."""

from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from fdsic_calibration.estimation.estimator import Reading
from fdsic_common.arrays import mean_power, to_db
from fdsic_drivers.interfaces import Codes
from fdsic_drivers.layout import BoardLayout
from fdsic_drivers.taps import ModulatorTap
from fdsic_hw.jobs.result import BenchResult
from fdsic_hw.jobs.session import Session
from fdsic_hw.runs.folder import Spectra
from fdsic_hw.tuning.tracking import TrackPoint
from fdsic_hw.wording import BARE_CHANNEL, PARKED_BOARD, START_CODES


@dataclass(frozen=True, repr=False)
class TuneResult(BenchResult):
    """The outcome of a tune.

    Attributes:
        cancellation_db: Bare channel over residual, measured at `codes`, which the board holds.
        noise_limited: Noise or an analyser's crosstalk hid the residual, so it may be deeper.
        parked_db: The cancellation before tuning, with every tap parked.
        isolation_db: The bare channel's loss, judged against the taps' nominal gain. None
            where a radio sounds a `controls` board, which states no gain.
        captures: Every capture, those for safety and gain ranging included.
        calibration_reused: Whether a stored calibration was given, and still fitted.
        reference: What the depth is against: the "bare channel", the "parked board" where it has
            vector modulators, or the "start codes" of a `controls` board.
        cut_short: The user's target or limit of captures ended the search.
    """

    codes: Codes
    cancellation_db: float
    noise_limited: bool
    parked_db: float
    isolation_db: float | Any
    captures: int
    dead_taps: tuple[int, ...]
    method: str
    calibration_reused: bool
    tx_gain_db: float
    rx_gain_db: float
    run_dir: Path | None
    reference: str = BARE_CHANNEL
    cut_short: bool = False


@dataclass(frozen=True)
class Tuned:
    """A tuned board, and how to go on from there.

    Attributes:
        track: Follows the channel, a reading at a time.
        dead_taps: Gives the taps that are dead by now.
    """

    final: Reading
    result: TuneResult
    track: Callable[[], Iterator[TrackPoint]]
    dead_taps: Callable[[], tuple[int, ...]]


def record_result(
    session: Session,
    final: Reading,
    spectra: Spectra,
    method: str,
    parked_db: float = 0.0,
    dead_taps: tuple[int, ...] = (),
    reused: bool = False,
    cut_short: bool = False,
) -> TuneResult:
    """Put the figures of a final reading in the run, and return them."""
    recorder, rig = session.recorder, session.rig
    is_controls = rig.bench.layout.is_controls
    # With no tap of known gain to judge by, only an analyser knows a channel's level.
    knows_level = not is_controls or rig.radio is None
    result = TuneResult(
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
        run_dir=recorder.folder,
        reference=_reference(rig.bench.layout),
        cut_short=cut_short,
        simulated=rig.bench.simulated,
    )
    recorder.result, recorder.spectra = asdict(result), spectra
    return result


def _reference(layout: BoardLayout) -> str:
    if layout.is_controls:
        return START_CODES
    has_modulators = any(isinstance(kind, ModulatorTap) for kind in layout.kinds)
    return PARKED_BOARD if has_modulators else BARE_CHANNEL
