"""Fitting a PA and a receiver that saturate too hard for any polynomial.

The model is a cascade, rx = g_r(h * g_p(x)) + dc. Each g is a table of complex amplitudes over
the magnitude (AM/AM and AM/PM), joined by straight lines. Levenberg-Marquardt fits the tables and
the filter together, since the receiver's curve needs its input right to the depth that is wanted.
"""

import numpy as np

from fdsic_common.arrays import Complex, Integers, Real, mean_power
from fdsic_hw.digital.canceller import Canceller
from fdsic_hw.digital.samples import spread_blocks
from fdsic_hw.digital.terms import through_curve
from fdsic_hw.digital.training import Training

_MOST_KNOTS, _ROWS_FOR_A_KNOT = 64, 64  # 64 follow a hard clip to about -65 dB
_HEADROOM = 1.3  # of the last knot over the peak
_LEAST_REACH = 16  # distortion hides weak taps from the linear fit
_BLOCK_ROWS, _TRIAL_BLOCKS, _MOST_BLOCKS = 1024, 4, 24
_WORTHWHILE, _GROSS = 0.2, 0.01  # 1 dB of the residual, and a distortion of -20 dBc
_MOST_STEPS, _SETTLED, _FIRST_DAMPING, _LEAST_DAMPING = 40, 0.005, 1e-3, 1e-9


def with_saturation(training: Training, best: Canceller) -> Training | None:
    """Return the training with both curves, or None if they could do little for that canceller."""
    trial = _Cascade(training, _TRIAL_BLOCKS)
    left = [training.rx[b.start : b.stop] - best.predict(training.tx, b) for b in trial.blocks]
    residual = (np.concatenate(left) - best.dc) * trial.derotation
    linear_power, power = mean_power(trial.error(trial.start)), mean_power(residual)
    if power > (1 - _WORTHWHILE) * linear_power:  # polynomials take up much of any saturation
        return None
    gram, gradient = trial.normal_equations(trial.start, residual)
    explained = gradient @ _step(gram, gradient, _FIRST_DAMPING) / residual.size
    promising = explained > (_WORTHWHILE + trial.start.size / residual.size) * power
    # One step from a linear start shows little of a distortion as gross as this.
    gross = linear_power > max(_GROSS * mean_power(trial.target), 2 * power)
    return _Cascade(training, _MOST_BLOCKS).fitted() if promising or gross else None


class _Cascade:
    """The parameters are one vector: the PA's table, the filter, the receiver's table and dc."""

    def __init__(self, training: Training, blocks: int) -> None:
        inputs, self._training = training.inputs, training
        self.blocks = spread_blocks(
            training.blocks, _BLOCK_ROWS, blocks * _BLOCK_ROWS // len(training.blocks[0])
        )
        self._first = min(inputs.channel_first, -_LEAST_REACH)
        after = inputs.channel_first + inputs.channel.size - 1
        last = max(after, _LEAST_REACH)
        taps = np.pad(inputs.channel, (inputs.channel_first - self._first, last - after))
        spans = [range(b.start - last, b.stop - self._first) for b in self.blocks]
        self._x = np.concatenate([inputs.signal(training.tx, "x", span) for span in spans])
        # For each RX row, where its delayed inputs lie in x, shape (rows, taps)
        ends = np.cumsum([len(span) for span in spans])
        newest = [np.arange(end - len(b), end) for end, b in zip(ends, self.blocks, strict=True)]
        self._delayed = np.concatenate(newest)[:, None] - np.arange(taps.size)
        self.target = np.concatenate([training.derotated(b) for b in self.blocks])
        self.derotation = np.concatenate(
            [np.resize(inputs.carrier(b).conj(), len(b)) for b in self.blocks]
        )
        count = min(self.target.size // _ROWS_FOR_A_KNOT + 2, _MOST_KNOTS)
        self._pa_knots, self._rx_knots = (
            _knots(s, count) for s in (self._x, self._x[self._delayed] @ taps)
        )
        self._edges = np.cumsum([count, taps.size, count])
        self.start = np.r_[self._pa_knots, taps, self.target.std() * self._rx_knots, 0]

    def fitted(self) -> Training:
        parameters, damping = self.start, _FIRST_DAMPING
        error = self.error(parameters)
        for _ in range(_MOST_STEPS):
            gram, gradient = self.normal_equations(parameters, error)
            before = mean_power(error)
            while damping < 1e3:
                moved = parameters + _step(gram, gradient, damping).view(complex)
                if mean_power(left := self.error(moved)) < before:
                    parameters, error, damping = moved, left, max(damping / 10, _LEAST_DAMPING)
                    break
                damping *= 10
            if mean_power(error) > (1 - _SETTLED) * before:
                break
        pa_curve, taps, rx_curve, _ = self._parts(parameters)
        return self._training.with_inputs(
            pa_curve=pa_curve, channel=taps, channel_first=self._first, rx_curve=rx_curve
        )

    def normal_equations(self, parameters: Complex, error: Complex) -> tuple[Real, Real]:
        """Return J^T J and J^T e, by each parameter's real and imaginary part in turn."""
        pa_curve, taps, rx_curve, _ = self._parts(parameters)
        sent = through_curve(pa_curve, self._x)[self._delayed]
        u = sent @ taps
        du = np.hstack([_hats(self._pa_knots, self._x, self._delayed, taps), sent])
        # The curve scales a move along u by its slope, and a move across u by its gain.
        magnitude, phasor = np.abs(u) + np.finfo(float).eps, np.exp(1j * np.angle(u))
        slopes = np.diff(rx_curve[1], prepend=0) / np.diff(self._rx_knots, prepend=0)
        slope = np.append(slopes, 0)[np.searchsorted(self._rx_knots, magnitude)]
        along, across = slope * phasor, 1j * through_curve(rx_curve, u) / magnitude
        # A step changes the output's real part by Re(rows[0] step), and the other by rows[1].
        mixing = np.array([along.real - 1j * across.real, along.imag - 1j * across.imag])
        by_rx_curve = _hats(self._rx_knots, u, np.arange(u.size)[:, None], np.ones(1))
        rest = np.column_stack([by_rx_curve, self.derotation])
        rows = np.empty((2, u.size, parameters.size), complex)
        np.multiply((mixing * phasor.conj())[..., None], du, out=rows[..., : du.shape[1]])
        rows[0, :, du.shape[1] :], rows[1, :, du.shape[1] :] = rest, -1j * rest
        jacobian = np.conjugate(rows, out=rows).view(float).reshape(2 * u.size, -1)
        return jacobian.T @ jacobian, jacobian.T @ np.r_[error.real, error.imag]

    def _parts(self, parameters: Complex) -> tuple[Complex, Complex, Complex, Complex]:
        pa, taps, rx, dc = np.split(parameters, self._edges)
        return np.array([self._pa_knots, pa]), taps, np.array([self._rx_knots, rx]), dc

    def error(self, parameters: Complex) -> Complex:
        pa_curve, taps, rx_curve, dc = self._parts(parameters)
        u = through_curve(pa_curve, self._x)[self._delayed] @ taps
        return np.asarray(self.target - through_curve(rx_curve, u) - dc * self.derotation)


def _knots(samples: Complex, count: int) -> Real:
    """Return magnitudes that lie closest where the samples do."""
    magnitude, shares = np.abs(samples), np.linspace(0, 1, count + 1)[1:]
    knots = 0.6 * np.quantile(magnitude, shares) + 0.4 * shares * magnitude.max()
    return np.append(knots[:-1], _HEADROOM * knots[-1])


def _hats(knots: Real, samples: Complex, delayed: Integers, taps: Complex) -> Complex:
    """Return the derivative of curve(samples)[delayed] @ taps by the table, shape (rows, knots)."""
    place = np.interp(np.abs(samples), np.r_[0, knots], np.arange(knots.size + 1))
    phasor, hats = np.exp(1j * np.angle(samples)), np.zeros((len(delayed), knots.size + 2), complex)
    below = place.astype(int)[delayed] + hats.shape[1] * np.arange(len(delayed))[:, None]
    for entry, share in ((below, 1 - place % 1), (below + 1, place % 1)):
        np.add.at(hats.ravel(), entry.ravel(), ((share * phasor)[delayed] * taps).ravel())
    return hats[:, 1:-1]


def _step(gram: Real, gradient: Real, damping: float) -> Real:
    ridge = damping * np.where(gram.diagonal() > 0, gram.diagonal(), 1)
    return np.linalg.solve(gram + np.diag(ridge), gradient)
