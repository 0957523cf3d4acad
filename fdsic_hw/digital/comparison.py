"""Fitting cancellers on the first part of two recordings, and scoring them on the rest."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from fdsic_common.arrays import Complex, Real, mean_power, to_db
from fdsic_common.errors import InputError
from fdsic_common.warnings import Notice, collecting
from fdsic_hw.digital.canceller import Canceller
from fdsic_hw.digital.diagnosis import warn_if_poor
from fdsic_hw.digital.methods import fit_each
from fdsic_hw.digital.samples import checked_samples, count, gathered, heard_rows
from fdsic_hw.digital.split import split_training
from fdsic_hw.plot.plotted import Plotted

if TYPE_CHECKING:
    from fdsic_hw.plot.style import Plot

_FEWEST_TEST_SAMPLES = 16
_MOST_FRAMES = 1024


@dataclass(frozen=True)
class Spectrum:
    """The power in each bin, at rising frequencies in cycles a sample. It sums to the total."""

    cycles: Real
    power: Real

    @property
    def density(self) -> Real:
        """The power for each cycle a sample, which does not depend on the number of bins."""
        return self.power * self.power.size

    def in_band(self, width_cycles: float) -> float:
        """Return the power in a band about the carrier. Bins on its edges count in part."""
        bins_inside = (width_cycles / 2 - np.abs(self.cycles)) * self.cycles.size
        return float(self.power @ np.clip(bins_inside + 0.5, 0, 1))

    def scaled(self, power_ratio: float) -> "Spectrum":
        return Spectrum(self.cycles, self.power * power_ratio)


def power_spectrum(samples: Complex, bins: int = 256) -> Spectrum:
    """Return Welch's estimate, from frames spread over the samples, without the DC offset.

    It is written out because importing scipy.signal takes as long as a whole fit.
    """
    bins = min(bins, samples.size)
    hop = max(bins // 4, samples.size // _MOST_FRAMES, 1)
    frames = sliding_window_view(samples, bins)[::hop] - samples.mean(dtype=complex)
    window = np.blackman(bins + 2)[1:-1]
    power = np.mean(np.abs(np.fft.fft(frames * window)) ** 2, axis=0) / (bins * np.sum(window**2))
    return Spectrum(np.fft.fftshift(np.fft.fftfreq(bins)), np.fft.fftshift(power))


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
    training = split_training(tx, rx, train)
    found = score_cancellers(fit_each(training, order, taps), tx, rx, noise, training.rx.size)
    return _diagnosed(found, tx, rx, training.blocks)


def score_cancellers(
    cancellers: Mapping[str, Canceller],
    tx: Complex,
    rx: Complex,
    noise: ArrayLike | None = None,
    start: int = 0,
) -> CancellerComparison:
    """Score fitted cancellers on the RX samples from `start` on in which known TX arrives."""
    first, *_ = fitted = [*cancellers.values()]
    reach = np.max([canceller.reach for canceller in fitted], axis=0).tolist()
    level = first.inputs.scale**2 if start else None  # other recordings may have any level
    spans = heard_rows(tx, first.delay, range(start, rx.size), level, reach)
    if count(spans) < _FEWEST_TEST_SAMPLES:
        raise InputError(
            f"too few samples to test on: {count(spans)}, where {_FEWEST_TEST_SAMPLES} are needed. "
            "Record for longer, or lower the training share."
        )
    noise = None if noise is None else checked_samples(noise, "noise")
    test, before = range(spans[0].start, spans[-1].stop), gathered(rx, spans)
    if not (before_power := float(before.var(dtype=complex).real)):
        raise InputError("the RX samples to test on are all the same. Cut that silence off.")
    floor_db = None if noise is None else to_db(noise.var(dtype=complex).real / before_power)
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
    return _diagnosed(score_cancellers({"loaded": canceller}, tx, rx, noise), tx, rx, ())


def _diagnosed(
    found: CancellerComparison, tx: Complex, rx: Complex, trained: Sequence[range]
) -> CancellerComparison:
    """Warn if the last of the cancellers does poorly."""
    *_, best = found.scores.values()
    with collecting() as warnings:
        warn_if_poor(best.canceller, tx, rx, trained, found.scored, best.above_floor_db)
    return replace(found, warnings=tuple(warnings))
