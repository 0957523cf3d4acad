"""A drifting Hammerstein model, applied by overlap-save and learnt by block RLS.

    rx[n] = sum_k (h[k] + n v[k]) z[n - lag - k] + dc
    z = s (1 + c_3 |s|^2 + c_5 |s|^4),    s = x + c_i conj(x)

x is TX at unit power. The model is never fitted to the samples that it cancels, so the far end
stays as it is. The filter learns from the spectra that overlap-save has made anyway. The whole
model, which costs far more, learns from a few windowed segments.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft
from scipy.linalg import lapack

from fdsic_common.arrays import Complex, Real
from fdsic_hw.digital.terms import Term

TAPS, AHEAD = 64, 24  # so many of the taps lie before the strongest path
SHORT_FRAME, FRAME = 2**13, 2**15
_FFT, _HOP = 512, 512 - TAPS
_TOEPLITZ = np.subtract.outer(np.arange(TAPS), np.arange(TAPS))
_ADVANCE = np.exp(2j * np.pi * AHEAD * fft.fftfreq(_FFT)).astype(np.complex64)
_HANN = np.hanning(_FFT)
_HANN_NOISE_GAIN = np.mean(_HANN**4) / np.mean(_HANN**2) ** 2
_WHOLE_EVERY = 4  # updates
_IDLE = 1e-3  # of the power of TX

# The priors. Each term has its coefficient's variance, for a distortion of about -25 dBc.
_TERMS = {Term(0, 1): 3e-3, Term(envelope=2): 1e-3, Term(envelope=4): 3e-5}
_TURN_RAD = np.deg2rad(5) / 1e6  # of each path, in a sample
_MEMORY = 8e5  # samples: over longer, such a turn is no straight line
_DRIFTING = slice(AHEAD - 8, AHEAD + 24)  # the taps that have a v
_DC = TAPS + len(_TERMS)  # the state is (h, c, dc, v)
_H, _C, _V = slice(TAPS), slice(TAPS, _DC), slice(_DC + 1, None)

_CHANGE_SIGMAS, _LOUDER = 5.0, 1.25  # 2 dB more drive takes the polynomial off its fitted range
_LEAST_NOISE = 0.2  # of the mean: else the empty bins, where the model is poorest, rule the fit
_ROUNDING = 1e-5  # of single precision, with a margin


class StreamModel:
    """The state, and its information, which is the inverse of its covariance.

    There is no information, and nothing is subtracted, until RX is seen to hold TX.

    Attributes:
        duty: The share of the recent time in which TX was on.
    """

    def __init__(self) -> None:
        self.duty = 1.0
        self._rms = self._loudest = self._rx_power = 1.0
        self._age, self._updates = 0.0, 0
        self._state = np.zeros(_DC + 1 + _DRIFTING.stop - _DRIFTING.start, complex)
        self._information: Complex | None = None
        # Each term is taken without its part along x, so that h can be learnt apart from c.
        self._bussgang = [0j] * len(_TERMS)
        self._responses = np.zeros((2, _FFT), np.complex64)  # of h and of v
        # Sums of |Z|^2, conj(Z) E and |E|^2 in each bin, and the samples that they hold
        self._spectra, self._summed = np.zeros((3, _FFT), complex), 0.0
        # Working in place halves the time, most of which would go on fresh memory.
        self._work: Complex = np.zeros((3, -(-FRAME // _HOP) * _FFT), np.complex64)
        self._windows: Complex = sliding_window_view(self._work[:2], _FFT, axis=1)[:, ::_HOP]

    def subtract(self, tx: Complex, rx: Complex, clean: Complex, learn: bool) -> None:
        """Write RX less its prediction to `clean`. TX starts `TAPS` samples earlier."""
        if self._information is None:
            clean[:] = rx
            return
        count, split = -(-rx.size // _HOP), rx.size - rx.size % _HOP
        self._amplify(tx)
        self._work[:2, tx.size : count * _HOP + TAPS] = 0
        y, e, z = self._work[:, : count * _FFT].reshape(3, count, _FFT)
        s, gain = self._windows[:, :count]
        z = fft.fft(np.multiply(s, gain, out=z), overwrite_x=True)
        np.multiply(z, self._responses[0], out=y)
        y[:, 0] += _FFT * complex(self._state[_DC])
        predicted = fft.ifft(y, overwrite_x=True)[:, TAPS:]
        rows = clean[:split].reshape(-1, _HOP)
        np.subtract(rx[:split].reshape(-1, _HOP), predicted[: len(rows)], out=rows)
        clean[split:] = rx[split:] - predicted[-1, : rx.size - split]
        if learn:
            e[:, :TAPS] = e[-1] = 0
            e[: len(rows), TAPS:], e[-1, TAPS:][: rx.size - split] = rows, clean[split:]
            self._add_spectra(z, e, rx.size)

    def advance(self, samples: float) -> None:
        """Follow the drift for so many samples. With no updates, it soon stops."""
        if self._age < _MEMORY:
            self._age += samples
            self._state[_DRIFTING] += samples * self._state[_V]
            self._responses[0] += samples * self._responses[1]

    def update(self, tx: Complex, rx: Complex, error: Complex) -> bool:
        """Learn from the summed spectra and an aligned frame. Return whether the channel changed.

        It has if the innovation is beyond chance. It is then as uncertain as the change is large.
        """
        if not (rms := float(np.sqrt(_segment_powers(tx).max()))):
            return False
        # Far beyond the level that it was fitted at, a polynomial is of no use and may overflow.
        overflowed = not np.isfinite(energy(self._spectra) + energy(error))
        if self._information is None or rms > 2 * self._rms or overflowed:
            self._rms, self._information, self._summed, error = rms, None, 0, rx
            self._state[:] = self._responses[:] = 0
            x = tx * (1 / rms)
            self._bussgang = [
                complex(np.vdot(x, t.function(x, abs(x)))) / energy(x) for t in _TERMS
            ]
        self._rx_power = energy(rx) / rx.size
        gram, gradient = self._normal_equations(tx, error)
        taps = np.abs(self._state[_H] + gradient[_H] / gram[0, 0]) ** 2
        profile = np.convolve(taps, [0.25, 0.5, 0.25], "same") + _ROUNDING * taps.sum()
        variances = np.empty(self._state.size)
        variances[_H], variances[_C] = taps.sum(), [*_TERMS.values()]
        variances[_DC], variances[_V] = self._rx_power, _TURN_RAD**2 * profile[_DRIFTING]
        step, innovation = np.zeros_like(self._state), gradient[_H]
        if (information := self._information) is not None:
            # Bring the information up to the present, and let it fade towards the prior's.
            information[_V] -= self._age * information[_DRIFTING]
            information[:, _V] -= self._age * information[:, _DRIFTING]
            information *= (kept := np.exp(-self._age / _MEMORY))
            information.flat[:: step.size + 1] += (1 - kept) / variances
            step = _absorb(information, gram, gradient)
            innovation = innovation - gram[_H] @ step[: len(gram)]
        # With no change, the innovation's covariance is at most the Gram matrix.
        spread, expected = energy(gram[_H, _H]), gram[_H, _H].trace().real
        changed = bool(energy(innovation) > expected + _CHANGE_SIGMAS * np.sqrt(spread))
        if changed := changed or (information is not None and rms > _LOUDER * self._loudest):
            self._loudest, variances[_H] = max(rms, self._rms), energy(gradient[_H]) / spread
            self._information = np.diag(1 / variances + 0j)
            step = _absorb(self._information, gram, gradient)
        self._state += step
        filters = np.zeros((2, _FFT), complex)
        filters[0, _H], filters[1, _DRIFTING] = self._state[_H], self._state[_V]
        self._responses[:], self._spectra[:], self._summed, self._age = fft.fft(filters), 0, 0, 0
        return changed

    def _add_spectra(self, z: Complex, errors: Complex, samples: int) -> None:
        """Add to the sums the overlap-save windows in which TX is on. They hold so many samples."""
        on, overlap = _segment_powers(z) > _IDLE * _FFT, len(z) * TAPS / samples
        share = np.count_nonzero(on) / on.size
        self.duty += (share - self.duty) * samples / (4 * FRAME)
        if share < 1:
            z, errors = z[on], errors[on]
        e = fft.fft(errors, overwrite_x=True)
        self._spectra[0] += _bin_energies(z) / (1 + overlap)
        self._spectra[1] += np.multiply(np.conjugate(z, out=z), e, out=z).sum(axis=0)
        self._spectra[2] += _bin_energies(e)
        self._summed += share * samples

    def _amplify(self, tx: Complex) -> Complex:
        """Return s and the gain, whose product is z, by Horner's rule. They lie in `_work`."""
        (s, gain, power), (image, c3, c5) = self._work[:, : tx.size], self._state[_C].tolist()
        np.multiply(np.conjugate(tx, out=s), image, out=s)
        s += tx
        np.multiply(np.conjugate(s, out=power), s, out=power)
        # The scale of x goes into the coefficients, which saves a pass over the samples.
        np.multiply(power, c5 / self._rms**5, out=gain)
        gain += c3 / self._rms**3
        gain *= power
        gain += complex(1 - self._state[_C] @ self._bussgang) / self._rms
        return self._work[:2, : tx.size]

    def _normal_equations(self, tx: Complex, error: Complex) -> tuple[Complex, Complex]:
        """Return A^H A and A^H e for the model's Jacobian A, in units of the error."""
        products = np.zeros((_DC + 2,) * 2, complex)  # of A's columns and, last, the error
        self._updates += 1
        if not self._summed or not self._updates % _WHOLE_EVERY:
            rows = self._whitened_segments(tx, error)
            # The taps' columns are delayed copies of z, so their products are correlations.
            correlations = fft.ifft((rows * rows[0].conj()).sum(axis=1), norm="forward")
            cross = correlations[1:, np.arange(TAPS) - AHEAD]
            others = rows[1:].reshape(len(rows) - 1, -1)
            products[_H, _H] = correlations[0, _TOEPLITZ]
            products[TAPS:, TAPS:] = others.conj() @ others.T
            products[_H, TAPS:], products[TAPS:, _H] = cross.T, cross.conj()
        if self._summed:
            noise = self._noise(self._spectra[2].real * _FFT / self._summed)
            auto, cross = fft.ifft(self._spectra[:2] / noise, norm="forward")
            products[_H, _H] += auto[_TOEPLITZ]
            products[_H, -1] += cross[_H]
        products.flat[:: len(products) + 1] *= 1 + _ROUNDING
        return products[:-1, :-1], products[:-1, -1]

    def _whitened_segments(self, tx: Complex, error: Complex) -> Complex:
        """Return spectra of z, each term behind h, 1 and the error, shape (rows, segments, bins).

        Each is over the error's amplitude, so a far end costs only where and when it transmits.
        """
        noise = _segment_powers(error)
        noise = noise / (noise.mean() or 1) + 0.01  # no segment counts for all
        best = np.argsort(_segment_powers(tx) / noise)[-SHORT_FRAME // _FFT :]
        sent, errors = (samples.reshape(-1, _FFT)[best].ravel() for samples in (tx, error))
        x = sent * (1 / self._rms)
        terms = [t.function(x, abs(x)) - b * x for t, b in zip(_TERMS, self._bussgang, strict=True)]
        rows = np.array([np.multiply(*self._amplify(sent)), *terms, np.ones_like(x), errors])
        rows = rows.reshape(len(rows), -1, _FFT)
        rows *= (_HANN / np.sqrt(noise[best, None])).astype(np.complex64)
        rows = fft.fft(rows, overwrite_x=True)
        rows[1:-2] *= self._responses[0] * _ADVANCE
        noise = _HANN_NOISE_GAIN * self._noise(_bin_energies(rows[-1]) / best.size)
        rows *= (noise**-0.5).astype(np.complex64)
        return np.asarray(rows)

    def _noise(self, periodogram: Real) -> Real:
        """Return the error's power in each bin, smoothed and kept from zero."""
        wrapped = np.concatenate([periodogram[-1:], periodogram, periodogram[:1]])
        power = np.convolve(wrapped, [1 / 3] * 3, "valid")
        least = float(_LEAST_NOISE * power.mean() + _ROUNDING * self._rx_power)
        return np.asarray(np.maximum(power, least))


def energy(values: Complex) -> float:
    """Return the sum of |x|^2, in one quick pass."""
    return float(np.vdot(values, values).real)


def _absorb(information: Complex, gram: Complex, gradient: Complex) -> Complex:
    """Add normal equations to the information, and return the step that the state should take."""
    information[: len(gram), : len(gram)] += gram
    padded = np.append(gradient, np.zeros(len(information) - len(gram)))
    _, step, failed = lapack.zposv(information, padded)
    return np.zeros_like(padded) if failed else np.asarray(step)


def _segment_powers(samples: Complex) -> Real:
    parts = samples.view(np.float32).reshape(-1, 2 * _FFT)
    return np.asarray(np.einsum("ij,ij->i", parts, parts) / _FFT)


def _bin_energies(spectra: Complex) -> Real:
    squares = np.einsum("ij,ij->j", *[spectra.view(np.float32)] * 2).astype(float)
    return np.asarray(squares[::2] + squares[1::2])
