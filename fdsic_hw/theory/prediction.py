"""The closed forms, applied to a scenario."""

import numpy as np

from fdsic_calibration.preamble import constellation
from fdsic_drivers.arrays import to_db
from fdsic_hw.theory.closed_forms import Covariance, quantised_residual
from fdsic_hw.theory.moments import (
    LINEAR_PA,
    PaMoments,
    pa_moments,
    preamble_moments,
    rounding_moments,
)
from fdsic_hw.theory.scenario import Scenario


def predict_db(scenario: Scenario) -> float:
    """Return the paper's C = -10 log10 P by Theorem 2: the depth below a path of 0 dB."""
    rounding = rounding_moments(scenario.phase_bits, scenario.step_db)
    residual = quantised_residual(
        scenario.responses, covariance_of(scenario), scenario.noise, rounding, pa_of(scenario)
    )
    return -to_db(residual)


def covariance_of(scenario: Scenario) -> Covariance:
    powers = scenario.path_powers
    delays_s = np.arange(powers.size) / scenario.sample_rate_hz
    return Covariance.of_paths(scenario.freq_hz, delays_s, powers)


def pa_of(scenario: Scenario) -> PaMoments:
    if scenario.amplifier is None:
        return LINEAR_PA
    if preamble := scenario.fixed_preamble():
        return preamble_moments(scenario.amplifier, preamble)
    return pa_moments(scenario.amplifier, constellation(scenario.modulation), scenario.subcarriers)
