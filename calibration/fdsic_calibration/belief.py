"""All that the captures so far say about the channel and the board: an iterated Kalman filter.

In a frame's coordinates a capture at codes c is

    y = exp(g) (h - sum_i w_i(c_i) (v_i + t_i(c_i) dv_i/dt)) + noise

with g the radio's wandering log gain, h the bare channel, v_i a tap's response, w_i its weight
and t_i the delay that its state adds. `error_terms` says what w and t are made of.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from fdsic_calibration.drift import Drift
from fdsic_calibration.error_terms import NO_TERM, Roughness, TapTerms
from fdsic_calibration.gaussian import SparseGaussian
from fdsic_calibration.tables import TapTable
from fdsic_drivers.arrays import Complex, Integers, Real
from fdsic_drivers.interfaces import Codes

_ROOM = 400
_FIRST_DOUBT = 0.05
_ITERATIONS = 8
_UNMODELLED = 5e-5  # of a capture: the receiver's own distortion and image
_GAIN_STEP_DOUBT = 0.005
_WILD_BIT_SURPRISE = 60.0
_AGEING = 0.01  # of each tap's gain, between sessions


@dataclass(frozen=True)
class Steadiness:
    """How far the radio's phase moves between captures: afresh each time, and as a random walk."""

    jitter_deg: float = 1.0
    walk_deg: float = 0.1


@dataclass(frozen=True)
class TapGuess:
    """Where the filter starts for one tap. The response is in the frame's coordinates."""

    table: TapTable
    response: Complex
    roughness: Roughness


@dataclass(frozen=True)
class Observation:
    """A probe in the frame's coordinates, with the variance of each."""

    codes: Codes
    values: Complex
    noise: Real
    regained: bool = False


class Belief:
    """The filter. Taps that it is not given must stay still, and count as part of the channel.

    Attributes:
        surprise: The negative log likelihood of all observations so far.
    """

    def __init__(
        self,
        taps: Mapping[int, TapGuess],
        channel: Complex,
        per_second: Complex,
        steadiness: Steadiness,
    ) -> None:
        self.taps, self.steadiness = dict(taps), steadiness
        self.surprise = 0.0
        self._per_second = per_second
        responses = np.array([tap.response for tap in taps.values()])
        # The unknowns are numbered: NO_TERM, g, h, each v_i, and then each tap's terms.
        self._gain = np.array([1])
        self._channel = 2 + np.arange(channel.size)
        self._responses = self._channel[-1] + 1 + np.arange(responses.size).reshape(len(taps), -1)
        self._core = np.arange(1, self._responses.max() + 1)
        scale = max(np.linalg.norm(channel), np.linalg.norm(responses, axis=1).max())
        doubts = [np.zeros(2), np.full(self._core.size - 1, _FIRST_DOUBT * scale)]
        lasting = [np.ones(self._core.size + 1, bool)]
        self.terms: dict[int, TapTerms] = {}
        for number, tap in taps.items():
            first = sum(map(len, doubts))
            self.terms[number] = terms = TapTerms(tap.table, tap.roughness, first)
            doubts.append(terms.doubts)
            lasting.append(first + np.arange(terms.doubts.size) < terms.end_of_bits)
        self.doubts, self.is_bit = np.concatenate(doubts), np.concatenate(lasting)
        mean = np.zeros(self.doubts.size, complex)
        mean[self._channel], mean[self._responses] = channel, responses
        self._state = SparseGaussian(mean, self.doubts**2, self.is_bit, _ROOM)
        self._state.use(self._core)
        self._guess = mean
        self._floor = 1e-13 * scale**2
        self.drift = Drift(responses, np.linalg.norm(channel) ** 2)

    @property
    def errors(self) -> Complex:
        """The estimate of each term, by its number."""
        return self._state.mean

    @property
    def gain(self) -> complex:
        return complex(np.exp(self._state.mean[self._gain[0]]))

    @property
    def channel(self) -> Complex:
        return np.asarray(self._state.mean[self._channel])

    @property
    def responses(self) -> Complex:
        """Each tap's v, shape (taps, size)."""
        return np.asarray(self._state.mean[self._responses])

    @property
    def slopes(self) -> Complex:
        """How each tap's v changes with a second of delay."""
        return np.asarray(self.responses @ self._per_second.T)

    def table(self, tap: int, states: bool = True) -> TapTable:
        """Return a tap's table as learnt, without mismatch. `states=False` keeps to the bits."""
        guess, terms = self.taps[tap].table, self.terms[tap]
        errors = self.errors if states else self.errors * self.is_bit
        return TapTable(
            guess.attenuator * np.exp(errors[terms.attenuator].sum(axis=1)),
            guess.phase_shifter * np.exp(errors[terms.phase_shifter].sum(axis=1)),
        )

    def tap_states(self, codes: Integers) -> tuple[Complex, Complex]:
        """Return weights, (..., taps), and responses, (..., taps, size), at codes (..., M, 2)."""
        weights, delays_s = [], []
        for tap, terms in self.terms.items():
            a, p = codes[..., tap, 0], codes[..., tap, 1]
            errors = self.errors[terms.of_weight(a, p)].sum(axis=-1)
            weights.append(self.taps[tap].table.weight(a, p) * np.exp(errors))
            delays_s.append(self.errors[terms.of_delay(a, p)].sum(axis=-1))
        delayed = np.stack(delays_s, -1)[..., None] * self.slopes
        return np.stack(weights, -1), self.responses + delayed

    def residual(self, codes: Integers) -> Complex:
        """Predict what the board leaves at codes, shape (..., M, 2), without the radio's gain."""
        weights, responses = self.tap_states(codes)
        return np.asarray(self.channel - np.sum(weights[..., None] * responses, axis=-2))

    def recentred(self) -> dict[int, TapGuess]:
        """Return guesses from which the same observations are nearly linear."""
        return {
            tap: replace(guess, table=self.table(tap, states=False), response=self.errors[numbers])
            for (tap, guess), numbers in zip(self.taps.items(), self._responses, strict=True)
        }

    def restart(self, channel: Complex) -> None:
        """Keep the board, but start a new session: another room, and a radio fitted afresh."""
        responses = self.responses
        scale = max(np.linalg.norm(channel), np.linalg.norm(responses, axis=1).max())
        self._state.mean[self._channel], self._state.mean[self._gain] = channel, 0
        self._state.widen(self._channel, np.eye(channel.size) * (_FIRST_DOUBT * scale) ** 2)
        self._state.widen(self._gain, np.array([[_FIRST_DOUBT**2]]))
        for numbers, response in zip(self._responses, responses, strict=True):
            self._state.widen(numbers, _outer(_AGEING * response))
        latency_error = self.slopes.ravel() * 200e-12
        self._state.widen(self._responses.ravel(), _outer(latency_error))
        self.drift = Drift(responses, np.linalg.norm(channel) ** 2)

    def observe(
        self, candidates: Observation, handicaps: Real | float = 0.0, replay: bool = False
    ) -> tuple[int, float, float]:
        """Learn from one capture.

        Args:
            candidates: Its values may have a row for each way to line the capture up in time.
            handicaps: What else speaks against each row, as a negative log likelihood.
            replay: Linearise about the first guesses, which `recentred` has made good ones.

        Returns:
            The likeliest row, the power of its error, and the power that was to be expected.
        """
        rows, state = np.atleast_2d(candidates.values), self._state
        model = _CaptureModel(self, candidates.codes)
        new_bits = model.terms[self.is_bit[model.terms] & state.is_new(model.terms)]
        unknowns = np.concatenate([self._core, model.terms])
        state.use(unknowns)
        walk = np.deg2rad(self.steadiness.walk_deg) ** 2
        if candidates.regained:
            walk += 2 * np.deg2rad(self.steadiness.jitter_deg) ** 2 + _GAIN_STEP_DOUBT**2
        state.widen(self._gain, np.array([[walk]]))

        prior = state.mean[unknowns]
        point = np.concatenate([prior[:1], self._guess[unknowns[1:]]]) if replay else prior
        predicted, jacobian = model.linearise(point)
        noise = np.diag(candidates.noise + self._floor + _UNMODELLED**2 * _power(rows).max())
        spread = self._spread(jacobian, state.covariance(unknowns), noise, predicted)
        errors = rows - predicted - jacobian @ (prior - point)
        if _weighed(spread, errors).min() > _WILD_BIT_SURPRISE + spread.shape[0]:
            # A bit's first use may show that it is stuck or swapped. Blame it before the room.
            wild = new_bits[self.doubts[new_bits] > 1e-6]
            state.widen(wild, np.eye(wild.size))
            spread = self._spread(jacobian, state.covariance(unknowns), noise, predicted)
        row, change, surprise = self.drift.explain(errors, spread, handicaps)
        self.surprise += surprise
        state.widen(self._channel, change)

        covariance = state.covariance(unknowns)
        for _ in range(0 if replay else _ITERATIONS):
            innovation = rows[row] - predicted - jacobian @ (prior - point)
            settled = self._spread(jacobian, covariance, noise, rows[row])
            step = (
                prior
                - point
                + covariance @ (jacobian.conj().T @ np.linalg.solve(settled, innovation))
            )
            if (tamed := model.tamed(step)) is None:
                break
            point = point + tamed
            predicted, jacobian = model.linearise(point)
        innovation = rows[row] - predicted - jacobian @ (prior - point)
        settled = self._spread(jacobian, covariance, noise, rows[row])
        state.condition(unknowns, jacobian, innovation, settled)
        return row, float(_power(errors)[row]), float(np.trace(spread).real)

    def _spread(
        self, jacobian: Complex, covariance: Complex, noise: Real, level: Complex
    ) -> Complex:
        jitter = _outer(np.deg2rad(self.steadiness.jitter_deg) * level)
        return np.asarray(jacobian @ covariance @ jacobian.conj().T + noise + jitter)


class _CaptureModel:
    """The capture at given codes, as a function of g, h, each v_i and the terms that they pick."""

    def __init__(self, belief: Belief, codes: Codes) -> None:
        self._per_second = belief._per_second
        self._nominal = np.array([tap.table.weight(*codes[i]) for i, tap in belief.taps.items()])
        pairs = np.array(codes)
        picks = [terms.of_weight(*pairs[tap]) for tap, terms in belief.terms.items()]
        picks += [terms.of_delay(*pairs[tap]) for tap, terms in belief.terms.items()]
        picks = [numbers[numbers != NO_TERM] for numbers in picks]
        self.terms = np.concatenate(picks)
        # Row i adds up tap i's weight terms, and row M + i its delay terms.
        self._sums = np.repeat(np.eye(len(picks)), [numbers.size for numbers in picks], axis=1)

    def linearise(self, point: Complex) -> tuple[Complex, Complex]:
        """Return the capture at this point, and its Jacobian."""
        size, taps = len(self._per_second), self._nominal.size
        gain, channel = np.exp(point[0]), point[1 : 1 + size]
        responses = point[1 + size : -self.terms.size].reshape(taps, size)
        errors, delays_s = (self._sums @ point[-self.terms.size :]).reshape(2, taps)
        weights = -gain * self._nominal * np.exp(errors)
        delayed = np.eye(size) + delays_s[:, None, None] * self._per_second
        by_response = weights[:, None, None] * delayed
        by_error = (by_response @ responses[..., None])[..., 0]
        by_delay = weights[:, None] * (responses @ self._per_second.T)
        capture = gain * channel + by_error.sum(axis=0)
        by_term = np.vstack([by_error, by_delay]).T @ self._sums
        return capture, np.column_stack([capture, gain * np.eye(size), *by_response, by_term])

    def tamed(self, step: Complex) -> Complex | None:
        """Return a Gauss-Newton step that exp() will not overshoot, or None if it is negligible."""
        taps = self._nominal.size
        sums = self._sums[:taps]
        linear = sums @ step[-self.terms.size :]
        if max(np.abs(linear).max(), abs(step[0])) < 3e-4:
            return None
        # The step asks for weights 1 + linear times as large.
        shrink = np.log(1 + linear + 1e-9j) / (linear + 1e-9j)
        factors = np.ones(step.size, complex)
        factors[-self.terms.size :] += (shrink - 1) @ sums
        return np.asarray(step * factors)


def _outer(vector: Complex) -> Complex:
    return np.outer(vector, vector.conj())


def _power(rows: Complex) -> Real:
    return np.asarray(np.sum(np.abs(rows) ** 2, axis=1))


def _weighed(spread: Complex, errors: Complex) -> Real:
    return np.asarray(np.sum(errors.conj().T * np.linalg.solve(spread, errors.T), axis=0).real)
