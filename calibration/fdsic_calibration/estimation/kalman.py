"""An iterated extended Kalman filter over the channel, the board and the radio's gain.

    state        x, as `state_space` lays it out, with covariance P
    process      g walks by `walk_deg`, and h as `process_noise` finds. The board stands still
    measurement  y = f(x, codes) + n, (size,), from `state_space` too, with Jacobian H
    noise        R = diag(thermal) + jitter^2 y y* + |y|^2 (distortion^2 E + white^2 I),
                 where E is the covariance of an echo among the taps
    update       S = H P H* + R,  x += P H* S^-1 (y - f),  P -= P H* S^-1 H P

f is holomorphic in x, so the filter works in complex numbers throughout. Each update is iterated,
which is Gauss-Newton on that capture's posterior (Bell and Cathey, 1993).
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fdsic_calibration.estimation import priors
from fdsic_calibration.estimation.priors import CaptureNoise, PartPrior
from fdsic_calibration.estimation.process_noise import ChannelDrift, echo_covariance
from fdsic_calibration.estimation.sparse_gaussian import SparseGaussian
from fdsic_calibration.estimation.state_space import StateSpace, largest_norm
from fdsic_common.arrays import Complex, Integers, Real
from fdsic_drivers.interfaces import Code, Codes
from fdsic_drivers.taps import TapTable

_HELD_TERMS = 400  # those of single states that keep their covariance: some 20 captures' worth
_ITERATIONS = 8
_NEAR_NULL = 0.03  # of the channel: 30 dB down
_RECENT = 5
_STUCK_BIT_MISFIT = 8.0


@dataclass(frozen=True)
class Observation:
    """A reading in the delay basis: y, and its thermal noise's variances, both (size,).

    Attributes:
        values: May have a row for each way to line the capture up in time.
        gain_changed: Whether the RX gain has changed since the last one.
    """

    codes: Codes
    values: Complex
    noise: Real
    gain_changed: bool = False


class Innovation(NamedTuple):
    """What a capture brought: y - f before the update, and its covariance S.

    y is the row of that number, times `turn`, which is 1 unless the radio is incoherent.
    """

    row: int
    turn: complex
    values: Complex
    covariance: Complex

    @property
    def power(self) -> float:
        return float(np.vdot(self.values, self.values).real)

    @property
    def misfit(self) -> float:
        """The power, over the power that was to be expected."""
        return self.power / float(self.covariance.trace().real)


class BoardFilter:
    """The filter under one prior on the parts, and one model of the radio's noise.

    Attributes:
        negative_log_likelihood: Of all observations so far.
        recent_misfit: The mean `Innovation.misfit` of about the last five, were the room still.
    """

    def __init__(self, space: StateSpace, part_prior: PartPrior, noise: CaptureNoise) -> None:
        self.space, self.part_prior, guess = space, part_prior, space.guess
        self.negative_log_likelihood, self.recent_misfit = part_prior.cost, 1.0
        echo = echo_covariance(guess.responses, priors.DISTORTION_OFF_TAPS)
        white = priors.WHITE_DISTORTION**2 * np.eye(len(echo))
        self._distortion = noise.distortion**2 * echo + white
        self._jitter, self._walk = np.deg2rad([noise.jitter_deg, noise.walk_deg])
        self._coherent = noise.coherent
        self._last_codes: Codes = ()
        self._round_off = priors.ROUND_OFF * space.scale**2
        variances = space.prior_std(part_prior) ** 2
        self._state = SparseGaussian(space.prior_mean, variances, space.is_lasting, _HELD_TERMS)
        self._state.use(space.core)
        self.drift = ChannelDrift(guess.responses, guess.channel)

    @property
    def taps(self) -> Mapping[int, TapTable]:
        """The live taps, with the tables that their errors are counted from."""
        return self.space.guess.tables

    @property
    def state(self) -> Complex:
        return self._state.mean

    @property
    def gain(self) -> complex:
        return complex(np.exp(self.state[0]))

    @property
    def channel(self) -> Complex:
        return np.asarray(self.state[self.space.channel])

    @property
    def responses(self) -> Complex:
        """Each live tap's v, shape (taps, size)."""
        return np.asarray(self.state[self.space.responses])

    @property
    def slopes(self) -> Complex:
        """How each v changes with a second of delay."""
        return np.asarray(self.responses @ self.space.derivative.T)

    @property
    def fits_well(self) -> bool:
        """Whether the captures are predicted as its priors promise, in a room that is still."""
        return self.recent_misfit < 1 and self.drift.rate < priors.QUIET_RATE

    def table(self, tap: int) -> TapTable:
        """Return a tap's table as learnt, without the mismatch between its controls."""
        return self.space.errors[tap].learnt_table(self.state)

    def contribution(self, tap: int, code: Code) -> Complex:
        """Return what a live tap takes from the channel at a code, shape (size,)."""
        errors, row = self.space.errors[tap], list(self.taps).index(tap)
        weight = errors.corrected(
            errors.table.weight(*code), errors.of_weight(*code).total(self.state)
        )
        moment = errors.of_delay(*code).total(self.state) * (
            1 if errors.table.is_additive else weight
        )
        response = self.state[self.space.responses[row]]
        return np.asarray(weight * response + moment * (self.space.derivative @ response))

    def residual(self, codes: Codes) -> Complex:
        """Predict what the board leaves at these codes, without the radio's gain."""
        model = self.space.model(codes, self.part_prior.loading > 0)
        return model.linearise(model.sums.of(self.state))[0] / self.gain

    def restart(self, channel: Complex, coherent: bool) -> None:
        """Keep the board, but start a new session: another room, and a radio fitted afresh."""
        state, space, self._coherent = self._state, self.space, coherent
        std = priors.FIRST_GUESS_STD * largest_norm(channel, self.responses)
        state.mean[space.channel], state.mean[space.gain] = channel, 0
        state.add_noise(space.channel, np.eye(channel.size) * std**2)
        state.add_noise(space.gain, np.array([[priors.FIRST_GUESS_STD**2]]))
        for places, response in zip(space.responses, self.responses, strict=True):
            state.add_noise(places, _outer(priors.AGEING_STD * response))
        state.add_noise(space.responses.ravel(), _outer(priors.LATENCY_STD_S * self.slopes.ravel()))
        self.drift = ChannelDrift(self.responses, channel)

    def observe(
        self, capture: Observation, row_costs: Real | float = 0.0, about: Complex | None = None
    ) -> Innovation:
        """Learn from one capture.

        Args:
            row_costs: The prior of each row of its values, as a negative log probability.
            about: A state to linearise about, with no iteration. Going over old captures about
                a good state is more exact than a filter whose linearisation wanders.
        """
        rows, state = np.atleast_2d(capture.values), self._state
        model = self.space.model(capture.codes, self.part_prior.loading > 0)
        new_bits = self._predict(model.sums.terms, capture.gain_changed)
        noise = (
            np.diag(capture.noise + self._round_off) + self._distortion * largest_norm(rows) ** 2
        )

        prior, marginal = model.sums.of(state.mean), state.marginal(model.sums)
        point = prior if about is None else np.append(prior[0], model.sums.of(about)[1:])
        predicted, jacobian = model.linearise(point)
        predicted = predicted + jacobian @ (prior - point)
        cross = marginal.covariance @ jacobian.conj().T
        expected = jacobian @ cross + noise + _outer(self._jitter * predicted)
        turns, phase_variances = np.ones(len(rows)), np.zeros(len(rows))
        if not self._coherent:
            turns, phase_variances = self._likeliest_turns(rows, predicted, expected)
            rows = rows * turns[:, None]
        innovations = rows - predicted

        allowed, least = expected, np.linalg.norm(innovations, axis=1).min() ** 2
        if new_bits.size and least > _STUCK_BIT_MISFIT * expected.trace().real:
            # A bit's first use may show that it is stuck or swapped. Blame it before the room.
            state.add_noise(new_bits, priors.STUCK_BIT_STD**2 * np.eye(new_bits.size))
            marginal = state.marginal(model.sums)
            cross = marginal.covariance @ jacobian.conj().T
            allowed = jacobian @ cross + noise + _outer(self._jitter * predicted)
        row, process_noise, cost = self.drift.explain(innovations, allowed, row_costs)
        self.negative_log_likelihood += cost
        state.add_noise(channel := self.space.channel, process_noise)
        marginal.covariance[channel[:, None], channel] += process_noise
        cross[channel] += process_noise @ jacobian[:, channel].conj().T

        noise += (self._jitter**2 + phase_variances[row]) * _outer(rows[row])
        innovation, innovation_covariance = innovations[row], jacobian @ cross + noise
        for _ in range(_ITERATIONS if about is None else 0):
            posterior = prior + cross @ np.linalg.solve(innovation_covariance, innovation)
            if (step := model.damped(posterior - point)) is None:
                break
            predicted, jacobian = model.linearise(point := point + step)
            innovation = rows[row] - predicted - jacobian @ (prior - point)
            cross = marginal.covariance @ jacobian.conj().T
            innovation_covariance = jacobian @ cross + noise
        state.update(marginal, jacobian, innovation, innovation_covariance)
        if capture.codes == self._last_codes:
            self._hold_gain_size(rows[row])
        self._last_codes = capture.codes
        still = Innovation(row, turns[row], innovations[row], expected)
        self.recent_misfit += (still.misfit - self.recent_misfit) / _RECENT
        return still._replace(covariance=expected + self.drift.covariance)

    def _hold_gain_size(self, capture: Complex) -> None:
        """Near a null, move any change in the size of g into h, which predicts the same capture.

        While the codes stand still the two look alike, and the size would run away with the room.
        """
        mean = self._state.mean
        if np.linalg.norm(capture) < _NEAR_NULL * np.linalg.norm(self.channel):
            mean[self.space.channel] += np.expm1(mean[0].real) * capture / self.gain
            mean[0] -= mean[0].real

    def _likeliest_turns(
        self, rows: Complex, predicted: Complex, covariance: Complex
    ) -> tuple[Complex, Real]:
        """Return what turns each row onto the prediction, and the variance of that phase.

        The phase's posterior is von Mises, with concentration k = 2 |f* S^-1 y|.
        """
        overlaps = rows @ np.linalg.solve(covariance + self.drift.covariance, predicted).conj()
        concentrations = 2 * np.abs(overlaps) + 1e-3
        # (I0(k) / I1(k))^2 - 1, by its two asymptotes.
        return np.exp(-1j * np.angle(overlaps)), 1 / concentrations + 4 / concentrations**2

    def _predict(self, terms: Integers, gain_changed: bool) -> Integers:
        """Let the radio's gain walk. Return those of a capture's terms that are new bits."""
        new_bits = terms[self._state.is_new(terms) & self.space.is_bit[terms]]
        self._state.use(terms)
        step = 2 * self._jitter**2 + priors.GAIN_STEP_STD**2 if gain_changed else 0
        self._state.add_noise(self.space.gain, np.array([[self._walk**2 + step]]))
        return new_bits


def _outer(vector: Complex) -> Complex:
    return np.asarray(vector[:, None] * vector.conj())
