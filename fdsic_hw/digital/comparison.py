"""Fitting cancellers on the first part of two recordings, and scoring them on the rest."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from fdsic_common.arrays import Complex, mean_power, to_db
from fdsic_common.errors import InputError
from fdsic_common.warnings import Notice, collecting
from fdsic_hw.digital.canceller import Canceller
from fdsic_hw.digital.diagnosis import warn_if_poor
from fdsic_hw.digital.methods import fit_each
from fdsic_hw.digital.sample_checks import checked_samples
from fdsic_hw.digital.silence import count, gathered, heard_rows, signal_level, steady_rows, within
from fdsic_hw.digital.spectra import Spectrum, power_spectrum
from fdsic_hw.digital.split import split_training
from fdsic_hw.plot.plotted import Plotted

if TYPE_CHECKING:
    from fdsic_hw.plot.style import Plot

_FEWEST_TEST_SAMPLES = 16


@dataclass(frozen=True)
class Score:
    """What one canceller leaves of the test samples.

    Attributes:
        cancellation_db: Their power, without its mean, over the residual's.
        above_floor_db: The residual's power over the noise recording's, if there is one.
    """

    canceller: Canceller
    cancellation_db: float
    above_floor_db: float | None
    spectrum: Spectrum


@dataclass(frozen=True, repr=False)
class CancellerComparison(Plotted):
    """Each canceller's score, by name, on the RX samples that no fit has seen.

    Attributes:
        train_samples: How many RX samples the fit was given.
        test: From the first RX sample that is scored to the last.
        before: The spectrum of the scored samples.
        scored: The parts of `test` in which TX is not idle.
        warnings: Why the result is poor, if it is.
    """

    scores: dict[str, Score]
    train_samples: int
    test: range
    before: Spectrum
    noise: Spectrum | None
    scored: tuple[range, ...] = ()
    warnings: tuple[Notice, ...] = ()

    def plot(self, sample_rate_hz: float | None = None) -> "Plot":
        """Return the spectra before and after each canceller."""
        from fdsic_hw.digital.figures import comparison_figure

        return comparison_figure(self, sample_rate_hz)

    def _headline(self) -> str:
        return ", ".join(f"{name} {s.cancellation_db:z.1f} dB" for name, s in self.scores.items())


Comparison = CancellerComparison  # its name in the first release


def compare_cancellers(
    tx: ArrayLike,
    rx: ArrayLike,
    train: float = 0.9,
    noise: ArrayLike | None = None,
    *,
    order: int = 3,
    taps: int = 8,
) -> CancellerComparison:
    """Fit `linear`, `hammerstein` and `auto` on the first part, and score them on the rest.

    A poor result comes with a warning, which names its likely cause.

    Args:
        train: The share of the samples to fit on.
        noise: A recording with the transmitter off, at the gain and in the units of `rx`.
        order: The highest order of the Hammerstein model.
        taps: Its memory.
    """
    tx, rx = checked_samples(tx, "TX"), checked_samples(rx, "RX")
    floor = None if noise is None else checked_samples(noise, "noise")
    training = split_training(tx, rx, train)
    cancellers = fit_each(training, order, taps)
    found = score_cancellers(cancellers, tx, rx, floor, start=training.rx.size)
    best = found.scores["auto"]
    with collecting() as warnings:
        warn_if_poor(best.canceller, tx, rx, training.blocks, found.scored, best.above_floor_db)
    return replace(found, warnings=tuple(warnings))


def score_cancellers(
    cancellers: Mapping[str, Canceller],
    tx: Complex,
    rx: Complex,
    noise: Complex | None = None,
    start: int = 0,
) -> CancellerComparison:
    """Score fitted cancellers on the RX samples from `start` on in which known TX arrives."""
    spans = _test_rows([*cancellers.values()], tx, range(start, rx.size))
    test, before = range(spans[0].start, spans[-1].stop), gathered(rx, spans)
    if not (before_power := _ac_power(before)):
        raise InputError("the RX samples to test on are all the same. Cut that silence off.")
    floor_db = None if noise is None else to_db(_ac_power(noise) / before_power)
    in_test = [range(span.start - test.start, span.stop - test.start) for span in spans]
    scores = {}
    for name, canceller in cancellers.items():
        residual = gathered(canceller.cancel(tx, rx[test.start : test.stop], test.start), in_test)
        after_db = to_db(mean_power(residual) / before_power)
        above_db = None if floor_db is None else after_db - floor_db
        scores[name] = Score(canceller, -after_db, above_db, power_spectrum(residual))
    floor = None if noise is None else power_spectrum(noise)
    return CancellerComparison(scores, start, test, power_spectrum(before), floor, tuple(spans))


def apply_canceller(
    canceller: Canceller, tx: ArrayLike, rx: ArrayLike, noise: ArrayLike | None = None
) -> CancellerComparison:
    """Score a canceller that was fitted on other recordings, under the name `loaded`."""
    tx, rx = checked_samples(tx, "TX"), checked_samples(rx, "RX")
    floor = None if noise is None else checked_samples(noise, "noise")
    found = score_cancellers({"loaded": canceller}, tx, rx, floor)
    score = found.scores["loaded"]
    with collecting() as warnings:
        warn_if_poor(canceller, tx, rx, (), found.scored, score.above_floor_db)
    return replace(found, warnings=tuple(warnings))


def _test_rows(cancellers: list[Canceller], tx: Complex, wanted: range) -> list[range]:
    ahead, behind = np.max([canceller.reach for canceller in cancellers], axis=0).tolist()
    delay, level = cancellers[0].delay, cancellers[0].inputs.scale ** 2
    if not wanted.start:  # not a continuation of the training, so its level may be any
        level = signal_level(tx)
    spans = steady_rows(tx, delay, wanted, (ahead, behind), level)
    heard = heard_rows(tx, delay, wanted, level)
    if count(spans) < count(heard) / 4 and len(heard) > 1:
        spans = within(heard, range(delay + behind, delay + tx.size - ahead))  # short pulses
    if count(spans) < _FEWEST_TEST_SAMPLES:
        raise InputError(
            f"too few samples to test on: {count(spans)}, where {_FEWEST_TEST_SAMPLES} are needed. "
            "Record for longer, or lower the training share."
        )
    return spans


def _ac_power(samples: Complex) -> float:
    return float(np.var(samples.astype(complex, copy=False)))
