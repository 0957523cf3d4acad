"""Taking the radio out of a sounding, and reducing it to the few numbers that taps can move."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from fdsic_calibration.sounding.timing import fit_delay
from fdsic_common.arrays import Complex, Real, db_to_amplitude, delay_responses
from fdsic_drivers.layout import BoardLayout

_DELAY_MARGIN = 0.75  # around each tap, in units of 1/bandwidth
_BASIS_TOLERANCE = 1e-6
_EXTRAPOLATED_TOLERANCE = 3e-3  # weaker shapes would swell beyond the band that they were seen in
_SMOOTH_DEGREE = 8
_RIPPLE = 0.03  # about what PA distortion and the IQ image put on each subcarrier


@dataclass(frozen=True)
class DelayBasis:
    """The coordinates that a calibration works in.

    Attributes:
        radio: The radio's gain, latency, filters and distortion at each frequency. Dividing by
            it gives the channel from PA output to RX input, if the taps are nominal on average.
        shapes: Orthogonal shapes of unit mean power, (n_freq, size), that hold any tap's response.
        weights: How much each frequency counts in a projection: the inverse of its noise.
    """

    freq_hz: Real
    radio: Complex
    shapes: Complex
    weights: Real

    @classmethod
    def from_survey(
        cls, freq_hz: Real, seen: dict[int, Complex], noises: list[Real], layout: BoardLayout
    ) -> Self:
        live = list(seen)
        responses = np.column_stack(list(seen.values()))
        nominal_s = np.array(layout.delays_ns)[live] * 1e-9
        strongest = np.linalg.norm(responses, axis=0).argmax()
        fits = [
            fit_delay(freq_hz, response, responses[:, strongest], guess_s - nominal_s[strongest])
            for response, guess_s in zip(responses.T, nominal_s, strict=True)
        ]
        gains, delays_s = (np.array(values) for values in zip(*fits, strict=True))
        delays_s += np.mean(nominal_s - delays_s)
        nominal_gains = db_to_amplitude(np.array(layout.tap_gains_db)[live])
        gains *= np.exp(np.mean(np.log(nominal_gains / np.abs(gains))))
        shapes = gains * delay_responses(freq_hz, delays_s)
        power = np.sum(np.abs(gains) ** 2)
        noise = np.mean(noises, axis=0)
        radio = _denoised(freq_hz, np.sum(responses * shapes.conj(), 1) / power, 2 * noise / power)
        noise = noise / np.abs(radio) ** 2 + 1e-12 * power
        return cls(freq_hz, radio, _basis(freq_hz, delays_s), noise.mean() / noise)

    def restarted(self, gain: complex, delay_s: float) -> Self:
        """Return the basis of the same radio with another gain, LO phase and latency."""
        turn = gain * np.exp(-2j * np.pi * self.freq_hz * delay_s)
        return replace(self, radio=self.radio * turn)

    def resampled(self, freq_hz: Real, delays_s: Real) -> tuple[Self, Complex]:
        """Return a basis for another sensor, and the matrix that takes coordinates into it."""
        is_wider = np.abs(freq_hz).max() > 1.05 * np.abs(self.freq_hz).max()
        grid_s = _delay_grid(self.freq_hz, delays_s)
        tolerance = _EXTRAPOLATED_TOLERANCE if is_wider else _BASIS_TOLERANCE
        paths = np.linalg.lstsq(delay_responses(self.freq_hz, grid_s), self.shapes, tolerance)[0]
        ones = np.ones(freq_hz.size)
        new = type(self)(freq_hz, ones + 0j, _basis(freq_hz, delays_s), ones)
        return new, new.project((delay_responses(freq_hz, grid_s) @ paths).T).T

    def project(self, responses: Complex) -> Complex:
        """Return the coordinates of responses, (..., n_freq), that the radio is divided out of."""
        return np.asarray(responses @ self._projector.T)

    def project_noise(self, noise: Real) -> Real:
        return np.asarray(self._noise_projector @ noise)

    def expand(self, coordinates: Complex) -> Complex:
        return np.asarray(coordinates @ self.shapes.T)

    @cached_property
    def derivative(self) -> Complex:
        """The matrix that gives how coordinates change with each second of added delay."""
        return np.asarray(self._projector @ (-2j * np.pi * self.freq_hz[:, None] * self.shapes))

    @cached_property
    def _noise_projector(self) -> Real:
        return np.asarray(np.abs(self._projector) ** 2)

    @cached_property
    def _projector(self) -> Complex:
        weighted = self.shapes.conj().T * self.weights
        return np.asarray(np.linalg.solve(weighted @ self.shapes, weighted))


def _delay_grid(freq_hz: Real, delays_s: Real) -> Real:
    margins_s = np.linspace(-_DELAY_MARGIN, _DELAY_MARGIN, 13) / np.ptp(freq_hz)
    step_s = margins_s[1] - margins_s[0]
    return np.asarray(np.unique(np.round(np.add.outer(delays_s, margins_s) / step_s)) * step_s)


def _basis(freq_hz: Real, delays_s: Real) -> Complex:
    grid_s = _delay_grid(freq_hz, delays_s)
    shapes, strengths, _ = np.linalg.svd(delay_responses(freq_hz, grid_s), full_matrices=False)
    return np.asarray(shapes[:, strengths > _BASIS_TOLERANCE * strengths[0]] * freq_hz.size**0.5)


def _denoised(freq_hz: Real, radio: Complex, noise: Real) -> Complex:
    """Keep the radio's fine ripple where it stands above the noise, and smooth it elsewhere."""
    _, delay_s = fit_delay(freq_hz, radio, np.ones_like(radio))
    latency = np.exp(-2j * np.pi * freq_hz * delay_s)
    degree = min(_SMOOTH_DEGREE, freq_hz.size // 3)
    terms = np.polynomial.legendre.legvander(freq_hz / np.abs(freq_hz).max(), degree)
    smooth = latency * (terms @ np.linalg.lstsq(terms, radio / latency, rcond=None)[0])
    ripple = np.abs(_RIPPLE * smooth) ** 2
    return np.asarray(smooth + (radio - smooth) * ripple / (ripple + noise))
