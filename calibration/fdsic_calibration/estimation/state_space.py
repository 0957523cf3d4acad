"""The filter's state vector, its prior, and the capture that it predicts.

    x = [g, h, v_1 ... v_M, the error terms of each tap]

All is complex. With a delay basis of `size` = 10 coordinates and M = 4 that is 51 numbers and some
19,000 terms, of which a capture touches about 60. A capture at codes c is

    y = exp(g) (h - sum_i exp(sum_{j != i} l_j(c_j)) [w_i(c_i) v_i + m_i(c_i) D v_i]) + noise

    g      the radio's wandering log gain
    h      the bare channel, (size,)
    v_i    tap i's response at weight 1, (size,)
    w_i    its weight: its table's, corrected as `tap_errors` describes
    m_i    w_i times the delay that its state adds, in seconds. A modulator's is a sum of its own
    l_j    tap j's loading of the others
    D      the derivative by delay, (size, size)
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np

from fdsic_calibration.estimation import priors
from fdsic_calibration.estimation.priors import PartPrior
from fdsic_calibration.estimation.sparse_gaussian import Sums
from fdsic_calibration.estimation.tap_errors import TapErrors
from fdsic_common.arrays import Complex, Real
from fdsic_drivers.interfaces import Codes
from fdsic_drivers.taps import TapTable

_REMEMBERED_MODELS = 512
_NEGLIGIBLE_STEP = 3e-4  # its square, which linearising leaves out, is under -140 dB


@dataclass(frozen=True)
class FirstGuess:
    """The prior mean, in the delay basis.

    Taps that have no table here must stay still, and count as part of the channel.

    Attributes:
        channel: Shape (size,).
        responses: A row for each table.
        analog: For each tap with a table, whether each of its controls is analog.
    """

    channel: Complex
    responses: Complex
    tables: Mapping[int, TapTable]
    analog: Mapping[int, tuple[bool, ...]]

    @property
    def responses_by_tap(self) -> dict[int, Complex]:
        return dict(zip(self.tables, self.responses, strict=True))


class StateSpace:
    """The layout of the state, which all filters of a bank share.

    Attributes:
        gain, channel, responses, core: The places of g, h, the v_i, and all three, in the state.
        errors: Each live tap's terms.
        scale: The size of the largest response, which the priors of the core are shares of.
    """

    def __init__(self, guess: FirstGuess, derivative: Complex) -> None:
        self.guess, self.derivative = guess, derivative
        self.core = np.arange(1 + guess.channel.size + guess.responses.size)
        self.gain, self.channel, responses = np.split(self.core, [1, 1 + guess.channel.size])
        self.responses = responses.reshape(guess.responses.shape)
        self.scale = largest_norm(guess.channel, guess.responses)
        self.errors: dict[int, TapErrors] = {}
        lasting = [np.ones(self.core.size, bool)]
        for tap, table in guess.tables.items():
            self.errors[tap] = TapErrors(table, guess.analog[tap], first=sum(map(len, lasting)))
            lasting.append(self.errors[tap].is_lasting)
        self.is_lasting = np.concatenate(lasting)
        self.is_bit = np.concatenate([self.core < 0, *(e.is_bit for e in self.errors.values())])
        self.prior_mean = np.zeros(self.is_lasting.size, complex)
        self.prior_mean[self.channel] = guess.channel
        self.prior_mean[self.responses] = guess.responses
        self.model = lru_cache(_REMEMBERED_MODELS)(partial(MeasurementModel, self))

    def prior_std(self, prior: PartPrior) -> Real:
        """The first capture defines the radio's gain, so g starts at exactly 0."""
        core = np.where(self.core > 0, priors.FIRST_GUESS_STD * self.scale, 0)
        return np.concatenate([core, *(tap.prior_std(prior) for tap in self.errors.values())])


class MeasurementModel:
    """The capture at one set of codes. Its point is `sums.of(state)`:

        z = [g, h, v_1 ... v_M, each tap's error of weight, each one's delay, each one's l]

    Args:
        is_loaded: Whether taps may load each other. If not, those terms are left out.
    """

    def __init__(self, space: StateSpace, codes: Codes, is_loaded: bool = True) -> None:
        taps = [(errors, codes[tap]) for tap, errors in space.errors.items()]
        self._weights = np.array([errors.table.weight(*code) for errors, code in taps])
        self._is_additive = np.array([errors.table.is_additive for errors, _ in taps])
        self._derivative, self._identity = space.derivative, np.eye(len(space.derivative))
        picks = [errors.of_weight(*code) for errors, code in taps]
        picks += [errors.of_delay(*code) for errors, code in taps]
        picks += [errors.loading.at(code[0]) for errors, code in taps if is_loaded]
        factors = np.concatenate([each.factors for each in picks])
        firsts = np.cumsum([0, *(each.terms.size for each in picks[:-1])])
        used = factors != 0
        used[firsts] = True  # no sum may be empty
        terms = np.concatenate([each.terms for each in picks])[used]
        self.sums = Sums(space.core.size, terms, factors[used], np.cumsum(used)[firsts[1:]] - 1)

    def linearise(self, point: Complex) -> tuple[Complex, Complex]:
        """Return the capture at this point, (size,), and its Jacobian, (size, point.size)."""
        size, taps, core = len(self._identity), self._weights.size, self.sums.core
        gain, channel = np.exp(point[0]), point[1 : 1 + size]
        responses = point[1 + size : core].reshape(taps, size)
        delayed = responses @ self._derivative.T
        errors, delays_s, *loaded = point[core:].reshape(-1, taps)
        scales = -gain * np.exp(loaded[0].sum() - loaded[0] if loaded else 0)
        slopes = np.where(self._is_additive, 1, self._weights * np.exp(errors))  # dw/de
        weights = scales * np.where(self._is_additive, self._weights + errors, slopes)
        slopes *= scales
        moments = slopes * delays_s
        each = weights * responses.T + moments * delayed.T
        capture = gain * channel + (board := each.sum(axis=1))

        jacobian = np.empty((size, point.size), complex)
        jacobian[:, 0], jacobian[:, 1 : 1 + size] = capture, gain * self._identity
        jacobian[:, 1 + size : core] = (
            self._identity[:, None] * weights[:, None]
            + self._derivative[:, None] * moments[:, None]
        ).reshape(size, -1)
        by_error = slopes * responses.T + (moments * ~self._is_additive) * delayed.T
        by_sum = np.concatenate([by_error, slopes * delayed.T, board[:, None] - each], axis=1)
        jacobian[:, core:] = by_sum[:, : point.size - core]
        return capture, jacobian

    def damped(self, step: Complex) -> Complex | None:
        """Return a Gauss-Newton step that exp() will not overshoot, or None if it is negligible."""
        errors = slice(self.sums.core, self.sums.core + self._weights.size)
        if max(np.abs(linear := step[errors]).max(), abs(step[0])) < _NEGLIGIBLE_STEP:
            return None
        # The step asks for weights 1 + linear times as large, which is exp(log(1 + linear)).
        step[errors] = np.where(self._is_additive, linear, np.log(1 + linear + 1e-9j))
        return step


def largest_norm(*rows: Complex) -> float:
    return float(np.linalg.norm(np.vstack(rows), axis=1).max())
