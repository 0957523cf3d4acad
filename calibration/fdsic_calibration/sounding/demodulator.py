"""From one capture to one sounding, leaving out all that is not the preamble.

A carrier offset turns each symbol by one angle. A burst adds power to some. Dropped samples shift
all that follow, and add none, unless the driver puts zeros in their place.
"""

from dataclasses import dataclass

import numpy as np

from fdsic_calibration.sounding.preamble import Preamble, demodulate
from fdsic_calibration.sounding.rx_gain import Capture
from fdsic_calibration.sounding.sounder import Sounding
from fdsic_calibration.sounding.spurs import SmoothFit, Spur, SpurFinder, smoothed
from fdsic_calibration.sounding.timing import energies
from fdsic_common.arrays import Complex, Mask, Real, db_to_power, mean_power

_STEP_SAMPLES = 2048
_DISTORTED_STEPS = 2
_NOISE_SMOOTHING_BINS = 33
_SYNC_CREST = 3.0  # times the level that an eighth of the subcarriers pass
_FAST_TURN_RAD = 1.0  # a period. From there an offset blurs the peak, and moves signal onto DC
_LEAST_IMAGE_DBC = -44.0  # a weaker image is lost among the parts' own errors
_LEAST_IMAGE_BINS = 30.0  # noise or distortion explains about two bins' worth
_DROP_SHARE = (0.01, 0.25)  # of the signal's power: the first is what 4 deg of phase noise moves
_SPOILT = 3.0  # times the quiet symbols' noise. From there a symbol adds more error than it removes
_CHANCE = 12.0  # standard errors: generous, since noise may fill only a part of the band
_LEAST_SPOILT_SHARE = 1e-5  # of the symbol's power
_TURN_ERRORS = 5.0
_BLOCK_SAMPLES = 256
_BLANK_SAMPLES = 16  # too many for noise to round all to zero in one period and none in another
_ADDED_SHARE = 0.5  # of a mismatch, that shows as added power: 1 for a burst, and 0 for a drop


@dataclass(frozen=True)
class Demodulated:
    """A sounding, and what was wrong with its capture. Powers are those of a sample.

    Attributes:
        signal_power: In the occupied band, once the rest is left out.
        scatter: At each subcarrier, the noise that the band would have if all were like it.
        burst_power: What the worst of the symbols that were left out had besides the signal.
    """

    sounding: Sounding
    signal_power: float
    scatter: Real
    spurs: list[Spur]
    burst_power: float
    has_dropped_samples: bool

    @property
    def noise_power(self) -> float:
        return float(self.scatter.mean())


class Demodulator:
    """Divides the preamble out of captures of `averages` + 1 periods.

    Attributes:
        is_judging_image: While this is set, an I/Q image that is seen is removed from then on.
    """

    def __init__(self, preamble: Preamble, sample_rate_hz: float, averages: int) -> None:
        self._preamble, self._rate_hz, self._averages = preamble, sample_rate_hz, averages
        heard = preamble.subcarriers != 0  # the receiver's DC offset would pass for a residual
        self.subcarriers, self._symbols = preamble.subcarriers[heard], preamble.symbols[heard]
        self._period, self._early = preamble.waveform.size, preamble.cp_length // 4
        self._matched_filter = np.fft.fft(preamble.waveform).conj()
        self._fit = SmoothFit(preamble)
        self._spur_finder = SpurFinder(self._fit, self._early)
        one_slip = mean_power(1 - np.exp(2j * np.pi * self.subcarriers / preamble.fft_size))
        self._drop_share = float(np.clip(one_slip / 4, *_DROP_SHARE))
        self._adc_step = self._turn_rad = self._locked_rad = 0.0
        self._has_image = False
        self.is_judging_image = True

    def lock(self, turns: float) -> None:
        """Take a carrier offset in turns a period, whose whole part symbols alone cannot show."""
        self._turn_rad = self._locked_rad = 2 * np.pi * turns

    def synchronise(self, received: Complex) -> int:
        """Return the sample at which the strongest path's cyclic prefix starts."""
        periods = received.reshape(-1, self._period)
        weights = 1 / (periods.var(axis=1) + 1e-100)  # so that a burst counts little
        weights = weights / weights.sum() * np.exp(-1j * self._turn_rad * np.arange(len(periods)))
        period = weights @ periods
        if abs(self._turn_rad) > _FAST_TURN_RAD:
            period *= np.exp(-1j * self._turn_rad * np.arange(self._period) / self._period)
        spectrum = np.fft.fft(period)
        spectrum[0] = 0
        # Bins far above the preamble's strongest are a spur's, and are cut down.
        sizes, rank = np.abs(spectrum), -1 - self.subcarriers.size // 8
        cap = _SYNC_CREST * np.partition(sizes, rank)[rank] + 1e-100
        spectrum /= np.maximum(sizes / cap, 1)
        return int(np.abs(np.fft.ifft(spectrum * self._matched_filter)).argmax())

    def demodulate(self, received: Complex, symbol_start: int) -> Demodulated:
        """Return the least-squares estimate Y / X, averaged over the symbols that agree."""
        size, period, used = self._preamble.fft_size, self._period, self.subcarriers
        first = (symbol_start + self._preamble.cp_length - self._early) % period
        cleaned, spectra = received, self._spectra(received, first)
        if spurs := self._spur_finder.find(spectra):
            cleaned = received - sum(s.samples(received.size, first, period, size) for s in spurs)
            spectra = self._spectra(cleaned, first)
        agreement = compare_symbols(spectra[:, used], self._locked_rad)
        whole_turns = round((self._locked_rad - agreement.turn_rad) / (2 * np.pi))
        kept, self._turn_rad = agreement.kept, agreement.turn_rad + 2 * np.pi * whole_turns
        if self._turn_rad:
            dc_offset = spectra[kept, 0].mean() / size  # it does not turn with the signal
            cleaned = self._turned_back(cleaned - dc_offset, self._turn_rad)
            if abs(self._turn_rad) > _FAST_TURN_RAD:
                cleaned = self._without_dc(cleaned, first, kept)
            spectra = self._spectra(cleaned, first)
        spectra = spectra[kept]
        mean = self._fit.without_bumps(spectra.mean(axis=0)) if spurs else spectra.mean(axis=0)
        scatter = smoothed(spectra[:, used].var(axis=0, ddof=1), _NOISE_SMOOTHING_BINS)
        capture = Capture(self._rows(received, first)[kept, :size].ravel(), 0.0)
        swing = capture.swing
        noise = scatter / len(spectra) + self._repeating_noise(capture.samples, swing, scatter)
        sounding = Sounding(
            response=self._without_image(mean)[used] / self._symbols,
            noise=noise / np.abs(self._symbols) ** 2,
            peak=capture.peak,
            swing=swing,
            step=self._adc_step,
            carrier_offset_hz=self._turn_rad / (2 * np.pi) * self._rate_hz / period,
            clock_offset_ppm=self._clock_offset_ppm(spectra, kept),
        )
        to_power = used.size / size**2
        signal = to_power * max(mean_power(mean[used]) - scatter.mean() / len(spectra), 0)
        least_drop = self._drop_share * mean_power(spectra[:, used])
        dropped = (
            agreement.split > least_drop
            or has_blanks(received.reshape(-1, period))
            or has_dropped_samples(cleaned.reshape(-1, period), to_power * least_drop)
        )
        burst_power = to_power * agreement.worst
        return Demodulated(sounding, signal, to_power * scatter, spurs, burst_power, dropped)

    def _rows(self, samples: Complex, first: int) -> Complex:
        return samples[first : first + self._averages * self._period].reshape(-1, self._period)

    def _spectra(self, samples: Complex, first: int) -> Complex:
        rows = self._rows(samples, first)
        return demodulate(rows, slice(None), self._preamble.fft_size, self._early)

    def _turned_back(self, samples: Complex, turn_rad: float) -> Complex:
        """Undo the carrier offset, keeping the phase of the capture's middle."""
        periods = np.arange(self._averages + 1) - (self._averages + 1) / 2
        within = np.arange(self._period) / self._period
        turns = np.outer(*(np.exp(-1j * turn_rad * n) for n in (periods, within)))
        return np.asarray(samples * turns.ravel())

    def _clock_offset_ppm(self, spectra: Complex, kept: Mask) -> float:
        """Radios that share a carrier share a sample clock too, so only an offset calls for it."""
        if not self._turn_rad:
            return 0.0
        first, last = spectra[[0, -1]][:, self.subcarriers]
        delay = delay_between(first, last, self.subcarriers / self._preamble.fft_size)
        return 1e6 * delay / (int(np.ptp(np.flatnonzero(kept))) * self._period)

    def _without_dc(self, steady: Complex, first: int, kept: Mask) -> Complex:
        """Remove what is left of the DC offset, which has turned into a tone among the signal."""
        tone = self._turned_back(np.ones(steady.size), self._turn_rad)
        shape = self._fit.rest(self._spectra(tone, first)[kept])
        size = np.vdot(shape, self._spectra(steady, first)[kept]) / np.vdot(shape, shape)
        return np.asarray(steady - size * tone)

    def _without_image(self, spectrum: Complex) -> Complex:
        """A receiver's image is not linear in the channel, so no ratio of soundings removes it."""
        if not (self.is_judging_image or self._has_image):
            return spectrum
        image, in_bins = self._fit.image(spectrum)
        least = db_to_power(_LEAST_IMAGE_DBC) * mean_power(spectrum[1:])
        self._has_image |= in_bins > _LEAST_IMAGE_BINS and mean_power(image) > least
        return spectrum - image if self._has_image else spectrum

    def _repeating_noise(self, samples: Complex, swing: float, scatter: Real) -> float:
        """With too little noise to dither the ADC, its error repeats and never shows as scatter."""
        gaps = np.diff(np.unique(samples.real[:_STEP_SAMPLES]))
        self._adc_step = float(gaps.min()) if gaps.size else self._adc_step
        repeating = max(self._preamble.fft_size * self._adc_step**2 / 6 - scatter.mean(), 0)
        if swing < _DISTORTED_STEPS * self._adc_step:
            # It then follows the signal, so subcarriers do not average it.
            repeating *= scatter.size / 10
        return float(repeating)


@dataclass(frozen=True)
class Agreement:
    """How a capture's symbols compare with their neighbours.

    Attributes:
        kept: The symbols that match a neighbour. There are always two or more.
        turn_rad: The turn from one symbol to the next, or zero if noise could explain it.
        worst: The largest mismatch that was left out, as a power in each subcarrier.
        split: The mismatch between kept symbols on the two sides of a break, in the same unit.
    """

    kept: Mask
    turn_rad: float
    worst: float
    split: float


def compare_symbols(spectra: Complex, locked_rad: float = 0.0) -> Agreement:
    """Compare spectra of shape (symbols, subcarriers), each with the next, apart from a turn."""
    powers = energies(spectra)
    products = np.einsum("ij,ij->i", spectra[1:], spectra[:-1].conj())
    mismatch = np.maximum(powers[1:] + powers[:-1] - 2 * np.abs(products), 0)
    limit = _quiet(mismatch) * (_SPOILT + _CHANCE / np.sqrt(spectra.shape[1]))
    matched = mismatch <= limit + _LEAST_SPOILT_SHARE * powers.min()
    kept = np.append(matched, False) | np.append(False, matched)
    product = products[matched].sum()
    error = np.sqrt(mismatch[matched].mean() * powers[kept].mean() / spectra.shape[1])
    is_turning = abs(product.imag) > _TURN_ERRORS * error + 1e-6 * abs(product)
    is_turning |= -product.real > _TURN_ERRORS * error * matched.sum()
    first, last = np.flatnonzero(kept)[[0, -1]]
    split = powers[first] + powers[last] - 2 * abs(np.vdot(spectra[first], spectra[last])) - limit
    split *= not matched[first:last].all()  # else it is a slow drift
    turn_rad = 0.0
    if is_turning:
        # A spur too weak to be found pulls the estimate, and undoing that would average a weak
        # signal away. So the turn that leaves the strongest mean is taken.
        turns_rad = np.angle([1, np.exp(1j * locked_rad), product])
        means = np.exp(-1j * np.outer(turns_rad, np.flatnonzero(kept))) @ spectra[kept]
        turn_rad = float(turns_rad[energies(means).argmax()])
    worst = mismatch[~matched].max(initial=0)
    return Agreement(kept, turn_rad, worst / spectra.shape[1], split / spectra.shape[1])


def delay_between(first: Complex, last: Complex, cycles_per_sample: Real) -> float:
    """Return the small part of a sample by which `last` lags, or zero if noise could do that."""
    products = last * first.conj()
    products *= np.exp(-1j * np.angle(products.sum()))
    weights = np.abs(products) + np.finfo(float).tiny
    rates = 2 * np.pi * (cycles_per_sample - np.average(cycles_per_sample, weights=weights))
    stiffness = float(weights @ rates**2)
    if not stiffness:
        return 0.0
    delay = -float(rates @ products.imag) / stiffness
    error = np.linalg.norm(rates * (products.imag + delay * rates * weights)) / stiffness
    return delay if abs(delay) > _TURN_ERRORS * error else 0.0


def has_dropped_samples(periods: Complex, least_mismatch: float) -> bool:
    """Say whether some stretch differs from the one a period before, with no power added.

    Args:
        periods: The whole capture with its carrier offset undone, shape (periods, samples).
        least_mismatch: The power a sample under which a difference is no drop.
    """
    blocks = max(periods.shape[1] // _BLOCK_SAMPLES, 1)
    size = periods.shape[1] // blocks
    stretches = periods[:, : blocks * size].reshape(len(periods), blocks, size)
    mismatch = energies(stretches[1:] - stretches[:-1]) / size
    differs = mismatch > _quiet(mismatch) * (1 + _CHANCE / np.sqrt(size)) + least_mismatch
    if not differs.any():
        return False
    powers = energies(stretches) / size
    added = powers - powers.min(axis=0)
    unexplained = differs & (added[1:] + added[:-1] < _ADDED_SHARE * mismatch)
    return bool(2 * unexplained.sum() >= differs.sum())


def has_blanks(periods: Complex) -> bool:
    """Say whether a stretch is all zeros in one period, and has none in another."""
    if periods.all():
        return False
    blocks = periods.shape[1] // _BLANK_SAMPLES
    zeros = periods[:, : blocks * _BLANK_SAMPLES].reshape(len(periods), blocks, _BLANK_SAMPLES) == 0
    return bool((zeros.all(axis=2).any(axis=0) & ~zeros.any(axis=2).all(axis=0)).any())


def _quiet(values: Real) -> float:
    """Return the lower quartile, which trouble in most of a capture does not raise."""
    return float(np.sort(values, axis=None)[(values.size - 1) // 4])
