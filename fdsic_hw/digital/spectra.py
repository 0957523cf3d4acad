"""Power spectra of captures."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fdsic_common.arrays import Complex, Real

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
