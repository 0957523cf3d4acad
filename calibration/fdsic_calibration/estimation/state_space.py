"""The filter's state vector: what stands where, its prior, and what it predicts.

    x = [g, h, v_1 ... v_M, the error terms of each tap]

All is complex. `measurement_model` says what each part means. With a delay basis of about ten
coordinates and M = 4 that is 51 numbers and some 19,000 terms, of which a capture touches about 60.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from fdsic_calibration.estimation import priors
from fdsic_calibration.estimation.measurement_model import MeasurementModel
from fdsic_calibration.estimation.priors import PartPrior
from fdsic_calibration.estimation.tap_errors import TapErrors
from fdsic_common.arrays import Complex, Real
from fdsic_drivers.interfaces import Codes
from fdsic_drivers.taps import TapTable

_REMEMBERED_MODELS = 512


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
        self._is_additive = np.array([table.is_additive for table in guess.tables.values()])
        self.model = lru_cache(_REMEMBERED_MODELS)(self._model)

    def prior_std(self, prior: PartPrior) -> Real:
        """The first capture defines the radio's gain, so g starts at exactly 0."""
        core = np.where(self.core > 0, priors.FIRST_GUESS_STD * self.scale, 0)
        return np.concatenate([core, *(tap.prior_std(prior) for tap in self.errors.values())])

    def _model(self, codes: Codes, is_loaded: bool = True) -> MeasurementModel:
        taps = [(errors, codes[tap]) for tap, errors in self.errors.items()]
        return MeasurementModel(
            np.array([errors.table.weight(*code) for errors, code in taps]),
            self._is_additive,
            [errors.of_weight(*code) for errors, code in taps],
            [errors.of_delay(*code) for errors, code in taps],
            [errors.loading.at(code[0]) for errors, code in taps if is_loaded],
            self.derivative,
        )


def largest_norm(*rows: Complex) -> float:
    return float(np.linalg.norm(np.vstack(rows), axis=1).max())
